"""Searches on the orbits of the quarter turn, against those on plain strings and dense algebra."""

import numpy as np
import pytest
from dense import binarity, commutator_norm, matrix, random_terms
from hypothesis import given, settings
from hypothesis import strategies as st

import liouv
from liouv import Operator, find_lbit, models

CHAIN = models.heisenberg(21, 5, seed=2)


def symmetrised(terms, sites):
    """The part of an operator that a quarter turn about z keeps, by dense algebra."""
    turn = np.diag(1j ** np.array([bin(state).count("1") for state in range(2**sites)]))
    plain, total = matrix(terms, sites), 0
    for _ in range(4):
        plain = turn @ plain @ turn.conj().T
        total = total + plain / 4
    swap = str.maketrans("XYAB", "YXBA")
    labels = {*terms, *Operator({label.translate(swap): 1 for label in terms}).to_dict()}
    overlaps = {label: np.vdot(matrix({label: 1}, sites), total) / 2**sites for label in labels}
    return {label: np.round(value, 6) for label, value in overlaps.items() if abs(value) > 1e-5}


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(["adaptive", "paper"]))
def test_figures_on_orbits_equal_dense_ones(seed, fermionic, method):
    # Terms such as XXXX + YYYY keep the turn and break U(1).
    terms = symmetrised(random_terms(np.random.default_rng(seed), 6, 30, fermionic=fermionic), 6)
    hamiltonian = Operator(terms)
    result = find_lbit(
        hamiltonian, int(hamiltonian.sites[0]), max_basis=230, alpha=0.1, method=method, axis="z"
    )
    assert result.symmetry == "quarter turn"
    for record in result.history:
        tau = matrix(record.operator, 6)
        assert record.basis_size == len(record.operator) <= 230
        assert record.commutator_norm == pytest.approx(
            commutator_norm(matrix(terms, 6), tau), abs=1e-9
        )
        assert record.binarity == pytest.approx(binarity(tau), abs=1e-9)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
@pytest.mark.parametrize(
    "hamiltonian",
    [CHAIN, models.hard_core_bosons((7, 7), 30, seed=1), models.t_v((7, 7), 20, seed=1)],
    ids=["chain", "bosons", "fermions"],
)
def test_the_same_basis_gives_the_same_tau(hamiltonian, method):
    grown = find_lbit(hamiltonian, max_basis=601, method=method)
    assert (grown.symmetry, grown.basis_size, len(grown.operator)) == ("quarter turn", 601, 601)
    settings = {
        "start": grown.operator,
        "method": "fixed",
        "tolerance": 1e-13,
        "pairs_per_string": 60,
    }
    folded, plain = (find_lbit(hamiltonian, symmetry=flag, **settings) for flag in (True, False))
    assert (folded.symmetry, plain.symmetry) == ("quarter turn", "none")
    assert (folded.operator - plain.operator).norm() < 1e-6
    assert folded.objective == pytest.approx(plain.objective, rel=1e-7)
    free = find_lbit(hamiltonian, max_basis=601, method=method, symmetry=False)
    assert grown.objective == pytest.approx(free.objective, rel=0.04)


@pytest.mark.parametrize(
    "hamiltonian, keywords",
    [
        (CHAIN + Operator({"X3": 1e-12}), {"site": 10}),
        (CHAIN + Operator({"X3 X4": 1e-16}), {"site": 10}),
        (models.ising(21, 3, seed=1), {}),
        (CHAIN, {"start": "X10"}),
        (CHAIN, {"start": {"Z10": 1, "X9 X10": 0.1, "Y9 Y10": 0.1000001}}),
        (CHAIN, {"basis": ["X9 X10"]}),
        (CHAIN, {"basis": ["X9", "Y9"]}),
        (CHAIN, {"symmetry": False}),
    ],
)
def test_whatever_breaks_the_turn_switches_it_off(hamiltonian, keywords):
    assert find_lbit(hamiltonian, max_basis=20, **keywords).symmetry == "none"


def test_every_term_of_the_objective_must_keep_the_turn():
    def symmetry(label):
        return liouv.find_zero_mode(CHAIN, start="Z10", commutes_with=label, max_basis=20).symmetry

    assert (symmetry("Z9 Z10"), symmetry("X9 X10")) == ("quarter turn", "none")


def test_unitaries_use_the_turn_too():
    folded = liouv.find_unitary(CHAIN, start={"I": 0.5, "Z10": 1j}, max_basis=200)
    assert folded.symmetry == "quarter turn" and folded.objective < folded.history[1].objective / 3
    assert folded.commutator_norm == pytest.approx(CHAIN.commutator(folded.operator).norm() ** 2)
    square = folded.operator.adjoint() @ folded.operator - 1
    assert folded.binarity == pytest.approx(square.norm() ** 2, rel=1e-9)


def test_a_place_that_no_orbit_fits_stays_empty():
    for size in (2, 3, 4):
        result = find_lbit(CHAIN, max_basis=size)
        assert result.stop_reason == "complete" and size - 1 <= result.basis_size <= size


@pytest.mark.parametrize("count", ["commutator_strings", "truncation"])
def test_the_paper_s_rule_can_take_strings_one_at_a_time(count):
    settings = {"method": "paper", "binarity_strings": 0, count: 1}
    result = find_lbit(CHAIN, **settings)
    assert result.objective == find_lbit(CHAIN, symmetry=False, **settings).objective < 0.5


def test_a_basis_that_falls_one_short_is_still_chosen_from_more_strings():
    hamiltonian = models.heisenberg(10, 3, seed=3)  # one expansion reaches 21 strings
    within_reach = find_lbit(hamiltonian, max_basis=200).history[1]
    assert within_reach.basis_size == 21
    assert find_lbit(hamiltonian, max_basis=22).objective < 0.8 * within_reach.objective
