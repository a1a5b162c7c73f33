"""Circuits of Qiskit and Cirq, and files of circuits."""

import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator
from liouv.circuits import Circuit
from liouv.circuits.circuit import FORMAT, FORMAT_VERSION
from liouv.circuits.synthesis import Gates, rotations
from liouv.errors import FileWarning, check_integer
from liouv.io.qasm import gates_of_qasm
from liouv.io.text import LineError, decoded, naming, parse_json, plain_text, read_bytes
from liouv.lattice import Lattice
from liouv.runtime.atomic import PathLike
from liouv.runtime.packages import require

_SIGNATURE = re.compile(rf'^\s*(OPENQASM|qreg|include)\b|"{FORMAT}"|"(gates|layers)"\s*:', re.M)
_NOT_UNITARY = "a period must be unitary, so remove it"
_IDLE = ("barrier", "delay", "id")
_NAMED = ("x", "y", "z", "xx", "yy", "zz")


def read_circuit(path: PathLike, encoding: str | None = None) -> Circuit:
    """One period, from what `Circuit.save` wrote or from OpenQASM 2 or 3.

    JSON may also be a bare list of [label, angle], or have those in a list of "layers". OpenQASM is
    read up to a global phase, and its qubits are numbered in the order in which they are declared.

    Parameters
    ----------
    path
        The file.
    encoding
        Of a file that is not Unicode.

    Returns
    -------
    Circuit
        With its lattice, if the file has one.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "period.qasm")
    ...     _ = path.write_text("OPENQASM 2.0; qreg q[2]; rzz(1/2) q[0], q[1];")
    ...     read_circuit(path)
    Circuit([('Z0 Z1', 0.5)])
    """
    with naming(path):
        text = plain_text(decoded(read_bytes(path), encoding))
        if text.lstrip()[:1] not in ("{", "["):
            return Circuit(gates_of_qasm(text))
        try:
            return _from_json(parse_json(text))
        except LineError:
            raise
        except (ValueError, TypeError) as error:
            raise LineError(None, error) from None


def holds_circuit(path: PathLike) -> bool:
    """Whether a file that may also hold an operator is meant as a circuit."""
    with open(path, "rb") as stream:
        head = stream.read(2**16).replace(b"\0", b"").decode("ascii", "ignore")
    return str(path).lower().endswith(".qasm") or _SIGNATURE.search(head) is not None


def as_circuit(value: Any) -> Circuit | None:
    """A `Circuit` from one, or from Qiskit's or Cirq's; None for anything else."""
    if isinstance(value, Circuit | Operator):
        return value if isinstance(value, Circuit) else None
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(value).__mro__}
    if ("qiskit", "QuantumCircuit") in kinds:
        return Circuit(_qiskit_gates(value, range(value.num_qubits)))
    return cirq_circuit(value, None) if ("cirq", "AbstractCircuit") in kinds else None


def cirq_circuit(circuit: Any, qubits: Sequence[Any] | None) -> Circuit:
    """Line qubits keep their numbers. Any others are numbered in Cirq's own, sorted order."""
    cirq = require("cirq", "from_cirq")
    used = sorted(circuit.all_qubits())
    on_line = qubits is None and all(isinstance(q, cirq.LineQubit) and q.x >= 0 for q in used)
    listed = enumerate(used if qubits is None else qubits)
    sites = {q: q.x for q in used} if on_line else {q: site for site, q in listed}
    if lacking := [q for q in used if q not in sites or q.dimension != 2]:
        raise ValueError(f"{lacking[0]} is no qubit, or is not among those listed")

    def gates(operation: Any) -> Gates:
        if names := sorted(cirq.parameter_names(operation)):
            raise ValueError(f"the parameter {names[0]!r} is unbound; resolve it first")
        if not cirq.has_unitary(operation):
            reset = isinstance(operation.gate, cirq.ResetChannel)
            kind = (
                "measurement"
                if cirq.is_measurement(operation)
                else "reset"
                if reset
                else "noise or control"
            )
            raise ValueError(f"the circuit has the {kind} {operation}; {_NOT_UNITARY}")
        ours = [sites[qubit] for qubit in operation.qubits]
        if len(ours) <= 2:
            return _gate(cirq.unitary(operation), ours, operation)
        if (parts := cirq.decompose_once(operation, None)) is None:
            raise ValueError(f"{operation} has {len(ours)} qubits; decompose it into gates on two")
        return [gate for part in parts for gate in gates(part)]

    return Circuit([gate for operation in circuit.all_operations() for gate in gates(operation)])


def to_qiskit_circuit(circuit: Circuit, count: int) -> Any:
    library = require("qiskit.circuit.library", "to_qiskit")
    paulis = require("qiskit.quantum_info", "to_qiskit")
    built = require("qiskit", "to_qiskit").QuantumCircuit(count)
    for letters, sites, angle in _spelled(circuit):
        if not sites:
            built.global_phase -= angle / 2
        elif letters.lower() in _NAMED:
            getattr(built, f"r{letters.lower()}")(angle, *sites)
        else:
            built.append(library.PauliEvolutionGate(paulis.Pauli(letters[::-1]), angle / 2), sites)
    return built


