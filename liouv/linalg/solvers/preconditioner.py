"""The matrix M that stands in for the Hessian while preconditioning."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.commutant import Triangle
from liouv.linalg.assembly.rows import Csr


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """M = Σ factor × matrix, plus `diagonal`."""

    matrices: Sequence[tuple[float, Triangle]]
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
            parts.append(rows.blocks(self.basis.block_ends, factor, diagonal))
        first, *others = parts
        if not others:
            return first
        total = sum((part.to_scipy(size) for part in others), first.to_scipy(size))
        return Csr(total.indptr.astype(np.int32), total.indices.astype(np.int32), total.data)

    def whole(self) -> sparse.csr_array:
        """Our rows of M, with global columns. Collective."""
        layout = self.basis.layout
        rows = np.arange(layout.owned + 1, dtype=np.int32)
        diagonal = Csr(rows, rows[:-1] + layout.first, self.diagonal).to_scipy(layout.total)
        return sum((factor * matrix.to_scipy() for factor, matrix in self.matrices), diagonal)
