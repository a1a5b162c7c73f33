"""What a search says of itself, on cases where the answer is no as well as yes."""

import time
import warnings

import numpy as np
import pytest
from dense import binarity, commutator_norm, matrix, random_terms

import liouv
from liouv import Operator, find_lbit, models
from liouv.errors import BasisTooLargeError, FileWarning, SolverError
from liouv.search.driver import budgets
from liouv.search.objective.objective import Objective

CHAIN = models.heisenberg(21, 8, seed=7)
SMALL = {
    "hubbard": models.anderson_hubbard(
        3, fields=[5.1, -3.7, 0.9], interaction=2.5, magnetic_disorder=2, seed=12
    ),
    "ring": models.heisenberg(6, 4, seed=3),
    "ising": models.ising(5, 3, interaction=0.3, seed=1, periodic=False),
    # Screening that errs by under a tenth of Z makes a false minimum here.
    "flat valley": models.t_v(5, 0.3, seed=156, periodic=False),
    "random": Operator(random_terms(np.random.default_rng(1), 4, 12)) / 4 + Operator({"Z0": 3}),
}


@pytest.mark.parametrize("name", SMALL)
def test_a_complete_basis_holds_an_exact_lbit(name):
    hamiltonian = SMALL[name]
    result, sites = find_lbit(hamiltonian, 0, max_basis=4096), len(hamiltonian.sites)
    tau = matrix(result.operator, sites)
    assert commutator_norm(matrix(hamiltonian, sites), tau) + binarity(tau) < 1e-10
    assert result.objective < 1e-10 and result.converged


@pytest.mark.parametrize("strength", [0.3, 100])
def test_a_saddle_that_symmetry_holds_is_left(strength):
    for seed in range(4):
        dimer = models.anderson_hubbard(2, strength, seed=seed, periodic=False)
        tau = matrix(find_lbit(dimer, 0).operator, 4)
        assert commutator_norm(matrix(dimer, 4), tau) + binarity(tau) < 1e-10


def test_a_floor_that_cannot_be_lifted_is_not_called_converged(monkeypatch):
    monkeypatch.setattr(budgets, "_MOST_PAIRS", 0)
    result = find_lbit(SMALL["ring"], 0)
    assert result.objective > 1e-10 and not result.converged
    assert any("pairs_per_string" in text for text in result.warnings)


def test_a_slight_floor_in_an_exhausted_basis_is_not_called_converged(monkeypatch):
    monkeypatch.setattr(budgets, "_MOST_PAIRS", 25_000)
    result = find_lbit(SMALL["flat valley"], 0)
    assert result.objective > 1e-10 and not result.converged
    assert any("pairs_per_string" in text for text in result.warnings)


def test_a_large_basis_may_keep_more_pairs_to_lift_its_floor(monkeypatch):
    monkeypatch.setattr(budgets, "_MOST_PAIRS", 25_000)
    monkeypatch.setattr(budgets, "_PAIRS_GROW_FROM", 10)
    hamiltonian = SMALL["flat valley"]
    result, sites = find_lbit(hamiltonian, 0), len(hamiltonian.sites)
    tau = matrix(result.operator, sites)
    assert commutator_norm(matrix(hamiltonian, sites), tau) + binarity(tau) < 1e-10
    assert result.converged


def test_an_exact_lbit_has_no_floor():
    result = find_lbit(models.ising(6, 1, seed=613), 5, method="paper", solver="amg")
    assert (result.stop_reason, result.converged) == ("exact", True)


def test_drift_counts_the_two_spins_of_a_site_as_one():
    verdicts = set()
    for seed in (0, 1, 2, 35):
        hamiltonian = models.anderson_hubbard(7, 2, seed=seed, interaction=3, magnetic_disorder=0.3)
        result = find_lbit(hamiltonian, max_basis=100)
        seen = liouv.observe(result)
        assert (result.drifted, result.routes[0].centre) == (seen.drifted, seen.centre)
        assert ("drifted" in str(result.warnings)) == seen.drifted
        verdicts.add(result.drifted)
    assert verdicts == {True, False}