def to_cirq_circuit(circuit: Circuit, qubit_of: Any) -> Any:
    cirq, operations = require("cirq", "to_cirq"), []
    for letters, sites, angle in _spelled(circuit):
        if not sites:
            operations.append(cirq.global_phase_operation(np.exp(-0.5j * angle)))
        elif len(sites) == 1:
            operations.append(getattr(cirq, f"r{letters.lower()}")(angle).on(qubit_of(sites[0])))
        else:
            string = cirq.PauliString({qubit_of(k): p for k, p in zip(sites, letters, strict=True)})
            turns = angle / (2 * np.pi)
            operations.append(
                cirq.PauliStringPhasor(string, exponent_neg=turns, exponent_pos=-turns)
            )
    return cirq.Circuit(operations)


def _qiskit_gates(circuit: Any, sites: Sequence[int]) -> Gates:
    if circuit.parameters:
        raise ValueError(
            f"the parameter {circuit.parameters[0].name!r} is unbound; assign it first"
        )
    module, matrices = (
        require("qiskit.circuit", "from_qiskit"),
        require("qiskit.quantum_info", "from_qiskit"),
    )
    gates: Gates = [("I", -2 * float(circuit.global_phase))] if circuit.global_phase else []
    for instruction in circuit.data:
        operation = instruction.operation
        ours = [sites[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        inner = getattr(operation, "definition", None)
        is_gate = isinstance(operation, module.Gate) or not isinstance(
            operation, module.Instruction
        )
        if getattr(operation, "condition", None) is not None or isinstance(
            operation, module.ControlFlowOp
        ):
            raise ValueError(
                f"the circuit has the classical control {operation.name!r}; {_NOT_UNITARY}"
            )
        if operation.name in _IDLE:
            gates += [(f"Z{site}", 0.0) for site in ours if operation.name == "id"]
        elif is_gate and len(ours) <= 2:
            gates += _gate(matrices.Operator(operation).data, ours[::-1], operation.name)
        elif inner is not None and operation.name != "quantum_channel":
            if operation.name == "PauliEvolution" and not _terms_commute(operation.operator):
                raise ValueError(
                    "a PauliEvolution's terms do not commute; decompose it, or use Circuit.trotter"
                )
            gates += _qiskit_gates(inner, ours)
        else:
            kind = {"measure": "measurement", "reset": "reset"}.get(
                operation.name, "noise or instruction"
            )
            raise ValueError(f"the circuit has the {kind} {operation.name!r}; {_NOT_UNITARY}")
    return gates


def _terms_commute(operator: Any) -> bool:
    paulis = getattr(operator, "paulis", None)
    return paulis is not None and all(paulis.commutes(pauli).all() for pauli in paulis)


def _gate(unitary: np.ndarray, sites: list[int], name: object) -> Gates:
    """A gate that does nothing still brings its sites."""
    if not sites:
        return [("I", -2 * float(np.angle(unitary[0, 0])))]
    try:
        return rotations(unitary, sites) or [(f"Z{site}", 0.0) for site in sites]
    except ValueError as error:
        raise ValueError(f"the gate {name} cannot be used: {error}") from None


def _spelled(circuit: Circuit) -> Iterator[tuple[str, list[int], float]]:
    for label, angle in circuit.gates:
        words = label.strip("I").split()
        yield "".join(word[0] for word in words), [int(word[1:]) for word in words], angle


def _from_json(content: Any) -> Circuit:
    if isinstance(content, list):
        content = {"gates": content}
    if (
        version := check_integer("format_version", content.get("format_version", 1), 1)
    ) > FORMAT_VERSION:
        raise ValueError(
            f"it has format version {version}, and this liouv reads {FORMAT_VERSION}; upgrade liouv"
        )
    if ("gates" in content) == ("layers" in content):
        raise ValueError(
            'a circuit has either "gates" or "layers", with a [label, angle] for each gate'
        )
    if unused := sorted(
        content.keys() - {"format", "format_version", "gates", "layers", "lattice"}
    ):
        warnings.warn(
            f"these keys of the circuit are not used: {', '.join(unused)}", FileWarning, 3
        )
    gates = (
        content["gates"]
        if "gates" in content
        else [gate for layer in content["layers"] for gate in layer]
    )
    fields = content.get("lattice")
    if not isinstance(fields, dict | None):
        raise TypeError('the "lattice" must be as Circuit.save writes it')
    if fields is not None:
        fields = {
            name: np.array(item) if isinstance(item, list) else item
            for name, item in fields.items()
        }
        fields["bonds"] = np.array(fields.get("bonds", ()), np.int64).reshape(-1, 2)
        if fields.get("periods") is not None and fields.get("coordinates") is not None:
            fields["periods"] = fields["periods"].reshape(-1, fields["coordinates"].shape[1])
        for name in {"name", "sites", "centre"} - fields.keys():
            raise ValueError(f"the lattice has no {name!r}")
        for name in fields.keys() - Lattice.__dataclass_fields__.keys():
            raise ValueError(f"the lattice has the unknown key {name!r}")
    return Circuit(gates, fields and Lattice(**fields))
