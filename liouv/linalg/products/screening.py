"""The threshold on |a b| that keeps a given number of products."""

import math
from typing import NamedTuple

import numpy as np

from liouv.runtime.kernels.jit import kernel
from liouv.runtime.ranks.team import Team

_BINS_PER_OCTAVE = 16  # so a threshold is right to 4%
_BINS = 100 * _BINS_PER_OCTAVE  # 30 decades, far below rounding


class SizeHistogram(NamedTuple):
    """How many magnitudes lie at each distance below the largest, on a logarithmic scale."""

    top: float
    counts: np.ndarray  # zeros are left out
    total: float

    @classmethod
    def of(cls, magnitudes: np.ndarray, multiplicities: np.ndarray, team: Team) -> "SizeHistogram":
        """Of all ranks' magnitudes. Collective."""
        top = team.max(float(magnitudes.max(initial=0)))
        counts = team.sum(_counts(magnitudes, multiplicities, top))
        used, total = _extent(counts)
        return cls(top, counts[:used], total)

    def below(self, count: float) -> float:
        """The magnitude that about `count` exceed."""
        return self.top * _level(int(self.counts.cumsum().searchsorted(count)) + 0.5)


def screening_threshold(left: SizeHistogram, right: SizeHistogram, budget: float) -> float:
    """The t for which about `budget` pairs have ``left * right >= t``; 0 keeps them all."""
    if left.total * right.total <= budget or not left.top or not right.top:
        return 0.0
    return left.top * right.top * _level(_depth_of(left.counts, right.counts, budget) + 0.5)


def dropped_weight(histogram: SizeHistogram, threshold: float) -> float:
    """Roughly Σ a² b² over the ordered pairs of its magnitudes that fall below `threshold`."""
    if not threshold:
        return 0.0
    first = math.ceil(math.log2(histogram.top**2 / threshold) * _BINS_PER_OCTAVE)
    return histogram.top**4 * _weight_from(histogram.counts, first)


def _level(depth: float) -> float:
    return 2.0 ** (-depth / _BINS_PER_OCTAVE)


@kernel
def _counts(magnitudes: np.ndarray, multiplicities: np.ndarray, top: float) -> np.ndarray:
    """The last entry counts the zeros. Ratios such as 2 lie mid-bin, safe from rounding."""
    counts = np.zeros(_BINS + 1)
    for k, size in enumerate(magnitudes):
        depth = min(np.log2(top / size) * _BINS_PER_OCTAVE + 0.5, _BINS - 1) if size else _BINS
        counts[int(depth)] += multiplicities[k]
    return counts


@kernel
def _extent(counts: np.ndarray) -> tuple[int, float]:
    """How many bins are in use, and the count of all magnitudes."""
    used, total = 0, counts[-1]
    for depth in range(len(counts) - 1):
        used, total = depth + 1 if counts[depth] else used, total + counts[depth]
    return used, total


@kernel(fastmath={"reassoc"})
def _depth_of(left: np.ndarray, right: np.ndarray, budget: float) -> int:
    """The least sum of two depths at which the pairs so far reach `budget`."""
    kept = 0.0
    for depth in range(len(left) + len(right) - 1):
        for k in range(max(0, depth + 1 - len(right)), min(depth + 1, len(left))):
            kept += left[np.uint64(k)] * right[np.uint64(depth - k)]
        if kept >= budget:
            return depth
    return len(left) + len(right) - 1


@kernel
def _weight_from(counts: np.ndarray, first: int) -> float:
    """Σ a² b² over the pairs whose depths add up to `first` or more, for a top of 1."""
    weights = np.zeros(len(counts))
    for depth in range(len(counts)):
        weights[depth] = counts[depth] * 4.0 ** (-depth / _BINS_PER_OCTAVE)
    total, deeper, partner = 0.0, 0.0, len(counts)
    for depth, weight in enumerate(weights):
        while partner > max(0, first - depth):
            partner -= 1
            deeper += weights[partner]
        total += weight * deeper
    return total
