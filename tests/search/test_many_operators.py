"""find_lbits, their couplings, and slow_operators."""

import itertools

import numpy as np
import pytest
from dense import commutator_norm, label_matrix, norm2

import liouv
from liouv import Operator, models
from liouv.errors import SearchWarning
from liouv.runtime.ranks.team import Team
from liouv.search.kinds.many.contacts import mutual_commutators

CHAIN = models.heisenberg(8, 12, seed=2, periodic=False)


def dense(operator):
    return operator.to_sparse(8).toarray()


@pytest.fixture(scope="module")
def lbits():
    return liouv.find_lbits(CHAIN, max_basis=700)


def test_mutual_figures_equal_dense_ones(lbits, tmp_path):
    taus = list(map(dense, lbits.operators))
    for i, j in itertools.combinations_with_replacement(range(8), 2):
        expected = commutator_norm(taus[i], taus[j])
        assert lbits.mutual_commutators[j, i] == pytest.approx(expected, rel=1e-6, abs=1e-20)
        assert lbits.overlaps[i, j] == pytest.approx(np.vdot(taus[i], taus[j]) / 256, abs=1e-12)
    assert not lbits.duplicates and not lbits.mutual_errors.any()
    lbits.save(tmp_path / "set.h5")
    assert repr(liouv.load(tmp_path / "set.h5")) == repr(lbits)


def test_the_effective_hamiltonian_has_the_exact_spectrum(lbits):
    effective, dense_h = liouv.effective_hamiltonian(lbits), dense(CHAIN)
    levels = np.sort(dense(effective.to_operator()).diagonal().real)
    missed = np.mean((levels - np.linalg.eigvalsh(dense_h)) ** 2) / norm2(dense_h)
    assert missed <= effective.remainder + effective.remainder_error < 1e-6
    taus = list(map(dense, lbits.operators))
    rest = dense_h - np.tensordot(effective.fields, taus, 1)
    for key, coupling in (effective.pairs | effective.triples).items():
        rest -= coupling * np.linalg.multi_dot([taus[k] for k in key])
    expected = norm2(rest) / norm2(dense_h)
    assert effective.remainder == pytest.approx(expected, abs=effective.remainder_error, rel=0.02)
    assert liouv.effective_hamiltonian(lbits, order=1).remainder > 100 * effective.remainder


def test_a_classical_hamiltonian_gives_its_own_couplings():
    hamiltonian = Operator({"Z0": 1, "Z1": -2, "Z2": 3, "Z0 Z1": 0.5, "Z0 Z1 Z2": 0.25})
    effective = liouv.effective_hamiltonian(liouv.find_lbits(hamiltonian))
    assert (effective.to_operator() - hamiltonian).norm() < 1e-12 > effective.remainder


def test_coupled_lbits_commute_better_and_estimates_hold():
    hamiltonian, sites = models.hard_core_bosons((6, 6), 40, seed=5), [14, 15, 20, 21]
    alone = liouv.find_lbits(hamiltonian, sites, passes=0, max_basis=700)
    together = liouv.find_lbits(hamiltonian, sites, max_basis=700)
    assert together.mutual_commutators.sum() < alone.mutual_commutators.sum() / 3
    values, errors = mutual_commutators(together.operators, Team(), exact=False)
    assert errors.any() and np.all(
        np.abs(values - together.mutual_commutators) <= 4 * errors + 1e-15
    )


def test_two_starts_on_one_lbit_are_noticed_or_parted():
    hamiltonian = {"Z0": 2, "Z1": -1, "X0 X1": 0.2, "Y0 Y1": 0.2}
    starts = [{"Z0": 1, "Z1": 0.1}, {"Z0": 1, "Z1": 0.6}]
    with pytest.warns(SearchWarning, match="starts 0 and 1 ended on largely the same"):
        assert liouv.find_lbits(hamiltonian, starts=starts, passes=0).duplicates == [[0, 1]]
    assert abs(liouv.find_lbits(hamiltonian, starts=starts).overlaps[0, 1]) < 0.5
    with pytest.raises(ValueError, match="are the same"):
        liouv.find_lbits(hamiltonian, [0, 0])


@pytest.mark.parametrize("solver", ["petsc", "scipy"])
def test_slow_operators_of_a_clean_ring(solver, tmp_path):
    ring = models.xxz(9, 0, delta=0.6)
    spin = Operator({f"Z{k}": 1 for k in range(9)})
    bonds = [
        Operator({f"{p}{k} {p}{(k + 1) % 9}": w for p, w in zip("XYZ", (1, 1, 0.6), strict=True)})
        for k in range(9)
    ]
    current = Operator.sum(1j * bonds[k - 1].commutator(bonds[k]) for k in range(9))

    def share(known, operators):
        return sum(item.inner(known) ** 2 for item in operators) / known.norm() ** 2

    found = liouv.slow_operators(ring, 4, support=3, solver=solver)
    assert found.commutator_norms[2] < 1e-12 and found.commutator_norms[3] > 1e-3
    assert [share(item, found.operators[:3]) for item in (spin, ring, current)] == pytest.approx(
        [1] * 3
    )
    rest = liouv.slow_operators(ring, 2, support=3, exclude=[spin, ring], solver=solver)
    assert share(current, rest.operators[:1]) == pytest.approx(1)
    assert rest.commutator_norms[1] == pytest.approx(found.commutator_norms[3])
    rest.save(tmp_path / "slow.h5")
    assert liouv.load(tmp_path / "slow.h5").operators == rest.operators


@pytest.mark.parametrize("solver", ["petsc", "scipy"])
def test_slow_operators_in_a_growing_basis_are_dense_eigenvectors(solver):
    hamiltonian = models.heisenberg(6, 2, seed=1)
    found = liouv.slow_operators(hamiltonian, 3, site=2, max_basis=250, solver=solver)
    dense_h = hamiltonian.to_sparse().toarray()
    strings = [label_matrix(label, 6) for label in found.operators[0].to_dict()]
    images = np.array([(dense_h @ one - one @ dense_h).ravel() for one in strings])
    expected = np.linalg.eigvalsh((images.conj() @ images.T).real / 64)[:3]
    assert found.commutator_norms == pytest.approx(expected, abs=1e-9)
    assert found.basis_size == 250 and len(found.history) > 2
