"""Certificates against exact diagonalisation, and against their own witnesses."""

import json
import math
import warnings

import numpy as np
import pytest
from dense import matrix, random_terms
from hypothesis import given, settings
from hypothesis import strategies as st

import liouv
from liouv import Operator, certify, find_lbit, models
from liouv.errors import BasisTooLargeError, SearchWarning
from liouv.models.twins import free_twin
from liouv.search.kinds.certificates import search
from liouv.search.kinds.certificates.witnesses import Witness

CHAIN = models.heisenberg(41, 4, seed=1)


def exact_average(hamiltonian, reference, sites, time):
    energies, states = np.linalg.eigh(matrix(hamiltonian, sites))
    weights = np.abs(states.conj().T @ matrix(reference, sites) @ states) ** 2
    gaps = np.subtract.outer(energies, energies)
    window = np.abs(gaps) < 1e-11 if time == math.inf else 1 / (1 + (time * gaps) ** 2)
    return (weights * window).sum() / weights.sum()


def check_witnesses(certificate):
    """With `Operator`'s algebra alone."""
    H, A, T = certificate.hamiltonian, certificate.reference, certificate.time
    O, Y = certificate.lower_witness, certificate.upper_witness  # noqa: E741
    ceiling = (A - 1j * H.commutator(Y)).norm() ** 2
    assert certificate.ceiling == pytest.approx(ceiling, abs=1e-9)
    assert certificate.upper == pytest.approx(ceiling + (Y.norm() / T) ** 2, abs=1e-9)
    speed = H.commutator(O).norm()
    assert math.inf > T or speed <= 1e-13 * H.norm() * O.norm()
    lower = 1 - (O - A).norm() ** 2 - (0 if math.inf == T else (T * speed) ** 2)
    assert certificate.lower == pytest.approx(lower, abs=1e-9)


def random_problem(seed, sites, fermionic):
    rng = np.random.default_rng(seed)
    hamiltonian = Operator(random_terms(rng, sites, 3 * sites, fermionic=fermionic, most=3))
    hamiltonian += sum(
        rng.normal() * Operator({f"A{k} B{k}": 1j} if fermionic else {f"Z{k}": 1})
        for k in range(sites)
    )
    terms = random_terms(rng, sites, 2, fermionic=fermionic, most=2, even=False)
    return hamiltonian, Operator(terms)


TIMES = st.sampled_from([0.03, 1.0, 30.0, 1e4, math.inf])


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(3, 6), st.booleans(), TIMES, st.integers(1, 200))
def test_the_exact_value_is_never_outside(seed, sites, fermionic, time, size):
    hamiltonian, reference = random_problem(seed, sites, fermionic)
    found = certify(hamiltonian, time=time, reference=reference, max_basis=size)
    exact = exact_average(hamiltonian, reference, sites, time)
    assert all(0 <= step.lower <= exact + 1e-12 <= step.upper + 2e-12 for step in found.history)
    assert exact_average(hamiltonian, reference, sites, math.inf) <= found.ceiling + 1e-12
    assert max(len(found.lower_witness), len(found.upper_witness)) <= size
    check_witnesses(found)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(3, 5), st.booleans(), TIMES, st.booleans())
def test_in_a_complete_basis_the_bounds_close(seed, sites, fermionic, time, tight):
    hamiltonian, reference = random_problem(seed, sites, fermionic)
    found = certify(hamiltonian, time=time, reference=reference, max_basis=4**sites - tight)
    exact = exact_average(hamiltonian, reference, sites, time)
    assert exact - 1e-6 < found.lower <= exact + 1e-12 <= found.upper + 2e-12 < exact + 1e-6
    check_witnesses(found)


@pytest.mark.parametrize("time", [10, math.inf])
@pytest.mark.parametrize(
    "hamiltonian",
    [
        models.heisenberg(6, 3, seed=1),
        models.heisenberg(5, 40, seed=2, periodic=False),
        models.heisenberg(4, 0),
        models.t_v(5, 2, seed=1),
        models.ising(5, 1, seed=1),
    ],
    ids=["ring", "strong", "clean", "fermions", "ising"],
)
def test_the_bounds_close_on_models(hamiltonian, time):
    found = certify(hamiltonian, 2, time, max_basis=4096)
    exact = exact_average(hamiltonian, found.reference, len(hamiltonian.sites), time)
    assert exact - 1e-6 < found.lower <= exact + 1e-12 <= found.upper + 2e-12 < exact + 1e-6
    check_witnesses(found)


