"""Conversions against each library's own matrices. A library that is not installed is skipped."""

import numpy as np
import pytest
from dense import matrix

import liouv
from liouv import Operator, io

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
SPINS = Operator({"X0 Y1": 0.5, "Z0": 2, "Y2": -0.3j, "Z1 X2": 1e-10, "I": 0.7})
LADDERS = {"0^ 2": 0.5 - 1j, "1 0": 0.25, "1^ 1": 2, "2^": 0.3, "": 1}
FERMIONS = liouv.fermion_operator(LADDERS)
PAIR = Operator({"X0 X1": 0.25, "Z0": 3.1, "Z1": -1.7})


def same(first, second):
    return np.allclose(first, second, rtol=0, atol=1e-14)


def test_qiskit():
    info = pytest.importorskip("qiskit.quantum_info")
    theirs = info.SparsePauliOp(["IYX", "IIZ", "YII", "XZI", "III"], [0.5, 2, -0.3j, 1e-10, 0.7])
    assert io.from_qiskit(theirs) == SPINS
    reverse = [0, 4, 2, 6, 1, 5, 3, 7]  # Qiskit's qubit 0 is the last factor
    assert same(io.to_qiskit(SPINS).to_matrix()[reverse][:, reverse], matrix(SPINS, 3))
    assert liouv.find_lbit(io.to_qiskit(PAIR), 0, solver="scipy").hamiltonian == PAIR


def test_openfermion(tmp_path):
    openfermion = pytest.importorskip("openfermion")

    def their_matrix(operator):
        if isinstance(operator, openfermion.MajoranaOperator):
            operator = openfermion.get_fermion_operator(operator)
        return openfermion.get_sparse_operator(operator, 3).toarray()

    for ours, kind in ((SPINS, "qubit"), (FERMIONS, "fermion"), (FERMIONS, "majorana")):
        theirs = io.to_openfermion(ours, kind)
        assert same(their_matrix(theirs), matrix(ours, 3))
        assert (io.from_openfermion(theirs) - ours).norm() < 1e-15
    built = sum((openfermion.FermionOperator(*term) for term in LADDERS.items()), 0)
    assert same(matrix(io.from_openfermion(built), 3), their_matrix(built))
    openfermion.save_operator(built, "theirs", str(tmp_path), plain_text=True)
    assert liouv.read_operator(tmp_path / "theirs.data") == FERMIONS
    for ours in (SPINS, FERMIONS):
        liouv.write_operator(ours, tmp_path / "ours.data")
        loaded = openfermion.load_operator("ours", str(tmp_path), plain_text=True)
        assert same(their_matrix(loaded), matrix(ours, 3))
    assert liouv.find_lbit(io.to_openfermion(PAIR), 0, solver="scipy").hamiltonian == PAIR


def quspin_matrix(static, basis):
    operators = pytest.importorskip("quspin.operators")
    unchecked = {"check_herm": False, "check_symm": False, "check_pcon": False}
    return operators.hamiltonian(static, [], basis=basis, **unchecked).toarray()


@pytest.mark.parametrize("pauli", [1, -1, 0])
def test_quspin_spins(pauli):
    basis = pytest.importorskip("quspin.basis").spin_basis_1d(3, pauli=pauli)
    static = [["+-", [[0.5, 0, 2], [2, 1, 1]]], ["zy", [[1.5, 0, 1]]], ["xI", [[0.2, 2, 0]]]]
    assert same(matrix(io.from_quspin(static, pauli), 3), quspin_matrix(static, basis))
    assert same(quspin_matrix(io.to_quspin(SPINS, pauli), basis), matrix(SPINS, 3))


def test_quspin_fermions():
    basis = pytest.importorskip("quspin.basis").spinless_fermion_basis_1d(3)
    static = [["+-", [[0.5j, 0, 2]]], ["--", [[0.3, 1, 0]]], ["nz", [[1.5, 0, 1]]], ["+", [[2, 1]]]]
    # QuSpin lists the filled state first, and creates a state's fermions in the reverse order.
    counts = np.array([state.bit_count() for state in range(8)])
    signs = (-1) ** (counts * (counts - 1) // 2)

    def in_our_basis(static):
        return np.outer(signs, signs) * quspin_matrix(static, basis)[::-1, ::-1]

    assert same(matrix(io.from_quspin(static, fermions=True), 3), in_our_basis(static))
    assert same(in_our_basis(io.to_quspin(FERMIONS)), matrix(FERMIONS, 3))
