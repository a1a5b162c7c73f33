"""Whether a sweep shows a transition: two peaks of the overlap, and weight passing between them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from liouv.errors import check_integer, check_real
from liouv.results.display import Row, Summary
from liouv.study.statistics.histogram_rule import ENDS, read_histograms
from liouv.study.statistics.resampling import RESAMPLES, allowing_nan, grid, table_of
from liouv.study.statistics.transfer import minor_peak, shares_above, transfer_p_values
from liouv.study.statistics.valleys import Valley, cell_counts, valleys_of

LEVEL = 0.05
LEAST_SAMPLES = 30
TOO_FEW = ("too few samples", "too few strengths")  # the verdicts that leave the question open
_TELLING_SAMPLES = 200  # with fewer, even clear peaks are often missed; see bench/transitions.py
_LEAST_STRENGTHS = 3
_SIDE_SHARE = 0.2
_SAME_PLACE = 0.07  # how far the top of one peak may wander between strengths
_SMALLEST_SHOWN = 1e-4
_NO_COLUMNS = ("p_values", "valleys", "control")
_FREE_FERMIONS = (
    "the exact l-bits of free fermions show two peaks too, while their searched l-bits get "
    '"one peak" in all four of the paper\'s models'
)
_WIDE = 1000.0  # a ratio of positive values from which their logarithms are taken


@dataclass(frozen=True, kw_only=True, repr=False)
class Transition(Summary):
    """What `transition_region` found. It describes the histogram, and is no proof of a phase.

    Attributes
    ----------
    found
        Whether the overlap has two peaks and weight passes from the lower to the higher, at the
        level 0.05 for the whole sweep.
    verdict, reason
        "transition", or else "one peak", "side peak", "two peaks", "too few samples" or "too few
        strengths", with the reason as a sentence.
    p_value
        For the whole sweep, against the hypothesis of one peak at every strength.
    transfer_p_value
        The same, counting only the valleys that weight passes over. It decides `found`.
    p_values, valleys
        Series by strength: the p-value against one peak, not corrected for the number of
        strengths, and the overlap at the valley where that is at most 0.05. Both are NaN with
        fewer than 30 samples. All p-values are Monte Carlo estimates, and below 0.01 they are
        extrapolated.
    side_peak, side_peak_share
        The overlap at a small peak that takes no part in a transition, and the median share of
        the samples on its side of the valley; NaN if there is none.
    lower, upper, lower_error, upper_error
        The region and the standard errors of its ends; NaN unless `found`. It is the region of
        the histogram rule. Where that has none, it spans the strengths with significant valleys,
        and has no errors.
    histogram_lower, histogram_upper, histogram_lower_error, histogram_upper_error
        The region by the paper's histogram rule, with `bins` and `threshold`, whatever the test
        says. It is a description and no evidence. NaN if there is none, for `histogram_reason`.
    support
        The share of bootstrap resamplings in which the histogram rule gives a region.
    onset, onset_error
        The strength at which the bin next to overlap 1 first reaches the threshold. It exists
        also where there is no valley, and rises with the number of bins.
    bins, threshold, histogram_reason
        The settings of the histogram rule, and why it gave no region if it gave none.
    quantity
        What was tested. Where this text says overlap, it means that quantity.
    control
        The `Transition` of the control, if one was given. It changes none of the other fields.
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
    verdict: str = ""
    p_value: float = math.nan
    transfer_p_value: float = math.nan
    side_peak: float = math.nan
    side_peak_share: float = math.nan
    histogram_lower: float = math.nan
    histogram_upper: float = math.nan
    histogram_lower_error: float = math.nan
    histogram_upper_error: float = math.nan
    histogram_reason: str = ""
    quantity: str = "overlap"
    control: "Transition | None" = None
    p_values: pd.Series = field(default_factory=lambda: pd.Series(dtype=float), compare=False)
    valleys: pd.Series = field(default_factory=lambda: pd.Series(dtype=float), compare=False)

    @property
    def found(self) -> bool:
        """Whether the verdict is "transition"."""
        return not self.reason

    def __str__(self) -> str:
        return f"{shape_text(self)}. Caution: {control_text(self)}"

    def rows(self) -> list[Row]:
        rows: list[Row] = [("transition" if self.found else "verdict", shape_text(self))]
        if not math.isnan(self.p_value):
            rows.append(
                ("two peaks anywhere", p_text(self.p_value), "against one at every strength")
            )
        if not math.isnan(self.side_peak):
            place = side_peak_text(self.quantity, self.side_peak, self.side_peak_share)
            rows.append(("side peak", place))
        histograms = ("histograms", histogram_text(self), "the paper's rule, which is no test")
        return [*rows, histograms, ("control", control_text(self))]


