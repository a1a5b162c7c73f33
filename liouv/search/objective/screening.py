"""How many pairs of strings τ² keeps, and whether leaving out the others holds Z up."""

from collections.abc import Callable

import numpy as np

from liouv.algebra.combination import Combination
from liouv.linalg.solvers.newton import Minimum
from liouv.linalg.transport import norm, normalised
from liouv.search.objective.descent import BinaryObjective
from liouv.search.objective.norms import ExactBinarity, measure_binarity
from liouv.search.objective.terms import Figure, Plan

UNSCREENED_UP_TO = 160  # strings, all of whose pairs cost less than the rest of a Newton step
_LEAST_PAIRS = UNSCREENED_UP_TO**2 / 2
_MOST_EASING = 16  # times the pairs that were asked for; a bound on the memory
# Shares of Z, chosen. Screening that errs by the first is eased in the next basis, and by the
# second at once.
_TOLERATED, _FLOOR = 0.03, 0.1
# With no string left to add, the way down is a flat valley, which a far smaller error can block.
_EXHAUSTED_FLOOR = 1e-4


class Screening:
    """Every method is collective, and refers to a `minimum` at which the objective is evaluated.

    Parameters
    ----------
    pairs_per_string
        What τ² keeps at first.
    more_pairs
        From the pairs that it has and the basis's size, how many it may keep next to lift a floor.
    exact, exactly
        As for `measure_binarity`.
    """

    most_effort = 1.0  # of an estimate of the binarity

    def __init__(
        self,
        objective: BinaryObjective,
        beta: float,
        pairs_per_string: float,
        more_pairs: Callable[[float, int], float],
        exact: bool | None,
        exactly: ExactBinarity | None = None,
    ) -> None:
        self._objective, self._beta = objective, beta
        self.pairs_per_string, self._asked_for = pairs_per_string, pairs_per_string
        self._more_pairs, self.exact, self._exactly = more_pairs, exact, exactly
        self._measured: tuple[Minimum, Figure, float] | None = None

    def begin(self, size: float) -> float:
        """The pairs of a new basis."""
        self._floor, self._measured = _FLOOR, None
        self._pairs = max(self.pairs_per_string * size, _LEAST_PAIRS)
        return self._pairs

    def be_strict(self) -> None:
        """For a basis that has no string left to add."""
        self._floor = _EXHAUSTED_FLOOR

    def true_binarity(self, minimum: Minimum, effort: float = 1.0) -> tuple[Figure, float]:
        """That of the normalised minimum, and how far the screened one is from it."""
        if self._measured is None or self._measured[0] is not minimum:
            objective, basis = self._objective, self._objective.basis
            with objective.backend.phase("measure"):
                unit = normalised(Combination(basis.strings, minimum.coefficients), basis.team)
                true = seen = Figure(objective.constraint.measure(unit.coefficients))
                if objective.constraint.screened:
                    effort = min(effort, self.most_effort)
                    true = measure_binarity(
                        unit, basis.orbits, basis.team, self.exact, effort, self._exactly
                    )
            self._measured = minimum, true, abs(true.value - seen.value)
        return self._measured[1:]

    def holds_up(self, minimum: Minimum) -> bool:
        """Whether the pairs that are left out put a floor under Z."""
        missed = max(self.true_binarity(minimum)[1], self._objective.constraint.dropped)
        return self._exceeds(missed, self._floor * minimum.value)

    def add_pairs(self, coefficients: np.ndarray, for_good: bool = False) -> bool:
        """Keep more pairs in this basis, or `for_good`, up to a limit; whether it does."""
        pairs = self._more_pairs(self._pairs, self._objective.basis.size)
        if not self._objective.constraint.screened or pairs <= self._pairs:
            return False
        self._pairs = pairs
        if for_good:
            self.pairs_per_string = max(self.pairs_per_string, pairs / self._objective.basis.size)
        self.choose_again(coefficients)
        return True

    def choose_again(self, coefficients: np.ndarray) -> None:
        """Assemble L̄_O anew, from the pairs that are largest now."""
        objective = self._objective
        unit = coefficients / norm(coefficients, objective.team)
        objective.assemble_again(objective.terms.constraint, unit, Plan(self._pairs))

    def ease_if_wrong(self, minimum: Minimum, true_value: float) -> None:
        """Give the next basis twice the pairs, if these erred by a noticeable share of Z."""
        if self._exceeds(self.true_binarity(minimum)[1], _TOLERATED * true_value):
            doubled = 2 * max(self.pairs_per_string, _LEAST_PAIRS / self._objective.basis.size)
            eased = min(doubled, _MOST_EASING * self._asked_for)
            self.pairs_per_string = max(self.pairs_per_string, eased)

    def _exceeds(self, binarity: float, value: float) -> bool:
        return self._beta * binarity > value + self._objective.noise
