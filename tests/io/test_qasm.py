"""OpenQASM against matrices that are written out from its specification."""

import numpy as np
import pytest
from dense import label_matrix, matrix
from scipy.linalg import block_diag, expm

import liouv

pytest.importorskip("qiskit")
pytest.importorskip("openqasm3")
HEADS = {
    2: 'OPENQASM 2.0; include "qelib1.inc";\nqreg q[3]; creg c[3];\n',
    3: 'OPENQASM 3.0; include "stdgates.inc";\nqubit[3] q; bit[3] c;\n',
}


@pytest.fixture
def read(tmp_path):
    def read(version, text):
        (tmp_path / "c.qasm").write_text(HEADS[version] + text, encoding="utf-8")
        return liouv.read_circuit(tmp_path / "c.qasm")

    return read


def turn(label, angle):
    return expm(-0.5j * angle * label_matrix(label, 3))


def if_first(gate, on_one=True):
    """The gate on qubit 1, controlled by qubit 0."""
    blocks = (np.eye(2), gate) if on_one else (gate, np.eye(2))
    return np.kron(block_diag(*blocks), np.eye(2))


def specified_u(theta, phi, lam):
    plus, minus = (1 + np.exp(1j * theta)) / 2, (1 - np.exp(1j * theta)) / 2
    upper = [plus, -1j * np.exp(1j * lam) * minus]
    return np.array([upper, [1j * np.exp(1j * phi) * minus, np.exp(1j * (phi + lam)) * plus]])


EVERYWHERE = turn("X0", 0.3) @ turn("X1", 0.3) @ turn("X2", 0.3)
IN_BOTH = {
    "rx(0.3) q; // a comment; with a semicolon\nbarrier q; /* and\nanother */": EVERYWHERE,
    "gate g(z, a) b { rz(z) b; rx(a) b; } g(0.2, sin(pi/2)) q[1];": turn("X1", 1) @ turn("Z1", 0.2),
    "gate rzz(j) a, b { cx a, b; rz(2*j) b; cx a, b; } rzz(0.7) q[0], q[2];": turn("Z0 Z2", 1.4),
    "gate x a { z a; } gate g a { x a; } g q[0];": turn("Z0", np.pi),
    "rzx(0.4) q[2], q[0]; measure q[2] -> c[0]; ry(1) q[1];": turn("X0 Z2", 0.4) @ turn("Y1", 1),
    "cx q[2], q[0];": matrix({"I": 0.5, "Z2": 0.5, "X0": 0.5, "X0 Z2": -0.5}, 3),
}
IN_SECOND = {
    "rx(1/2 + 2^3) q[0];": turn("X0", 8.5),
    "opaque delay(t) a; delay(64.0) q[1]; rx(0.3) q;": EVERYWHERE,
    "creg r[1]; rx(0.3) q;": EVERYWHERE,
}
IN_THIRD = {
    "inv @ s q[0];": turn("Z0", -np.pi / 2),
    "pow(2) @ t q[0]; pow(-0.5) @ x q[1];": turn("Z0", np.pi / 2) @ turn("X1", -np.pi / 2),
    "negctrl @ y q[0], q[1];": if_first(np.array([[0, -1j], [1j, 0]]), on_one=False),
    "ctrl @ U(0.3, 0.5, 1.1) q[0], q[1];": if_first(specified_u(0.3, 0.5, 1.1)),
    "ctrl @ u3(0.3, 0.5, 1.2) q[0], q[1];": if_first(specified_u(0.3, 0.5, 1.2) / np.exp(1j)),
    "gate g a { gphase(0.4); } ctrl @ inv @ g q[0], q[1];": if_first(np.exp(-0.4j) * np.eye(2)),
    "ctrl @ pow(0.5) @ gphase(0.4) q[0];": if_first(np.exp(0.2j) * np.eye(2)),
    "ctrl(2) @ z q[0], q[1], q[2];": np.diag([1] * 7 + [-1]),
    "const float k = 0.6 / 2; const int n = 5 / 2; box { rx(k) q[0:n]; }": EVERYWHERE,
    "let ends = q[0] ++ q[-1]; rx(0.3) ends; rx(0.3) q[{1}]; c = measure q;": EVERYWHERE,
    "stretch gap; delay[gap] q; for int i in [2:-1:0] { rx(0.3) q[i]; }": EVERYWHERE,
    "rx(ℇ + 4/2 + 2**3) q[1:2:-1];": turn("X1", np.e + 10),
    "angle a = -pi/2; rx(a/2) q[0];": turn("X0", 0.75 * np.pi),
}
CASES = {2: IN_BOTH | IN_SECOND, 3: IN_BOTH | IN_THIRD}


