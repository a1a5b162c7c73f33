"""The autocorrelation, against dense algebra, free fermions and certificates."""

import json
import math
import warnings

import numpy as np
import pytest
from dense import matrix, random_terms
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.integrate import simpson
from scipy.spatial.transform import Rotation

import liouv
from liouv import Operator, autocorrelation, models, plots
from liouv.errors import BasisTooLargeError, SearchWarning
from liouv.search.kinds.dynamics import chebyshev

CHAIN = models.heisenberg(41, 6, seed=1)
TIMES = np.linspace(0, 20, 41)


def dense_correlation(hamiltonian, first, second, times, sites):
    energies, states = np.linalg.eigh(matrix(hamiltonian, sites))
    a, b = (states.conj().T @ matrix(item, sites) @ states for item in (first, second))
    waves = np.exp(1j * np.outer(energies, times))
    return np.sum(waves * ((a * b.T) @ waves.conj()), axis=0).real / 2**sites


@given(st.integers(0, 10**6), st.booleans())
def test_a_complete_basis_is_exact(seed, fermionic):
    rng, times = np.random.default_rng(seed), [0, 1e-20, 0.3, -2, 7]
    fields = dict((f"A{k} B{k}", 1j + k * 1j) if fermionic else (f"Z{k}", 1 + k) for k in range(4))
    hamiltonian = Operator(random_terms(rng, 4, 10, fermionic=fermionic)) + Operator(fields)
    a, b = (Operator(random_terms(rng, 4, 3, fermionic=fermionic, even=False)) for _ in "ab")
    found = autocorrelation(hamiltonian, times, reference=a, others=[b])
    assert found.is_exact and found.errors.max() < 1e-11
    for values, other in ((found.values, found.reference), (*found.correlations, *found.others)):
        expected = dense_correlation(hamiltonian, found.reference, other, times, 4)
        assert values == pytest.approx(expected, abs=1e-11)


def test_terms_that_flip_too_many_sites_for_ladder_strings():
    long = " ".join(f"X{site}" for site in range(9))
    hamiltonian, other = models.heisenberg(9, 4, seed=2) + Operator({long: 0.2}), "X4 Y5"
    found = autocorrelation(hamiltonian, TIMES[:21], 4, others=[other], max_basis=3000)
    pairs = (
        (found.values, found.errors, "Z4"),
        (*found.correlations, *found.correlation_errors, other),
    )
    for values, errors, label in pairs:
        exact = dense_correlation(
            hamiltonian, found.reference, Operator({label: 1}), found.times, 9
        )
        assert np.mean(abs(values - exact) <= errors) > 0.85 and errors[:3].max() < 0.01
    small = Operator({long: 0.7, "Y0": 0.3, "Z0 Z8": 1, "X8": 0.5})
    found = autocorrelation(small, TIMES, reference="Z0", others=["X0"])
    exact = dense_correlation(small, found.reference, *found.others, TIMES, 9)
    assert found.is_exact and found.correlations[0] == pytest.approx(exact, abs=1e-11)


@pytest.mark.parametrize("model", [models.heisenberg, models.t_v, models.ising])
@pytest.mark.parametrize("strength", [1, 8])
def test_errors_cover_the_exact_values(model, strength):
    hamiltonian = model((3, 3), strength, seed=5)
    found = autocorrelation(hamiltonian, TIMES[1:], max_basis=1500)
    spin = found.reference
    wrong = abs(found.values - dense_correlation(hamiltonian, spin, spin, found.times, 9))
    assert not found.is_exact and found.basis_size <= 1500
    assert np.mean(wrong <= found.errors) >= 0.85 and np.median(found.errors / wrong) < 40
    assert wrong[found.times <= found.reliable_until].max(initial=0) < 0.1


def test_too_small_a_basis_is_not_called_reliable():
    found = autocorrelation(models.heisenberg((5, 5), 1, seed=1), TIMES, max_basis=200)
    assert found.reliable_until < 5 and "raise max_basis" in found.warnings[0]
    with pytest.warns(SearchWarning, match="reliable only up to"):
        found.spectrum([0], 0.2)


