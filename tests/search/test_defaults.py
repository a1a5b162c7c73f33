"""With default settings, the answer does not depend on how H is written."""

import functools
import math
import re

import numpy as np
import pytest
from dense import binarity, commutator_norm, matrix, random_terms
from hypothesis import given, settings
from hypothesis import strategies as st

import liouv
from liouv import Circuit, Operator, find_lbit, models
from liouv.algebra.operator import arrays_of
from liouv.search.objective import charges

SITES = 9
ORDERS = ["XYZ", "YZX", "ZXY", "YXZ", "ZYX", "XZY"]


def rewritten(operator, order="XYZ", site_of=lambda site: site):
    """With other names for the axes and the sites. An odd order only mirrors H."""
    letters = dict(zip("XYZ", order, strict=True))

    def factor(match):
        return f"{letters[match[1]]}{site_of(int(match[2]))}"

    terms = operator.to_dict().items()
    return Operator({re.sub(r"([XYZ])(\d+)", factor, label): value for label, value in terms})


def lbit_figures(result):
    return [result.objective, liouv.observe(result).overlap]


# Each takes H, the site, its neighbour and the unit, and gives figures without a unit.
KINDS = {
    "lbit": lambda H, site, _, unit: lbit_figures(find_lbit(H, site, max_basis=120)),
    "zero mode": lambda H, site, _, unit: lbit_figures(
        liouv.find_zero_mode(H, site, max_basis=120)
    ),
    "unitary": lambda H, site, _, unit: lbit_figures(liouv.find_unitary(H, site, max_basis=120)),
    "many": lambda H, site, other, unit: lbit_figures(
        liouv.find_lbits(H, [site, other], max_basis=120, passes=1).results[0]
    ),
    "slow": lambda H, site, _, unit: [
        liouv.slow_operators(H, site=site, max_basis=60).commutator_norms[0] / unit**2,
        1,
    ],
    "certificate": lambda H, site, _, unit: [
        (found := liouv.certify(H, site, 5 / unit, max_basis=120)).upper - found.lower,
        found.upper,
    ],
    "dynamics": lambda H, site, _, unit: [
        1,
        liouv.autocorrelation(H, 3 / unit, site, max_basis=300).values[0],
    ],
    "circuit": lambda H, site, _, unit: lbit_figures(
        find_lbit(Circuit.trotter(H, 1e-3 / unit), site, max_basis=120)
    ),
}


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=5)
@given(
    seed=st.integers(0, 3),
    unit=st.sampled_from([2 * math.pi, 1e-24, 1e6]),
    order=st.sampled_from(ORDERS),
    sites=st.permutations(range(3, 3 + 7 * SITES, 7)),
    field=st.sampled_from([1e6, 0, -300]),
)
def test_the_same_physics_gives_the_same_answer(kind, seed, unit, order, sites, field):
    # A zero mode of a model without parity is whichever spin commutes best, so that must be z.
    plain = models.heisenberg(SITES, 8, seed=seed) + Operator({"Z4": 3})
    uniform = Operator({f"Z{site}": field / 2 for site in range(SITES)})
    written = unit * rewritten(plain + uniform, order, sites.__getitem__)
    error, overlap = KINDS[kind](written, sites[4], sites[5], unit)
    expected = KINDS[kind](Operator(plain.to_dict()), 4, 5, 1)
    # Ties fall otherwise, and a neutral operator has further strings.
    assert expected[0] / 1.6 < error < 1.25 * expected[0]
    assert overlap == pytest.approx(expected[1], abs=0.01)


def test_alpha_is_one_for_the_papers_models_and_follows_the_couplings():
    for H in (
        models.heisenberg(9, 30, seed=1),
        models.heisenberg((4, 4, 4), 0.1, seed=1),
        models.hard_core_bosons((5, 5), 20, seed=1),
    ):
        assert find_lbit(H, max_basis=1).alpha == 1
        assert find_lbit(3 * H, max_basis=1).alpha == pytest.approx(1 / 9)
        assert find_lbit(3 * H, max_basis=1, alpha=1).alpha == 1


def test_alpha_is_one_for_strong_gates_and_for_a_dimer():
    for model in (models.cz_circuit, models.time_crystal, models.kicked_ising):
        assert find_lbit(model(10, 0.3, seed=1), max_basis=10).alpha == 1
    assert find_lbit(models.heisenberg(2, 3, seed=1, periodic=False)).alpha == 1


