"""What both eigensolvers share: the problem, its projected matrix and its preconditioner."""

from dataclasses import dataclass

import numpy as np

from liouv.assembly.basis import Basis
from liouv.solvers.backend import Matrix, Product
from liouv.solvers.preconditioner import Preconditioner

SMALL = 200  # up to here a direct method, or a Krylov space that fills the basis, is quickest
MAX_ITERATIONS = 2000


@dataclass(frozen=True, eq=False)
class Eigenproblem:
    """The `count` lowest eigenvectors of a commutant matrix. Vectors are our slices.

    They are sought orthogonal to the orthonormal rows of `excluded`, from the rows of `initial`.
    """

    matrix: Matrix
    basis: Basis
    initial: np.ndarray
    count: int = 1
    excluded: np.ndarray | None = None
    tolerance: float = 1e-8


def projected_product(problem: Eigenproblem) -> Product:
    """P C P + s (1 - P), which moves the excluded directions up the spectrum."""
    excluded, team = problem.excluded, problem.basis.team
    if excluded is None:
        return problem.matrix.apply
    lift = team.max(abs(problem.matrix.rows.to_scipy()).sum(axis=1).max(initial=0)) + 1

    def product(vector: np.ndarray) -> np.ndarray:
        outside = team.sum(excluded @ vector) @ excluded
        image = problem.matrix.apply(vector - outside)
        return image - team.sum(excluded @ image) @ excluded + lift * outside

    return product


def eigenvalue_scale(problem: Eigenproblem) -> float:
    """The unit of residuals: the wanted eigenvalues may be zero, so they cannot serve."""
    trace = problem.basis.team.sum(problem.matrix.rows.diagonal().sum())
    return float(trace) / problem.basis.layout.total or 1.0


def eigen_preconditioner(problem: Eigenproblem) -> Preconditioner:
    shift = np.full(problem.basis.layout.owned, 1e-4 * eigenvalue_scale(problem))
    return Preconditioner([(1.0, problem.matrix.rows)], shift, problem.basis)
