"""The paper's reading of the overlap's histograms, as a rule. It describes, and tests nothing."""

import math
from typing import Any

import numpy as np

from liouv.study.statistics.resampling import allowing_nan, replicas
from liouv.study.statistics.summaries import bin_cells, normalised_counts

ENDS = ("lower", "upper", "lower_error", "upper_error")
_LEAST_SUPPORT = 0.5


def read_histograms(
    strengths: np.ndarray, values: np.ndarray, bins: int, threshold: float, resamples: int
) -> dict[str, Any]:
    """Where two peaks exceed `threshold` of the maximum, as fields of a `Transition`."""

    def marks(cells: np.ndarray) -> tuple[float, float, float, str]:
        heights = normalised_counts(cells, bins)
        rises = heights[0, -1] <= threshold < heights[:, -1].max()
        onset = _first_crossing(strengths, heights[:, -1:], threshold) if rises else math.nan
        return onset, *_coexistence(strengths, heights, threshold)

    cells = bin_cells(values, np.linspace(0, 1, bins + 1))
    onset, lower, upper, reason = marks(cells)
    resampled = replicas(lambda data: marks(data)[:3], cells, resamples).reshape(-1, 3)
    with allowing_nan():
        errors = np.nanstd(resampled, axis=0, ddof=1).tolist()
        support = float(np.mean(~np.isnan(resampled[:, 1])))
    if not reason and support < _LEAST_SUPPORT:
        reason = (
            f"the region {lower:.3g} to {upper:.3g} recurs in only {support:.0%} of resamplings"
        )
    ends = () if reason else zip(ENDS, (lower, upper, *errors[1:]), strict=True)
    reading: dict[str, Any] = {f"histogram_{name}": value for name, value in ends}
    reading |= {"onset": onset, "onset_error": math.nan if math.isnan(onset) else errors[0]}
    return reading | {"support": support, "histogram_reason": reason}


def _coexistence(
    strengths: np.ndarray, heights: np.ndarray, threshold: float
) -> tuple[float, float, str]:
    """The ends of the region, or NaN and the reason."""
    above = heights > threshold
    peaks = np.flatnonzero(above.any(axis=0))
    ridge = heights.max(axis=0)
    reason = "no valley between two peaks stays below the threshold"
    if not len(peaks):
        return math.nan, math.nan, reason
    for valley in np.argsort(ridge, kind="stable"):
        if ridge[valley] > threshold or not peaks[0] < valley < peaks[-1]:
            continue
        if above[0, valley:].any() or above[-1, :valley].any():
            reason = "the strengths do not run from a low peak alone to a high peak alone"
            continue
        lower = _first_crossing(strengths, heights[:, valley:], threshold)
        upper = _first_crossing(strengths[::-1], heights[::-1, :valley], threshold)
        if lower <= upper:
            return lower, upper, ""
        reason = f"the peak jumps near {(lower + upper) / 2:.3g} with no strength showing both"
    return math.nan, math.nan, reason


def _first_crossing(strengths: np.ndarray, heights: np.ndarray, threshold: float) -> float:
    """Where, in the order given, the first bin rises through the threshold."""
    row = int(np.argmax((heights > threshold).any(axis=1)))
    before, after = heights[row - 1 : row + 1, heights[row] > threshold]
    share = ((threshold - before) / (after - before)).min()
    return float(strengths[row - 1] + share * (strengths[row] - strengths[row - 1]))
