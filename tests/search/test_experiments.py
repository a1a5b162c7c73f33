"""The imbalance, circuits in time and noise, against state vectors and dense superoperators."""

import json

import numpy as np
import pytest
from dense import label_matrix, matrix, random_circuit, random_terms, unitary
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

import liouv
from liouv import Operator, autocorrelation, imbalance, lattice, models, plots
from liouv.study.report import figures
from liouv.study.report.summary import Subject

CHAIN, KICKED = models.heisenberg(12, 6, seed=1), models.kicked_ising(9, 0.2, seed=1)


def random_noise(rng, sites):
    """Some kinds, of which some are one number."""
    kinds = rng.choice(["dephasing", "depolarising", "damping"], rng.integers(1, 4), replace=False)
    return {str(kind): rng.uniform(0, 1, rng.choice([None, sites])) for kind in kinds}


def dissipator(noise, sites, fermionic=False):
    """On density matrices that are flattened row by row."""
    one, total = np.eye(2**sites), 0
    for site in range(sites):
        x, y = (label_matrix(f"{a}{site}", sites) for a in ("AB" if fermionic else "XY"))
        z = label_matrix(f"Z{site}", sites)
        # The dense fermions are full where Z is -1.
        lowering = (x + 1j * y) / 2 if fermionic else (x - 1j * y) / 2
        jumps = {"dephasing": [z / 2**0.5], "depolarising": [x / 2, y / 2, z / 2]}
        for kind, rate in noise.items():
            for jump in jumps.get(kind, [lowering]):
                square = jump.conj().T @ jump / 2
                term = np.kron(jump, jump.conj()) - np.kron(square, one) - np.kron(one, square.T)
                total = total + np.broadcast_to(rate, sites)[site] * term
    return total


def check_against(evolution, subject, times, sites, rng, noise):
    """`evolution` gives the map on density matrices for a time."""
    fermionic = subject.fermionic
    most = 4 if fermionic else 3
    a, b = (Operator(random_terms(rng, sites, 3, fermionic=fermionic, most=most)) for _ in "ab")
    signs, site = rng.choice([-1, 1], sites), rng.integers(sites)
    spins = [label_matrix(f"Z{k}", sites) * (-1 if fermionic else 1) for k in range(sites)]
    state = np.diag(
        np.prod([1 + s * z.diagonal() for s, z in zip(signs, spins, strict=True)], axis=0)
    )

    def expected(start, measured):
        ends = [evolution(time) @ start.ravel() for time in times]
        return (ends @ measured.T.ravel()).real / 2**sites

    found = autocorrelation(subject, times, reference=a, others=[b], noise=noise)
    a, b = (matrix(item, sites) for item in (found.reference, *found.others))
    assert found.is_exact and found.values == pytest.approx(expected(a, a), abs=1e-9)
    assert found.correlations[0] == pytest.approx(expected(b, a), abs=1e-9)
    quench = imbalance(subject, times, signs, site, noise=noise)
    assert quench.values == pytest.approx(signs[site] * expected(state, spins[site]), abs=1e-9)


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_hamiltonians_follow_the_lindblad_equation(seed, fermionic, noisy):
    rng, one = np.random.default_rng(seed), np.eye(8)
    fields = dict((f"A{k} B{k}", 1j + k * 1j) if fermionic else (f"Z{k}", 1 + k) for k in range(3))
    terms = random_terms(rng, 3, 8, fermionic=fermionic, most=4 if fermionic else 3)
    hamiltonian = Operator(terms) + Operator(fields)
    dense, noise = matrix(hamiltonian, 3), random_noise(rng, 3) if noisy else {}
    generator = -1j * (np.kron(dense, one) - np.kron(one, dense.T))
    generator = generator + dissipator(noise, 3, fermionic)
    check_against(lambda t: expm(t * generator), hamiltonian, [0, 0.3, 7, 2], 3, rng, noise)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_circuits_follow_their_channels(seed, clifford, noisy):
    rng = np.random.default_rng(seed)
    circuit = random_circuit(rng, 4, 12, clifford) + liouv.Circuit((f"Z{k}", 1) for k in range(4))
    dense, noise = unitary(circuit, 4), random_noise(rng, 4) if noisy else {}
    period = np.kron(dense, dense.conj())
    period = expm(dissipator(noise, 4)) @ period if noisy else period
    check_against(lambda n: np.linalg.matrix_power(period, n), circuit, [0, 1, 9, 2], 4, rng, noise)