def test_screening_is_eased_when_it_errs():
    resonant = models.anderson_hubbard(4, 5, interaction=2.5, magnetic_disorder=2, seed=12)
    assert find_lbit(resonant, 0, max_basis=4400).history[-1].pairs_per_string > 24
    assert find_lbit(models.heisenberg((9, 9), 20, seed=1)).history[-1].pairs_per_string == 24


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_automatic_alpha_gives_one_tau_in_any_unit(method, solver):
    settings = {"max_basis": 401, "method": method, "solver": solver}
    reference = find_lbit(CHAIN, **settings)
    for unit in (1e-30, 6.6e-25, 3.7, 1e10):
        result = find_lbit(unit * CHAIN, alpha="auto", **settings)
        assert result.alpha == result.parameters["alpha"] == pytest.approx(unit**-2)
        assert (result.operator - reference.operator).norm() < 1e-7
        assert (result.stop_reason, result.warnings) == (reference.stop_reason, reference.warnings)


def test_restarts_return_the_lowest_route_on_the_same_centre():
    hamiltonian = models.heisenberg((21, 21), 9, seed=1034)
    plain, best = (find_lbit(hamiltonian, max_basis=500, restarts=count) for count in (0, 4))
    assert len(plain.routes) == 1 and len(best.routes) == 5
    assert best.routes[0].objective == plain.objective > 1.2 * best.objective
    (chosen,) = (route for route in best.routes if route.chosen)
    rivals = [route for route in best.routes if route.centre == plain.site]
    assert chosen.objective == best.objective < 1.0001 * min(route.objective for route in rivals)
    assert chosen.overlap == pytest.approx(liouv.observe(best).overlap)
    assert best.objective == pytest.approx(sum(liouv.evaluate(hamiltonian, best.operator)[:2]))


def test_a_route_that_drifts_is_not_chosen():
    lower_elsewhere = 0
    for seed in range(12):
        result = find_lbit(models.heisenberg(15, 1.5, seed=seed), max_basis=120, restarts=3)
        centres = {result.site, result.routes[0].centre}
        assert liouv.observe(result).centre in centres
        lower_elsewhere += any(
            route.centre not in centres and route.objective < result.objective
            for route in result.routes
        )
    assert lower_elsewhere


@pytest.mark.parametrize("method", ["adaptive", "paper"])
@pytest.mark.parametrize("symmetry", [True, False])
def test_a_continued_search_equals_an_uninterrupted_one(method, symmetry, tmp_path):
    settings = {"max_basis": 801, "method": method, "symmetry": symmetry}
    whole = find_lbit(CHAIN, **settings)
    for stop in range(len(whole.history) - 1):
        path = tmp_path / f"{stop}.h5"
        part = find_lbit(
            CHAIN, checkpoint=path, callback=lambda step, k=stop: step.index == k, **settings
        )
        assert part.stop_reason == "callback"
        for source in ({"checkpoint": path}, {"resume": part}):
            result = find_lbit(CHAIN, **source, **settings)
            assert (result.operator - whole.operator).norm() < 1e-9
            assert [s.basis_size for s in result.history] == [s.basis_size for s in whole.history]
            assert result.first_guess == whole.first_guess


def test_a_failed_checkpoint_warns_once_and_the_search_goes_on(tmp_path):
    folder = tmp_path / "folder"
    folder.mkdir()

    def remove(step):
        if step.index == 1:
            folder.rename(tmp_path / "moved")

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = find_lbit(CHAIN, max_basis=200, checkpoint=folder / "state.h5", callback=remove)
    assert [item.category for item in caught].count(FileWarning) == 1
    assert result.stop_reason == "complete" and result.warnings[-1].startswith("the checkpoint")
    assert liouv.load(tmp_path / "moved" / "state.h5").stop_reason == "running"


def test_each_stop_reason_is_given_only_when_it_is_true():
    pair = {"X0 X1": 0.25, "Y0 Y1": 0.25, "Z0": 3.1, "Z1": -1.7}
    assert find_lbit(pair, 0).stop_reason == "exact"
    for weight in (1, 1e-20):  # a Z that is tiny only by its weights is not exact
        result = find_lbit(CHAIN, max_basis=60, alpha=weight, beta=weight, callback=lambda _: 1)
        assert (result.stop_reason, result.basis_size) == ("complete", 60)
    unmet = find_lbit(CHAIN, max_basis=60, target=1e-9, time_budget=1e3, memory_budget="100GB")
    assert unmet.stop_reason == "complete" and "not reached" in str(unmet.warnings)
    stuck = find_lbit({"X0": 1, "Z0": 1, "Z1": 1}, 0, method="paper", alpha=0.1, expansions=50)
    assert stuck.stop_reason == "exact" and stuck.basis_size <= 3
    idle = find_lbit(CHAIN, method="paper", commutator_strings=0, binarity_strings=0)
    assert idle.stop_reason == "complete"


