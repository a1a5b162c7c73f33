"""The threshold on |a b| that keeps a given number of products."""

from typing import Any, NamedTuple

import numpy as np

from liouv.algebra.jit import kernel
from liouv.ranks.team import Team

_BINS_PER_OCTAVE = 16
_BINS = 100 * _BINS_PER_OCTAVE


class Spectrum(NamedTuple):
    """How many magnitudes lie at each distance below the largest, on a logarithmic scale."""

    top: float
    counts: np.ndarray  # zeros are left out
    total: float

    @classmethod
    def of(cls, magnitudes: np.ndarray, multiplicities: np.ndarray, team: Team) -> "Spectrum":
        """Of all ranks' magnitudes. Collective."""
        top = team.max(float(magnitudes.max(initial=0)))
        counts = team.sum(_counts(magnitudes, multiplicities.astype(float), top))
        used = np.flatnonzero(counts[:-1])
        return cls(top, counts[: used[-1] + 1 if len(used) else 0], float(counts.sum()))

    def below(self, count: float) -> float:
        """The magnitude that about `count` exceed."""
        return self.top * _level(np.searchsorted(np.cumsum(self.counts), count) + 0.5)


def screening_threshold(left: Spectrum, right: Spectrum, budget: float) -> float:
    """The t for which about `budget` pairs have ``left * right >= t``; 0 keeps them all."""
    if left.total * right.total <= budget or not left.top or not right.top:
        return 0.0
    kept = np.cumsum(np.convolve(left.counts, right.counts))
    return left.top * right.top * _level(np.searchsorted(kept, budget) + 0.5)


def dropped_weight(spectrum: Spectrum, threshold: float) -> float:
    """Roughly Σ a² b² over the ordered pairs of its magnitudes that fall below `threshold`."""
    if not threshold:
        return 0.0
    weights = spectrum.counts * (spectrum.top * _level(np.arange(len(spectrum.counts)))) ** 2
    first = int(np.ceil(np.log2(spectrum.top**2 / threshold) * _BINS_PER_OCTAVE))
    return float(np.convolve(weights, weights)[first:].sum())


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
