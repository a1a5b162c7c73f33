"""The one Newton loop: inexact steps with a line search, for any backend."""

from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from liouv.linalg.solvers.backend import Backend
from liouv.linalg.solvers.preconditioner import Preconditioner

_MAX_STEPS = 100  # in one basis, where three to five are usual
_CRAWLING = 30  # steps; a long stride any sooner could leave the basin that the start chose
_SUFFICIENT_DECREASE = 1e-4  # Armijo's constant, at its textbook value
_BACKTRACKING = 3  # the factor by which a failed step is shortened; chosen


class Function(Protocol):
    """A sum of squares. Derivatives refer to the point last given to `evaluate`."""

    noise: float  # the value that rounding alone gives; `preconditioner` sets it

    def evaluate(self, coefficients: np.ndarray) -> float: ...
    def gradient(self) -> np.ndarray: ...
    def hessian_product(self, vector: np.ndarray, exact: bool) -> np.ndarray: ...
    def preconditioner(self) -> Preconditioner: ...


class Tolerance(NamedTuple):
    """The least `gain` of a step, as a share of the value, and the accuracy of its solve."""

    gain: float
    krylov: float = 0.1


class Minimum(NamedTuple):
    coefficients: np.ndarray
    value: float
    steps: int
    iterations: int
    converged: bool


def minimise(
    function: Function,
    coefficients: np.ndarray,
    value: float,
    backend: Backend,
    tolerance: Tolerance,
) -> Minimum:
    """Step until one gains too little, or only rounding is left.

    `function` must be evaluated at the `coefficients`, with this `value`. It is left evaluated at
    the minimum.
    """
    preconditioner = function.preconditioner()
    noise, team = function.noise, backend.team
    iterations = 0
    with backend.krylov(preconditioner) as solve:
        for steps in range(_MAX_STEPS):
            gradient = function.gradient()
            if value <= noise or not team.any(gradient.any()):
                return Minimum(coefficients, value, steps, iterations, True)
            # Without its second-order part the Hessian is never indefinite.
            for exact in (True, False):
                product = partial(function.hessian_product, exact=exact)
                step = solve(product, -gradient, tolerance.krylov)
                iterations += step.iterations
                if (direction := step.direction) is not None:
                    products = [
                        gradient @ direction,
                        coefficients @ coefficients,
                        direction @ direction,
                    ]
                    slope, square, step_square = team.sum(products)
                    if slope < 0:
                        break
            else:
                return Minimum(coefficients, value, steps, iterations, False)
            resolution = noise + 2 * np.sqrt(noise * value)
            enough = -slope / 2 <= tolerance.gain * value + resolution
            length = min(1.0, float(np.sqrt(square / step_square)))
            while True:
                trial = coefficients + length * direction
                trial_value = function.evaluate(trial)
                if trial_value <= value + _SUFFICIENT_DECREASE * length * slope:
                    coefficients, value = trial, trial_value
                    break
                length /= _BACKTRACKING
                if not -length * slope > resolution:
                    function.evaluate(coefficients)
                    return Minimum(coefficients, value, steps + 1, iterations, bool(enough))
            if enough:
                return Minimum(coefficients, value, steps + 1, iterations, step.converged)
            if not exact and steps >= _CRAWLING:
                coefficients, value = _stride(function, coefficients, value, length * direction)
    return Minimum(coefficients, value, _MAX_STEPS, iterations, False)


def _stride(
    function: Function, coefficients: np.ndarray, value: float, step: np.ndarray
) -> tuple[np.ndarray, float]:
    """Go on in doubling steps while the value falls, and leave `function` evaluated there.

    Gauss-Newton steps take a downward curvature for an upward one, so they are far too short.
    """
    while (further := function.evaluate(coefficients + step)) < value:
        coefficients, value, step = coefficients + step, further, 2 * step
    function.evaluate(coefficients)
    return coefficients, value
