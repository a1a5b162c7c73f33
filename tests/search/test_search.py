import warnings

import numpy as np
import pytest
from dense import binarity, commutator_norm, matrix, random_terms
from hypothesis import given, settings
from hypothesis import strategies as st

import liouv
from liouv import Operator, find_lbit, models

PAIR = {"X0 X1": 0.25, "Y0 Y1": 0.25, "Z0 Z1": 0.25, "Z0": 3.1, "Z1": -1.7}
CHAIN = models.heisenberg(31, 6, seed=5)


def assert_dense_figures(result, hamiltonian, sites):
    dense_h = matrix(hamiltonian, sites)
    for record in (result, *result.history[:3]):
        tau = matrix(record.operator, sites)
        assert record.operator.norm() == pytest.approx(1, abs=1e-12)
        assert record.commutator_norm == pytest.approx(commutator_norm(dense_h, tau), abs=1e-9)
        assert record.binarity == pytest.approx(binarity(tau), abs=1e-9)
        assert record.binarity_error == 0 and record.basis_size == len(record.operator)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
@pytest.mark.parametrize(
    "name, shape", [("heisenberg", 7), ("heisenberg", (2, 2, 2)), ("bosons", (2, 3)), ("t-v", 6)]
)
def test_reported_figures_equal_dense_ones(name, shape, method):
    hamiltonian = models.Model(name, shape)(5, 2)
    result = find_lbit(hamiltonian, method=method, max_basis=300)
    assert_dense_figures(result, hamiltonian, len(hamiltonian.lattice))
    assert result.objective < result.history[0].objective / 3


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.booleans())
def test_reported_figures_for_random_hamiltonians(seed, fermionic):
    terms = random_terms(np.random.default_rng(seed), 6, 15, fermionic=fermionic)
    hamiltonian = Operator(terms)
    result = find_lbit(hamiltonian, int(hamiltonian.sites[0]), max_basis=250, alpha=0.1)
    assert_dense_figures(result, terms, 6)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_two_sites_have_an_exact_lbit(method, solver):
    result = find_lbit(Operator(PAIR), site=0, method=method, solver=solver)
    angle = np.arctan2(0.5, 3.1 + 1.7)
    cos, sin = np.cos(angle), np.sin(angle)
    exact = {"Z0": (1 + cos) / 2, "Z1": (1 - cos) / 2, "X0 X1": sin / 2, "Y0 Y1": sin / 2}
    assert (result.operator - Operator(exact)).norm() < 1e-9
    assert result.objective < 1e-24 and result.converged


def test_the_xx_chain_gives_an_anderson_orbital():
    hamiltonian = models.xxz(9, 4, delta=0, seed=3, periodic=False)
    hopping = np.diag(hamiltonian.fields) + (np.eye(9, k=1) + np.eye(9, k=-1)) / 2
    orbitals = np.linalg.eigh(hopping)[1]
    orbital = orbitals[:, np.argmax(orbitals[4] ** 2)]
    exact = {f"Z{i}": orbital[i] ** 2 for i in range(9)}
    for i, j in zip(*np.triu_indices(9, 1), strict=True):
        between = " ".join(f"Z{k}" for k in range(i + 1, j))
        for letter in "XY":
            exact[f"{letter}{i} {between} {letter}{j}"] = (
                orbital[i] * orbital[j] * (-1) ** (j - i - 1)
            )
    result = find_lbit(hamiltonian, 4)
    assert result.objective < 1e-10
    assert result.operator.inner(Operator(exact)) > 1 - 1e-5


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_a_diagonal_hamiltonian_stops_at_once(method):
    result = find_lbit({"Z0 Z1": 1, "Z1 Z2": -2, "Z1": 0.3}, 1, method=method)
    assert result.operator.to_dict() == {"Z1": 1}
    assert (len(result.history), result.objective, result.stop_reason) == (1, 0, "exact")


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_term_order_and_site_offset_change_nothing(method):
    terms = list(models.heisenberg((5, 5), 8, seed=1).to_dict().items())

    def shifted(label):
        return " ".join(f"{token[0]}{int(token[1:]) + 10**9}" for token in label.split())

    moved = [(shifted(label), value) for label, value in reversed(terms)]
    first = find_lbit(Operator(terms), 12, method=method, max_basis=500)
    second = find_lbit(Operator(moved), 12 + 10**9, method=method, max_basis=500)
    expected = {shifted(label): value for label, value in first.operator.to_dict().items()}
    assert second.operator.to_dict() == expected


def test_a_fixed_basis_reaches_the_minimum_that_scipy_finds():
    from scipy.optimize import minimize

    hamiltonian = models.heisenberg(4, 3, seed=1)
    basis = ["Z1", "Z0", "Z2", "X0 X1", "Y0 Y1", "X1 X2", "Y1 Y2", "X0 Z1 X2"]
    result = find_lbit(hamiltonian, 1, basis=basis, method="fixed", beta=2, tolerance=1e-12)
    dense_h, strings = matrix(hamiltonian, 4), np.array([matrix({name: 1}, 4) for name in basis])

    def objective(values):
        tau = np.tensordot(values, strings, 1)
        return commutator_norm(dense_h, tau) + 2 * binarity(tau)

    best = minimize(objective, np.eye(8)[0], tol=1e-10).x
    found = result.operator.to_dict()
    assert len(result.history) == 1
    assert np.allclose([result.norm * found[name] for name in basis], best, atol=1e-5)


