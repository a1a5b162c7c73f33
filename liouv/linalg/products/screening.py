"""The threshold on |a b| that keeps a given number of products."""

import math
from typing import Any, NamedTuple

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
        used = counts[:-1].nonzero()[0]
        return cls(top, counts[: used[-1] + 1 if len(used) else 0], float(counts.sum()))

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
    depths = np.arange(len(histogram.counts))
    weights = histogram.counts * _level(2 * depths)
    # A pair is dropped if its two depths add up to `first` or more.
    from_depth = np.append(weights[::-1].cumsum()[::-1], 0)
    return histogram.top**4 * float(weights @ from_depth.take(first - depths, mode="clip"))


def _level(depth: Any) -> Any:
    return 2.0 ** (-depth / _BINS_PER_OCTAVE)


@kernel
def _counts(magnitudes: np.ndarray, multiplicities: np.ndarray, top: float) -> np.ndarray:
    """The last entry counts the zeros. Ratios such as 2 lie mid-bin, safe from rounding."""
    counts = np.zeros(_BINS + 1)
    for k, size in enumerate(magnitudes):
        depth = min(np.log2(top / size) * _BINS_PER_OCTAVE + 0.5, _BINS - 1) if size else _BINS
        counts[int(depth)] += multiplicities[k]
    return counts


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
