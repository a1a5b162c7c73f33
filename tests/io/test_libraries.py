"""Conversions against each library's own matrices. A library that is not installed is skipped."""

import numpy as np
import pytest
from dense import matrix
from hypothesis import given, settings
from hypothesis import strategies as st

import liouv
from liouv import Operator, io

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
SEEDS = st.integers(0, 10**6)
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
    assert io.from_qiskit(info.Pauli("-iXZ")).to_dict() == {"Z0 X1": -1j}
    assert liouv.Operator.from_dense(theirs.to_list(), "right-to-left") == SPINS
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
    for name, theirs in (("spins", io.to_openfermion(SPINS)), ("fermions", built)):
        openfermion.save_operator(theirs, name, str(tmp_path))
        assert liouv.read_operator(tmp_path / f"{name}.data") == io.from_openfermion(theirs)
    for ours in (SPINS, FERMIONS):
        liouv.write_operator(ours, tmp_path / "ours.data")
        loaded = openfermion.load_operator("ours", str(tmp_path), plain_text=True)
        assert same(their_matrix(loaded), matrix(ours, 3))
    assert liouv.find_lbit(io.to_openfermion(PAIR), 0, solver="scipy").hamiltonian == PAIR


def quspin_matrix(static, basis):
    """Unchecked, for operators that are not Hermitian."""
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
    basis = pytest.importorskip("quspin.basis").spinless_fermion_basis_general(3)
    static = [["+-", [[0.5j, 0, 2]]], ["--", [[0.3, 1, 0]]], ["nz", [[1.5, 0, 1]]], ["+", [[2, 1]]]]
    static += [["xy", [[0.7j, 0, 2], [0.2, 1, 1]]], ["y", [[0.4, 1]]], ["yx+", [[0.9, 2, 0, 1]]]]
    # QuSpin lists the filled state first, and creates a state's fermions in the reverse order.
    counts = np.array([state.bit_count() for state in range(8)])
    signs = (-1) ** (counts * (counts - 1) // 2)

    def in_our_basis(static):
        return np.outer(signs, signs) * quspin_matrix(static, basis)[::-1, ::-1]

    assert same(matrix(io.from_quspin(static, fermions=True), 3), in_our_basis(static))
    assert same(in_our_basis(io.to_quspin(FERMIONS)), matrix(FERMIONS, 3))


def test_quspin_spinful_fermions():
    bases = pytest.importorskip("quspin.basis")
    static = [["+-|", [[0.5j, 0, 1]]], ["|+-", [[0.3, 1, 0]]], ["n|n", [[2, 0, 0]]]]
    static += [["+|-", [[0.7, 0, 1]]], ["-|-", [[0.4, 1, 0]]], ["x|y", [[0.6, 1, 1]]]]
    ours = io.from_quspin(static, fermions=True)
    # QuSpin's modes are all up spins and then all down spins; ours alternate.
    theirs_of = {"0": "0", "1": "2", "2": "1", "3": "3"}
    relabelled = Operator(
        {
            label.translate(str.maketrans(theirs_of)): value
            for label, value in ours.to_dict().items()
        }
    )
    expected = quspin_matrix(io.to_quspin(relabelled), bases.spinless_fermion_basis_general(4))
    assert same(quspin_matrix(static, bases.spinful_fermion_basis_general(2)), expected)
    for basis in (bases.spinful_fermion_basis_general(2), bases.spinful_fermion_basis_1d(2)):
        assert same(
            quspin_matrix(io.to_quspin(ours + 2, spinful=True), basis), expected + 2 * np.eye(16)
        )
    with pytest.raises(ValueError, match="spinful fermions; pass fermions=True"):
        io.from_quspin(static)


def test_a_quspin_matrix_is_refused_with_the_line_that_converts_it():
    basis = pytest.importorskip("quspin.basis").spin_basis_1d(2, pauli=False)
    built = pytest.importorskip("quspin.operators").hamiltonian(
        [["zz", [[1, 0, 1]]]], [], basis=basis
    )
    for convert in (io.from_quspin, liouv.find_lbit):
        with pytest.raises(TypeError, match=r"from_quspin\(static, pauli=0\)"):
            convert(built)


def test_pennylane(tmp_path):
    qml = pytest.importorskip("pennylane")
    X, Y, Z = qml.X, qml.Y, qml.Z
    theirs = qml.Hamiltonian(
        qml.numpy.array([0.5, 2, -0.3j, 1e-10, 0.7]),
        [X(0) @ Y(1), Z(0), Y(2), X(2) @ Z(1), qml.I(0)],
    )
    assert io.from_pennylane(theirs) == SPINS == io.from_pennylane(io.to_pennylane(SPINS))
    assert same(qml.matrix(io.to_pennylane(SPINS), wire_order=range(3)), matrix(SPINS, 3))
    nested = (0.5 * (X(0) - Y(1))) @ (Z(2) + 2j * Y(0) + qml.I())
    for operator in (theirs, nested, nested.simplify(), X(1)):
        expected = qml.matrix(operator, wire_order=range(3))
        assert same(matrix(io.from_pennylane(operator), 3), expected)
        for text in (str(operator), repr(operator), str(operator.pauli_rep)):
            (tmp_path / "printed.txt").write_text(text)
            assert same(matrix(liouv.read_operator(tmp_path / "printed.txt"), 3), expected), text
    assert io.from_pennylane(X("a") @ Z(0), wires=[0, "a"]).to_dict() == {"Z0 X1": 1}
    with pytest.raises(ValueError, match="wires=operator.wires"):
        io.from_pennylane(X("a"))
    with pytest.raises(TypeError, match="pauli_decompose"):
        io.from_pennylane(qml.Hermitian(np.eye(2), 0))
    for form in (io.to_pennylane(PAIR), io.to_pennylane(PAIR).pauli_rep):
        assert liouv.find_lbit(form, 0, solver="scipy").hamiltonian == PAIR
    fermions = io.to_pennylane(FERMIONS)
    assert same(qml.jordan_wigner(fermions, ps=True).to_mat(range(3)), matrix(FERMIONS, 3))
    assert (io.from_pennylane(fermions) - FERMIONS).norm() < 1e-15
    assert io.from_pennylane(qml.FermiA(2) * qml.FermiC(0)) == liouv.fermion_operator({"2 0^": 1})


def test_cirq():
    cirq = pytest.importorskip("cirq")
    a, b, c = line = cirq.LineQubit.range(3)
    X, Y, Z = cirq.X, cirq.Y, cirq.Z
    theirs = 0.5 * X(a) * Y(b) + 2 * Z(a) - 0.3j * Y(c) + 1e-10 * X(c) * Z(b) + 0.7
    assert io.from_cirq(theirs) == SPINS == io.from_cirq(io.to_cirq(SPINS))
    assert same(io.to_cirq(SPINS).matrix(line), matrix(SPINS, 3))
    assert io.from_cirq(X(c)).to_dict() == {"X2": 1}
    assert io.from_cirq(X(a) * Y(a)).to_dict() == {"Z0": 1j}
    grid = cirq.GridQubit.rect(1, 3)[::-1]
    assert same(io.to_cirq(SPINS, grid).matrix(grid), matrix(SPINS, 3))
    assert io.from_cirq(io.to_cirq(SPINS, grid), grid) == SPINS
    with pytest.raises(ValueError, match="qubits=operator.qubits"):
        io.from_cirq(X(grid[0]))
    with pytest.raises(TypeError, match="fermionic"):
        io.to_cirq(FERMIONS)
    assert liouv.find_lbit(io.to_cirq(PAIR), 0, solver="scipy").hamiltonian == PAIR


def test_sympy_s_numbers():
    sympy = pytest.importorskip("sympy")
    root, spin = sympy.sqrt(2), Operator({"Z0": 1})
    for value in (
        sympy.Rational(1, 4),
        sympy.Float(0.3),
        root,
        sympy.pi * sympy.I,
        sympy.Integer(3),
    ):
        assert Operator({"Z0": value}) == value * spin == spin * value == complex(value) * spin
        assert value + spin == spin + complex(value) and spin / value == spin / complex(value)
    built = liouv.models.xxz(sympy.Integer(2), fields=[root, sympy.S.Half], delta=root)
    assert built == liouv.models.xxz(2, fields=[2**0.5, 0.5], delta=2**0.5)
    with pytest.raises(TypeError, match="must be a number, not J"):
        Operator({"Z0": sympy.Symbol("J")})


def _as_ours(matrix, qubits):
    """From Qiskit's order, in which qubit 0 is the rightmost factor."""
    axes = [*range(qubits)][::-1]
    return (
        matrix.reshape([2] * 2 * qubits)
        .transpose(axes + [qubits + k for k in axes])
        .reshape(matrix.shape)
    )


def qiskit_matrix(circuit):
    from qiskit.quantum_info import Operator

    return _as_ours(Operator.from_circuit(circuit).data, circuit.num_qubits)


def test_qiskit_s_projectors():
    info = pytest.importorskip("qiskit", "2.0").quantum_info
    theirs = info.SparseObservable.from_sparse_list([("0X", [0, 1], 2), ("r", [2], 4)], 3)
    assert io.from_qiskit(theirs).to_dict() == {"X1": 1, "Z0 X1": 1, "I": 2, "Y2": 2}


@given(SEEDS)
@settings(max_examples=4, derandomize=True, deadline=None, database=None)
def test_circuits_of_qiskit(tmp_path_factory, seed):
    qiskit = pytest.importorskip("qiskit")
    from qiskit import qasm2, qasm3
    from qiskit.circuit.random import random_circuit

    plain = random_circuit(4, 3, max_operands=4, seed=seed)
    path = tmp_path_factory.getbasetemp() / "c.qasm"
    for module in (qasm2, qasm3):
        path.write_text(module.dumps(plain.measure_all(inplace=False)))
        read = liouv.read_circuit(path)
        assert abs(np.vdot(read.to_matrix(4), qiskit_matrix(plain))) == pytest.approx(16)
        assert read.measurements_left_out == 4
    theirs = plain.copy()
    theirs.unitary(qiskit.quantum_info.random_unitary(4, seed), [3, 1])
    theirs.unitary(qiskit.quantum_info.random_unitary(8, seed), [2, 0, 3])
    ours = io.from_qiskit(theirs)
    assert np.allclose(ours.to_matrix(4), qiskit_matrix(theirs))
    short = liouv.Circuit([*ours.gates[:20], ("X0 Y1 Z3", 0.3), ("Z1 X2", 0.5)])
    assert np.allclose(qiskit_matrix(io.to_qiskit(short, 4)), short.to_matrix(4))
    # Placed and routed on a line with a spare qubit, it is still the same period.
    line = qiskit.transpiler.CouplingMap.from_line(5)
    routed = qiskit.transpile(
        plain, basis_gates=["rz", "sx", "cz"], coupling_map=line, seed_transpiler=seed
    )
    whole = np.kron(qiskit_matrix(plain), np.eye(2))
    assert abs(np.vdot(io.from_qiskit(routed).to_matrix(5), whole)) == pytest.approx(32)


def test_what_only_qiskit_s_transpiler_takes_apart():
    qiskit = pytest.importorskip("qiskit", "2.2")
    gates, info = qiskit.circuit.library, qiskit.quantum_info
    ising = info.SparsePauliOp(["ZZI", "IZZ", "III"], [0.4, 0.6, 0.2])
    named = qiskit.QuantumCircuit(3, name="barrier")
    named.h(1)
    for operation in (
        gates.PermutationGate([1, 2, 0]),
        info.random_clifford(3, seed=1),
        gates.RZXGate(0.4).control(1, annotated=True),
        gates.PauliEvolutionGate([ising, info.SparsePauliOp("ZII")], 0.3),
        gates.PauliEvolutionGate(info.SparseObservable("0XY"), 0.3),
        gates.PauliEvolutionGate(ising + info.SparsePauliOp("IXI"), 0.3),
        named.to_gate(),
    ):
        circuit = qiskit.QuantumCircuit(3)
        circuit.append(operation, [2, 0, 1])
        ours = io.from_qiskit(circuit).to_matrix(3)
        assert abs(np.vdot(ours, qiskit_matrix(circuit))) == pytest.approx(8), operation
    looped = qiskit.QuantumCircuit(2)
    with looped.box(), looped.for_loop(range(1, 3)) as counter:
        looped.rx(counter / 4, 1)
    assert np.allclose(
        io.from_qiskit(looped).to_matrix(), liouv.Circuit([("X1", 0.75)]).to_matrix()
    )


def test_what_is_no_period_of_qiskit_s():
    qiskit = pytest.importorskip("qiskit")
    noise = qiskit.quantum_info.Kraus([np.eye(2) * 0.6, np.diag([0.8, -0.8])])
    long = qiskit.quantum_info.SparsePauliOp(["ZZZZZZ", "XIIIII"])
    for spoil, cause in [
        (lambda c: c.measure(0, 0), "measurement of qubit 0 that a gate follows"),
        (lambda c: c.reset(0), "reset"),
        (lambda c: c.initialize("01", [0, 1]), "reset"),
        (lambda c: c.rx(qiskit.circuit.Parameter("theta"), 0), "'theta' is unbound"),
        (lambda c: c.append(noise, [0]), "noise"),
        (lambda c: c.if_test((0, 1), qiskit.QuantumCircuit(1), [0], []), "classical control"),
        (lambda c: c.append(qiskit.circuit.Gate("box", 3, []), range(3)), "no definition"),
        (lambda c: c.append(qiskit.circuit.library.PauliEvolutionGate(long), range(6)), "commute"),
    ]:
        spoil(circuit := qiskit.QuantumCircuit(6, 1))
        circuit.x(0)
        with pytest.raises(ValueError, match=cause):
            liouv.find_lbit(circuit, 0)


@given(SEEDS)
@settings(max_examples=4, derandomize=True, deadline=None, database=None)
def test_circuits_of_cirq(seed):
    cirq = pytest.importorskip("cirq")
    rng, line = np.random.default_rng(seed), cirq.LineQubit.range(4)
    a, b, c, d = (line[k] for k in rng.permutation(4))
    theirs = cirq.testing.random_circuit(line, 5, 0.9, random_state=seed)
    theirs += [
        cirq.FSimGate(0.3, 1)(a, c),
        cirq.rx(0.8)(b).controlled_by(a, control_values=[False]),
        cirq.ThreeQubitDiagonalGate(list(rng.normal(size=8)))(a, c, b),
        cirq.MatrixGate(cirq.testing.random_unitary(16, random_state=seed))(d, a, b, c),
        cirq.CircuitOperation(cirq.FrozenCircuit(cirq.TOFFOLI(b, c, d), cirq.T(a)), repetitions=3),
    ]
    ours = io.from_cirq(theirs + cirq.measure(a, b))
    assert np.allclose(ours.to_matrix(), theirs.unitary()) and ours.measurements_left_out == 2
    short, grid = liouv.Circuit(ours.gates[:60]), cirq.GridQubit.rect(2, 2)
    on_grid = io.to_cirq(short, grid)
    assert np.allclose(on_grid.unitary(grid, grid), short.to_matrix(4))
    assert np.allclose(io.from_cirq(on_grid, grid).to_matrix(4), short.to_matrix(4))


def test_what_is_no_period_of_cirq_s():
    cirq, sympy = pytest.importorskip("cirq"), pytest.importorskip("sympy")
    qubit = cirq.LineQubit(0)
    for operation, cause in [
        (cirq.measure(qubit), "measurement"),
        (cirq.reset(qubit), "reset"),
        (cirq.depolarize(0.1)(qubit), "noise"),
        (cirq.X(qubit).with_classical_controls("m"), "classical control"),
        (cirq.rx(sympy.Symbol("t"))(qubit), "'t' is unbound"),
        (cirq.X(cirq.NamedQubit("q_4")), "has no site number"),
        (cirq.IdentityGate(qid_shape=[3])(cirq.LineQid(1, 3)), "qudit"),
    ]:
        with pytest.raises(ValueError, match=cause):
            liouv.find_lbit(cirq.Circuit(operation, cirq.X(qubit)), 0)


@pytest.mark.parametrize("model", [liouv.models.t_v, liouv.models.anderson_hubbard])
def test_quspin_accepts_our_models_with_its_default_checks(model):
    bases, operators = (pytest.importorskip(f"quspin.{name}") for name in ("basis", "operators"))
    ours, spinful = model(3, 2, seed=1), model is liouv.models.anderson_hubbard
    basis = (
        bases.spinful_fermion_basis_1d(3, Nf=(1, 2))
        if spinful
        else bases.spinless_fermion_basis_1d(3, Nf=2)
    )
    theirs = operators.hamiltonian(io.to_quspin(ours, spinful=spinful), [], basis=basis).eigvalsh()
    exact = np.linalg.eigvalsh(ours.to_sparse().toarray())
    assert abs(np.subtract.outer(theirs, exact)).min(axis=1).max() < 1e-12


def test_openfermion_finds_our_terms_ordered_and_conserving():
    pytest.importorskip("openfermion")
    theirs = io.to_openfermion(liouv.models.t_v(4, 2, seed=1))
    assert theirs.is_normal_ordered() and theirs.is_two_body_number_conserving()


def test_quspin_s_objects_get_advice_that_gives_their_model():
    bases, operators = (pytest.importorskip(f"quspin.{name}") for name in ("basis", "operators"))
    static = [["+-", [[1.0, 0, 1], [1.0, 1, 0]]]]
    bosons = operators.hamiltonian(static, [], basis=bases.boson_basis_1d(2, sps=2))
    with pytest.raises(TypeError, match="pauli=0"):
        io.from_quspin(bosons)
    assert same(matrix(io.from_quspin(static, pauli=0), 2), bosons.toarray())
    with pytest.raises(TypeError, match="3 states"):
        io.from_quspin(operators.hamiltonian(static, [], basis=bases.spin_basis_1d(2, S="1")))


def test_rustworkx_graphs():
    path = pytest.importorskip("rustworkx").generators.path_graph(3)
    assert liouv.models.xxz(path, 0) == liouv.models.xxz(3, 0, periodic=False)
    path.update_edge(0, 1, 0.5)
    path.update_edge(1, 2, 2)
    assert liouv.lattice.graph(path).weights.tolist() == [0.5, 2]


def test_exported_fermions_are_the_same_operator_and_conserve_particles():
    for ours in (FERMIONS, liouv.models.kitaev(4, 2, seed=1, interaction=0.3)):
        assert (io.from_quspin(io.to_quspin(ours), fermions=True) - ours).norm() < 1e-14
    assert [letters for letters, _ in sorted(io.to_quspin(liouv.models.t_v(4, 2, seed=1)))] == [
        "++--",
        "+-",
        "I",
    ]
