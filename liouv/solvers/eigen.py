"""What both eigensolvers share: the projected matrix and its preconditioner."""

import numpy as np

from liouv.ranks.team import Team
from liouv.solvers.backend import Eigenproblem, Preconditioner, Product

SMALL = 200  # up to here a direct method, or a Krylov space that fills the basis, is quickest


def projected_product(problem: Eigenproblem, apply: Product, team: Team) -> Product:
    """Our share of P C P + s (1 - P), which moves the excluded directions up the spectrum."""
    excluded = problem.excluded
    if excluded is None:
        return apply
    lift = team.sum(abs(problem.matrix).sum(axis=1)).max() / team.size + 1

    def product(vector: np.ndarray) -> np.ndarray:
        outside = (excluded @ vector) @ excluded
        image = apply(vector - outside)
        return image - (excluded @ image) @ excluded + lift * outside

    return product


def eigenvalue_scale(problem: Eigenproblem, team: Team) -> float:
    """The unit of residuals: the wanted eigenvalues may be zero, so they cannot serve."""
    return float(team.sum(problem.matrix.diagonal()).mean()) or 1.0


def eigen_preconditioner(problem: Eigenproblem, team: Team) -> Preconditioner:
    shift = np.full(problem.layout.size, 1e-4 * eigenvalue_scale(problem, team))
    return Preconditioner(problem.matrix, shift, problem.layout)