def total_spin(power):
    total = Operator({f"Z{site}": 0.5 for site in range(SITES)})
    return functools.reduce(Operator.__matmul__, [total] * power)


COMMUTING = {
    "parity": Operator({" ".join(f"Z{site}" for site in range(SITES)): 1}),
    "square": total_spin(2),
    "cube": total_spin(3),
    "another chain": rewritten(models.heisenberg(30, 2, seed=1), site_of=lambda site: site + 20),
}


@pytest.mark.parametrize("size", [1e3, 1e6])
@pytest.mark.parametrize("part", COMMUTING)
def test_a_part_that_commutes_changes_neither_alpha_nor_the_lbit(part, size):
    H = Operator(models.heisenberg(SITES, 5, seed=1).to_dict())
    plain, found = (find_lbit(one, 4, max_basis=200) for one in (H, H + size * COMMUTING[part]))
    assert found.alpha == pytest.approx(1) and not found.warnings
    assert found.objective == pytest.approx(plain.objective, rel=0.25)
    assert abs(found.operator.inner(plain.operator)) > 0.995


@given(st.integers(0, 10**6), st.booleans())
def test_terms_that_commute_with_all_others_are_those_of_dense_matrices(seed, fermionic):
    terms = random_terms(np.random.default_rng(seed), 3, 3, fermionic=fermionic, most=3)
    H = Operator(terms)
    singles = [matrix(Operator({label: value}), 3) for label, value in H.to_dict().items()]
    expected = [all(np.allclose(a @ b, b @ a) for b in singles) for a in singles]
    strings = arrays_of(H)[0]
    assert charges.commute_with_all(strings).tolist() == expected


def test_a_twin_takes_its_models_alpha_and_axis(tmp_path):
    def along_x(strength, generator):
        return rewritten(models.heisenberg(9, strength, seed=generator, coupling=2), "YZX")

    options = {"site": 4, "max_basis": 30, "control": "free", "progress": False}
    turned = liouv.sweep(along_x, [8], 2, tmp_path / "x", **options)
    plain = liouv.sweep(
        models.Model("heisenberg", 9, coupling=2), [8], 2, tmp_path / "z", **options
    )
    for ours, theirs in ((turned, plain), (turned.control, plain.control)):
        assert list(ours.table().alpha) == [0.25, 0.25]
        assert list(ours.table().overlap) == pytest.approx(list(theirs.table().overlap))


def test_the_start_and_the_reference_follow_a_tilted_field():
    H = Operator({"X0": -3, "Z0": -4, "Z0 Z1": 0.1, "X1": 1})
    spin, found = Operator({"X0": 0.6, "Z0": 0.8}), find_lbit(H, 0)
    assert (found.start - spin).norm() < 1e-12
    assert liouv.observe(found).overlap == pytest.approx(found.operator.inner(spin) ** 2)
    assert liouv.autocorrelation_bound(found).overlap > 0.99
    for other in (liouv.certify(found), liouv.certify(H, 0), liouv.autocorrelation(H, 1, 0)):
        assert (other.reference - spin).norm() < 1e-12
    along_z = find_lbit(H, 0, axis="z")
    assert along_z.start == Operator({"Z0": 1}) and liouv.observe(along_z).overlap < 0.7


@pytest.mark.parametrize("order", ORDERS[:3])
def test_without_a_field_the_start_is_the_conserved_or_the_best_spin(order):
    bonds = range(6)
    anisotropic = {
        f"{p}{k} {p}{k + 1}": j for k in bonds for p, j in zip("XYZ", (0.1, 0.3, 2), strict=True)
    }
    hopping = {f"{p}{k} {p}{k + 1}": 1 for k in bonds for p in "XY"}
    elsewhere = models.heisenberg(7, fields=[1, 2, 3, 0, 2, 1, 3])
    for H in (Operator(anisotropic), Operator(hopping), elsewhere):
        assert find_lbit(rewritten(H, order), 3, max_basis=1).start == Operator({f"{order[2]}3": 1})


