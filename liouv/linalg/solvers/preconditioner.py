"""The matrix M that stands in for the Hessian while preconditioning."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.rows import Csr, DividedRows
from liouv.runtime.kernels.jit import kernel


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """M = Σ factor × matrix, plus `diagonal`. Each matrix stores its whole diagonal."""

    matrices: Sequence[tuple[float, DividedRows]]
    diagonal: np.ndarray
    basis: Basis

    def blocks(self) -> Csr:
        """Our blocks of M, with columns counted from our first. No block is split over ranks."""
        size = len(self.diagonal)
        if not self.matrices:
            starts = np.arange(size + 1, dtype=np.int32)
            return Csr(starts, starts[:-1].copy(), self.diagonal.copy())
        parts: list[Csr] = []
        for factor, rows in self.matrices:
            diagonal = np.zeros(size) if parts else self.diagonal  # it is added once
            parts.append(Csr(*_within_blocks(*rows.own, self.basis.blocks, factor, diagonal)))
        first, *others = parts
        if not others:
            return first
        total = sum((part.to_scipy(size) for part in others), first.to_scipy(size))
        return Csr(total.indptr.astype(np.int32), total.indices.astype(np.int32), total.data)

    def whole(self) -> sparse.csr_array:
        """Our rows of M, with global columns."""
        layout = self.basis.layout
        rows = np.arange(layout.owned + 1, dtype=np.int32)
        diagonal = Csr(rows, rows[:-1] + layout.first, self.diagonal).to_scipy(layout.total)
        return sum((factor * matrix.to_scipy() for factor, matrix in self.matrices), diagonal)


@kernel
def _within_blocks(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    blocks: np.ndarray,
    factor: float,
    diagonal: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`factor` times the entries whose row and column lie in one block, plus a `diagonal`."""
    size, bound = len(blocks), 0
    spans = np.empty((size, 2), np.int32)  # a block's columns are adjacent, and so are its entries
    low = high = 0
    for row in range(size):
        if row == high:
            low = row
            while high < size and blocks[high] == blocks[row]:
                high += 1
        below = within = np.int32(0)
        for k in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            below = np.int32(below + np.int32(columns[k] < np.int32(low)))
            within = np.int32(within + np.int32(columns[k] < np.int32(high)))
        spans[row, 0], spans[row, 1] = starts[row] + below, starts[row] + within
        bound += int(within - below)
    new_starts = np.zeros(size + 1, np.int32)
    new_columns, new_values = np.empty(bound, np.int32), np.empty(bound)
    count = np.uint32(0)
    for row in range(size):
        for k in range(np.uint32(spans[row, 0]), np.uint32(spans[row, 1])):
            new_columns[count] = columns[k]
            new_values[count] = factor * values[k] + (diagonal[row] if columns[k] == row else 0.0)
            count += np.uint32(1)
        new_starts[row + 1] = count
    return new_starts, new_columns, new_values