def transition_region(
    table: pd.DataFrame,
    bins: int | None = None,
    threshold: float = 0.75,
    resamples: int = RESAMPLES,
    *,
    quantity: str = "overlap",
    control: Any = None,
) -> Transition:
    """Test whether weight passes between two peaks of the overlap, and say at which strengths.

    With one peak at every strength, `found` is True in at most 5% of sweeps. The exact l-bits of
    free fermions pass the test too, though their searched ones get "one peak". So read it beside a
    `control`, which is `Study.control` or its table, and is tested in the same way.

    `table` is `Study.table()`, or a frame with the columns "strength", "sample" and "overlap".
    `quantity` names another column to test. It is mapped onto 0 to 1, by its logarithm if it spans
    many decades, and reversed if its median falls with the strength.

    `bins` and `threshold` belong to the paper's histogram rule, and do not change the test. By
    default there is a bin per 32 samples, but 20 to 50. The region is where both peaks exceed the
    `threshold` share of the maximum. Its errors come from `resamples` bootstrap resamplings; 0
    skips them.
    """
    found = _Evidence(table, quantity).described(bins, threshold, resamples)
    if control is None:
        return found
    theirs = _Evidence(table_of(control), quantity).described(bins, threshold, resamples)
    return replace(found, control=theirs)


def transition_sensitivity(
    table: pd.DataFrame,
    bins: Sequence[int] = (10, 20, 25, 50),
    thresholds: Sequence[float] = (0.6, 0.75, 0.9),
    resamples: int = RESAMPLES,
    *,
    quantity: str = "overlap",
) -> pd.DataFrame:
    """A row for each choice of `bins` and `thresholds`, with the attributes of its `Transition`.

    Those that are by strength are left out, and the test is the same in every row. `table`,
    `resamples` and `quantity` are as for `transition_region`.
    """
    evidence = _Evidence(table, quantity)
    names = [item.name for item in fields(Transition) if item.name not in _NO_COLUMNS]
    rows = (evidence.described(*pair, resamples) for pair in itertools.product(bins, thresholds))
    return pd.DataFrame([[getattr(row, name) for name in names] for row in rows], columns=names)


def overlap_valleys(table: pd.DataFrame, *, quantity: str = "overlap") -> pd.DataFrame:
    """A row for each valley that the test examined in the overlap's distributions.

    The columns are the "strength", the "p_value" (not corrected for the number of strengths), the
    overlaps at the "valley" and at its "low_peak" and "high_peak", and the "share_above" of the
    samples. A strength has a row for its likeliest valley. If that is significant, each side is
    tested again, so that a side peak cannot hide another valley.

    `table` and `quantity` are as for `transition_region`, but one strength is enough.
    """
    return _Evidence(table, quantity).valley_table()


def p_text(p_value: float) -> str:
    return f"p < {_SMALLEST_SHOWN:g}" if p_value < _SMALLEST_SHOWN else f"p = {p_value:.2g}"


def side_peak_text(quantity: str, place: float, share: float) -> str:
    digits = ".2f" if quantity == "overlap" else ".3g"
    return f"at {quantity} {place:{digits}}, with {share:.1%} of the samples"


def shape_text(found: Transition) -> str:
    """The verdict on the histogram's shape, which is never to be shown without `control_text`."""
    if not found.found:
        return f"no transition: {found.reason}"
    text = _region_text(found.lower, found.upper, found.lower_error, found.upper_error)
    if math.isnan(found.transfer_p_value):
        return text
    evidence = f"weight passes between two peaks, {p_text(found.transfer_p_value)}"
    if found.histogram_reason:
        evidence += "; these are the strengths with a significant valley"
    return f"{text} ({evidence})"


def control_text(found: Transition, study: str = "STUDY") -> str:
    """What the control, or the lack of one, means for the verdict."""
    if (control := found.control) is None:
        text = (
            f"there is no control; add one with `liouv sweep {study} --control free`, or "
            'sweep(..., control="free")'
        )
    elif control.verdict in TOO_FEW:
        text = f"whether the control shows the same signature is open, as it has {control.verdict}"
    elif control.found:
        who = "the control shows the same" if found.found else "only the control shows the"
        text = f"{who} signature, at {shape_text(control)}"
    elif found.found:
        text = f"the control does not show the same signature here: {control.reason}"
    else:
        text = "neither the study nor its control shows the signature"
    return f"{text}. Two peaks are no proof of a many-body transition: {_FREE_FERMIONS}"


