"""Errors of couplings, exact l-bits, and the cases in which a search must doubt itself."""

import itertools

import numpy as np
import pytest
from dense import binarity, commutator_norm, matrix, random_terms
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import liouv
from liouv import Operator, effective_hamiltonian, exact_lbits, find_lbit, find_lbits, models
from liouv.errors import SearchWarning
from liouv.results.effective import couplings_of
from liouv.search.objective import minimiser


@given(st.integers(0, 10**6), st.booleans())
def test_exact_lbits_commute_square_to_one_and_give_back_h(seed, fermionic):
    rng = np.random.default_rng(seed)
    fields = {
        f"A{k} B{k}" if fermionic else f"Z{k}": (1j if fermionic else 1) * rng.normal()
        for k in range(3)
    }
    hamiltonian = Operator(random_terms(rng, 3, 5, fermionic=fermionic, most=3)) + Operator(fields)
    lbits, dense = exact_lbits(hamiltonian), matrix(hamiltonian, 3)
    taus = [matrix(operator, 3) for operator in lbits.operators]
    assert max(commutator_norm(a, b) for a in taus for b in (dense, *taus)) < 1e-24
    assert max(map(binarity, taus)) < 1e-24 and lbits.results[0].objective < 1e-24
    effective = effective_hamiltonian(lbits)
    terms = (
        value * np.linalg.multi_dot([np.eye(8), *(taus[k] for k in key)])
        for key, value, _ in couplings_of(effective)
    )
    assert np.allclose(sum(terms), dense) and effective.remainder == 0


def test_exact_lbits_sit_on_their_sites_and_are_saved(tmp_path):
    hamiltonian = Operator(
        {"Z10": 5, "Z12": -3, "X10 X12": 0.3, "Y10 Y12": 0.3, "Z12 Z15": 1, "Z15": 7}
    )
    exact_lbits(hamiltonian).save(tmp_path / "exact.h5")
    lbits = liouv.load(tmp_path / "exact.h5")
    assert [(seen.centre, seen.overlap > 0.9) for seen in liouv.observe(lbits)] == [
        (site, True) for site in (10, 12, 15)
    ]
    assert all(one.start.inner(one.operator) > 0.9 for one in lbits.results) and "exact" in repr(
        lbits
    )
    assert 0 < effective_hamiltonian(lbits, order=1).remainder < 0.02


def test_exact_lbits_refuse_what_they_cannot_do():
    with pytest.raises(ValueError, match="up to 12 sites, and H has 441"):
        exact_lbits(models.heisenberg((21, 21), 5, seed=1))
    with pytest.warns(SearchWarning, match="degenerate"):
        exact_lbits(models.heisenberg(4, 0))
    chain = models.heisenberg(4, 9, seed=1)
    with pytest.raises(ValueError, match="each site"):
        exact_lbits(chain, like=find_lbits(chain, [0, 1]))
    with pytest.raises(ValueError, match="another Hamiltonian"):
        exact_lbits(2 * chain, like=exact_lbits(chain))


def test_resonant_spins_get_the_labels_that_keep_their_lbits_local():
    # The detuning of sites 0 and 1 changes sign with site 2.
    pair = {"Z0": 5.0, "Z1": 4.9, "X0 X1": 0.25, "Y0 Y1": 0.25, "Z1 Z2": 0.1, "Z1 Z3": 0.1}
    tau = exact_lbits(pair | {"Z2": 20, "Z3": 31}).operators[0].to_dict()
    assert abs(tau["X0 X1"]) > 0.4


@pytest.mark.parametrize("strength, seed", [(5, 11), (10, 12), (25, 13)])
def test_three_errors_cover_the_exact_couplings(strength, seed):
    hamiltonian = models.heisenberg(8, strength, seed=seed, periodic=False)
    lbits = find_lbits(hamiltonian, max_basis=200)
    found = effective_hamiltonian(lbits)
    exact = {
        key: value
        for key, value, _ in couplings_of(
            effective_hamiltonian(exact_lbits(hamiltonian, like=lbits))
        )
    }
    assert (
        np.mean([abs(value - exact[key]) <= 3 * error for key, value, error in couplings_of(found)])
        >= 0.9
    )
    assert (
        np.median([found.pair_errors[k, k + 1] / abs(found.pairs[k, k + 1]) for k in range(7)])
        < 0.1
    )
    assert found.pair_errors.keys() == found.pairs.keys() and not found.warnings
    assert (0, 7) in found.unresolved and (3,) not in found.unresolved
    assert all(
        value * exact[key] > 0 for key, value in found.pairs.items() if key not in found.unresolved
    )
    axes = Figure().add_subplot()
    liouv.plots.plot_couplings(axes, found)
    assert len(axes.lines[-1].get_xdata()) == len(found.unresolved & found.pairs.keys())
    assert "not resolved\n" in repr(found) + "\n"


