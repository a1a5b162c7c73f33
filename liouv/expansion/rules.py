"""The expansion rules: ours, the paper's, and none."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from liouv.algebra.strings import Strings
from liouv.assembly.buckets import Buckets
from liouv.assembly.pair_products import PairProducts
from liouv.expansion.candidates import best_candidates, top_rows
from liouv.objective.objective import Objective
from liouv.objective.relaxation import Relaxation, passing_tolerance
from liouv.objective.terms import Point, Pull

GROWTH = 2.0
OVERSHOOT = 1.5
_FIRST_SIZE = 24
_LEAST_WANTED = 500  # small searches screen little
_PRODUCTS_PER_WANTED = 20


class Rule(Protocol):
    """`peak_factor` is the largest basis met during an expansion, over the one it ends with."""

    peak_factor: float
    minimises_fully: bool

    def next_size(self, size: int, expansions: int) -> int | None:
        """The size to aim for after so many expansions, or None if the search is complete."""

    def expand(self, state: Relaxation, size: int) -> Point | None:
        """The next basis with its first coefficients, or None if no string is left to add."""


@dataclass
class AdaptiveRule:
    """Add the strings that gain most, minimise, and keep those whose loss would cost most."""

    max_basis: int
    peak_factor: float = OVERSHOOT
    minimises_fully: bool = False

    def next_size(self, size: int, expansions: int) -> int | None:
        if size >= self.max_basis:
            return None
        # Sizes are counted down from the last, so that every search passes through the same ones.
        least = max(size * GROWTH**0.5, _FIRST_SIZE)
        halvings = max(0, math.floor(math.log(self.max_basis / least, GROWTH)))
        return math.ceil(self.max_basis / GROWTH**halvings)

    def expand(self, state: Relaxation, size: int) -> Point | None:
        with state.backend.phase("expansion"):
            wanted = math.ceil(OVERSHOOT * size) - len(state.point)
            least_gain = state.objective.noise + 1e-12 * state.value
            new = most_gainful(state.objective, state.point.basis, wanted, least_gain)
        if not len(new):
            return None
        grown = Point.join([state.point, new])
        if len(grown) <= size:
            return grown
        state.relax(grown, passing_tolerance(len(grown)))
        with state.backend.phase("expansion"):
            losses = state.point.coefficients**2 * state.objective.diagonal()
            return state.point.take(top_rows(losses, state.point.basis.fingerprints, size))


def most_gainful(objective: Objective, basis: Strings, count: int, least_gain: float) -> Point:
    """The strings with the largest g² / d, each started at half its Newton step."""
    wanted = max(count, _LEAST_WANTED)
    buckets = Buckets.holding(_PRODUCTS_PER_WANTED * wanted, objective.team.share)
    parts = objective.parts.values()
    pulls = [pull for part in parts for pull in part.pulls(buckets, wanted)]

    def curvature(strings: Strings) -> np.ndarray:
        return np.full(len(strings), 1e-300) + sum(part.curvature(strings) for part in parts)

    new = best_candidates(pulls, buckets, basis, count, objective.team, curvature, least_gain)
    return Point(new.basis, -new.coefficients / (2 * curvature(new.basis)))


@dataclass
class PaperRule:
    """Add the largest terms of [H, [H, τ]] and then those of τ² - I, at zero."""

    max_basis: int
    commutator_strings: int
    binarity_strings: int
    truncation: int
    expansions: int
    peak_factor: float = 1.0
    minimises_fully: bool = True

    def next_size(self, size: int, expansions: int) -> int | None:
        if size >= self.max_basis or expansions >= self.expansions:
            return None
        return min(self.max_basis, size + self.commutator_strings + self.binarity_strings)

    def expand(self, state: Relaxation, size: int) -> Point | None:
        # Only the ranking matters, so τ need not be normalised first.
        point, team, part = state.point, state.team, state.commutator
        with state.backend.phase("expansion"):
            (image,) = part.largest_residuals(self.truncation)
            magnitudes = np.abs(image.coefficients)
            image = image.take(top_rows(magnitudes, image.basis.fingerprints, self.truncation))
            table = part.rows[0].table
            buckets = Buckets.holding(table.visits(image.basis), team.share)
            pull = part.pull(table, image, buckets, np.inf)
            count = min(self.commutator_strings, size - len(point))
            grown = _with_largest(point, pull, buckets, count, state)

            buckets = Buckets.holding(len(point) ** 2 / 4, team.share)
            pairs = PairProducts(point.basis, np.abs(point.coefficients), buckets)
            pull = Pull(pairs, point.coefficients, point.coefficients)
            count = min(self.binarity_strings, size - len(grown))
            grown = _with_largest(grown, pull, buckets, count, state)
        return grown if len(grown) > len(point) else None


def _with_largest(
    point: Point, pull: Pull, buckets: Buckets, count: int, state: Relaxation
) -> Point:
    if count == 0:
        return point
    new = best_candidates([pull], buckets, point.basis, count, state.team)
    return Point.join([point, Point(new.basis, np.zeros(len(new)))])


class FixedRule:
    peak_factor = 1.0
    minimises_fully = True

    def next_size(self, size: int, expansions: int) -> int | None:
        return None

    def expand(self, state: Relaxation, size: int) -> Point | None:
        return None
