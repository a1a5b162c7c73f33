"""The threshold on |a b| that keeps a given number of products."""

import numpy as np

_BINS_PER_OCTAVE = 16
_OCTAVES = 100


def screening_threshold(
    left: np.ndarray, right: np.ndarray, budget: float, multiplicity: np.ndarray | float = 1.0
) -> float:
    """The t for which about `budget` pairs have ``left[a] * right[b] >= t``; 0 keeps them all.

    A pair with `right[b]` counts `multiplicity[b]` times.
    """
    weights = np.broadcast_to(multiplicity, right.shape)
    if len(left) * weights.sum() <= budget or not left.any() or not right.any():
        return 0.0
    left_top, left_counts = _log_histogram(left, None)
    right_top, right_counts = _log_histogram(right, weights)
    kept = np.cumsum(np.convolve(left_counts, right_counts))
    bins = np.searchsorted(kept, budget) + 2
    return float(np.exp2((left_top + right_top - bins) / _BINS_PER_OCTAVE))


def _log_histogram(values: np.ndarray, weights: np.ndarray | None) -> tuple[int, np.ndarray]:
    """Counts by distance below the largest value; zeros are left out."""
    positive = values > 0
    levels = np.ceil(np.log2(values[positive]) * _BINS_PER_OCTAVE).astype(np.int64)
    top = int(levels.max())
    depths = np.minimum(top - levels, _OCTAVES * _BINS_PER_OCTAVE)
    return top, np.bincount(depths, None if weights is None else weights[positive]).astype(float)
