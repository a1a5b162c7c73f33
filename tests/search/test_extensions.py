"""Fermions, the Ising transition, zero modes and unitaries."""

import numpy as np
import pytest
from dense import commutator_norm, matrix, norm2
from scipy.linalg import expm

import liouv
from liouv import Operator, models
from liouv.errors import SearchWarning


def test_free_fermions_in_two_dimensions_give_an_anderson_orbital():
    hamiltonian = models.t_v((4, 4), 12, interaction=0, seed=2)
    hopping = np.diag(hamiltonian.fields)
    hopping[tuple(hamiltonian.lattice.bonds.T)] = hopping[
        tuple(hamiltonian.lattice.bonds.T[::-1])
    ] = -1
    orbitals = np.linalg.eigh(hopping)[1]
    orbital = orbitals[:, np.argmax(orbitals[5] ** 2)]
    mode = Operator.sum(value * liouv.annihilate(k) for k, value in enumerate(orbital))
    result = liouv.find_lbit(hamiltonian, 5)
    assert result.objective < 1e-10
    assert result.operator.inner(2 * mode.adjoint() @ mode - 1) > 1 - 1e-5
    assert liouv.observe(result).locality < 2  # no Jordan-Wigner tails


def test_a_fermion_chain_equals_its_spin_chain():
    fermions = models.t_v(20, 6, interaction=1.5, seed=1, periodic=False)
    spins = models.xyz(20, fields=-fermions.fields, jx=-2, jy=-2, jz=1.5, periodic=False)
    first, second = (liouv.find_lbit(h, method="paper", expansions=2) for h in (fermions, spins))
    assert first.commutator_norm == pytest.approx(second.commutator_norm, rel=0.02)
    assert first.binarity == pytest.approx(second.binarity, rel=0.05)
    assert liouv.observe(first).overlap == pytest.approx(liouv.observe(second).overlap, rel=1e-3)


@pytest.mark.parametrize(
    "strength, better, worse", [(8, "Z10", "X10 X11"), (0.12, "X10 X11", "Z10")]
)
def test_ising_lbits_move_from_sites_to_bonds(strength, better, worse):
    def fidelity(start):
        samples = (models.ising(21, strength, interaction=0.02, seed=seed) for seed in range(5))
        found = (liouv.find_lbit(h, start=start, max_basis=60, alpha=0.05) for h in samples)
        return np.median([liouv.observe(result).start_fidelity for result in found])

    assert fidelity(better) > 0.8 > 0.5 > fidelity(worse)


def test_the_kitaev_edge_mode_decays_as_the_exact_one():
    hamiltonian = models.kitaev(30, 0, mean_field=0.8, periodic=False)
    result = liouv.find_zero_mode(hamiltonian, anticommutes_with="parity", max_basis=200)
    terms = result.operator.largest(10).to_dict()
    assert result.found and list(terms) == [f"{next(iter(terms))[0]}{k}" for k in range(10)]
    assert np.abs(list(terms.values())) == pytest.approx(0.84**0.5 * 0.4 ** np.arange(10), 1e-5)


def test_the_ising_edge_mode_decays_as_the_exact_one():
    hamiltonian = models.ising(30, 0, coupling=1, mean_field=0.5, periodic=False)
    result = liouv.find_zero_mode(hamiltonian, anticommutes_with="parity-z", max_basis=200)
    labels = [" ".join([*(f"Z{k}" for k in range(n)), f"X{n}"]) for n in range(10)]
    found = [result.operator.to_dict()[label] for label in labels]
    assert result.found and found == pytest.approx(0.75**0.5 * 0.5 ** np.arange(10), 1e-5)


def test_the_xyz_chain_s_strong_zero_mode():
    hamiltonian = models.xyz(8, 0, jx=4, jy=0.8, jz=1.2, periodic=False)
    result = liouv.find_zero_mode(
        hamiltonian, anticommutes_with="parity-z", commutes_with="parity-x", max_basis=400
    )
    tau, parity = matrix(result.operator, 8), matrix({" ".join(f"Z{k}" for k in range(8)): 1}, 8)
    assert result.found and result.commutator_norm < 1e-3
    assert result.commutator_norm == pytest.approx(
        commutator_norm(matrix(hamiltonian, 8), tau), abs=1e-9
    )
    assert norm2(tau @ parity + parity @ tau) < 1e-12
    # Fendley's second order: (Jz / Jx) Y0 Y1 X2 + (Jy / Jx) Z0 Z1 X2, and Jy Jz / Jx² X1,
    # up to signs.
    terms = result.operator.to_dict()
    sizes = sorted(abs(terms[label] / terms["X0"]) for label in ("Y0 Y1 X2", "Z0 Z1 X2"))
    assert sizes == pytest.approx([0.2 * (1 - 0.3**2), 0.3 * (1 - 0.2**2)], rel=0.05)


