"""The circuits of Qiskit and Cirq as Pauli rotations, and back."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from liouv.circuits import Circuit
from liouv.circuits.synthesis import MOST_SITES, Gates, rotations
from liouv.runtime.packages import require

MOST_GATES = 2_000_000
_QISKIT_ROTATIONS = ("rx", "ry", "rz", "rxx", "ryy", "rzz", "rzx")


class Period:
    """Collects the gates of one period. Measurements are left out, if no gate follows them.

    `as_written` is for a file: a rotation keeps its angle, and a gate that it defines its parts.
    Otherwise each gate on one or two qubits is made from its matrix.
    """

    def __init__(self, as_written: bool = False) -> None:
        self.gates: Gates = []
        self.measured: set[int] = set()
        self._as_written = as_written

    def circuit(self) -> Circuit:
        circuit = Circuit(self.gates)
        circuit.measurements_left_out = len(self.measured)
        return circuit

    def add(self, gates: Gates, sites: Sequence[int]) -> None:
        if measured := self.measured.intersection(sites):
            raise not_unitary(f"a measurement of qubit {min(measured)} that a gate follows")
        check_count(len(self.gates) + len(gates))
        # A gate that does nothing still brings its sites.
        self.gates += gates or [(f"Z{site}", 0.0) for site in sites]

    def add_matrix(self, unitary: np.ndarray, sites: Sequence[int], name: object) -> None:
        try:
            gates = rotations(unitary, sites)
        except ValueError as error:
            raise ValueError(f"the gate {name} cannot be used: {error}") from None
        self.add(gates, sites)

    def add_qiskit_circuit(self, circuit: Any, sites: Sequence[int]) -> None:
        if circuit.parameters:
            name = circuit.parameters[0].name
            raise ValueError(f"the parameter {name!r} is unbound; assign it first")
        if circuit.global_phase:
            self.add([("I", -2 * float(circuit.global_phase))], ())
        for instruction in circuit.data:
            ours = [sites[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
            self.add_qiskit(instruction.operation, ours)

    def add_qiskit(self, operation: Any, sites: Sequence[int]) -> None:
        """By its class, since a user's own gate may have any name."""
        import qiskit
        from qiskit.circuit import Barrier, ControlFlowOp, Delay, Gate, Instruction, Measure, Reset
        from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate

        name = operation.name
        kind = getattr(operation, "base_class", type(operation))
        is_standard = kind.__module__.startswith("qiskit.circuit.library")
        is_gate = isinstance(operation, Gate) or not isinstance(operation, Instruction)
        most = MOST_SITES if isinstance(operation, UnitaryGate) else 2
        by_matrix = is_gate and len(sites) <= most and (is_standard or not self._as_written)
        if isinstance(operation, Barrier | Delay):
            return
        if isinstance(operation, ControlFlowOp) or getattr(operation, "condition", None):
            for body in _qiskit_bodies(operation):
                self.add_qiskit_circuit(body, sites)
        elif isinstance(operation, Measure):
            self.measured.update(sites)
        elif isinstance(operation, Reset):
            raise not_unitary(f"a reset of qubit {sites[0]}")
        elif self._as_written and is_standard and name in _QISKIT_ROTATIONS:
            self.add([(_label(name[1:].upper(), sites), float(operation.params[0]))], sites)
        elif isinstance(operation, PauliEvolutionGate) and len(sites) > 2:
            self._add_evolution(operation, sites)
        elif by_matrix:
            self._add_qiskit_matrix(operation, sites)
        elif getattr(operation, "definition", None) is not None and name != "quantum_channel":
            self.add_qiskit_circuit(operation.definition, sites)
        elif is_gate and (is_standard or not isinstance(operation, Instruction)):
            # Only the transpiler takes a Clifford, a permutation or an annotated gate apart.
            alone = qiskit.QuantumCircuit(len(sites))
            alone.append(operation, alone.qubits)
            parts = qiskit.transpile(
                alone, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
            )
            self.add_qiskit_circuit(parts, sites)
        elif is_gate:
            raise ValueError(f"the gate {name!r} is opaque: it has no definition")
        else:
            raise not_unitary(f"{name!r}, which is noise or an instruction with no matrix")

    def _add_qiskit_matrix(self, operation: Any, sites: Sequence[int]) -> None:
        import qiskit.quantum_info

        try:
            unitary = qiskit.quantum_info.Operator(operation).data
        except qiskit.QiskitError as error:
            raise ValueError(f"the gate {operation.name!r} has no matrix: {error}") from None
        self.add_matrix(unitary, sites[::-1], operation.name)  # qubit 0 is Qiskit's last factor

    def _add_evolution(self, gate: Any, sites: Sequence[int]) -> None:
        """Qiskit's definition of exp(-i H t) is a Trotter step, and so another unitary."""
        from qiskit.quantum_info import SparsePauliOp

        parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
        terms = [term for part in parts for term in qiskit_terms(part)]
        paulis = SparsePauliOp.from_sparse_list(terms, len(sites)).paulis
        if all(paulis.commutes(pauli).all() for pauli in paulis):
            gates = [
                (_label(letters, [sites[k] for k in qubits]), 2 * float(gate.time) * value.real)
                for letters, qubits, value in terms
            ]
            self.add(gates, sites)
        elif len(sites) <= MOST_SITES:
            self._add_qiskit_matrix(gate, sites)
        else:
            raise ValueError(
                "a PauliEvolution's terms do not commute, so no few gates make it exactly; for a "
                "Trotter step, give circuit.decompose() or use Circuit.trotter"
            )

    def add_cirq(self, operation: Any, site_of: Callable[[Any], int]) -> None:
        import cirq

        qubits, sites = operation.qubits, [site_of(qubit) for qubit in operation.qubits]
        if any(qubit.dimension != 2 for qubit in qubits):
            raise ValueError(f"{operation} acts on a qudit, and liouv has only qubits")
        if names := sorted(cirq.parameter_names(operation)):
            raise ValueError(f"the parameter {names[0]!r} is unbound; resolve it first")
        if cirq.control_keys(operation):
            raise not_unitary(f"classical control in {operation}")
        if isinstance(operation.gate, cirq.ResetChannel):
            raise not_unitary(f"a reset of qubit {sites[0]}")
        if operation.gate is not None and cirq.is_measurement(operation):
            self.measured.update(sites)
            return

        def matrix(operations: Any) -> np.ndarray:
            # cirq.unitary(operation) is wrong for some controls, and differs from a circuit's.
            return cirq.Circuit(operations).unitary(qubits, qubits)

        is_unitary = cirq.has_unitary(operation)
        parts = None if is_unitary and len(sites) <= 2 else cirq.decompose_once(operation, None)
        if parts is not None and not {q for part in parts for q in part.qubits} <= set(qubits):
            parts = None  # it borrows further qubits
        if is_unitary and len(sites) <= MOST_SITES:
            # Some of Cirq's decompositions are another gate.
            unitary = matrix(operation)
            if parts is None or not np.allclose(matrix(parts), unitary, rtol=0, atol=1e-10):
                self.add_matrix(unitary, sites, operation)
                return
        if parts is None and is_unitary:
            raise ValueError(f"Cirq cannot decompose {operation} on its {len(sites)} qubits")
        if parts is None:
            raise not_unitary(f"the noise {operation}")
        for part in parts:
            self.add_cirq(part, site_of)


