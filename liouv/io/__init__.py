"""Files of operators and of geometry, and other libraries' operators."""

from liouv.io.arrays import read_coordinates, read_edges, read_fields
from liouv.io.libraries import (
    from_openfermion,
    from_qiskit,
    from_quspin,
    to_openfermion,
    to_qiskit,
    to_quspin,
)
from liouv.io.reading import read_operator
from liouv.io.writing import write_operator

__all__ = [
    "from_openfermion",
    "from_qiskit",
    "from_quspin",
    "read_coordinates",
    "read_edges",
    "read_fields",
    "read_operator",
    "to_openfermion",
    "to_qiskit",
    "to_quspin",
    "write_operator",
]
