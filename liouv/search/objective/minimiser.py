"""Step 3 of the paper's algorithm: minimising Z in the current basis."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from liouv.linalg.solvers.newton import Minimum, Tolerance
from liouv.linalg.symmetry.orbits import Orbits
from liouv.linalg.transport import norm
from liouv.search.objective.binarity import AssembledBinarity
from liouv.search.objective.descent import BinaryObjective, descend
from liouv.search.objective.eigen_start import EigenStart
from liouv.search.objective.saddles import is_saddle, nudged
from liouv.search.objective.screening import UNSCREENED_UP_TO, Screening
from liouv.search.objective.solver import Solver
from liouv.search.objective.terms import Plan

# In a basis that is about to change. A rough minimisation can stall beside a resonance and then
# choose the wrong strings, which matters only while the basis is small.
_ROUGH, _CLOSE, _CLOSE_UP_TO = Tolerance(0.05), Tolerance(0.01, 0.02), 5000
_CHEAP_UP_TO = 1000  # strings, in which a Newton step takes under a millisecond
_SCREENED_SLACK = 30  # on a quick tolerance, since a circuit's matrix is only right to a tenth of Z
_SOLVED = 1e-12  # of β: a Z that no further effort is spent on
_DROPPED_IN_PASSING, _DROPPED_AT_LAST, _FINEST = 0.5, 0.15, 8.0**4  # chosen
_NUDGES = 3  # attempts to leave a saddle; chosen


class Settings(NamedTuple):
    """How a search minimises.

    tolerance, always_closely
        The relative gain at which Newton's method ends in the last basis, or in every one.
    finest
        The tolerance where precision is cheap or all that is left: in a small last basis, and in
        one that has no string left to add.
    hurries_at
        Whether a rough minimum will do in a basis of a given size, although that is small.
    alpha_factor
        The factor on α in a basis of a given size, unless that is the last.
    has_zero
        Whether a whole basis is known to hold a zero of Z.
    """

    beta: float
    tolerance: float
    always_closely: bool
    finest: float
    hurries_at: Callable[[int], bool]
    alpha_factor: Callable[[int], float]
    has_zero: bool


class Beginning(NamedTuple):
    """What a continuation needs to repeat the minimisation in this basis."""

    guess: np.ndarray
    pairs_per_string: float
    eigen_start: bool


class Minimiser(Solver[AssembledBinarity]):
    """Newton's method, from the previous basis's minimum.

    Attributes
    ----------
    minimum, norm
        Where it ended, with Z as the screened pairs see it; and the norm there.
    steps, iterations
        Of Newton's method and of KSP, so far.
    is_on_saddle
        Whether Z curves downward where it ended, and no way down was found.
    """

    minimum: Minimum
    norm: float

    def __init__(
        self,
        objective: BinaryObjective,
        orbits: Orbits,
        settings: Settings,
        screening: Screening,
        eigen_start: EigenStart,
    ) -> None:
        super().__init__(objective, orbits)
        self._settings, self.screening, self.eigen_start = settings, screening, eigen_start
        self.steps = self.iterations = 0

    @property
    def is_short_of_zero(self) -> bool:
        """Whether Z is above a zero that a whole basis is known to hold."""
        return self._settings.has_zero and self.value > _SOLVED * self._settings.beta

    def solve(self, last: bool) -> None:
        self.is_on_saddle, self._fineness = False, 1.0
        objective, settings, size = self.objective, self._settings, self.basis.size
        self._tolerance = settings.finest if last and size <= _CHEAP_UP_TO else settings.tolerance
        if objective.image.is_screened and self._tolerance > settings.finest:
            self._tolerance *= _SCREENED_SLACK
        objective.image.weight = (
            1.0 if last else settings.alpha_factor(size)
        ) * objective.terms.alpha
        self.coefficients = self.eigen_start.better_guess(objective, self.coefficients)
        if objective.constraint.screened and self.team.any(not self.coefficients.all()):
            self._descend(_ROUGH)  # screening needs to know which strings matter; zeros do not say
            self.screening.choose_again(self.coefficients)
        self._closely = last or settings.always_closely
        is_small = size <= _CLOSE_UP_TO and not settings.hurries_at(size)
        self._descend(None if self._closely else _CLOSE if is_small else _ROUGH)
        if last:
            self._lift_floor()
            self._leave_saddles()
        else:
            self._refine_image(_DROPPED_IN_PASSING)

    def tighten(self) -> bool:
        image, alpha = self.objective.image, self.objective.terms.alpha
        is_fine, self._tolerance = self._tolerance == self._settings.finest, self._settings.finest
        if loose := not (self._closely and is_fine) or image.weight != alpha:
            image.weight, self._closely = alpha, True
            self._descend()
        self.screening.be_strict()
        return (
            self._lift_floor()
            or loose
            or self._go_on()
            or self._try_nearby()
            or self._leave_saddles()
        )

    def _begin(self, size: float) -> float:
        self.coefficients = self.coefficients / norm(self.coefficients, self.team)
        is_due = self.eigen_start.seed is not None
        self.beginning = Beginning(self.coefficients, self.screening.pairs_per_string, is_due)
        return self.screening.begin(size)

    def _descend(self, tolerance: Tolerance | None = None) -> None:
        """By default to the user's tolerance."""
        tolerance, beta = tolerance or Tolerance(self._tolerance), self._settings.beta
        with self.backend.phase("solve"):
            self._adopt(*descend(self.objective, beta, self.coefficients, tolerance))
        self.steps += self.minimum.steps
        self.iterations += self.minimum.iterations

    def _adopt(self, minimum: Minimum, length: float) -> None:
        self.minimum, self.norm = minimum, length
        self.coefficients, self.value = minimum.coefficients, minimum.value

    def _lift_floor(self) -> bool:
        """Minimise with more pairs for as long as screening holds Z up; whether any were added."""
        before = self.minimum
        self._refine_image(_DROPPED_AT_LAST)
        while self.screening.holds_up(self.minimum) and self.screening.add_pairs(self.coefficients):
            self._descend()
        return self.minimum is not before

    def _refine_image(self, share: float) -> None:
        """Screen a circuit's matrix more finely while what it drops is over this share of Z."""
        objective, weight = self.objective, self.objective.image.weight
        while (
            self._fineness < _FINEST
            and weight * objective.image.dropped() > share * self.value + objective.noise
        ):
            self._fineness *= 8
            with self.backend.phase("assembly"):
                objective.release(objective.terms.image)
                objective.assemble(
                    self.basis, self.coefficients, Plan(np.inf, fineness=self._fineness)
                )
            objective.image.weight = weight
            self._descend(None if self._closely else _CLOSE)

    def _go_on(self) -> bool:
        """A flat valley can outlast Newton's limit on steps; whether more of them halved Z."""
        before = self.value
        if not self.minimum.converged and before > _SOLVED * self._settings.beta:
            self._descend()
        return self.value < before / 2

    def _try_nearby(self) -> bool:
        """Where a zero of Z is known to exist, keep a minimum nearby if it halves Z."""
        stuck = self.minimum.converged or self.basis.size <= UNSCREENED_UP_TO
        if self.objective.constraint.screened or not (stuck and self.is_short_of_zero):
            return False
        return self._nudge(0.5)

    def _leave_saddles(self) -> bool:
        """Go down from a saddle, or else mark it as not converged; whether it was on one."""
        before = self.minimum
        for attempt in range(_NUDGES + 1):
            unsolved = self.minimum.converged and self.value > _SOLVED * self._settings.beta
            if not (unsolved and is_saddle(self.objective, self.coefficients, self.value)):
                break
            if attempt == _NUDGES:
                self.minimum, self.is_on_saddle = self.minimum._replace(converged=False), True
            else:
                self._nudge(1 - 10 * self._tolerance, attempt)
        return self.minimum is not before

    def _nudge(self, share: float, attempt: int = 0) -> bool:
        """Minimise from a point nearby, and keep that if Z falls to this share; whether it did."""
        weight, before, length = self.objective.constraint.weight, self.minimum, self.norm
        self._screen_at(nudged(self.basis, self.coefficients, attempt))
        self._descend()
        self._lift_floor()
        if self.value < share * before.value:
            return True
        self._screen_at(before.coefficients)
        self.objective.constraint.weight = weight
        self._adopt(before, length)
        self.objective.evaluate(self.coefficients)
        return False

    def _screen_at(self, coefficients: np.ndarray) -> None:
        self.coefficients = coefficients
        if self.objective.constraint.screened:
            self.screening.choose_again(coefficients)
