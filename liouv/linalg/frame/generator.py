"""The generator [H′, ·] / i of a rotated H, which has very many terms, most of them tiny."""

import math

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.products.brackets import Bracket
from liouv.linalg.products.commutators import CommutatorProducts
from liouv.linalg.products.generator import Effort, Generator, Norm, Symmetry, entry_threshold
from liouv.linalg.products.screening import SizeHistogram
from liouv.linalg.products.sums import squared_norm
from liouv.linalg.products.terms import TermTable
from liouv.linalg.symmetry.orbits import Orbits
from liouv.runtime.kernels.jit import kernel
from liouv.runtime.ranks.team import Team

# The terms that each string visits on average: in L, and in a norm. A small basis has the last.
_VISITS, _VISITS_IN_NORM, _LEAST_VISITS = 60, 200, 1e5
_ALWAYS_KEPT = 0.05  # of the couplings: the terms that decide a string's energy
_DROPPED_IN_NORM, _MOST_EFFORT = 0.04, 64  # the share that may be left out, and the most work
_LEAST_ERROR = 0.01  # of a norm, since two cuts can agree by chance
_SAMPLE_FROM, _SAMPLE_STEP = 1024, 16  # among the smaller terms, one in so many tells their sizes


class ScreenedBracket(Bracket):
    """Keeps the largest |entry × coefficient|. The others count as if each had a row of its own."""

    def __init__(
        self, operator: Combination, site_count: int, coupling: float, visits: float = _VISITS
    ) -> None:
        super().__init__(operator, site_count, False)
        self._visits = visits
        self._highest_floor, self._tails = _ALWAYS_KEPT * coupling, self.table.order_all()
        count = len(operator)
        rows = np.r_[: min(count, _SAMPLE_FROM), _SAMPLE_FROM:count:_SAMPLE_STEP]
        self._sample = TermTable(self.table.operator.take(rows), site_count, False)
        self._sampled_below = self.table.magnitudes[:_SAMPLE_FROM].min()

    def columns(
        self, basis: Basis, coefficients: np.ndarray, fineness: float
    ) -> CommutatorProducts:
        piece = Combination(basis.strings, coefficients)
        visits = max(self._visits * basis.size, _LEAST_VISITS) * fineness ** (1 / 3)
        return self._screened(
            piece, basis.orbits, self.floors(piece, basis.orbits, visits, basis.team)
        )

    def floors(self, piece: Combination, orbits: Orbits, visits: float, team: Team) -> np.ndarray:
        """Those with which the orbits' strings visit about so many terms. Collective."""
        counts = orbits.sizes(piece.strings)
        sizes = np.abs(piece.coefficients) / np.sqrt(counts, dtype=float)
        histogram = SizeHistogram.of(sizes, counts, team)
        threshold = entry_threshold([self], piece.strings, histogram, visits, team)
        return np.minimum(threshold / np.maximum(sizes, 1e-150), self._highest_floor)

    def screened_norm(
        self, piece: Combination, orbits: Orbits, floors: np.ndarray, team: Team
    ) -> tuple[float, float]:
        """‖G τ‖², and how much of that stands in for dropped products. Collective."""
        source = self._screened(piece, orbits, floors)
        kept = squared_norm(source.summands(piece.coefficients), 3, source.expected, team)
        dropped = float(np.sum(source.dropped * piece.coefficients**2))
        return team.sum(kept + dropped), team.sum(dropped)

    def typical_products(self, sites_per_string: float) -> float:
        return self._visits

    def entry_sizes(self, strings: Strings) -> tuple[np.ndarray, np.ndarray]:
        sizes, counts = self._sample.visit_counts(strings)
        return sizes, counts * np.where(sizes < self._sampled_below, _SAMPLE_STEP, 1)

    def _screened(
        self, piece: Combination, orbits: Orbits, floors: np.ndarray
    ) -> CommutatorProducts:
        table, strings = self.table, piece.strings
        source = self.products(strings, orbits.turned_sites, floors)
        first_dropped = np.searchsorted(-table.magnitudes, -floors, side="right")
        lists = (table.starts, table.terms, self._tails)
        source.dropped, visits = _dropped(strings.offsets, strings.factors, lists, first_dropped)
        source.expected = visits / 2
        return source


class DressedBracket(ScreenedBracket):
    """Of an H′ with a `fine` cut. A norm's error is how far that with a `coarse` cut is off.

    It keeps a symmetry if the `bare` bracket does, since the rotations then keep it too.
    """

    is_approximate = True

    def __init__(
        self, fine: Combination, coarse: ScreenedBracket, bare: Generator, coupling: float
    ) -> None:
        super().__init__(fine, coarse.table.site_count, coupling)
        self._bare, self._coarse = bare, coarse

    def folded_norm(self, piece: Combination, orbits: Orbits, team: Team, effort: Effort) -> Norm:
        usual = effort.share * max(
            _VISITS_IN_NORM * orbits.string_count(piece.strings, team), 4 * _LEAST_VISITS
        )
        visits = usual
        while True:
            floors = self.floors(piece, orbits, visits, team)
            value, dropped = self.screened_norm(piece, orbits, floors, team)
            if dropped <= _DROPPED_IN_NORM / effort.share * value or visits >= _MOST_EFFORT * usual:
                break
            visits *= 4
        coarse = self._coarse.screened_norm(piece, orbits, floors, team)[0]
        error = max(math.hypot(value - coarse, dropped) / 2, _LEAST_ERROR * value, 1e-300)
        return Norm(value, error, math.inf)

    def norm(self, piece: Combination, team: Team, effort: Effort | None = None) -> Norm:
        return self.folded_norm(piece, Orbits(), team, effort or Effort())

    def is_kept_by(self, symmetry: Symmetry) -> bool:
        return self._bare.is_kept_by(symmetry)


@kernel
def _dropped(
    offsets: np.ndarray, factors: np.ndarray, lists: tuple[np.ndarray, ...], first: np.ndarray
) -> tuple[np.ndarray, int]:
    """Each string's squared entries from its `first` dropped term on; and the visits before."""
    starts, terms, tails = lists
    squares, visits = np.zeros(len(first)), 0
    for row in range(len(first)):
        for factor in factors[offsets[row] : offsets[row + 1]]:
            low, high = starts[factor], starts[factor + 1]
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if terms[middle] < first[row] else (low, middle)
            visits += low - starts[factor]
            if low < starts[factor + 1]:
                squares[row] += 4 * tails[low]
    return squares, visits