def test_the_remainder_says_when_the_lbits_cover_part_of_the_lattice():
    lbits = find_lbits(models.heisenberg(21, 10, seed=1), [9, 10], max_basis=30)
    with pytest.warns(SearchWarning, match="cover only part"):
        assert "cover only part" in repr(effective_hamiltonian(lbits))


def test_the_length_of_a_bond_lbit_follows_its_tails():
    lengths = []
    for strength in (0.1, 0.01, 0.001):
        seen = liouv.observe(
            find_lbit(models.ising(41, strength, seed=1), start="X20 X21", max_basis=60)
        )
        lengths.append(seen.correlation_length)
    # Each site further costs a factor of strength² in weight.
    assert np.diff(1 / np.array(lengths)) == pytest.approx(np.log(100), rel=0.1)


CHAIN = models.heisenberg(41, 6, seed=1)
SPREADS = {
    "uniform field": Operator({f"Z{site}": 1 for site in range(41)}),
    "two equal fields": Operator({"Z21": 1, "Z22": 1}),
    "one bond": Operator({"X21 X22": 1, "Y21 Y22": 1, "Z21 Z22": 1}),
}


@pytest.mark.parametrize("name, size", [*itertools.product(list(SPREADS)[1:], (1e3, 1e6, 1e9))])
def test_large_terms_that_cancel_are_warned_of(name, size):
    found = find_lbit(CHAIN + size * SPREADS[name], max_basis=150)
    assert any("nearly cancel" in text for text in found.warnings)
    assert size < 1e6 or not found.converged


@pytest.mark.parametrize(
    "hamiltonian",
    [
        CHAIN + Operator({"Z22": 1e9}),
        CHAIN + 10 * SPREADS["uniform field"],
        *(models.heisenberg(41, 10.0**k, seed=1) for k in (2, 3, 6)),
    ],
)
def test_large_terms_that_do_no_harm_are_not(hamiltonian):
    found = find_lbit(hamiltonian, max_basis=150)
    assert found.converged and not found.warnings


@pytest.mark.parametrize(
    "hamiltonian",
    [
        models.heisenberg(4, 0),
        models.xxz(4, 0, delta=0),
        models.anderson_hubbard(2, 0, periodic=False),
    ],
)
@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_a_search_that_symmetry_stops_short_is_not_converged(hamiltonian, method):
    found = find_lbit(hamiltonian, 0, method=method)
    assert found.objective < 1e-10 or (
        not found.converged and any("saddle" in text for text in found.warnings)
    )


def lowest_curvature(hamiltonian, result):
    terms = result.operator.to_dict()
    with liouv.Matrices(hamiltonian, list(terms), result.norm * np.array([*terms.values()])) as at:
        return np.linalg.eigvalsh([at.hessian_product(row) for row in np.eye(len(terms))])[0]


@pytest.mark.parametrize(
    "options", [{}, {"solver": "scipy"}, {"petsc_options": {"ksp_type": "gmres"}}]
)
def test_a_saddle_in_a_given_basis_is_left_or_owned_up_to(options, monkeypatch):
    hamiltonian, letters = models.heisenberg(4, 0), itertools.product("IXYZ", repeat=4)
    basis = [" ".join(f"{p}{k}" for k, p in enumerate(row) if p != "I") for row in letters][1:]
    options = options | {"method": "fixed", "basis": basis, "eigen_start": False}
    left = find_lbit(hamiltonian, 0, **options)
    assert left.converged and lowest_curvature(hamiltonian, left) > -1e-4
    monkeypatch.setattr(minimiser, "_RETRIES", 0)
    held = find_lbit(hamiltonian, 0, **options)
    if lowest_curvature(hamiltonian, held) < -1e-4 or "petsc_options" not in options:
        assert not held.converged and held.objective > left.objective + 0.01
        assert any("saddle" in text for text in held.warnings)


@pytest.mark.parametrize("search", [find_lbit, liouv.find_unitary])
@pytest.mark.parametrize("how", ["checkpoint", "resume"])
def test_another_basis_is_refused(search, how, tmp_path):
    path, first = tmp_path / "saved.h5", {"method": "fixed", "basis": ["X20 X21", "Y20 Y21"]}
    saved = search(CHAIN, **first, checkpoint=path)
    assert search(CHAIN, **first, **{how: path}).objective == pytest.approx(saved.objective)
    for other in (["X19 X20", "Y19 Y20"], [*first["basis"], "Z21"], []):
        with pytest.raises(ValueError, match="first basis differs"):
            search(CHAIN, method="fixed", basis=other, **{how: path})


@pytest.mark.parametrize("how", ["checkpoint", "resume"])
def test_fewer_expansions_are_refused(how, tmp_path):
    path, search = tmp_path / "saved.h5", find_lbit
    search(CHAIN, method="paper", expansions=2, checkpoint=path)
    with pytest.raises(ValueError, match="made 2 expansions, more than 1"):
        search(CHAIN, method="paper", expansions=1, **{how: path})
    assert len(search(CHAIN, method="paper", expansions=3, **{how: path}).history) == 4