def check_count(gates: float) -> None:
    if gates > MOST_GATES:
        raise ValueError(f"the circuit has over {MOST_GATES:,} gates")


def not_unitary(what: str) -> ValueError:
    return ValueError(f"the circuit has {what}; a period must be unitary, so remove it")


def qiskit_terms(operator: Any) -> list[tuple[str, list[int], complex]]:
    """The letters, the qubits and the coefficient of each term. Projectors become sums."""
    return (operator.as_paulis() if hasattr(operator, "as_paulis") else operator).to_sparse_list()


def from_qiskit_circuit(circuit: Any) -> Circuit:
    """A transpiled circuit gets back the qubits of the one that it was made from."""
    count, layout = circuit.num_qubits, circuit.layout
    starts = ends = range(count)
    if layout is not None:
        starts = layout.initial_index_layout(filter_ancillas=False)
        ends = layout.final_index_layout(filter_ancillas=False)
    site_of = np.argsort(starts).tolist()
    period = Period()
    period.add_qiskit_circuit(circuit, site_of)
    # Routing leaves the state of site k on the site where[k]. Swaps bring each one home.
    where = [site_of[qubit] for qubit in ends]
    for site in range(count):
        if (other := where[site]) != site:
            period.gates += [(_label(2 * letter, (site, other)), math.pi / 2) for letter in "XYZ"]
            period.gates.append(("I", -math.pi / 2))
            where[where.index(site)] = other
            where[site] = site
    return period.circuit()


def from_cirq_circuit(circuit: Any, site_of: Callable[[Any], int]) -> Circuit:
    period = Period()
    for operation in circuit.all_operations():
        period.add_cirq(operation, site_of)
    return period.circuit()


def to_qiskit_circuit(circuit: Circuit, count: int) -> Any:
    library = require("qiskit.circuit.library", "to_qiskit")
    paulis = require("qiskit.quantum_info", "to_qiskit")
    built = require("qiskit", "to_qiskit").QuantumCircuit(count)
    for letters, sites, angle in _spelled(circuit):
        if not sites:
            built.global_phase -= angle / 2
        elif (name := f"r{letters.lower()}") in _QISKIT_ROTATIONS:
            getattr(built, name)(angle, *sites)
        else:
            built.append(library.PauliEvolutionGate(paulis.Pauli(letters[::-1]), angle / 2), sites)
    return built


def to_cirq_circuit(circuit: Circuit, qubit_of: Callable[[int], Any]) -> Any:
    cirq, operations = require("cirq", "to_cirq"), []
    for letters, sites, angle in _spelled(circuit):
        if not sites:
            operations.append(cirq.global_phase_operation(np.exp(-0.5j * angle)))
        elif len(sites) == 1:
            operations.append(getattr(cirq, f"r{letters.lower()}")(angle).on(qubit_of(sites[0])))
        else:
            string = cirq.PauliString({qubit_of(k): p for k, p in zip(sites, letters, strict=True)})
            turns = angle / (2 * np.pi)
            phasor = cirq.PauliStringPhasor(string, exponent_neg=turns, exponent_pos=-turns)
            operations.append(phasor)
    return cirq.Circuit(operations)


def _qiskit_bodies(operation: Any) -> Iterator[Any]:
    """The circuits that a box or a loop of fixed length runs. Other control flow is refused."""
    if operation.name == "box":
        yield operation.body
    elif operation.name == "for_loop":
        values, counter, body = operation.params
        for value in values:
            yield (
                body if counter is None else body.assign_parameters({counter: value}, strict=False)
            )
    else:
        raise not_unitary(f"classical control ({operation.name})")


def _label(letters: str, sites: Sequence[int]) -> str:
    return " ".join(f"{letter}{site}" for letter, site in zip(letters, sites, strict=True)) or "I"


def _spelled(circuit: Circuit) -> Iterator[tuple[str, list[int], float]]:
    for label, angle in circuit.gates:
        words = label.strip("I").split()
        yield "".join(word[0] for word in words), [int(word[1:]) for word in words], angle
