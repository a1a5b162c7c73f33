"""An unbiased estimate of the squared norm of a product with too many terms to sum."""

from collections.abc import Iterable, Sequence

import numpy as np

from liouv.algebra.strings import random_word
from liouv.linalg.products.records import distribute, quotient, summed
from liouv.runtime.kernels.jit import kernel
from liouv.runtime.ranks.team import Team
from liouv.search.objective.terms import Figure

_UNIFORM_SHARE = 0.1  # every group keeps a chance, whatever its screened rows suggest
_LOSSES = np.arange(256) ** 0.75  # a longer row has lost more


class GroupSample:
    """The screened sum, plus what screening misses in some random groups of rows.

    A row's group is the top `depth` bits of its key. A few long rows hold most of what is missed,
    so a uniform sample would be heavy-tailed. Each group is therefore drawn with a chance that its
    screened rows suggest, and weighted by the inverse of that chance (the Horvitz-Thompson
    estimator). The ranks hold the groups in turn, and every method is collective.
    """

    def __init__(self, depth: int, team: Team) -> None:
        self.depth, self._team = depth, team
        self._groups = np.arange(team.rank, 2**depth, team.size)
        self._moments = np.zeros((len(self._groups), 2))  # the screened sum, and its doubt

    def add_screened(
        self, batches: Iterable[np.ndarray], width: int, expected: float, threshold: float
    ) -> None:
        """Add some whole rows of the screened product."""
        for bucket in distribute(batches, width, expected, self._team, self.depth):
            place = (self.depth, self._team.size)
            _add_moments(bucket, *summed(bucket), threshold, place, self._moments)

    def draw(self, samples: float, seed: int) -> np.ndarray:
        """About so many groups, the same on every rank."""
        team, doubts = self._team, self._moments[:, 1]
        appeal = np.sqrt(doubts / (team.max(doubts.max(initial=0)) or 1.0))
        appeal += _UNIFORM_SHARE * team.sum(appeal.sum()) / 2**self.depth or 1.0
        chances = np.minimum(1, samples * appeal / team.sum(appeal.sum()))
        chosen = np.flatnonzero(_uniform(self._groups, seed) < chances)
        self._chances = team.concatenate(chances[chosen])
        self._screened = team.concatenate(self._moments[chosen, 0])
        return team.concatenate(self._groups[chosen])

    def corrected(self, sums: Sequence[float]) -> Figure:
        """The estimate, from our summands of the unscreened sum of each group that was drawn."""
        missed = (self._team.sum(np.array(sums)) - self._screened) / self._chances
        error = float(np.sqrt((1 - self._chances) @ missed**2))
        total = self._team.sum(self._moments[:, 0].sum()) + missed.sum()
        # Noise can outweigh a small norm, and an error of zero would mark the figure as exact.
        return Figure(max(float(total), 0.0), max(error, 1e-300))


@kernel
def _add_moments(
    records: np.ndarray,
    first: np.ndarray,
    sums: np.ndarray,
    counts: np.ndarray,
    threshold: float,
    place: tuple[int, int],
    moments: np.ndarray,
) -> None:
    """Add each row's square, and the square of that square's uncertainty, to its group's."""
    depth, ranks = place
    for row, value in enumerate(sums):
        key, count = records[first[row], 0], counts[row]
        length = _LOSSES[np.uint32(count)] if count < len(_LOSSES) else count**0.75
        dropped = 2 * threshold * length * (np.sqrt(2.0) if key & 1 else 1.0)
        group = np.uint32(np.uint64(key) >> np.uint64(1) >> np.uint64(63 - depth))
        group = np.uint32(quotient(group, ranks))
        moments[group, 0] += value**2
        moments[group, 1] += (dropped * (dropped + abs(value))) ** 2


@kernel
def _uniform(groups: np.ndarray, seed: int) -> np.ndarray:
    """A random number for each group that does not depend on which rank holds it."""
    offset = np.int64(random_word(seed) >> np.uint64(2))
    return np.array([random_word(offset + group) / 2.0**64 for group in groups])