@pytest.mark.parametrize("version, text", [(v, text) for v in CASES for text in CASES[v]])
def test_a_file_is_the_unitary_that_it_specifies(read, version, text):
    circuit = read(version, text)
    assert abs(np.vdot(circuit.to_matrix(3), CASES[version][text])) == pytest.approx(8, abs=1e-10)
    assert bool(circuit.measurements_left_out) == ("measure" in text)


@pytest.mark.parametrize("version", [2, 3])
def test_a_rotation_keeps_its_angle_and_registers_their_order(read, version):
    assert read(version, "qreg r[2]; rzz(7.1) r[1], q[0];") == liouv.Circuit([("Z0 Z4", 7.1)])


DOUBLING = "gate g0 a { x a; }" + "".join(
    f"gate g{k + 1} a {{ g{k} a; g{k} a; }}" for k in range(40)
)


@pytest.mark.parametrize(
    "versions, text, cause",
    [
        ((2, 3), "measure q[0] -> c[0]; x q[0];", "measurement of qubit 0 that a gate follows"),
        ((2, 3), "reset q[0];", "a reset"),
        ((2, 3), "if (c == 1) x q[0];", "classical control"),
        ((2, 3), "rx(theta) q[0];", "line 3: .*'theta'"),
        ((2, 3), "foo q[0];", "line 3: .*'foo' is not defined"),
        ((2, 3), "cx q[0], q[0];", "duplicate|distinct"),
        ((2, 3), "x q[3];", "line 3: .*index"),
        ((2, 3), "rx(1/0) q[0];", "line 3: .*zero"),
        ((2, 3), "rx(__import__('os')) q[0];", "c.qasm"),
        ((2, 3), "x q[0]", "line 3: .*(;|semicolon|EOF)"),
        ((2, 3), "gate g a { g a; } g q[0];", "'g' (is not defined|before definition)"),
        ((2, 3), 'include "other.inc";', "line 3: .*opens no included file"),
        ((2, 3), DOUBLING + "g40 q[0];", "over 2,000,000 gates"),
        ((2, 3), "qreg r[9999999];", "over 1,000,000 qubits"),
        ((2, 3), "rx(" + "(" * 500 + "1" + ")" * 501 + " q;", "nest deeper"),
        ((2, 3), "rx(1e999) q;", "finite"),
        ((2, 3), "", "no gate"),
        ((2,), "opaque noise a; noise q[0];", "'noise' is opaque"),
        ((2,), "gate g(t) a { rx(1/t) a; } g(0) q;", "zero"),
        ((3,), "rx(1/2*pi) q;", "line 3: 1/2 is the integer 0"),
        ((3,), "rx(2^3) q;", "XOR"),
        ((3,), "input float theta; rx(theta) q;", "'theta' is unbound"),
        ((3,), "float k = 1.0; k = 2.0; rx(k) q;", "ClassicalAssignment"),
        ((3,), "pow(10**9) @ x q[0];", "over 2,000,000 gates"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_no_period_is_refused_with_its_cause(read, versions, text, cause):
    for version in versions:
        with pytest.raises(ValueError, match=cause):
            read(version, text)


def test_a_plain_install_names_the_extra(read, monkeypatch):
    monkeypatch.setattr("liouv.io.qasm.find_spec", lambda package: None)
    with pytest.raises(liouv.errors.MissingPackageError, match=r"\[qasm\]"):
        read(2, "x q;")
