"""The pairs of τ² when τ is divided over the ranks. Only the largest ones are kept."""

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.algebra.turn import sides_of
from liouv.linalg.products.pairs import PairProducts, PairRule
from liouv.linalg.products.screening import SizeHistogram, dropped_weight, screening_threshold
from liouv.linalg.transport import gathered
from liouv.runtime.ranks.team import Team

_PAIRS_PER_RECORD = 1.8  # nearly half of the pairs anticommute, and so give nothing


class ScreenedSquare:
    """About `budget` pairs of strings, those with the largest products. Collective.

    Each holds a string of at least the threshold's square root. Such heavy strings are few, and
    only they are copied to all ranks.

    Attributes
    ----------
    dropped
        An estimate of the squared norm of what screening leaves out of τ².
    """

    def __init__(
        self, strings: Strings, magnitudes: np.ndarray, turned_sites: int, budget: float, team: Team
    ) -> None:
        histogram = SizeHistogram.of(magnitudes, sides_of(strings, turned_sites).orbit_sizes, team)
        self.threshold = screening_threshold(histogram, histogram, 2 * budget)
        self.dropped = dropped_weight(histogram, self.threshold)
        # Even a string at zero keeps its product with the largest one, so that it can grow.
        self._magnitudes = np.maximum(magnitudes, 1.000001 * self.threshold / histogram.top)
        self.heavy_rows = np.flatnonzero(self._magnitudes**2 >= self.threshold * (1 - 1e-9))
        self._strings, self._turned_sites, self._team = strings, turned_sites, team
        pairs = min(budget, histogram.total**2 / 2)
        self.expected = pairs / (_PAIRS_PER_RECORD * (2 if turned_sites else 1)) / team.size

    def source(self, coefficients: np.ndarray | None = None, depth: int = 0) -> PairProducts:
        """Without `coefficients`, the records' values mean nothing."""
        team, ours = self._team, Combination(self._strings, self._magnitudes)
        heavy = gathered(ours.take(self.heavy_rows), team)
        sizes = heavy.coefficients
        if coefficients is not None:
            heavy = Combination(heavy.strings, team.concatenate(coefficients[self.heavy_rows]))
        rule, turned_sites = PairRule(self.threshold, within=True), self._turned_sites
        return PairProducts(
            ours.strings, self._magnitudes, heavy, sizes, turned_sites, rule, self.expected, depth
        )
