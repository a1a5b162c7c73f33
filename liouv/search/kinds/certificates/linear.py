"""Solving (C_H + s) x = b in the current basis, by KSP."""

import numpy as np

from liouv.linalg.solvers.backend import MAX_ITERATIONS
from liouv.linalg.solvers.newton import Tolerance
from liouv.linalg.symmetry.orbits import Orbits
from liouv.search.objective.objective import Objective
from liouv.search.objective.pull import AssembledPull
from liouv.search.objective.solver import BasisSolver
from liouv.search.objective.terms import Plan

_ROUGH = Tolerance(np.inf, 0.1)  # one solve, in a basis that is about to change
_CLOSE = 0.03  # the accuracy of each solve in the last basis; chosen
# A basis that holds every string within reach has frequencies down to the level spacing.
_THOROUGH = Tolerance(1e-12, 1e-7)
_LADDER = (MAX_ITERATIONS, 2_000, 8_000, 20_000, 20_000)  # the iterations of ever longer solves
# The last digits get only so many products with an entry of the matrix, about a second's work.
_LAST_DIGITS, _CHEAP_WORK = 1e-6, 1e9
_MOST_SOLVES = 30
_DAMPING = 1e-14  # of its diagonal: C_H is singular, and rounding must not make it indefinite


class LinearSolver(BasisSolver[AssembledPull]):
    """Minimises ‖L x‖² + s‖x‖² - 2⟨b, x⟩.

    It starts from the best multiple of the guess. Each further solve corrects the last from its
    true residual, which L gives more accurately than C_H does.
    """

    unit = 1.0  # the change of its value that moves a bound by 1
    negligible = 0.0  # a move of the bound that is not worth another solve
    _thorough = _THOROUGH

    def __init__(
        self, objective: Objective[AssembledPull], orbits: Orbits, tolerance: float, sites: int
    ) -> None:
        super().__init__(objective, orbits)
        self._close, self._all_strings = Tolerance(tolerance, _CLOSE), 4 ** min(sites, 32) - 1
        self.iterations = 0

    @property
    def gain(self) -> float:
        """How far the solution moves its bound inward, as the matrices see it."""
        return -self.value / self.unit

    def solve(self, last: bool) -> None:
        self._is_thorough = False
        if self.basis.size >= self._all_strings:
            self.tighten()
        else:
            self.solve_briefly(last)

    def solve_briefly(self, last: bool) -> None:
        """With few iterations, even in a basis that holds every string."""
        self._descend(self._close if last else _ROUGH, MAX_ITERATIONS)

    def tighten(self) -> bool:
        if self._is_thorough:
            return False
        self._is_thorough, objective = True, self.objective
        if objective.image.is_screened:
            plan = Plan(np.inf, fineness=np.inf)
            objective.assemble_again(objective.terms.image, self.coefficients, plan)
        first_iteration = self.iterations
        for most in _LADDER:
            before = objective.evaluate(self.coefficients)
            self._descend(self._thorough, most)
            entries = self.footprints()[0].entries * self.basis.layout.total
            work = entries * (self.iterations - first_iteration)
            if not self._deserves_more(before, work) or self.is_late():
                break
        return True

    def _deserves_more(self, before: float, work: float) -> bool:
        least = _THOROUGH.gain * abs(self.value) if work < _CHEAP_WORK else _LAST_DIGITS * self.unit
        return before - self.value > least + self.objective.noise

    def _descend(self, tolerance: Tolerance, most: int) -> None:
        objective, limit = self.objective, self.iterations + 2 * most
        with self.backend.phase("solve"):
            value = objective.evaluate(self.coefficients)
            if factor := self._best_multiple():
                self.coefficients, value = objective.rescale(factor)
            damping = _DAMPING * objective.diagonal()

            def product(vector: np.ndarray) -> np.ndarray:
                return objective.hessian_product(vector, False) + damping * vector

            with self.backend.krylov(objective.preconditioner(), most) as solve:
                for _ in range(_MOST_SOLVES):
                    if self.iterations > limit or not self.team.any(
                        (gradient := objective.gradient()).any()
                    ):
                        break
                    step = solve(product, -gradient, tolerance.krylov)
                    self.iterations += step.iterations
                    if step.direction is None:
                        break
                    gain = value - objective.evaluate(self.coefficients + step.direction)
                    if not gain > 0:
                        objective.evaluate(self.coefficients)
                        break
                    self.coefficients, value = self.coefficients + step.direction, value - gain
                    is_negligible = gain < self.negligible * self.unit
                    if is_negligible or gain / tolerance.gain <= abs(value) + objective.noise:
                        break
        self.value = value

    def _best_multiple(self) -> float:
        """Or 0, if there is none."""
        x, pull = self.coefficients, self.objective.constraint
        sums = [pull.target @ x, self.objective.image.evaluate(x) + pull.shift * x @ x]
        overlap, curvature = map(float, self.team.sum(sums))
        return overlap / curvature if curvature else 0.0


class ConservedSolver(LinearSolver):
    """Minimises ‖L x‖² from a nearly conserved guess, where only a minimum of 0 is of use.

    A pruned operator cannot be conserved, so its solves end once a basis has held more than
    `most_strings`.
    """

    most_strings = np.inf
    _thorough = _THOROUGH._replace(gain=np.inf)  # one solve at a time
    _has_overflowed = False

    def solve(self, last: bool) -> None:
        self._has_overflowed |= self.basis.size > self.most_strings
        if self._has_overflowed:
            self._is_thorough = True  # there is nothing to tighten
            self.value = self.objective.evaluate(self.coefficients)
        else:
            super().solve(last)
            if last:
                self.tighten()

    def _deserves_more(self, before: float, work: float) -> bool:
        return self.value < before / 2
