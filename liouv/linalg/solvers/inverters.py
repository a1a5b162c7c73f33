"""Serial libraries' inverses of a symmetric positive definite matrix, as preconditioners."""

import zlib
from typing import Any

import numpy as np
from scipy import sparse

from liouv.linalg.solvers.backend import Product
from liouv.runtime.packages import require


class CholmodInverter:
    """scikit-sparse's Cholesky factors. The symbolic analysis is kept while the pattern is."""

    def __init__(self) -> None:
        self._cholmod = require("sksparse.cholmod", "the solver 'cholmod'")
        self._pattern: tuple[int, ...] = ()
        self._factor: Any = None

    def __call__(self, rows: sparse.csr_array) -> Product:
        matrix = sparse.csc_matrix(rows)
        pattern = (matrix.nnz, zlib.crc32(matrix.indptr), zlib.crc32(matrix.indices))
        new_interface = hasattr(self._cholmod, "cho_factor")  # scikit-sparse 0.5
        if pattern != self._pattern:
            analyse = self._cholmod.CholeskyFactor if new_interface else self._cholmod.analyze
            self._pattern, self._factor = pattern, analyse(matrix)
        if new_interface:
            self._factor.factorize(matrix)
            return self._factor.solve
        self._factor.cholesky_inplace(matrix)
        return self._factor.solve_A


class AmgInverter:
    """One V-cycle of pyamg's smoothed aggregation."""

    def __init__(self) -> None:
        self._pyamg = require("pyamg", "the solver 'amg'")

    def __call__(self, rows: sparse.csr_array) -> Product:
        matrix = sparse.csr_matrix(rows)
        matrix.indices = matrix.indices.astype(np.int32)
        matrix.indptr = matrix.indptr.astype(np.int32)
        # Local weighting avoids pyamg's randomly started estimate of the spectral radius.
        hierarchy = self._pyamg.smoothed_aggregation_solver(
            matrix, smooth=("jacobi", {"weighting": "local"}), max_coarse=50
        )
        return hierarchy.aspreconditioner().matvec
