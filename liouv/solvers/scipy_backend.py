"""The backend without PETSc: SciPy's sparse matrices, CG and eigensolvers, on one rank."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg, lobpcg, splu

from liouv.solvers.backend import (
    Backend,
    Eigenproblem,
    KrylovSolver,
    Preconditioner,
    Product,
    Step,
)
from liouv.solvers.eigen import SMALL, eigen_preconditioner, eigenvalue_scale, projected_product

_MAX_ITERATIONS = 500


class _Indefinite(Exception):
    """Leaves SciPy's CG, which has no test of curvature."""


class _ScipyMatrix:
    def __init__(self, rows: sparse.csr_array) -> None:
        self._rows, self._transpose = rows, rows.T

    def apply(self, vector: np.ndarray) -> np.ndarray:
        return self._rows @ vector

    def apply_transpose(self, vector: np.ndarray) -> np.ndarray:
        return self._transpose @ vector

    def close(self) -> None:
        del self._rows, self._transpose


class ScipyBackend(Backend):
    name = "scipy"

    def matrix(self, rows: sparse.csr_array) -> _ScipyMatrix:
        return _ScipyMatrix(rows)

    @contextmanager
    def krylov(self, preconditioner: Preconditioner) -> Iterator[KrylovSolver]:
        inverse = self._block_inverse(preconditioner)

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
                direction, failure = cg(
                    hessian, right_side, rtol=tolerance / 5, maxiter=_MAX_ITERATIONS, M=inverse
                )
            except _Indefinite:
                return Step(None, iterations)
            return Step(direction, iterations, not failure)

        yield solve

    def lowest(self, problem: Eigenproblem) -> np.ndarray:
        size = problem.layout.size
        product = projected_product(problem, lambda vector: problem.matrix @ vector, self.team)
        operator = LinearOperator((size, size), lambda vector: product(vector.ravel()), dtype=float)
        if size <= max(SMALL, 10 * problem.count):
            last = problem.count - 1
            return linalg.eigh(operator @ np.eye(size), subset_by_index=(0, last))[1].T
        limit = problem.tolerance * eigenvalue_scale(problem, self.team)
        block = (
            1e-3 / np.sqrt(size) * np.random.default_rng(0).normal(size=(problem.count + 2, size))
        )
        block[: len(problem.initial)] += problem.initial
        inverse = self._block_inverse(eigen_preconditioner(problem, self.team))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # residuals are judged below
            values, vectors = lobpcg(
                operator,
                block.T,
                M=inverse,
                tol=limit / 2,
                maxiter=4 * _MAX_ITERATIONS,
                largest=False,
            )
        converged = np.linalg.norm(operator @ vectors - vectors * values, axis=0) <= limit
        return vectors.T[: problem.count][np.logical_and.accumulate(converged[: problem.count])]

    def _block_inverse(self, preconditioner: Preconditioner) -> LinearOperator:
        blocks = preconditioner.owned_rows(self.team, blocks_only=True)
        factors = splu(sparse.csc_matrix(blocks), permc_spec="NATURAL", diag_pivot_thresh=0)
        return LinearOperator(blocks.shape, factors.solve, dtype=float)
