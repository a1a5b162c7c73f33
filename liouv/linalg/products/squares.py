"""The pairs of τ² when τ is divided over the ranks: the largest ones, or all of them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.algebra.turn import sides_of
from liouv.linalg.products.pairs import PairProducts, PairRule, group_keys, groups_of
from liouv.linalg.products.screening import SizeHistogram, dropped_weight, screening_threshold
from liouv.linalg.transport import gathered, sent
from liouv.runtime.ranks.team import Team

_PAIRS_PER_RECORD = 1.8  # nearly half of the pairs anticommute, and so give nothing
_STRINGS_PER_CHUNK = 400  # chosen: a smaller chunk is not worth a message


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


class Meeting(NamedTuple):
    """The strings whose products, with one from each list, lie in some `groups`.

    Each list is in runs of ascending keys. `chunk_bits` is as for `FewPartners`.
    """

    local: Combination
    remote: Combination
    groups: list[int]
    chunk_bits: int


def meetings(
    piece: Combination,
    turned_sites: int,
    unfolded: bool,
    depth: int,
    team: Team,
    groups: np.ndarray | None = None,
) -> Iterator[Meeting]:
    """Bring together every pair whose product lies in some `groups` of 2**`depth`, or in any.

    The strings are first distributed in chunks, by the top bits of their group. Products with the
    top bits s join chunk h with chunk h ^ s. So for each s the ranks swap copies of their chunks,
    and none ever holds more than that. Collective.
    """
    # Unless the ranks are a power of two, each needs several chunks for an even load.
    chunks_per_rank = 1 if team.size.bit_count() == 1 else 3
    chunks = min(team.size * chunks_per_rank, team.sum(len(piece)) / _STRINGS_PER_CHUNK)
    chunk_bits = min(depth, math.ceil(math.log2(max(1, chunks))))
    owners = groups_of(_keys(piece, turned_sites, unfolded), chunk_bits) % team.size
    local = sent(piece, owners, team)
    del piece, owners
    local = local.take(_keys(local, turned_sites, unfolded).argsort())
    local_chunks = groups_of(_keys(local, turned_sites, unfolded), chunk_bits)
    groups = np.arange(2**depth) if groups is None else groups
    shifts = groups >> (depth - chunk_bits)
    for shift in sorted(set(shifts.tolist())):
        remote = sent(local, (local_chunks ^ shift) % team.size, team)
        yield Meeting(local, remote, groups[shifts == shift].tolist(), chunk_bits)
        del remote  # before the next ones arrive


def products_of(
    meeting: Meeting, turned_sites: int, unfolded: bool, depth: int, expected: float
) -> PairProducts:
    """Each pair once. Select the meeting's groups one after another."""

    def ranking(part: Combination) -> np.ndarray:
        # Any order will do to list a pair once. This one spares whole runs of strings the work.
        keys = _keys(part, turned_sites, unfolded)
        return (keys << np.uint64(meeting.chunk_bits) >> np.uint64(12)).astype(float)

    local, remote, rule = meeting.local, meeting.remote, PairRule(within=True, unfolded=unfolded)
    return PairProducts(
        local.strings, ranking(local), remote, ranking(remote), turned_sites, rule, expected, depth
    )


def _keys(part: Combination, turned_sites: int, unfolded: bool) -> np.ndarray:
    return group_keys(sides_of(part.strings, turned_sites), bool(turned_sites) and not unfolded)
