"""Blocks of the basis: strings with the same flipped sites and the same diagonal sites.

On-site fields, the large entries of C_H at strong disorder, connect strings only within a block.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from liouv.algebra.jit import kernel
from liouv.algebra.strings import Strings


@dataclass(frozen=True, eq=False)
class Layout:
    """The block of each column, and the columns that each rank owns. No block is split."""

    blocks: np.ndarray
    bounds: np.ndarray

    @classmethod
    def of(cls, basis: Strings, ranks: int) -> "Layout":
        keys = _block_keys(basis)
        begins = np.concatenate([[True], keys[1:] != keys[:-1]])
        starts = np.append(np.flatnonzero(begins), len(basis))
        bounds = starts[np.searchsorted(starts, np.linspace(0, len(basis), ranks + 1))]
        return cls(np.cumsum(begins, dtype=np.int32), bounds)

    @property
    def size(self) -> int:
        return len(self.blocks)

    def owned(self, rank: int) -> slice:
        return slice(int(self.bounds[rank]), int(self.bounds[rank + 1]))

    def block_diagonal(self, matrix: sparse.csr_array) -> sparse.csr_array:
        parts = _within_blocks(matrix.indptr, matrix.indices, matrix.data, self.blocks)
        return sparse.csr_array(parts, shape=matrix.shape)


def block_order(basis: Strings) -> np.ndarray:
    """An order that makes blocks contiguous and depends only on which strings there are."""
    order = np.argsort(basis.fingerprints)
    return order[np.argsort(_block_keys(basis)[order], kind="stable")]


def _block_keys(basis: Strings) -> np.ndarray:
    diagonal = (basis.factors & 3) == basis.diagonal_letter
    return Strings(basis.offsets, (basis.factors & ~3) + 1 + diagonal).fingerprints


@kernel
def _within_blocks(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, blocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    new_starts = np.zeros(len(starts), np.int32)
    kept = np.empty(len(columns) + 1, np.int32)
    count = 0
    for row in range(len(blocks)):
        for k in range(starts[row], starts[row + 1]):
            kept[count] = k
            count += blocks[columns[k]] == blocks[row]
        new_starts[row + 1] = count
    new_values = np.empty(count)
    new_columns = np.empty(count, np.int32)
    for k in range(count):
        new_values[k] = values[kept[k]]
        new_columns[k] = columns[kept[k]]
    return new_values, new_columns, new_starts
