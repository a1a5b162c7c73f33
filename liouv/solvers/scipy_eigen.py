"""The lowest eigenvectors by SciPy, on one rank."""

import warnings

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, lobpcg, splu

from liouv.solvers.eigen import (
    MAX_ITERATIONS,
    SMALL,
    Eigenproblem,
    eigen_preconditioner,
    eigenvalue_scale,
    projected_product,
)
from liouv.solvers.preconditioner import Preconditioner


def lowest(problem: Eigenproblem) -> np.ndarray:
    size, product = problem.basis.layout.total, projected_product(problem)
    operator = LinearOperator((size, size), lambda vector: product(vector.ravel()), dtype=float)
    if size <= max(SMALL, 10 * problem.count):
        return linalg.eigh(operator @ np.eye(size), subset_by_index=(0, problem.count - 1))[1].T
    limit = problem.tolerance * eigenvalue_scale(problem)
    block = 1e-3 / np.sqrt(size) * np.random.default_rng(0).normal(size=(problem.count + 2, size))
    block[: len(problem.initial)] += problem.initial
    inverse = block_inverse(eigen_preconditioner(problem))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # residuals are judged below
        values, vectors = lobpcg(
            operator, block.T, M=inverse, tol=limit / 2, maxiter=MAX_ITERATIONS, largest=False
        )
    converged = np.linalg.norm(operator @ vectors - vectors * values, axis=0) <= limit
    return vectors.T[: problem.count][np.logical_and.accumulate(converged[: problem.count])]


def block_inverse(preconditioner: Preconditioner) -> LinearOperator:
    blocks = preconditioner.blocks().to_scipy(len(preconditioner.diagonal))
    factors = splu(sparse.csc_matrix(blocks), permc_spec="NATURAL", diag_pivot_thresh=0)
    return LinearOperator(blocks.shape, factors.solve, dtype=float)