def test_a_noisy_field_along_x_is_not_taken_for_a_conserved_part():
    hamiltonian = models.heisenberg(3, 0) + Operator({f"X{k}": 20 for k in range(3)})
    dense, one, noise = matrix(hamiltonian, 3), np.eye(8), {"dephasing": 0.5}
    generator = -1j * (np.kron(dense, one) - np.kron(one, dense.T)) + dissipator(noise, 3)
    spin = label_matrix("X1", 3).ravel()
    found = autocorrelation(hamiltonian, 2, 1, noise=noise)
    assert found.values == pytest.approx((spin @ expm(2 * generator) @ spin).real / 8)


@pytest.mark.parametrize("rate", [1e-4, 200])
def test_weak_and_strong_noise_alone(rate):
    times = np.array([0, 0.5, 3]) / rate
    found = imbalance({"Z0 Z1": 1e-3}, times, [1, -1], 0, noise={"damping": rate})
    assert found.values == pytest.approx(2 * np.exp(-rate * times) - 1, abs=1e-10)


def test_noisy_errors_cover_a_complete_basis():
    hamiltonian, noise = models.heisenberg(6, 2, seed=3), {"dephasing": 0.02, "damping": 0.01}
    whole, part = (
        imbalance(hamiltonian, range(21), "wall", noise=noise, max_basis=size)
        for size in (2000, 300)
    )
    assert whole.is_exact and not part.is_exact
    assert np.mean(abs(part.values - whole.values) <= part.errors) > 0.8 and part.errors[1] < 0.05


def test_a_circuit_in_a_small_basis_and_its_spectrum():
    dense, spin, periods = unitary(KICKED, 9), label_matrix("Z4", 9).diagonal(), np.arange(51)
    power, exact = np.eye(512), []
    for _ in periods:
        exact.append((spin @ abs(power) ** 2 @ spin).real / 512)
        power = dense @ power
    found = autocorrelation(KICKED, periods[:31], max_basis=2000)
    assert np.all(abs(found.values - exact[:31]) <= found.errors) and found.errors.max() < 0.05
    frequencies = np.linspace(0, np.pi, 40)
    weights = np.where(periods, 2, 1) * exact * np.exp(-((0.1 * periods) ** 2) / 2) / (2 * np.pi)
    wrong = abs(found.spectrum(frequencies, 0.1) - np.cos(np.outer(frequencies, periods)) @ weights)
    assert wrong.max() < 0.02 and np.mean(wrong < found.spectrum_errors(frequencies, 0.1)) > 0.8


def test_a_circuit_that_loses_its_weight_neither_grows_nor_is_trusted():
    found = autocorrelation(models.kicked_ising((4, 4), 0.5, seed=1), [1, 300], max_basis=500)
    assert abs(found.values[1]) < 0.05 < found.errors[1]


def test_a_weak_kick_does_not_end_the_growth():
    found = autocorrelation(models.kicked_ising((3, 3), 0.09, seed=1), [20], max_basis=1000)
    assert found.stop_reason == "complete" and found.errors[0] < 0.05


def test_a_clifford_circuit_is_exact_on_any_lattice():
    circuit = models.kicked_ising((9, 9), np.pi, field_disorder=0)
    found = autocorrelation(circuit, [99, 100], axis="z")
    assert found.is_exact and found.values == pytest.approx([-1, 1])


def test_a_threshold_drops_the_weight_that_it_tells():
    whole = KICKED.evolve("Z4", 3)
    part, dropped = KICKED.evolve("Z4", 3, threshold=1e-3)
    assert len(part) < len(whole) / 3 and dropped == pytest.approx(1 - part.norm() ** 2)
    assert (part - whole).norm() ** 2 == pytest.approx(dropped, rel=0.5)
    assert KICKED.evolve({"Z4": 3 + 4j}, 3, threshold=0)[1] == pytest.approx(0, abs=1e-20)
    with pytest.raises(ValueError, match="threshold"):
        KICKED.evolve("Z4", threshold=-1)


