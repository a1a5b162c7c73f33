"""Step 3 of the paper's algorithm: minimising Z in the current basis."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from liouv.algebra.combination import Combination
from liouv.linalg.solvers.newton import Minimum, Tolerance
from liouv.linalg.symmetry.orbits import Orbits
from liouv.linalg.transport import norm
from liouv.search.objective.binarity import AssembledBinarity
from liouv.search.objective.descent import BinaryObjective, Descent, descend
from liouv.search.objective.eigen_start import EigenStart
from liouv.search.objective.saddles import is_saddle, nudged
from liouv.search.objective.screening import Screening
from liouv.search.objective.solver import BasisSolver
from liouv.search.objective.terms import Footprint, Plan

# In a basis that is about to change. A rough minimisation can stall beside a resonance and then
# choose the wrong strings, which matters only while the basis is small.
_ROUGH, _CLOSE, _CLOSE_UP_TO = Tolerance(0.05), Tolerance(0.01, 0.02), 5000
_CHEAP_UP_TO = 1000  # strings, in which a Newton step takes under a millisecond
_SCREENED_TOLERANCE = 3e-3  # in place of a quick one, since long columns are right to a tenth of Z
_SOLVED = 1e-12  # of β: a Z that no further effort is spent on
# The share of Z that long columns may drop, and how much more finely they are screened at most.
_DROPPED_IN_PASSING, _DROPPED_AT_LAST, _FINEST = 0.5, 0.15, 8.0**4
_DROPPED_PAIRS = 0.01  # of Z, while strings are chosen for a nearly free model
_RETRIES = 3  # that fail to halve Z, after which a doubtful minimum is kept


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

    guess: Combination
    pairs_per_string: float
    eigen_start: bool


class Minimiser(BasisSolver[AssembledBinarity]):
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
        objective, settings = self.objective, self._settings
        is_due = self.eigen_start.seed is not None
        self.beginning = Beginning(self.tau, self.screening.pairs_per_string, is_due)
        self.is_on_saddle, self._fineness = False, 1.0
        self._tolerance = self._tolerance_for(last)
        objective.image.weight = objective.terms.alpha
        if not last:
            objective.image.weight *= settings.alpha_factor(self.size)
        self.coefficients = self.eigen_start.better_guess(objective, self.coefficients)
        if objective.constraint.screened and self.team.any(not self.coefficients.all()):
            self._descend(_ROUGH)  # screening needs to know which strings matter; zeros do not say
            self.screening.choose_again(self.coefficients)

        self._descend(self._tolerance)
        self._refine_columns(_DROPPED_AT_LAST if last else _DROPPED_IN_PASSING)
        if last:
            self._refine_pairs()
            self._rescue(is_exhausted=False)

    def tighten(self) -> bool:
        self.objective.image.weight = self.objective.terms.alpha
        self._tolerance = Tolerance(self._settings.finest)
        self.screening.be_strict()
        self._descend(self._tolerance)
        self._refine_columns(_DROPPED_AT_LAST)
        self._refine_pairs()
        self._rescue(is_exhausted=True)
        return True

    def needs_refining(self) -> bool:
        dropped = self._settings.beta * self.objective.constraint.dropped
        return dropped > _DROPPED_PAIRS * self.value + self.objective.noise

    def refine(self) -> None:
        """With as many pairs as this Z needs, which later bases then keep too."""
        while self.needs_refining():
            if self.is_late() or not self.screening.add_pairs(self.coefficients, for_good=True):
                return
            self._descend(self._tolerance)

    def footprints(self) -> list[Footprint]:
        return self.objective.footprints(self.screening.pairs_per_string)

    def _tolerance_for(self, last: bool) -> Tolerance:
        settings, size = self._settings, self.size
        if not (last or settings.always_closely):
            return _CLOSE if size <= _CLOSE_UP_TO and not settings.hurries_at(size) else _ROUGH
        if last and size <= _CHEAP_UP_TO:
            return Tolerance(settings.finest)
        if self.objective.image.is_screened and settings.tolerance > settings.finest:
            return Tolerance(_SCREENED_TOLERANCE)
        return Tolerance(settings.tolerance)

    def _begin(self, size: float) -> float:
        self.coefficients = self.coefficients / norm(self.coefficients, self.team)
        return self.screening.begin(size)

    def _descend(self, tolerance: Tolerance) -> None:
        with self.backend.phase("solve"):
            self._adopt(descend(self.objective, self._settings.beta, self.coefficients, tolerance))
        self.steps += self.minimum.steps
        self.iterations += self.minimum.iterations

    def _adopt(self, descent: Descent) -> None:
        self.minimum, self.norm = descent
        self.coefficients, self.value = self.minimum.coefficients, self.minimum.value

    def _refine_pairs(self) -> None:
        """Keep more products of τ² for as long as those that are left out hold Z up."""
        while self.screening.holds_up(self.minimum) and not self.is_late():
            if not self.screening.add_pairs(self.coefficients):
                return
            self._descend(self._tolerance)

    def _refine_columns(self, share: float) -> None:
        """Screen long columns more finely while what they drop is over this share of Z."""
        objective = self.objective
        while self._fineness < _FINEST:
            dropped = objective.image.weight * objective.image.dropped()
            if dropped <= share * self.value + objective.noise or self.is_late():
                return
            self._fineness *= 8
            plan = Plan(np.inf, fineness=self._fineness)
            objective.assemble_again(objective.terms.image, self.coefficients, plan)
            self._descend(self._tolerance)

    def _rescue(self, is_exhausted: bool) -> None:
        """While the minimum is in doubt, perturb it and solve again. The lower one is kept."""
        failures, was_kept = 0, True
        while self._is_in_doubt(is_exhausted) and failures < _RETRIES and not self.is_late():
            before, weight = Descent(self.minimum, self.norm), self.objective.constraint.weight
            if self.minimum.converged or not was_kept:  # else Newton's method only ran out of steps
                self._move_to(nudged(self.basis, self.coefficients, failures))
            self._descend(self._tolerance)
            self._refine_pairs()
            if self.value > before.minimum.value / 2:
                failures += 1
            was_kept = self.value <= (1 - 10 * self._tolerance.gain) * before.minimum.value
            if not was_kept:
                self._move_to(before.minimum.coefficients)
                self.objective.constraint.weight = weight
                self._adopt(before)
                self.objective.evaluate(self.coefficients)
        if self.is_on_saddle:
            self.minimum = self.minimum._replace(converged=False)

    def _is_in_doubt(self, is_exhausted: bool) -> bool:
        """On a saddle; or, with no string left to add, short of a minimum or of a known zero."""
        self.is_on_saddle = False
        if self.value <= _SOLVED * self._settings.beta:
            return False
        if not self.minimum.converged:
            return is_exhausted
        self.is_on_saddle = is_saddle(self.objective, self.coefficients, self.value)
        is_whole = is_exhausted and not self.objective.constraint.screened
        return self.is_on_saddle or (is_whole and self.is_short_of_zero)

    def _move_to(self, coefficients: np.ndarray) -> None:
        self.coefficients = coefficients
        if self.objective.constraint.screened:
            self.screening.choose_again(coefficients)
