"""`Index`: from the key of a product to the number of its orbit in a basis."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from liouv.runtime.kernels.jit import inline, kernel

if TYPE_CHECKING:
    from liouv.linalg.assembly.basis import Basis


class Index(NamedTuple):
    """All ranks' `keys`, and a hash table with linear probing of their numbers; -1 is empty."""

    keys: np.ndarray
    table: np.ndarray

    @classmethod
    def of(cls, basis: "Basis") -> "Index":
        """Collective."""
        keys = basis.team.concatenate(basis.keys.view(np.int64))
        return cls(keys, _table_of(keys))


@inline
def number_of(key: int, keys: np.ndarray, table: np.ndarray) -> int:
    """The key's number, or -1."""
    mask = np.uint64(len(table) - 1)
    slot = np.uint64(key >> 1) & mask
    while table[slot] >= 0 and keys[np.uint32(table[slot])] != key:
        slot = (slot + np.uint64(1)) & mask
    return table[slot]


@kernel
def numbers_of(wanted: np.ndarray, index: Index) -> np.ndarray:
    numbers = np.empty(len(wanted), np.int64)
    for k, key in enumerate(wanted):
        numbers[k] = number_of(key, index.keys, index.table)
    return numbers


@kernel
def _table_of(keys: np.ndarray) -> np.ndarray:
    size = 4
    while size < 6 * len(keys):
        size *= 2
    table = np.full(size, -1, np.int32)
    for number, key in enumerate(keys):
        slot = (key >> 1) & (size - 1)
        while table[slot] >= 0:
            slot = (slot + 1) & (size - 1)
        table[slot] = number
    return table