def test_every_solver_closes_them(solver):
    hamiltonian = models.heisenberg(4, 2, seed=1)
    found = certify(hamiltonian, solver=solver)
    exact = exact_average(hamiltonian, found.reference, 4, math.inf)
    assert (found.lower, found.upper) == pytest.approx((exact, exact), abs=1e-8)


def test_free_fermions_on_a_long_chain_have_their_orbitals_plateau():
    fields = np.random.default_rng(1).uniform(-9, 9, 41)
    hopping = np.diag(fields) + 0.5 * (np.eye(41, k=1) + np.eye(41, k=-1))
    chain = models.xxz(41, fields=fields, delta=0, periodic=False)
    plateau = (np.linalg.eigh(hopping)[1][20] ** 4).sum()
    found = certify(chain)
    assert found.lower <= plateau + 1e-12 <= found.upper + 2e-12 < plateau + 1e-6


def test_the_bounds_hold_however_the_solve_ended():
    hamiltonian = models.heisenberg(6, 3, seed=1)
    found = certify(hamiltonian, 2, 10, petsc_options={"ksp_max_it": 1, "pc_type": "none"})
    exact = exact_average(hamiltonian, found.reference, 6, 10)
    assert found.lower < exact < found.upper and found.upper - found.lower > 1e-3
    check_witnesses(found)


def test_a_slow_operator_is_not_taken_for_a_conserved_one():
    found = certify({"Z0": 1.0, "X0 X1": 0.5, "X1": 2, "Z1 Z2": 1e-9, "X2": 1}, reference="X1")
    assert found.lower < 0.999 and certify({"X0": 1e-9, "Z1": 1}, 0, axis="z").upper < 1e-9


@pytest.mark.filterwarnings("ignore::liouv.errors.SearchWarning")
@pytest.mark.parametrize("seed", [1, 2])
def test_little_is_spent_on_an_operator_that_has_stalled(seed):
    found = certify(models.heisenberg(21, 1000, seed=seed), max_basis=40_000)
    assert found.stop_reason in ("exact", "exhausted")
    assert sum(entry.krylov_iterations for entry in found.history) < 5000
    check_witnesses(found)


def test_an_operator_that_has_stalled_stops_growing():
    twin = free_twin(models.Model("heisenberg", (21, 21))(28.5, 1))
    with pytest.warns(SearchWarning, match="not met: no operator was found that is conserved"):
        found = certify(twin, max_basis=100_000)
    assert sum(entry.krylov_iterations for entry in found.history) < 10_000


def test_the_lifetime_takes_no_thorough_solve_even_in_a_complete_basis(monkeypatch):
    lasting, times = Witness.lasting, []

    def without_tightening(witness, *arguments):
        witness.solver.tighten = lambda: pytest.fail("that can take 50,000 iterations")
        times.append((found := lasting(witness, *arguments))[0])
        return found

    monkeypatch.setattr(Witness, "lasting", without_tightening)
    monkeypatch.setattr(search, "_SPACING", 0)  # as if the first solve had left the lifetime open
    hamiltonian, reference = random_problem(1, 4, False)
    found = certify(hamiltonian, time=1e6, reference=reference, max_basis=255)
    assert times and found.basis_size == 255
    assert exact_average(hamiltonian, reference, 4, found.lifetime) >= found.ceiling / 2 - 1e-9


@pytest.mark.petsc  # another solver stalls some steps later
def test_a_large_basis_does_not_creep():
    found = certify(free_twin(models.Model("bosons", (13, 13))(25, 6)), max_basis=24_000)
    sizes = np.array([entry.basis_size for entry in found.history])
    assert (
        found.stop_reason in ("complete", "stalled") and (sizes[1:] < 1.02 * sizes[:-1]).sum() <= 30
    )


def test_a_frequency_that_is_too_small_to_resolve_is_reported():
    with pytest.warns(SearchWarning, match="not met: some frequencies of H are too small"):
        found = certify({"Z0": 1e-9, "Z1": 1}, time=1e10, reference={"X0": 1, "X1": 1})
    exact = sum(0.5 / (1 + (2 * field * 1e10) ** 2) for field in (1e-9, 1))
    assert found.lower <= exact <= found.upper