def test_the_mean_imbalance_is_that_of_state_vectors_on_16_sites(tmp_path):
    times, signs = [0, 5, 10], 1 - 2 * (np.arange(16) % 2)
    options = {"times": times, "state": "checkerboard", "max_basis": 1500, "progress": False}
    model = models.Model("heisenberg", 16)
    study = liouv.sweep(model, [5], 16, tmp_path / "s", find="imbalance", workers=1, **options)
    table, numbers = study.table(), np.arange(2**16)
    spins = {k: Operator({f"Z{k}": 1}).to_sparse(16).diagonal().real for k in range(16)}
    sector = numbers[sum(spins.values()) == 0]
    start = np.prod([spins[k][sector] == signs[k] for k in range(16)], axis=0).astype(complex)
    misses = []
    for row in table.itertuples():
        block, site = (
            study.hamiltonian(5, row.sample).to_sparse(16)[sector][:, sector],
            int(row.site),
        )
        states = expm_multiply(-1j * block, start, 0, 10, 3)
        misses.append(
            [row.I_0, row.I_5, row.I_10] - signs[site] * abs(states) ** 2 @ spins[site][sector]
        )
    assert table["site"].nunique() > 5
    assert np.all(abs(np.mean(misses, axis=0)) < np.maximum(0.02, np.std(misses, axis=0) / 2))
    assert np.mean(np.abs(misses) <= table[["I_error_0", "I_error_5", "I_error_10"]]) > 0.85


@pytest.mark.parametrize("pattern", ["checkerboard", "stripes", "wall"])
def test_free_fermions_on_a_large_lattice(pattern):
    fields, times = np.random.default_rng(2).uniform(-8, 8, 400), np.linspace(0, 5, 11)
    hamiltonian = models.t_v((20, 20), fields=fields, interaction=0)
    x, y = hamiltonian.lattice.cells.T
    signs = {"checkerboard": (-1) ** (x + y), "stripes": (-1) ** x, "wall": np.sign(9.5 - x)}
    hopping, (first, second) = np.diag(fields), hamiltonian.lattice.bonds.T
    hopping[first, second] = hopping[second, first] = -1
    energies, orbitals = np.linalg.eigh(hopping)
    found = imbalance(hamiltonian, times, pattern, (10, 3))
    waves = orbitals @ (orbitals[found.site, :, None] * np.exp(1j * np.outer(energies, times)))
    exact = signs[pattern][found.site] * signs[pattern] @ abs(waves) ** 2
    assert np.array_equal(found.state, signs[pattern]) and found.errors.max() < 0.02
    assert np.all(abs(found.values - exact) <= found.errors + 1e-9)


def test_patterns_on_other_lattices():
    honeycomb = models.heisenberg(lattice.honeycomb((2, 2)), 1, seed=1)
    signs = imbalance(honeycomb, 0, "checkerboard", max_basis=9).state
    assert np.all(signs[honeycomb.lattice.bonds].prod(axis=1) == -1)
    hubbard = models.anderson_hubbard(4, 1, seed=1)
    assert imbalance(hubbard, 0, "checkerboard", max_basis=9).state.tolist() == [1, 1, -1, -1] * 2
    grid = np.array([[1, 1, -1], [-1, 1, 1]])
    found = imbalance(models.ising((2, 3), 1, seed=1), 0, grid)
    assert np.array_equal(found.state, grid[tuple(found.lattice.cells.T)])
    with pytest.raises(ValueError, match="odd length"):
        imbalance(models.heisenberg(lattice.kagome((2, 2)), 1, seed=1), 0, "checkerboard")


@pytest.mark.parametrize(
    "change, error, cause",
    [
        ({"state": [1, -1]}, ValueError, "2 signs, but there are 12 sites"),
        ({"state": [0, 1] * 6}, ValueError, "only ±1"),
        ({"state": "neel"}, ValueError, "checkerboard"),
        ({"state": None}, ValueError, "needs state"),
        ({"hamiltonian": {"X0 X1": 1}, "site": 0}, ValueError, "coordinates"),
        ({"noise": {"damping": -0.1}}, ValueError, "damping must be finite and not negative"),
        ({"noise": {"damping": [1, 2]}}, ValueError, "2 rates of damping"),
        ({"noise": {"damping": "1"}}, TypeError, "damping must be a number"),
        ({"noise": {"depolarizing": 1}}, ValueError, "depolarising"),
        ({"noise": 0.1}, TypeError, "dict"),
        ({"noise": {"damping": 1}, "times": -1}, ValueError, "forward in time"),
        ({"noise": {"damping": 1e12}}, ValueError, "hours"),
        ({"hamiltonian": KICKED, "times": [1, 2.5]}, ValueError, "whole periods.*2.5"),
    ],
)
def test_bad_input_is_named(change, error, cause):
    with pytest.raises(error, match=cause):
        imbalance(**{"hamiltonian": CHAIN, "times": [1], "state": "wall"} | change)