TOTAL = Operator({f"Z{site}": 1 for site in range(6)})
SPINS = models.xxz(6, 4, seed=2, delta=0.7)
HUBBARD = models.anderson_hubbard(3, 6, seed=1)
UP, DOWN = (sum(liouv.number(mode) for mode in range(spin, 6, 2)) for spin in (0, 1))
CONSERVED = {
    "field": (SPINS, 1e6 * TOTAL),
    "charging energy": (SPINS, 1e4 * TOTAL @ TOTAL + 1e5 * TOTAL),
    "chemical potential": (HUBBARD, 1e5 * (UP + DOWN)),
    "one for each spin": (HUBBARD, 1e5 * UP - 3e4 * DOWN),
}


@pytest.mark.parametrize("name", CONSERVED)
def test_figures_under_a_conserved_part_are_those_of_the_whole_h(name):
    rest, part = CONSERVED[name]
    H, dense = rest + part, matrix(rest + part, 6)
    found = find_lbit(H, 2, max_basis=150)
    for step in found.history:
        tau = matrix(step.operator, 6)
        assert step.commutator_norm == pytest.approx(commutator_norm(dense, tau), rel=1e-6)
        assert step.binarity == pytest.approx(binarity(tau), abs=1e-12)
    assert found.converged and found.objective < 1.3 * find_lbit(rest, 2, max_basis=150).objective
    assert find_lbit(H, resume=found, max_basis=170).objective < 1.05 * found.objective

    bounds = liouv.certify(H, 2, 10, max_basis=150)
    A, O, Y = bounds.reference, bounds.lower_witness, bounds.upper_witness  # noqa: E741
    assert bounds.lower == pytest.approx(
        1 - (O - A).norm() ** 2 - 100 * H.commutator(O).norm() ** 2
    )
    assert bounds.upper == pytest.approx(
        (A - 1j * H.commutator(Y)).norm() ** 2 + Y.norm() ** 2 / 100
    )

    slow = liouv.slow_operators(H, 2, site=2, max_basis=100)
    norms = [H.commutator(operator).norm() ** 2 for operator in slow.operators]
    assert slow.commutator_norms == pytest.approx(norms, rel=1e-6, abs=1e-12)
    assert abs(slow.operators[0].inner(slow.operators[1])) < 1e-12


def test_a_field_is_kept_where_it_matters():
    H = SPINS + 50 * TOTAL
    levels, states = np.linalg.eigh(matrix(H, 6))
    weights = np.abs(states.conj().T @ matrix({"X2": 1}, 6) @ states) ** 2 / 64
    exact = (weights * np.cos(0.1 * np.subtract.outer(levels, levels))).sum()
    assert liouv.autocorrelation(H, 0.1, reference="X2").values[0] == pytest.approx(exact)
    for broken, start in ((H, "X2"), (H + Operator({"X0": 0.1}), "Z2")):
        found = find_lbit(broken, start=start, max_basis=40)
        assert found.commutator_norm == pytest.approx(broken.commutator(found.operator).norm() ** 2)
        assert len(found.operator) == found.basis_size


@pytest.mark.parametrize("search", [liouv.exact_lbits, lambda H: liouv.find_lbits(H, max_basis=80)])
def test_a_uniform_field_only_shifts_the_effective_fields(search):
    H = models.heisenberg(4, 10, seed=1)
    shifted = rewritten(H + Operator({f"Z{site}": 1e6 for site in range(4)}), "YZX")
    plain, found = (liouv.effective_hamiltonian(search(item)) for item in (H, shifted))
    assert found.fields - 1e6 == pytest.approx(plain.fields, abs=2e-3)
    assert found.pairs == pytest.approx(plain.pairs, abs=2e-3)


def test_screening_does_not_set_the_z_of_a_free_model():
    free = models.t_v(61, 3, seed=2, interaction=0, coupling=0.5)
    found = find_lbit(free, max_basis=800)
    assert found.objective < 3 * find_lbit(free, max_basis=800, pairs_per_string=400).objective
    assert found.objective < 1e-3 * find_lbit(free, max_basis=800, rounds=1).objective
    interacting = models.heisenberg(61, 4, seed=2)
    assert find_lbit(interacting).operator == find_lbit(interacting, rounds=1).operator


def test_a_studys_table_says_what_a_circuits_search_took(tmp_path):
    model = models.Model("time_crystal", 12)
    table = liouv.sweep(model, [0.1, 3.0], 1, tmp_path, max_basis=20, progress=False).table()
    assert list(table.quasienergy) == [0, math.pi] and list(table.axis_z) == [1, 1]
    assert table.overlap.min() > 0.8