@pytest.mark.parametrize(
    "hamiltonian, parity",
    [
        (models.kitaev(30, 0, mean_field=3, periodic=False), "parity"),
        (models.ising(30, 0, coupling=1, mean_field=1.5, periodic=False), "parity-z"),
    ],
)
def test_the_trivial_phase_has_no_zero_mode(hamiltonian, parity):
    with pytest.warns(SearchWarning, match="no zero mode was found"):
        result = liouv.find_zero_mode(hamiltonian, anticommutes_with=parity, max_basis=200)
    assert result.found is False


def expanded(array):
    """A matrix on sites 0 and 1 as an operator."""
    labels = [
        " ".join(f"{p}{k}" for k, p in enumerate(a + b) if p != "I") or "I"
        for a in "IXYZ"
        for b in "IXYZ"
    ]
    return Operator({name: np.trace(matrix({name: 1}, 2) @ array) / 4 for name in labels})


def test_a_planted_unitary_is_recovered(tmp_path):
    rng = np.random.default_rng(1)

    def random_hermitian():
        array = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
        return (array + array.conj().T) / 4

    # A Z3 symmetry of sites 0 and 1; averaging over it makes a generic H that keeps it.
    frame = expm(1j * random_hermitian())
    planted = frame @ np.diag(np.exp(2j * np.pi / 3 * np.array([0, 1, 2, 1]))) @ frame.conj().T
    powers = [np.linalg.matrix_power(planted, k) for k in range(3)]
    hamiltonian = Operator({"X2 X3": 0.7, "Z3": 0.4, "Y2": 0.3, "Z2 Y3": 0.5})
    for label in ("X2", "Z2", "Y3"):
        term = random_hermitian()
        local = expanded(sum(u @ term @ u.conj().T for u in powers) / 3)
        hamiltonian += local @ Operator({label: 1})
    start = expanded(planted + 0.1 * rng.normal(size=(4, 4))) + Operator({"X0 Z2": 0.05})
    result = liouv.find_unitary(hamiltonian, start=start, max_basis=100)
    found = matrix(result.operator, 4)
    assert result.found and abs(result.operator.inner(expanded(planted))) > 0.99
    assert commutator_norm(matrix(hamiltonian, 4), found) < 1e-12
    assert norm2(found.conj().T @ found - np.eye(16)) < 1e-12
    assert abs(np.trace(found @ found)) / 16 < 0.5  # a Hermitian unitary, times a phase, gives 1
    result.save(tmp_path / "u.h5")
    assert liouv.load(tmp_path / "u.h5").operator == result.operator


@pytest.mark.parametrize("model", [models.heisenberg, models.t_v])
def test_a_unitary_s_figures_are_dense_ones_and_it_avoids_the_identity(model):
    hamiltonian = model(6, 1, seed=1)
    diagonal = liouv.number(2) * 2 - 1 if hamiltonian.fermionic else Operator({"Z2": 1})
    other = liouv.number(3) if hamiltonian.fermionic else Operator({"Z3": 1})
    with pytest.warns(SearchWarning, match="no unitary was found"):
        result = liouv.find_unitary(
            hamiltonian, start=0.6 + 0.8j * diagonal, commutes_with=[other], max_basis=80
        )
    found = matrix(result.operator, 6)
    expected = commutator_norm(matrix(hamiltonian, 6), found)
    assert result.commutator_norm == pytest.approx(expected, abs=1e-9)
    assert result.binarity == pytest.approx(norm2(found.conj().T @ found - np.eye(64)), abs=1e-9)
    expected = commutator_norm(matrix(other / other.norm(), 6), found)
    assert result.penalties["commutes_with"] == pytest.approx(expected, abs=1e-9)
    assert abs(np.trace(found)) / 64 < 0.87
