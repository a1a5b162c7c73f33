"""Newton's method on Z in one basis, with the norm of τ kept away from zero."""

from typing import NamedTuple

import numpy as np

from liouv.linalg.solvers.newton import Minimum, Tolerance, minimise
from liouv.linalg.transport import norm
from liouv.search.objective.binarity import AssembledBinarity
from liouv.search.objective.objective import Objective

BinaryObjective = Objective[AssembledBinarity]
_NEARLY_COLLAPSED = 1.8  # the cost, over β, at which the best squared norm has fallen to a tenth
_COLLAPSED = 1e-6  # a squared norm that counts as zero


class Descent(NamedTuple):
    """Where Newton's method ended. `norm` is 0 if no multiple of that direction beats τ = 0."""

    minimum: Minimum
    norm: float


def descend(
    objective: BinaryObjective, beta: float, guess: np.ndarray, tolerance: Tolerance
) -> Descent:
    """From the best norm in the direction of `guess`. Collective.

    Along a direction whose quadratic terms cost 2β or more, the best norm is zero. The direction
    is then improved under a larger β first.
    """
    backend, steps, iterations = objective.backend, 0, 0
    cost, square = _best_norm(objective, beta, guess)
    if cost > _NEARLY_COLLAPSED * beta:
        objective.constraint.weight = raised = cost  # under which the best squared norm is near ½
        first = minimise(objective, *objective.rescale(0.5**0.5), backend, tolerance)
        cost, square = _best_norm(objective, beta, first.coefficients)
        if square < _COLLAPSED:
            objective.constraint.weight = raised
            objective.evaluate(first.coefficients)
            return Descent(first, 0.0)
        steps, iterations = first.steps, first.iterations
    found = minimise(objective, *objective.rescale(square**0.5), backend, tolerance)
    found = found._replace(steps=found.steps + steps, iterations=found.iterations + iterations)
    return Descent(found, norm(found.coefficients, objective.team))


def _best_norm(
    objective: BinaryObjective, beta: float, direction: np.ndarray
) -> tuple[float, float]:
    """Evaluate at the unit vector; the quadratic terms' cost there, and the best squared norm."""
    objective.constraint.weight = beta
    values = objective.values(direction / norm(direction, objective.team))
    binarity = values.pop(objective.terms.constraint)
    cost = sum(values.values())
    return cost, (beta - cost / 2) / (beta + binarity)