def test_an_operator_that_overflows_the_basis_is_not_solved_for():
    twin = free_twin(models.Model("heisenberg", (21, 21))(95, 1))
    found = certify(twin, max_basis=2000)
    assert (found.stop_reason, found.lower) == ("complete", 0)
    assert found.history[-1].krylov_iterations == 0


def test_what_is_conserved_has_both_bounds_at_one():
    total = Operator({f"Z{site}": 1 for site in range(41)})
    for time in (3, math.inf):
        found = certify(CHAIN, time=time, reference=total)
        assert found.lower == pytest.approx(1) == found.upper and not len(found.upper_witness)


@pytest.mark.parametrize("unit", [1e-30, 1e-4, 1e7, 1e30])
@pytest.mark.parametrize("time", [10, math.inf])
def test_the_unit_of_energy_does_not_matter(unit, time):
    plain = certify(CHAIN, time=time, max_basis=200)
    scaled = certify(unit * CHAIN, time=time / unit, max_basis=200)
    assert (scaled.lower, scaled.upper) == pytest.approx((plain.lower, plain.upper), abs=1e-6)
    assert not scaled.warnings


@pytest.mark.parametrize("time", [1e-300, 1e-9, 1e9, 1e300])
def test_extreme_times(time):
    found = certify(CHAIN, time=time, max_basis=100)
    ceiling = certify(CHAIN, max_basis=100).upper
    expected = (1, 1) if time < 1 else (0, ceiling)
    assert (found.lower, found.upper) == pytest.approx(expected, abs=1e-3)


def test_the_quarter_turn_is_used_only_where_it_holds():
    turned, plain = (certify(CHAIN, time=5, max_basis=300, symmetry=flag) for flag in (True, False))
    assert (turned.symmetry, plain.symmetry) == ("quarter turn", "none")
    assert (turned.lower, turned.upper) == pytest.approx((plain.lower, plain.upper), abs=0.01)
    transverse = certify(CHAIN, time=5, reference="X20", max_basis=100)
    assert transverse.symmetry == "none"
    for found in (turned, plain, transverse):
        check_witnesses(found)


@pytest.mark.parametrize("time", [1, 30, 1e4, 1e13])
@pytest.mark.parametrize("size", [1, 60])
def test_a_certificate_of_an_lbit_is_never_weaker_than_its_floor(time, size):
    lbit = find_lbit(models.heisenberg(41, 8, seed=3), max_basis=400)
    found, seen = certify(lbit, time=time, max_basis=size), liouv.observe(lbit)
    assert found.lower >= seen.overlap / (1 + time**2 * lbit.commutator_norm) * (1 - 1e-9)
    assert found.site == seen.centre and found.overlap == pytest.approx(seen.overlap)
    check_witnesses(found)


def test_the_verdict_on_an_lbit_s_overlap_can_be_yes_and_no():
    thermal = certify(find_lbit(models.heisenberg((9, 9), 3, seed=1), max_basis=300), max_basis=300)
    assert thermal.above_ceiling and "above the ceiling" in repr(thermal)
    for hamiltonian in ({"Z0": 4, "X0": 3}, models.heisenberg(4, 3, seed=1)):
        lbit = find_lbit(hamiltonian, 0)
        exact = certify(lbit)
        assert exact.above_ceiling is False and "does not refute" in exact._repr_html_()
        assert exact.lower >= exact.overlap - 1e-9
    assert certify(CHAIN, max_basis=9).above_ceiling is None


def test_an_exact_lbit_gives_a_floor_under_the_plateau():
    lbit = find_lbit(models.heisenberg(4, 3, seed=1), 0)
    found = certify(lbit, max_basis=4)
    assert found.lower >= found.overlap - 1e-9 and found.upper > found.lower + 1e-3
    check_witnesses(found)


@pytest.mark.parametrize("periodic", [False, True])
def test_until_the_boundary_is_reached_the_bounds_are_those_of_a_larger_lattice(periodic):
    fields, told = np.random.default_rng(2).uniform(-2, 2, 41), set()
    large = models.heisenberg(41, fields=fields)
    for half in range(2, 9):
        small = models.heisenberg(
            2 * half + 1, fields=fields[20 - half : 21 + half], periodic=periodic
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SearchWarning)
            found = certify(small, half, max_basis=300)
        told.add(found.reaches_boundary)
        assert found.reaches_boundary == any("boundary" in str(item.message) for item in caught)
        moved = Operator(
            (" ".join(f"{word[0]}{int(word[1:]) + 20 - half}" for word in label.split()), value)
            for label, value in found.upper_witness.to_dict().items()
        )
        there = (Operator({"Z20": 1}) - 1j * large.commutator(moved)).norm() ** 2
        assert found.reaches_boundary or there == pytest.approx(found.upper, abs=1e-12)
    assert told == {True, False}
    assert certify({"Z0": 1, "X0 X1": 1}, 0).reaches_boundary is None


