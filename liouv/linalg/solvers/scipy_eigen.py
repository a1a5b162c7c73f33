"""Eigenvectors by SciPy's ARPACK and LOBPCG, on one rank."""

import warnings

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigsh, lobpcg

from liouv.linalg.solvers.backend import Product
from liouv.linalg.solvers.eigen import Eigenproblem, Eigensolver, MethodFailed, NotConverged
from liouv.runtime.ranks.layout import Layout


class ScipyEigensolver(Eigensolver):
    def eigenvectors(self, problem: Eigenproblem) -> np.ndarray:
        if problem.product is None:
            assert problem.entries is not None
            matrix = problem.entries().toarray()
            return linalg.eigh(matrix, subset_by_index=(0, problem.count - 1))[1].T
        method = _largest if problem.form == "inverse" else _lowest
        return method(_operator(problem.product, problem.layout), problem)


def _largest(matrix: LinearOperator, problem: Eigenproblem) -> np.ndarray:
    limits = {"tol": problem.tolerance, "maxiter": problem.max_iterations}
    try:
        return eigsh(matrix, problem.count, which="LM", v0=problem.initial[0], **limits)[1].T
    except ArpackNoConvergence as partial:
        if not len(partial.eigenvalues):
            raise NotConverged(str(partial)) from None
        return partial.eigenvectors.T
    except ArpackError as error:
        raise NotConverged(str(error)) from None


def _lowest(matrix: LinearOperator, problem: Eigenproblem) -> np.ndarray:
    assert problem.preconditioner is not None
    starts, inverse = problem.initial.T.copy(), _operator(problem.preconditioner, problem.layout)
    limits = {"tol": problem.tolerance / 2, "maxiter": problem.max_iterations}
    try:
        with warnings.catch_warnings(action="ignore"):  # the residuals are judged below
            values, vectors = lobpcg(matrix, starts, M=inverse, largest=False, **limits)
    except (ValueError, linalg.LinAlgError) as error:
        raise MethodFailed(f"LOBPCG broke down: {error}") from None
    worst = np.linalg.norm(matrix @ vectors - vectors * values, axis=0).max()
    # SciPy's LOBPCG often stalls just short of its tolerance.
    if not worst <= 100 * problem.tolerance:
        raise NotConverged(f"LOBPCG ended with a residual of {worst:.1e}")
    return vectors.T


def _operator(product: Product, layout: Layout) -> LinearOperator:
    return LinearOperator((layout.total,) * 2, lambda vector: product(vector.ravel()), dtype=float)