@pytest.mark.parametrize("search", [liouv.find_lbit, liouv.certify, liouv.slow_operators])
def test_searches_refuse_noise_by_name(search):
    with pytest.raises(TypeError, match="takes no noise"):
        search(CHAIN, noise={"dephasing": 0.1})


@pytest.mark.parametrize("subject", [CHAIN, KICKED])
def test_a_saved_run_continues_with_its_site_and_noise(subject, tmp_path):
    path, options = tmp_path / "i.h5", {"times": range(9), "state": "wall"}
    own = {"site": 2, "noise": {"damping": 0.02}}
    imbalance(subject, max_basis=200, checkpoint=path, **own, **options)
    grown = imbalance(subject, resume=path, max_basis=800, **options)
    direct = imbalance(subject, max_basis=800, **own, **options)
    assert grown.site == 2 and grown.values == pytest.approx(direct.values, abs=0.02)
    with pytest.raises(ValueError, match="noise was"):
        imbalance(subject, site=2, checkpoint=path, **options)
    with pytest.raises(ValueError, match="state differ"):
        imbalance(subject, [1], "stripes", resume=path)


def test_two_ranks_agree_with_one(processes, tmp_path):
    code = """
import liouv
from liouv.models import heisenberg, kicked_ising
for k, model in enumerate([heisenberg(12, 6, seed=1), kicked_ising(9, 0.2, seed=1)]):
    liouv.imbalance(model, range(9), "wall", noise={"damping": 0.02}, max_basis=500).save(f"{k}.h5")
"""
    processes.script(code, ranks=2)
    for number, subject in enumerate([CHAIN, KICKED]):
        one = imbalance(subject, range(9), "wall", noise={"damping": 0.02}, max_basis=500)
        two = liouv.load(tmp_path / f"{number}.h5")
        assert two.ranks == 2 and two.values == pytest.approx(one.values, abs=1e-4)
        assert two.errors == pytest.approx(one.errors, abs=1e-3)


def test_the_commands_and_the_report(command, tmp_path):
    flags = "--times 0:4:1 --state checkerboard --noise dephasing=0.1 --max-basis 100"
    line = f"imbalance heisenberg --shape 12 --strength 6 --seed 1 {flags}"
    expected = imbalance(CHAIN, range(5), "checkerboard", noise={"dephasing": 0.1}, max_basis=100)
    assert json.loads(command(f"{line} --json").out)["values"] == expected.values.tolist()
    assert "dephasing 0.1" in command(f"{line} --plot").out
    assert (tmp_path / "imbalance.png").exists()
    command(
        f"sweep heisenberg --shape 12 --strengths 2,8 --samples 3 --find imbalance {flags} "
        "--control free --workers 1 --out s"
    )
    study, axes = liouv.load_study("s"), Figure().add_subplot()
    table, twin = study.table(), study.control.table()
    plots.plot_mean_imbalance(axes, table, twin)
    assert table["site"].equals(twin["site"])
    ends = [container[0].get_ydata()[-1] for container in axes.containers]
    means = [rows.groupby("strength")["I_4"].mean() for rows in (table, twin)]
    assert ends == pytest.approx(np.ravel(means))
    assert "The imbalance in time" in liouv.write_report(study).read_text()


def test_the_report_draws_the_lifetime_against_the_disorder(tmp_path):
    options = {"find": "certificate", "time": 10, "max_basis": 60, "progress": False, "workers": 1}
    study = liouv.sweep(models.Model("heisenberg", 9), [2, 8], 3, tmp_path / "s", **options)
    subjects = [Subject(study, "chain")]
    (plate,) = (plate for plate in figures.own_plates(subjects) if plate.name == "lifetime")
    figure = figures.draw(plate, subjects)
    figure.savefig(tmp_path / "lifetime.png")
    medians = study.table().groupby("strength")["lifetime"].median()
    assert plate.suits(*subjects) and list(figure.axes[0].lines[1].get_ydata()) == list(medians)