def test_long_terms_feel_the_boundary_from_afar():
    found = certify(models.power_law(31, 5, seed=1, periodic=False), max_basis=8)
    assert found.reaches_boundary and len(found.upper_witness.sites) < 6


def test_what_stops_the_growth():
    assert certify(CHAIN, time=1, target=0.01).stop_reason == "target"
    missed = certify(CHAIN, time=1e3, target=0.01, max_basis=50)
    assert missed.stop_reason == "complete" and "target" in missed.warnings[0]
    stopped = certify(CHAIN, callback=lambda bounds: bounds.basis_size > 60)
    assert stopped.stop_reason == "callback" and stopped.history[-2].basis_size <= 60
    assert certify(CHAIN, time=10, time_budget=0.2).stop_reason == "time"
    with pytest.raises(BasisTooLargeError):
        certify(CHAIN, max_basis=10**10)


def test_saving_resuming_and_checkpoints(tmp_path):
    small = certify(CHAIN, 7, time=10, max_basis=100)
    small.save(tmp_path / "small.h5")
    loaded = liouv.load(tmp_path / "small.h5")
    assert loaded.history == small.history and loaded.upper_witness == small.upper_witness
    grown = certify(CHAIN, resume=tmp_path / "small.h5", max_basis=400)
    assert (grown.site, grown.time) == (7, 10) and grown.history[:2] == small.history[:2]
    assert small.lower < grown.lower < grown.upper < small.upper
    assert grown.upper == pytest.approx(certify(CHAIN, 7, 10, max_basis=400).upper, abs=2e-3)
    check_witnesses(grown)
    path = tmp_path / "checkpoint.h5"
    certify(CHAIN, max_basis=400, checkpoint=path, callback=lambda step: step.basis_size > 90)
    done = certify(CHAIN, max_basis=400, checkpoint=path)
    assert done.basis_size == 400 and done.time == math.inf
    assert certify(CHAIN, max_basis=400, checkpoint=path).seconds == done.seconds
    for change, cause in [
        ({"time": math.inf}, "time was 10"),
        ({"site": 8}, "reference differs"),
        ({"max_basis": 20}, "more than max_basis"),
    ]:
        with pytest.raises(ValueError, match=cause):
            certify(CHAIN, resume=small, **change)
    with pytest.raises(ValueError, match="Hamiltonian differs"):
        certify(2 * CHAIN, resume=small)
    with pytest.raises(TypeError, match="only a certificate"):
        certify(CHAIN, resume=find_lbit(CHAIN, max_basis=9))
    with pytest.raises(TypeError, match="result of one search"):
        find_lbit(CHAIN, resume=tmp_path / "small.h5")


@pytest.mark.parametrize(
    "keywords, error, cause",
    [
        ({"time": 0}, ValueError, "time must be positive"),
        ({"time": -math.inf}, ValueError, "time must be"),
        ({"time": math.nan}, ValueError, "time must be finite"),
        ({"time": "long"}, ValueError, "neither a time"),
        ({"reference": {"I": 3}}, ValueError, "reference is a multiple of the identity"),
        ({"reference": {"X1": 1j}}, ValueError, "reference is not Hermitian"),
        ({"reference": "Z99"}, ValueError, "site 99"),
        ({"reference": "A1 B1"}, TypeError, "spin and fermion"),
        ({"reference": "Z1", "site": 1}, ValueError, "not both"),
        ({"max_basis": 0}, ValueError, "max_basis"),
    ],
)
def test_bad_input_is_named(keywords, error, cause):
    with pytest.raises(error, match=cause):
        certify(CHAIN, **keywords)


def test_a_unitary_is_refused():
    with pytest.raises(TypeError, match="Hermitian"):
        certify(liouv.find_unitary(CHAIN, start={"Z20": 0.6, "I": 0.8j}, max_basis=9))


