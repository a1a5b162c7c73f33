"""The paper's transition region: the strengths at which the overlap is bimodal."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from liouv.errors import check_integer, check_real
from liouv.statistics.resampling import RESAMPLES, allowing_nan, grid, replicas
from liouv.statistics.summaries import normalised_counts

_LEAST_SAMPLES = 30
_LEAST_SUPPORT = 0.5


@dataclass(frozen=True, kw_only=True)
class Transition:
    """A finite-basis signature, not proof of a phase.

    Attributes
    ----------
    lower, upper, lower_error, upper_error
        The region and the standard errors of its ends; NaN if there is none, for this `reason`.
    support
        The share of bootstrap resamplings that show a region.
    onset, onset_error
        The strength at which the bin next to overlap 1 first reaches the threshold. It exists
        also where there is no valley, and rises with the number of bins.
    """

    lower: float = math.nan
    upper: float = math.nan
    lower_error: float = math.nan
    upper_error: float = math.nan
    support: float = math.nan
    onset: float = math.nan
    onset_error: float = math.nan
    bins: int
    threshold: float
    reason: str = ""

    @property
    def found(self) -> bool:
        return not self.reason

    def __str__(self) -> str:
        if not self.found:
            return f"no transition: {self.reason}"
        if math.isnan(self.support):
            return f"{self.lower:.3g} to {self.upper:.3g}"
        return (
            f"{self.lower:.3g} ± {self.lower_error:.2g} to {self.upper:.3g} ± "
            f"{self.upper_error:.2g} (bimodal in {self.support:.0%} of resamplings)"
        )


def transition_region(
    table: pd.DataFrame,
    bins: int | None = None,
    threshold: float = 0.75,
    resamples: int = RESAMPLES,
) -> Transition:
    """Where a low and a high peak of the overlap both exceed `threshold` of the maximum.

    The histograms are interpolated linearly between strengths. The two peaks must have a valley
    between them that stays below the threshold at every strength, and each must stand alone at
    one end of the range. By default there is a bin per 32 samples, as in the paper, but 20 to 50.
    """
    strengths, values = grid(table, "overlap")
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    if bins is None:
        bins = int(np.clip(np.median(counts) // 32, 20, 50))
    edges = np.linspace(0, 1, check_integer("bins", bins, 3) + 1)
    if not 0 < check_real("threshold", threshold) < 1:
        raise ValueError(f"threshold must lie between 0 and 1, not {threshold}")
    enough = counts >= _LEAST_SAMPLES
    if enough.sum() < 3:
        reason = f"it takes three strengths with at least {_LEAST_SAMPLES} samples each to tell"
        return Transition(bins=bins, threshold=threshold, reason=reason)
    strengths, values = strengths[enough], values[:, enough]

    def marks(data: np.ndarray) -> tuple[float, float, float, str]:
        heights = normalised_counts(data, edges)
        rises = heights[0, -1] <= threshold < heights[:, -1].max()
        onset = _first_crossing(strengths, heights[:, -1:], threshold) if rises else math.nan
        return onset, *_coexistence(strengths, heights, threshold)

    onset, lower, upper, reason = marks(values)
    resampled = replicas(lambda data: marks(data)[:3], values, resamples).reshape(-1, 3)
    with allowing_nan():
        errors = np.nanstd(resampled, axis=0, ddof=1).tolist()
        support = float(np.mean(~np.isnan(resampled[:, 1])))
    if not reason and support < _LEAST_SUPPORT:
        reason = (
            f"two peaks from {lower:.3g} to {upper:.3g} recur in only {support:.0%} of "
            "resamplings, so they may be noise"
        )
    return Transition(
        lower=math.nan if reason else lower,
        upper=math.nan if reason else upper,
        lower_error=math.nan if reason else errors[1],
        upper_error=math.nan if reason else errors[2],
        support=support,
        onset=onset,
        onset_error=math.nan if math.isnan(onset) else errors[0],
        bins=bins,
        threshold=threshold,
        reason=reason,
    )


def transition_sensitivity(
    table: pd.DataFrame,
    bins: Sequence[int] = (10, 20, 25, 50),
    thresholds: Sequence[float] = (0.6, 0.75, 0.9),
    resamples: int = RESAMPLES,
) -> pd.DataFrame:
    """`transition_region` for each choice of bins and threshold, a row each."""
    choices = itertools.product(bins, thresholds)
    return pd.DataFrame(asdict(transition_region(table, *pair, resamples)) for pair in choices)


def _coexistence(
    strengths: np.ndarray, heights: np.ndarray, threshold: float
) -> tuple[float, float, str]:
    """The ends of the region, or NaN and the reason."""
    above = heights > threshold
    peaks = np.flatnonzero(above.any(axis=0))
    ridge = heights.max(axis=0)
    reason = "the distribution has one peak, which moves smoothly or not at all"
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
