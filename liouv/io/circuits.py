"""Files of circuits: liouv's JSON, and OpenQASM."""

import re
from typing import Any

import numpy as np

from liouv.circuits.circuit import FORMAT, FORMAT_VERSION, Circuit
from liouv.errors import check_integer
from liouv.io.qasm import circuit_of_qasm
from liouv.io.tables import Ignored, heading, ignored_names, unread_error
from liouv.io.text import LineError, decoded, naming, parse_json, plain_text, read_bytes
from liouv.lattice.geometry import Lattice, stored_lattice
from liouv.lattice.weights import REMARKS
from liouv.runtime.atomic import PathLike

_SIGNATURE = re.compile(rf'^\s*(OPENQASM|qreg|include)\b|"{FORMAT}"|"(gates|layers)"\s*:', re.M)
_KEYS = {"format", "format_version", "gates", "layers", "lattice", "name", *REMARKS}


def read_circuit(
    path: PathLike, encoding: str | None = None, *, ignore_columns: Ignored = ()
) -> Circuit:
    """One period, with any lattice, from what `Circuit.save` wrote or from OpenQASM 2 or 3.

    JSON in `path` may also be a bare list of [label, angle], or have those in "layers". OpenQASM is
    read up to a global phase, and its qubits are numbered in the order in which they are declared.
    Measurements at the very end are left out. `encoding` and `ignore_columns` are as for
    `liouv.read_operator`, and the columns of JSON are its keys.
    """
    with naming(path):
        text = plain_text(decoded(read_bytes(path), encoding))
        try:
            if re.match(r"(?:\s|//.*)*+[\[{]", text):
                return _from_json(parse_json(text), ignored_names(ignore_columns))
            return circuit_of_qasm(text)
        except LineError:
            raise
        except (ValueError, TypeError, ArithmeticError, RecursionError) as error:
            raise LineError(None, error) from None


def holds_circuit(path: PathLike) -> bool:
    """Whether a file that may also hold an operator is meant as a circuit."""
    with open(path, "rb") as stream:
        head = stream.read(2**16).replace(b"\0", b"").decode("ascii", "ignore")
    return str(path).lower().endswith(".qasm") or _SIGNATURE.search(head) is not None


def _from_json(content: Any, ignored: set[str]) -> Circuit:
    if isinstance(content, list):
        content = {"gates": content}
    version = check_integer("format_version", content.get("format_version", 1), 1)
    if version > FORMAT_VERSION:
        cause = f"it has format version {version}, and this liouv reads {FORMAT_VERSION}"
        raise ValueError(f"{cause}; upgrade liouv")
    if ("gates" in content) == ("layers" in content):
        raise ValueError('a circuit has either "gates" or "layers" of [label, angle]')
    for key in content:
        if key not in _KEYS and heading(key)[0] not in ignored:
            raise unread_error(None, "key", key, "remove it")
    layers = content["layers"] if "layers" in content else [content["gates"]]
    lattice = None if content.get("lattice") is None else _lattice(content["lattice"])
    return Circuit([gate for layer in layers for gate in layer], lattice)


def _lattice(fields: Any) -> Lattice:
    needed, known = {"name", "sites", "centre"}, Lattice.__dataclass_fields__.keys()
    if not isinstance(fields, dict) or not needed <= fields.keys() <= known:
        raise ValueError('the "lattice" must be as Circuit.save writes it')
    fields = {
        key: np.array(item) if isinstance(item, list) else item for key, item in fields.items()
    }
    # An empty list does not say how long its rows would be.
    fields["bonds"] = np.array(fields.get("bonds", ()), np.int64).reshape(-1, 2)
    if fields.get("periods") is not None and fields.get("coordinates") is not None:
        fields["periods"] = fields["periods"].reshape(-1, fields["coordinates"].shape[-1])
    return stored_lattice(fields)
