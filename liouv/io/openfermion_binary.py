"""OpenFermion's default save: (the class's name, its terms) in Python's marshal format.

`marshal.loads` is not safe on a file from elsewhere, so the few types that such a save holds are
decoded here, and any other is refused.
"""

import struct
from typing import Any

from liouv.algebra.fermions import fermion_operator
from liouv.algebra.operator import Operator
from liouv.io.text import LineError

_REMEMBERED = 0x80  # set in a type's code if a later "r" may refer to the object
_DEEPEST = 4  # the save, its terms, a term, a factor
_SHORT_TEXTS, _TEXTS = "zZ", "aAut"
_REMEDY = "save it as text, with openfermion.save_operator(..., plain_text=True)"


def is_binary_save(data: bytes) -> bool:
    return data[:2] in (b"\xa9\x02", b")\x02", b"\xa8\x02", b"(\x02") and b"Operator" in data[:40]


def read_binary_save(data: bytes) -> Operator:
    try:
        kind, terms = _Reader(data).whole()
        if kind not in ("QubitOperator", "FermionOperator"):
            raise LineError(None, f"only qubit and fermion operators are read, not {kind!r:.40}")
        # References let a short file repeat one long term, which no real save does.
        if sum(len(term) for term, _ in terms) > len(data):
            raise ValueError("its terms repeat")
        pairs = [(" ".join(_spelled(factor, kind) for factor in t), value) for t, value in terms]
        return (Operator if kind == "QubitOperator" else fermion_operator)(pairs)
    except LineError:
        raise
    except (ValueError, TypeError, IndexError, struct.error) as error:
        cause = f"this binary save of OpenFermion is damaged or unusual ({error}); {_REMEDY}"
        raise LineError(None, cause) from None


def _spelled(factor: Any, kind: str) -> str:
    (site, action), qubits = factor, kind == "QubitOperator"
    if not isinstance(site, int) or action not in (("X", "Y", "Z") if qubits else (0, 1)):
        raise ValueError("a factor is not a site and an action")
    if qubits:
        return f"{action}{site}"
    return f"{site}^" if action else str(site)


class _Reader:
    """Tuples become lists, and a dict the list of its pairs, so that nothing is hashed."""

    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 0
        self._remembered: list[Any] = []

    def whole(self) -> Any:
        value = self._object(0)
        if self._position != len(self._data):
            raise ValueError("something follows its end")
        return value

    def _unpack(self, layout: str) -> Any:
        values = struct.unpack_from(layout, self._data, self._position)
        self._position += struct.calcsize(layout)
        return values[0]

    def _object(self, depth: int) -> Any:
        code = self._unpack("B")
        slot = len(self._remembered)
        if code & _REMEMBERED:
            self._remembered.append(None)
        value = self._value(chr(code & ~_REMEMBERED), depth)
        if code & _REMEMBERED:
            self._remembered[slot] = value
        return value

    def _value(self, code: str, depth: int) -> Any:
        if code == "r":
            return self._remembered[self._unpack("<I")]
        if code in "TF":
            return int(code == "T")
        if code == "i":
            return self._unpack("<i")
        if code == "l" and 0 < (count := self._unpack("<i")) <= 5:
            return sum(self._unpack("<H") << 15 * place for place in range(count))
        if code in "gy":
            return complex(self._unpack("<d"), self._unpack("<d") if code == "y" else 0)
        if code in _SHORT_TEXTS + _TEXTS:
            length = self._unpack("B" if code in _SHORT_TEXTS else "<I")
            return self._unpack(f"{length}s").decode()
        if code in "()" and depth < _DEEPEST:
            return [
                self._object(depth + 1) for _ in range(self._unpack("B" if code == ")" else "<I"))
            ]
        if code == "{" and depth == 1:
            pairs = []
            while self._data[self._position] != ord("0"):
                pairs.append((self._object(depth + 1), self._object(depth + 1)))
            self._position += 1
            return pairs
        raise ValueError(f"it holds an object of the type {code!r}")
