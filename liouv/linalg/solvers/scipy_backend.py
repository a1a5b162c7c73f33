"""The backend without PETSc: SciPy's sparse matrices, CG and eigensolvers, on one rank."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from liouv.linalg.assembly.commutant import Triangle
from liouv.linalg.assembly.rows import DividedRows
from liouv.linalg.solvers.backend import (
    MAX_ITERATIONS,
    Backend,
    KrylovSolver,
    Matrix,
    Product,
    Step,
)
from liouv.linalg.solvers.preconditioner import Preconditioner
from liouv.linalg.solvers.scipy_eigen import ScipyEigensolver
from liouv.runtime.process.interrupts import check_alone

_STRICTER = 5  # SciPy tests the plain residual, which says less of Z than the norm that PETSc tests


class _Indefinite(Exception):
    """Leaves SciPy's CG, which has no test of curvature."""


class _ScipyMatrix(Matrix):
    def __init__(self, rows: DividedRows, name: str) -> None:
        self.rows, self.name, self._matrix = rows, name, rows.local.to_scipy(rows.layout.total)
        self._transpose = sparse.csc_array(self._matrix.shape[::-1])
        self._transpose.indptr, self._transpose.indices, self._transpose.data = rows.local
        self._diagonal = rows.diagonal() if isinstance(rows, Triangle) else None

    def _multiply(self, local: np.ndarray) -> np.ndarray:
        check_alone()
        image = self._matrix @ local
        if self._diagonal is not None:
            image += self._transpose @ local - self._diagonal * local
        return image

    def _multiply_transpose(self, vector: np.ndarray) -> np.ndarray:
        return self._transpose @ vector

    def close(self) -> None:
        del self.rows, self._matrix, self._transpose


class ScipyBackend(Backend):
    name = "scipy"
    eigensolver = ScipyEigensolver()

    def matrix(self, rows: DividedRows, name: str, filled: bool = True) -> Matrix:
        return _ScipyMatrix(rows, name)

    @contextmanager
    def krylov(
        self, preconditioner: Preconditioner, most: int = MAX_ITERATIONS
    ) -> Iterator[KrylovSolver]:
        inverse = _block_inverse(preconditioner)

        def solve(product: Product, right_side: np.ndarray, tolerance: float) -> Step:
            iterations = 0

            def checked(vector: np.ndarray) -> np.ndarray:
                nonlocal iterations
                iterations += 1
                image = product(vector)
                if vector @ image <= 0 and vector.any():
                    raise _Indefinite
                return image

            hessian = LinearOperator(inverse.shape, checked, dtype=float)
            try:
                stricter = tolerance / _STRICTER
                direction, failure = cg(hessian, right_side, rtol=stricter, maxiter=most, M=inverse)
            except _Indefinite:
                return Step(None, iterations)
            return Step(direction, iterations, not failure)

        yield solve


def _block_inverse(preconditioner: Preconditioner) -> LinearOperator:
    blocks = preconditioner.blocks().to_scipy(len(preconditioner.diagonal))
    factors = splu(sparse.csc_matrix(blocks), permc_spec="NATURAL", diag_pivot_thresh=0)
    return LinearOperator(blocks.shape, factors.solve, dtype=float)