@pytest.mark.parametrize("shape, strength", [((21, 21), 8), ((11, 11, 11), 20)])
def test_free_fermions_on_large_lattices(shape, strength):
    count = math.prod(shape)
    fields = np.random.default_rng(1).uniform(-strength, strength, count)
    hamiltonian = models.t_v(shape, fields=fields, interaction=0)
    found = autocorrelation(hamiltonian, TIMES[:21], others=[count // 2 + 1], max_basis=20_000)
    hopping = np.diag(fields)
    for axis in range(len(shape)):
        ahead = np.roll(np.arange(count).reshape(shape), 1, axis).ravel()
        hopping[np.arange(count), ahead] = hopping[ahead, np.arange(count)] = -1
    energies, orbitals = np.linalg.eigh(hopping)
    waves = orbitals[count // 2, :, None] * np.exp(1j * np.outer(energies, found.times))
    own, beside = abs(orbitals[count // 2 : count // 2 + 2] @ waves) ** 2
    assert np.all(abs(found.values - own) <= found.errors + 1e-9) and found.errors.max() < 0.05
    assert found.correlations[0] == pytest.approx(beside, abs=0.01)


@pytest.mark.parametrize("time", [0.5, 3])
def test_the_average_lies_within_a_certificate(time):
    found = autocorrelation(CHAIN, np.linspace(0, 20 * time, 4001), max_basis=2000)
    weights = np.exp(-found.times / time) / time
    mean, error = (simpson(weights * y, x=found.times) for y in (found.values, found.errors))
    bounds = liouv.certify(CHAIN, time=time, max_basis=1000)
    assert bounds.lower - error - 1e-7 <= mean <= bounds.upper + error + 1e-7
    assert bounds.upper - bounds.lower + error < 0.02


def test_the_total_spin_is_conserved():
    found = autocorrelation(CHAIN, TIMES, others=range(41), max_basis=2000)
    missing, allowed = abs(found.correlations.sum(axis=0) - 1), found.correlation_errors.sum(axis=0)
    assert np.all(missing <= allowed) and allowed.max() < 0.3
    assert found.correlations[20] == pytest.approx(found.values, abs=1e-12)


def test_the_spectrum_is_that_of_the_exact_lines():
    hamiltonian, frequencies = models.heisenberg(5, 2, seed=1), np.linspace(-8, 8, 33)
    energies, states = np.linalg.eigh(matrix(hamiltonian, 5))
    weights = abs(states.conj().T @ matrix(Operator({"Z2": 1}), 5) @ states) ** 2 / 32
    apart = np.subtract.outer(frequencies, np.subtract.outer(energies, energies))
    exact = (weights * np.exp(-(apart**2) / 0.08)).sum(axis=(1, 2)) / math.sqrt(0.08 * math.pi)
    found = autocorrelation(hamiltonian, 40).spectrum(frequencies, 0.2)
    assert found == pytest.approx(exact, abs=1e-9)


def test_the_narrowest_spectrum_does_not_ring_and_has_errors():
    hamiltonian, frequencies = models.heisenberg(8, 4, seed=1), np.linspace(0, 6, 121)
    energies, states = np.linalg.eigh(matrix(hamiltonian, 8))
    weights = abs(states.conj().T @ matrix(Operator({"Z4": 1}), 8) @ states) ** 2 / 256
    gaps = np.subtract.outer(energies, energies)
    lines = [(weights * np.exp(-((at - gaps) ** 2) / 0.02)).sum() for at in frequencies]
    for size, most in ((20_000, 1e-4), (600, 1)):
        found = autocorrelation(hamiltonian, 30, max_basis=size)
        values, errors = found.spectrum(frequencies, 0.1), found.spectrum_errors(frequencies, 0.1)
        wrong = abs(values - np.array(lines) / math.sqrt(0.02 * math.pi))
        assert values.min() >= 0 and errors.max() < most and np.mean(wrong <= errors) > 0.8
    with pytest.raises(ValueError, match="too narrow"):
        found.spectrum(0, 0.09)
    with pytest.raises(ValueError, match="noise"):
        autocorrelation(hamiltonian, 1, max_basis=9, noise={"dephasing": 1}).spectrum(0, 9)


def test_errors_see_a_decay_that_both_bases_miss():
    square = liouv.lattice.hypercubic((21, 21))
    couplings = np.where((square.bonds == square.centre).any(axis=1), 0.05, 1.0)
    hopping = np.zeros((441, 441))
    hopping[tuple(square.bonds.T)] = hopping[tuple(square.bonds.T[::-1])] = -couplings
    energies, orbitals = np.linalg.eigh(hopping)
    found = autocorrelation(models.t_v(square, 0, interaction=0, coupling=couplings), 6 * TIMES)
    waves = np.exp(1j * np.outer(found.times, energies))
    wrong = abs(found.values - abs(waves @ orbitals[square.centre] ** 2) ** 2)
    assert np.all(wrong <= np.maximum(0.05, 3 * found.errors))


@pytest.mark.parametrize("alike", [True, False])
def test_tilted_fields_do_as_well_as_those_along_z(alike):
    hamiltonian = models.heisenberg((5, 5), 12, seed=2)
    turns = Rotation.random(1 if alike else 25, random_state=1).as_matrix()

    def turned(label):
        product = Operator({"I": 1})
        for word in label.split():
            row = turns[int(word[1:]) % len(turns), "XYZ".index(word[0])]
            product = product @ Operator({a + word[1:]: x for a, x in zip("XYZ", row, strict=True)})
        return product

    tilted = Operator.sum(value * turned(label) for label, value in hamiltonian.to_dict().items())
    usual, found = (autocorrelation(h, TIMES, 12, max_basis=2000) for h in (hamiltonian, tilted))
    assert found.values == pytest.approx(usual.values, abs=2e-3)
    assert found.errors[-1] == pytest.approx(usual.errors[-1], rel=0.2)


@pytest.mark.parametrize("unit", [1e-9, 1e7])
def test_the_unit_of_energy_does_not_matter(unit, solver):
    usual = autocorrelation(CHAIN, TIMES, max_basis=300)
    scaled = autocorrelation(unit * CHAIN, TIMES / unit, 20, max_basis=300, solver=solver)
    assert scaled.values == pytest.approx(usual.values, abs=1e-9)


def test_a_bandwidth_that_is_too_small_is_raised(monkeypatch):
    usual = autocorrelation(CHAIN, TIMES, max_basis=300)
    monkeypatch.setattr(chebyshev, "_MARGIN", 0.7)
    narrow = autocorrelation(CHAIN, TIMES, max_basis=300)
    assert np.all(abs(narrow.values - usual.values) <= usual.errors + narrow.errors)


def test_a_run_that_is_stopped_still_has_errors():
    stopped = autocorrelation(CHAIN, TIMES, callback=lambda step: step.basis_size > 100)
    wrong = abs(stopped.values - autocorrelation(CHAIN, TIMES, max_basis=3000).values)
    assert stopped.basis_size < 500 and 0.3 < stopped.errors[-1] / wrong.max() < 30


def test_a_spin_that_nothing_moves():
    found = autocorrelation({"Z0 Z1": 1, "Z0": 2}, [0, 100], site=0)
    assert found.values == pytest.approx([1, 1]) and found.is_exact


@pytest.mark.parametrize(
    "change, error, cause",
    [
        ({"times": []}, ValueError, "times must be"),
        ({"times": [1, math.nan]}, ValueError, "times must be"),
        ({"times": [1j]}, ValueError, "times must be"),
        ({"times": 1e12}, ValueError, "hours"),
        ({"others": "Z1"}, TypeError, "list"),
        ({"others": [99]}, ValueError, "99"),
        ({"others": range(41), "max_basis": 50}, ValueError, "at least twice"),
        ({"site": 1, "reference": "Z1"}, ValueError, "not both"),
        ({"max_basis": 1e12, "times": 1e-9}, BasisTooLargeError, "max_basis"),
    ],
)
def test_bad_input_is_named(change, error, cause):
    with pytest.raises(error, match=cause):
        autocorrelation(**{"hamiltonian": CHAIN, "times": [1]} | change)


def test_a_very_late_time_is_warned_of_before_the_work():
    with warnings.catch_warnings(), pytest.raises(SearchWarning, match="so late"):
        warnings.simplefilter("error", SearchWarning)
        autocorrelation(CHAIN, 1e4, max_basis=50, callback=pytest.fail)


def test_ranks_files_and_the_command_line(processes, command, tmp_path):
    line = "autocorrelation heisenberg --shape 41 --strength 6 --seed 1 --max-basis 900"
    assert "--times" in command(line, status=2).err
    line += " --times 0:20:0.5 --others Z21"
    expected = autocorrelation(CHAIN, TIMES, others=[21], max_basis=900)
    assert json.loads(command(f"{line} --json").out)["values"] == expected.values.tolist()
    assert "(estimate)" in processes.liouv(f"{line} --out c.h5 --plot", ranks=2).stdout
    found = liouv.load(tmp_path / "c.h5")
    assert found.ranks == 2 and (tmp_path / "autocorrelation.png").exists()
    assert found.correlations == pytest.approx(expected.correlations, abs=1e-4)
    assert found.spectrum(0, 1) == pytest.approx(expected.spectrum(0, 1), abs=1e-4)
    assert "reliable until" in found._repr_html_()


def test_the_plot_takes_only_bounds_of_the_same_spin():
    found, axes = autocorrelation(CHAIN, TIMES, max_basis=200), Figure().add_subplot()
    lbit = liouv.find_lbit(CHAIN, max_basis=60)
    bounds = liouv.certify(lbit, max_basis=60)
    plots.plot_autocorrelation(axes, found, bounds, lbit)
    heights = [line.get_ydata()[0] for line in axes.lines]
    assert heights == pytest.approx([1, bounds.upper, bounds.overlap])
    with pytest.raises(ValueError, match="another site"):
        plots.plot_autocorrelation(axes, found, liouv.certify(CHAIN, 3, max_basis=20))
    with pytest.raises(ValueError, match="another Hamiltonian"):
        plots.plot_autocorrelation(axes, found, lbit=liouv.find_lbit(2 * CHAIN, 3, max_basis=20))


def test_a_sweep_gives_the_mean_and_its_figure(command):
    command(
        "sweep heisenberg --shape 15 --strengths 2,8 --samples 3 --find autocorrelation "
        "--times 0,2.5,10 --max-basis 200 --control free --workers 1 --out s"
    )
    study, axes = liouv.load_study("s"), Figure().add_subplot()
    values = [autocorrelation(study.hamiltonian(8, k), 10, max_basis=200).values for k in range(3)]
    plots.plot_mean_autocorrelation(axes, study.table())
    assert axes.containers[1][0].get_ydata()[-1] == pytest.approx(np.mean(values))
    assert "The autocorrelation in time" in liouv.write_report(study).read_text()
