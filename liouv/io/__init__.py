"""Files of operators and of geometry, and other libraries' operators."""

from liouv.io.arrays import read_coordinates, read_fields
from liouv.io.circuits import read_circuit
from liouv.io.edges import read_edges
from liouv.io.libraries import (
    from_cirq,
    from_openfermion,
    from_pennylane,
    from_qiskit,
    to_cirq,
    to_openfermion,
    to_pennylane,
    to_qiskit,
)
from liouv.io.reading import read_operator
from liouv.io.static_lists import from_quspin, to_quspin
from liouv.io.writing import write_operator

__all__ = [
    "from_cirq",
    "from_openfermion",
    "from_pennylane",
    "from_qiskit",
    "from_quspin",
    "read_circuit",
    "read_coordinates",
    "read_edges",
    "read_fields",
    "read_operator",
    "to_cirq",
    "to_openfermion",
    "to_pennylane",
    "to_qiskit",
    "to_quspin",
    "write_operator",
]