def test_starts_and_callbacks():
    seen = []
    start = Operator({"Z15": 2, "Z16": 0.1})
    result = find_lbit(
        CHAIN, start=start, callback=lambda step: seen.append(step) or len(seen) == 3
    )
    assert result.stop_reason == "callback" and seen == list(result.history)
    assert result.first_guess.startswith(("eigenvector", "seed: "))
    assert find_lbit(CHAIN, method="paper", expansions=1).first_guess == "eigenvector"


def test_the_paper_s_parameters():
    settings = {"commutator_strings": 7, "binarity_strings": 3, "expansions": 4, "truncation": 50}
    result = find_lbit(CHAIN, method="paper", **settings)
    assert len(result.history) == 5
    assert np.diff([step.basis_size for step in result.history]).tolist()[1:] == [10, 10, 10]


def test_solvers_agree(solver):
    hamiltonian = models.heisenberg((9, 9), 10, seed=4)
    result = find_lbit(hamiltonian, max_basis=800, solver=solver)
    assert result.solver == solver and result.converged
    expected = find_lbit(hamiltonian, max_basis=800, petsc_options={"pc_type": "jacobi"})
    assert result.objective == pytest.approx(expected.objective, rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_solvers_agree_beside_resonances(seed):
    hamiltonian = models.heisenberg((21, 21), 12, seed=seed)
    values = [find_lbit(hamiltonian, solver=solver).objective for solver in ("petsc", "scipy")]
    assert values[0] == pytest.approx(values[1], rel=0.02)


@pytest.mark.parametrize(
    "hamiltonian, keywords, text",
    [
        (models.hard_core_bosons((9, 9), 1, seed=1), {"max_basis": 30}, "far from 1"),
        (
            {"X0 X1": 0.2, "Z1 Z2": 3, "Z0": 1},
            {"start": "X0 X1", "target": 1e-9, "max_basis": 1},
            "target",
        ),
        (CHAIN, {"max_basis": 300, "petsc_options": {"ksp_max_it": 1}}, "did not converge"),
        (models.heisenberg(5, 2, seed=1), {"max_basis": 100}, "around the lattice"),
        (
            models.heisenberg(30, 6, seed=1, periodic=False),
            {"site": 1, "max_basis": 50},
            "open edge",
        ),
        ({"Z0": 0.001, "X0 X1": 0.3, "Z1": 0.3}, {"start": "Z0 Z1", "basis": ["X1"]}, None),
    ],
)
def test_doubtful_results_warn(hamiltonian, keywords, text):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = find_lbit(hamiltonian, **keywords)
    assert [str(item.message) for item in caught] == list(result.warnings)
    assert any(text in item for item in result.warnings) if text else not result.warnings


def test_drift_is_reported():
    drifts = []
    for seed in range(12):
        result = find_lbit(models.heisenberg(15, 0.5, seed=seed), max_basis=200)
        weights = np.zeros(15)
        for label, value in result.operator.to_dict().items():
            weights[[int(token[1:]) for token in label.split()]] += value**2
        assert result.drifted == (weights.argmax() != 7) == ("drifted" in str(result.warnings))
        drifts.append(liouv.observe(result).drift)
        assert drifts[-1] == result.lattice.distances([7], [weights.argmax()])
    assert max(drifts) > 0


@pytest.mark.parametrize(
    "hamiltonian, keywords, cause",
    [
        ({"X0 Q1": 1}, {}, "malformed"),
        ({"X0 Z0": 1}, {}, "twice"),
        ({"X0": np.nan}, {}, "NaN or infinite"),
        ({"X0": np.inf}, {}, "NaN or infinite"),
        ({"X0": 1j}, {}, "not Hermitian"),
        ({}, {}, "empty"),
        ("X0", {}, "expected an Operator"),
        (PAIR, {"site": 7}, "does not touch site 7"),
        (PAIR, {"site": None}, "give a site"),
        (PAIR, {"site": None, "start": {"Z0": 0}}, "zero"),
        (PAIR, {"site": None, "start": "I"}, "identity"),
        (PAIR, {"site": None, "start": "A0"}, "cannot be mixed"),
        (PAIR, {"alpha": 0}, "alpha must be positive"),
        (PAIR, {"beta": -1}, "beta must be positive"),
        (PAIR, {"max_basis": 0}, "max_basis must be at least 1"),
        (PAIR, {"method": "adaptve"}, "did you mean 'adaptive'"),
        (PAIR, {"max_bassis": 5}, "did you mean 'max_basis'"),
        (PAIR, {"truncation": 5}, "'paper' only"),
        (PAIR, {"solver": "scipy", "petsc_options": {"pc_type": "sor"}}, "no PETSc options"),
    ],
)
def test_bad_input_names_its_cause(hamiltonian, keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        find_lbit(hamiltonian, **{"site": 0} | keywords)


def test_quick_growth_differs_only_in_the_last_bases_and_loses_little():
    hamiltonian = liouv.models.heisenberg((21, 21), 10, seed=7)
    quick, careful = (liouv.find_lbit(hamiltonian, growth=name) for name in ("quick", "careful"))
    early = [
        [s.objective for s in found.history if s.basis_size < 600] for found in (quick, careful)
    ]
    assert early[0] == early[1] and len(early[0]) == len(quick.history) - 2
    assert quick.objective == pytest.approx(careful.objective, rel=0.03)
    steps = [sum(step.krylov_iterations for step in found.history) for found in (quick, careful)]
    assert steps[0] < steps[1]