def test_several_ranks_find_the_same_bounds(processes, tmp_path):
    code = """
    import liouv
    from mpi4py import MPI
    H = liouv.models.heisenberg(41, 4, seed=1)
    lbit = liouv.find_lbit(H, max_basis=100, divided=True)
    found = liouv.certify(lbit, time=10, max_basis=150, divided=True)
    assert len(found.upper_witness.piece) < len(found.upper_witness)
    found.save("divided.h5")
    grown = liouv.certify(H, resume="divided.h5", max_basis=300)
    exact = liouv.certify(liouv.models.heisenberg(4, 2, seed=1))
    assert exact.stop_reason == "exact" and liouv.certify({"Z0": 1}, 0).lower > 0.999
    if MPI.COMM_WORLD.rank == 0:
        grown.save("grown.h5")
    """
    processes.script(code, ranks=3)
    alone = certify(find_lbit(CHAIN, max_basis=100), time=10, max_basis=150)
    found, grown = (liouv.load(tmp_path / name) for name in ("divided.h5", "grown.h5"))
    assert (found.lower, found.upper) == pytest.approx((alone.lower, alone.upper), abs=1e-6)
    assert grown.upper < found.upper and grown.overlap == found.overlap
    check_witnesses(found)
    check_witnesses(grown)


def test_the_command(command, tmp_path):
    model = "heisenberg --shape 41 --strength 4 --seed 1 --max-basis 100"
    printed = command(f"certify {model} --time 10 --out c.h5 --plot").out
    saved = liouv.load(tmp_path / "c.h5")
    assert saved.upper == certify(CHAIN, time=10, max_basis=100).upper
    assert float(printed.split("\nupper")[1].split()[0]) >= saved.upper
    assert (tmp_path / "certificate.png").exists()
    assert json.loads(command("certify --resume c.h5 --max-basis 200 --json").out)["time"] == 10
    command(f"find {model} --out l.h5")
    content = json.loads(command("certify --lbit l.h5 --max-basis 100 --json").out)
    assert content["above_ceiling"] == (content["overlap"] > content["upper"])
    assert content["history"][-1]["upper"] == content["upper"]
    assert "time must be" in command(f"certify {model} --time 0", status=2).err
    assert "no model" in command(f"certify {model} --lbit l.h5", status=2).err
    assert "replace" in command("certify --lbit l.h5 --out l.h5", status=2).err
    assert "an l-bit" in command("certify --lbit c.h5", status=2).err


@given(
    st.integers(0, 10**6), st.booleans(), st.sampled_from([0.3, math.inf, [0.1, 1, 30, math.inf]])
)
def test_the_bounds_at_any_time_are_proofs(seed, fermionic, time):
    hamiltonian, reference = random_problem(seed, 4, fermionic)
    found, times = certify(hamiltonian, None, time, reference, 30), [0, 0.01, 1, 50, 1e6, math.inf]
    exact = [exact_average(hamiltonian, found.reference, 4, each) for each in times]
    lower, upper = found.at(times)
    assert (lower <= np.add(exact, 1e-9)).all() and (np.subtract(exact, 1e-9) <= upper).all()
    assert found.at(found.time)[0] >= found.lower - 1e-9 and upper[-1] <= found.ceiling + 1e-9
    if 0 < found.lifetime < math.inf:
        assert found.at(found.lifetime)[0] == pytest.approx(found.ceiling / 2)


def test_a_list_of_times_does_about_as_well_as_each_alone(command):
    times = [1, 10, 100]
    found = certify(CHAIN, time=times, max_basis=400)
    for time, lower, upper in zip(times, *found.at(times), strict=True):
        alone = certify(CHAIN, time=time, max_basis=400)
        assert upper - lower < 1.3 * (alone.upper - alone.lower) + 0.003
    found.save("a.h5")
    assert np.array_equal(liouv.load("a.h5").at(times), found.at(times)) and "M(10)" in repr(found)
    flags = "--find certificate --time 1,10,inf --max-basis 50 --workers 1"
    command(f"sweep heisenberg --shape 21 --strengths 2,16 --samples 1 {flags} --out s")
    command("sweep s --samples 2 --workers 1")
    means = liouv.load_study("s").table().groupby("strength").mean(numeric_only=True)
    assert means.lifetime[16] > 3 * means.lifetime[2] and (means.lower_1 > means.lower_10).all()
    with pytest.raises(ValueError, match="from 0 up"):
        found.at([-1])
