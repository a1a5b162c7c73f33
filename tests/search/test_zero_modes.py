"""The verdict on a zero mode, where the answer is yes, no, and not yet known."""

import dataclasses

import numpy as np
import pytest

import liouv
from liouv import Operator, models
from liouv.search.kinds.zero_modes.verdict import judge

pytestmark = pytest.mark.filterwarnings("ignore::liouv.errors.SearchWarning")


def search(hamiltonian, **options):
    parity = "parity" if hamiltonian.fermionic else "parity-z"
    result = liouv.find_zero_mode(hamiltonian, anticommutes_with=parity, **options)
    assert result.found == (result.verdict == "found")
    return result


def kitaev(size, field, periodic=False, **options):
    """Critical at field 1."""
    return models.kitaev(size, 0, mean_field=2 * field, periodic=periodic, **options)


def ising(size, field, periodic=False):
    return models.ising(size, 0, coupling=1, mean_field=field, periodic=periodic)


def lowest_energy(fields):
    """Of the open Kitaev chain, from its single-particle matrix."""
    return np.linalg.svd(np.diag(fields) + 2 * np.eye(len(fields), k=1), compute_uv=False)[-1]


@pytest.mark.parametrize("chain", [kitaev, ising])
@pytest.mark.parametrize("field, verdict", [(0.98, "found"), (1, "undecided"), (1.02, "not found")])
def test_two_per_cent_from_the_boundary(chain, field, verdict):
    assert search(chain(140, field)).verdict == verdict


@pytest.mark.parametrize("field", [0, 0.5, 0.98, 1, 1.02])
def test_a_ring_has_none_even_where_an_extended_mode_has_zero_energy(field):
    result = search(kitaev(40, field, periodic=True))
    assert result.verdict == "not found"
    assert judge(result, 1e-3)[1].startswith("no zero mode was found")


def test_a_weak_field_on_an_ising_ring_leaves_a_small_error_and_no_mode():
    result = search(ising(30, 0.02, periodic=True), max_basis=200)
    assert result.commutator_norm < 1e-3 and result.verdict == "not found"


@pytest.mark.parametrize("size, verdict", [(4, "undecided"), (12, "found")])
def test_a_short_chain_has_the_single_particle_splitting(size, verdict):
    result = search(kitaev(size, 0.6))
    assert result.commutator_norm**0.5 == pytest.approx(lowest_energy([1.2] * size), rel=1e-3)
    assert result.verdict == verdict
    assert ("raise the number of sites" in judge(result, 1e-3)[1]) == (verdict == "undecided")


@pytest.mark.parametrize("hamiltonian", [kitaev(2, 0), kitaev(20, 0), ising(20, 0)])
def test_a_solvable_point_needs_one_string(hamiltonian):
    result = search(hamiltonian)
    assert (result.verdict, result.basis_size) == ("found", 1)


def test_any_start_and_no_lattice():
    assert search(kitaev(30, 0.5), site=29).found
    assert search(kitaev(16, 0.5), site=8).found
    assert search(Operator(kitaev(30, 0.5).to_dict())).found
    assert not search(Operator(kitaev(30, 1, periodic=True).to_dict())).found


def test_a_wall_binds_a_mode_and_a_weak_link_splits_two():
    assert search(models.kitaev(80, fields=np.repeat([0.6, 4], 40)), site=39).found
    cut, ring = (Operator(kitaev(40, 0.4, periodic)) for periodic in (False, True))
    assert search(cut + 0.02 * (ring - cut)).verdict == "not found"
    assert search(cut + 1e-4 * (ring - cut)).verdict == "undecided"


def test_a_state_of_low_energy_at_the_edge_of_a_trivial_chain_is_no_mode():
    fields = np.array([0.5] * 3 + [4.0] * 37)
    result = search(models.kitaev(40, fields=fields, periodic=False))
    assert result.commutator_norm**0.5 == pytest.approx(lowest_energy(fields), rel=1e-3)
    assert result.commutator_norm < 1e-3 and result.verdict == "not found"


@pytest.mark.parametrize("seed", range(3))
def test_disordered_chains_on_both_sides_of_2e(seed):
    assert search(models.kitaev(60, 2.5, seed=seed, periodic=False)).found
    assert not search(models.kitaev(60, 9, seed=seed, periodic=False)).found
    assert not search(models.kitaev(60, 5, seed=seed)).found


def test_a_small_basis_is_undecided_and_resuming_decides():
    for field, verdict in ((0.9, "found"), (1.1, "not found")):
        short = search(kitaev(60, field), max_basis=10)
        assert short.verdict == "undecided"
        assert any("undecided" in text and "raise max_basis" in text for text in short.warnings)
        assert search(kitaev(60, field), resume=short, max_basis=100).verdict == verdict


def test_the_other_methods():
    basis = [f"{letter}{site}" for letter in "AB" for site in range(20)]
    for options in ({"method": "paper"}, {"method": "fixed", "basis": basis}):
        assert search(kitaev(40, 0.5), **options).found
        assert not search(kitaev(40, 1.02), threshold=0.1, **options).found
    assert "raise expansions" in judge(search(kitaev(40, 0.95), method="paper"), 1e-3)[1]


@pytest.mark.parametrize("unit", [1e-24, 1e-6, 1, 1e9])
def test_any_unit_of_energy(unit):
    mode, none = unit * kitaev(40, 0.35, interaction=0.2), unit * kitaev(40, 1.2)
    assert search(mode, max_basis=300).found
    assert search(none).verdict == "not found"
    if unit != 1:
        assert "alpha" in judge(search(none, alpha=1), 1e-3)[1]
        assert search(none, alpha=1).verdict == "undecided"


def test_interacting_modes_and_the_threshold():
    result = search(kitaev(40, 0.25, interaction=0.3), max_basis=300)
    assert result.found and judge(result, 1e-9)[0] == "undecided"
    assert judge(dataclasses.replace(result, binarity_error=1e-3), 1e-3)[0] != "found"
    assert search(models.xyz(20, 0, jy=0.2, jz=0.3, periodic=False), max_basis=300).found
    assert search(kitaev(40, 2, interaction=0.2), max_basis=300).verdict == "not found"