def histogram_text(found: Transition) -> str:
    """What the histogram rule reads."""
    if math.isnan(found.histogram_lower):
        return f"no region: {found.histogram_reason}"
    ends = found.histogram_lower, found.histogram_upper
    text = _region_text(*ends, found.histogram_lower_error, found.histogram_upper_error)
    return text if math.isnan(found.support) else f"{text} (in {found.support:.0%} of resamplings)"


def _region_text(lower: float, upper: float, lower_error: float, upper_error: float) -> str:
    if math.isnan(lower_error):
        return f"{lower:.3g}" if lower == upper else f"{lower:.3g} to {upper:.3g}"
    return f"{lower:.3g} ± {lower_error:.2g} to {upper:.3g} ± {upper_error:.2g}"


class _Evidence:
    """The test on a table, at the strengths that have enough samples."""

    def __init__(self, table: pd.DataFrame, quantity: str) -> None:
        strengths, values = grid(table, quantity)
        if np.isinf(values).any():
            raise ValueError(f"the column {quantity!r} has an infinite value")
        # A little beyond the range is a tail, as in data that were made up or smoothed.
        if quantity == "overlap" and len(wild := values[np.abs(values - 0.5) > 1.5]):
            raise ValueError(f"an overlap lies between 0 and 1, but the table has {wild[0]:g}")
        self._quantity = quantity
        self._range = _UnitRange(quantity, values)
        values = self._range(values)
        self._index = pd.Index(strengths, name="strength")
        self._samples = np.count_nonzero(~np.isnan(values), axis=0)
        tested = self._samples >= LEAST_SAMPLES
        self._strengths, self._values = strengths[tested], values[:, tested]
        self._counts = cell_counts(self._values)
        self._valleys = [valleys_of(row) for row in self._counts]
        self._p_values = np.array([found[0].p_value if found else 1.0 for found in self._valleys])
        self._transfers = transfer_p_values(self._valleys, self._counts)

    def described(self, bins: int | None, threshold: float, resamples: int) -> Transition:
        if bins is None:
            bins = int(np.clip(np.median(self._samples) // 32, 20, 50))
        bins = check_integer("bins", bins, 3)
        resamples = check_integer("resamples", resamples)
        if not 0 < check_real("threshold", threshold) < 1:
            raise ValueError(f"threshold must lie between 0 and 1, not {threshold}")
        reading: dict[str, Any] = {
            "histogram_reason": f"it needs three strengths with {LEAST_SAMPLES} samples each"
        }
        if len(self._strengths) >= _LEAST_STRENGTHS:
            reading = read_histograms(self._strengths, self._values, bins, threshold, resamples)
        side_peak, side_peak_share = self._side_peak()
        side_peak = float(self._range.back(side_peak))
        verdict, reason = self._verdict(side_peak, side_peak_share)
        if not reason and reading["histogram_reason"]:
            significant = self._strengths[_adjusted(self._transfers) <= LEVEL]
            reading |= {"lower": float(significant[0]), "upper": float(significant[-1])}
        elif not reason:
            reading |= {name: reading[f"histogram_{name}"] for name in ENDS}
        places = [
            found[0].overlap if p_value <= LEVEL else math.nan
            for found, p_value in zip(self._valleys, self._p_values, strict=True)
        ]
        return Transition(
            **reading,
            bins=bins,
            threshold=threshold,
            verdict=verdict,
            reason=reason,
            p_value=_for_the_sweep(self._p_values),
            transfer_p_value=_for_the_sweep(self._transfers),
            side_peak=side_peak,
            side_peak_share=side_peak_share,
            p_values=self._by_strength(self._p_values, "p_value"),
            valleys=self._by_strength(self._range.back(places), "valley"),
            quantity=self._quantity,
        )

    def valley_table(self) -> pd.DataFrame:
        rows = []
        for row, strength in enumerate(self._strengths):
            for valley in sorted(self._valleys[row], key=lambda valley: valley.cell):
                places = self._range.back([valley.overlap, valley.low.overlap, valley.high.overlap])
                share_above = shares_above(valley, self._counts)[row]
                rows.append((strength, valley.p_value, *places, share_above))
        names = ["strength", "p_value", "valley", "low_peak", "high_peak", "share_above"]
        return pd.DataFrame(rows, columns=names, dtype=float)

    def _by_strength(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values, self._strengths, float, name).reindex(self._index)

    def _verdict(self, side_peak: float, side_peak_share: float) -> tuple[str, str]:
        if len(self._index) == len(self._strengths) < _LEAST_STRENGTHS:
            return "too few strengths", (
                "too few strengths to tell whether weight passes, which takes three (against one "
                f"peak at every strength, {p_text(_for_the_sweep(self._p_values))})"
            )
        if len(self._strengths) < _LEAST_STRENGTHS:
            return "too few samples", (
                f"too few samples to tell; it takes three strengths with {LEAST_SAMPLES} samples "
                f"each, and there {'is' if len(self._strengths) == 1 else 'are'} "
                f"{len(self._strengths)}"
            )
        if _for_the_sweep(self._transfers) <= LEVEL:
            return "transition", ""
        evidence = p_text(_for_the_sweep(self._p_values))
        samples = int(np.median(self._samples[self._samples > 0]))
        significant = self._significant()
        shares = [minor_peak(item, self._counts[row])[1] for row, item in significant]
        if significant and (math.isnan(side_peak) or np.median(shares) >= _SIDE_SHARE):
            return "two peaks", (
                f"there are two peaks ({evidence}), but no weight is seen to pass from the lower "
                "to the higher as the strength grows"
            )
        if significant:
            where = side_peak_text(self._quantity, side_peak, side_peak_share)
            return "side peak", (
                f"there is a side peak {where} ({evidence}), "
                "but no weight is seen to pass between it and the main peak"
            )
        if samples < _TELLING_SAMPLES:
            return "too few samples", (
                f"too few samples to tell; {samples} for each strength fit one peak ({evidence}), "
                f"but below {_TELLING_SAMPLES} even two clear peaks are often missed"
            )
        values = "overlaps" if self._quantity == "overlap" else f"values of {self._quantity}"
        return "one peak", f"the {values} fit one peak at every strength ({evidence})"

    def _significant(self) -> list[tuple[int, Valley]]:
        """The valleys that stand after correcting for the number of strengths."""
        cut = LEVEL * np.sum(_adjusted(self._p_values) <= LEVEL) / max(1, len(self._p_values))
        return [
            (row, valley)
            for row, found in enumerate(self._valleys)
            for valley in found
            if valley.p_value <= cut
        ]

    def _side_peak(self) -> tuple[float, float]:
        """Of the small peaks that take no part in a transition, the one seen at most strengths."""
        peaks, passing = [], []
        for row, valley in self._significant():
            peak, share = minor_peak(valley, self._counts[row])
            alone = sum(item.p_value <= LEVEL for item in self._valleys[row]) == 1
            if self._transfers[row] <= LEVEL and (alone or share >= _SIDE_SHARE):
                passing += [valley.low.overlap, valley.high.overlap]
            elif share < _SIDE_SHARE:
                peaks.append((peak.overlap, share))
        small = [
            (overlap, share)
            for overlap, share in peaks
            if all(abs(overlap - other) > _SAME_PLACE for other in passing)
        ]
        if not small:
            return math.nan, math.nan
        overlaps, shares = np.array(small).T
        near = np.abs(overlaps[:, None] - overlaps) < _SAME_PLACE
        group = near[np.argmax(near.sum(axis=1))]
        return float(np.median(overlaps[group])), float(np.median(shares[group]))


def _adjusted(p_values: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's adjustment. Its least value is Simes's p-value for the whole set."""
    return false_discovery_control(p_values) if len(p_values) > 1 else p_values


def _for_the_sweep(p_values: np.ndarray) -> float:
    return float(_adjusted(p_values).min()) if len(p_values) else math.nan


class _UnitRange:
    """Maps a quantity to a number from 0 to 1 that grows with the strength, as an overlap does."""

    def __init__(self, quantity: str, values: np.ndarray) -> None:
        self._logarithmic = False
        self._ends = (0.0, 1.0)
        if quantity == "overlap" or not len(finite := values[np.isfinite(values)]):
            return
        low, high = finite.min(), finite.max()
        self._logarithmic = bool(0 < _WIDE * low < high and np.median(finite) < high / 20)
        if self._logarithmic:
            self._ends = np.log(low), np.log(high)
        elif low < high and not (low >= 0 and 0.5 < high <= 1):
            margin = 1e-6 * (high - low)  # the test takes values at 0 and 1 for points of their own
            self._ends = low - margin, high + margin
        with allowing_nan():
            medians = np.nanmedian(values, axis=0)
        medians = medians[~np.isnan(medians)]
        if medians[-1] < medians[0]:
            self._ends = self._ends[::-1]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        first, last = self._ends
        return ((np.log(values) if self._logarithmic else values) - first) / (last - first)

    def back(self, places: Any) -> Any:
        first, last = self._ends
        values = first + (last - first) * np.asarray(places, float)
        return np.exp(values) if self._logarithmic else values