def test_the_time_budget_ends_a_search_that_could_go_on():
    find_lbit(CHAIN, max_basis=300)  # compiles
    result = find_lbit(CHAIN, max_basis=300, time_budget=0.05, callback=lambda _: time.sleep(0.06))
    assert (result.stop_reason, len(result.history)) == ("time", 1)


def test_a_failed_krylov_solve_is_an_error():
    options = {"pc_type": "lu", "pc_factor_zeropivot": 1e300}
    with pytest.raises(SolverError, match="KSP reason"):
        find_lbit(CHAIN, max_basis=60, petsc_options=options)


def test_a_failed_eigensolve_leaves_the_seed_and_says_so():
    options = {"eps_type": "krylovschur", "eps_max_it": 1, "eps_ncv": 3}
    settings = {"method": "paper", "expansions": 1}
    assert find_lbit(CHAIN, **settings).first_guess == "eigenvector"
    assert "did not converge" in find_lbit(CHAIN, petsc_options=options, **settings).first_guess


@pytest.mark.parametrize("name, kind", [("mat_seqaij_type", "seqaijcrl"), ("mat_type", "sell")])
def test_other_matrix_types_are_refused(name, kind):
    with pytest.raises(ValueError, match="plain AIJ"):
        find_lbit(CHAIN, max_basis=60, petsc_options={name: kind})


def test_a_host_s_matrix_type_is_left_to_the_host():
    expected = find_lbit(CHAIN, max_basis=60).objective
    from petsc4py import PETSc

    PETSc.Options().setValue("mat_seqaij_type", "seqaijcrl")
    try:
        assert find_lbit(CHAIN, max_basis=60).objective == expected
        assert PETSc.Options().getString("mat_seqaij_type") == "seqaijcrl"
    finally:
        PETSc.Options().delValue("mat_seqaij_type")


def test_what_32_bit_indices_cannot_reach_is_refused_in_advance(monkeypatch):
    monkeypatch.setattr(budgets, "available_bytes", lambda team: 1e18)
    square = models.heisenberg((21, 21), 20, seed=1)
    with pytest.raises(BasisTooLargeError, match="32-bit indices.*more ranks"):
        find_lbit(square, max_basis=10**8, callback=pytest.fail)
    assert find_lbit(square, max_basis=10**7, callback=lambda _: True).stop_reason == "callback"


def test_a_unitary_is_not_found_where_there_is_none():
    hamiltonian = Operator(random_terms(np.random.default_rng(0), 12, 60, most=2)) / 4
    for unit in (1, 1e-9):
        result = liouv.find_unitary(unit * hamiltonian, 5, max_basis=60, alpha="auto")
        assert (result.found, result.verdict) == (False, "not found")


def test_memory_that_runs_out_unforeseen_keeps_the_last_basis(monkeypatch):
    assemble, hamiltonian = Objective.assemble, liouv.models.heisenberg(21, 6, seed=2)

    def failing(self, basis, *rest):
        if basis.layout.total > 150:
            raise MemoryError
        return assemble(self, basis, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(Objective, "assemble", failing)
        short = liouv.find_lbit(hamiltonian, max_basis=800)
    assert short.stop_reason == "memory" and short.basis_size == 100
    assert any("memory" in text for text in short.warnings)
    assert short.binarity == pytest.approx(liouv.evaluate(hamiltonian, short.operator).binarity)
    grown = liouv.find_lbit(hamiltonian, resume=short, max_basis=800)
    assert grown.basis_size >= 799 and grown.objective < short.objective


@pytest.mark.parametrize("solver", ["petsc", "scipy"])
def test_restarts_find_the_lower_of_two_known_minima_with_any_solver(solver):
    # Two minima on the centre, with Z near 0.036 and 0.017, both lie within a route's reach.
    result = find_lbit(models.heisenberg(21, 8, seed=7), max_basis=400, restarts=4, solver=solver)
    assert result.objective < 0.0175 and not result.drifted
