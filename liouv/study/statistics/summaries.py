"""Averages, spreads, histograms and correlations, and differences between two studies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from liouv.errors import check_choice, check_flag, check_integer
from liouv.study.statistics.resampling import DEFICIT, RESAMPLES, grid, stages, table_of, with_error


def median(values: np.ndarray) -> np.ndarray:
    """By column and without NaN; several times quicker than `numpy.nanmedian`."""
    ordered = np.sort(values, axis=0)
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    columns = np.arange(values.shape[1])
    return (ordered[np.maximum(counts - 1, 0) // 2, columns] + ordered[counts // 2, columns]) / 2


def log_average(values: np.ndarray) -> np.ndarray:
    return np.exp(np.nanmean(np.log(np.where(values > 0, values, np.nan)), axis=0))


STATISTICS = {
    "mean": lambda values: np.nanmean(values, axis=0),
    "std": lambda values: np.nanstd(values, axis=0, ddof=1),
    "median": median,
    "mad": lambda values: median(np.abs(values - median(values))),
    "log_average": log_average,
}


def summarise(table: pd.DataFrame, quantity: str, resamples: int = RESAMPLES) -> pd.DataFrame:
    """The mean, std, median, mad and log_average of a quantity, in a row for each strength.

    `table` is `Study.table()`, or any frame with "strength" and "sample". `quantity` is one of its
    columns, or "1 - overlap". Given `Study.expansions()`, there are rows for each "basis_size" too.

    The error of "mean" is in "mean_error", and so on. The errors come from `resamples` bootstrap
    resamplings; 0 skips them. "count" is the number of values that are not NaN, and "positive" the
    number that enter the log-average.
    """
    if table.duplicated(["strength", "sample"]).any():
        parts = [
            summarise(stage, quantity, resamples).assign(
                basis_size=size, expansion=stage["expansion"].max()
            )
            for size, stage in stages(table)
        ]
        return pd.concat(parts, ignore_index=True)
    strengths, values = grid(table, quantity)
    columns = {
        "strength": strengths,
        "count": np.count_nonzero(~np.isnan(values), axis=0),
        "positive": np.count_nonzero(values > 0, axis=0),
    }
    for name, statistic in STATISTICS.items():
        columns[name], columns[f"{name}_error"] = with_error(statistic, values, resamples)
    return pd.DataFrame(columns)


def mean_at(
    table: pd.DataFrame, quantity: str, strength: float, resamples: int = RESAMPLES
) -> tuple[float, float]:
    """The mean, interpolated to `strength`, and its error. Outside the sweep both are NaN.

    `table`, `quantity` and `resamples` are as for `summarise`.
    """
    strengths, values = grid(table, quantity)

    def interpolated(data: np.ndarray) -> float:
        return float(np.interp(strength, strengths, np.nanmean(data, axis=0), np.nan, np.nan))

    mean, error = with_error(interpolated, values, resamples)
    return (float(mean), float(error)) if np.isfinite(strength) else (np.nan, np.nan)


def drift_fraction(table: pd.DataFrame, resamples: int = RESAMPLES) -> pd.DataFrame:
    """By "strength", the "fraction" of operators whose centre left the start, and its "error".

    `table` and `resamples` are as for `summarise`.
    """
    strengths, values = grid(table, "drifted")
    fraction, error = with_error(STATISTICS["mean"], values, resamples)
    return pd.DataFrame({"strength": strengths, "fraction": fraction, "error": error})


def histograms(
    table: pd.DataFrame,
    quantity: str = "overlap",
    bins: int = 50,
    limits: tuple[float, float] | None = None,
) -> pd.DataFrame:
    """A row for each strength, with the histogram of a quantity normalised to its maximum.

    `table` and `quantity` are as for `summarise`. The columns are the centres of `bins` equal bins
    within `limits`. Those are by default 0 to 1 for the overlap, and otherwise the range of the
    values.
    """
    strengths, values = grid(table, quantity)
    if limits is None:
        finite = values[np.isfinite(values)]
        spread = quantity != "overlap" and len(finite) and finite.min() < finite.max()
        limits = (finite.min(), finite.max()) if spread else (0, max(1, finite.max(initial=0)))
    edges = np.linspace(limits[0], limits[1], check_integer("bins", bins, 1) + 1)
    heights = normalised_counts(bin_cells(values, edges), len(edges) - 1)
    return pd.DataFrame(heights, pd.Index(strengths, name="strength"), (edges[1:] + edges[:-1]) / 2)


def bin_cells(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each value's bin, counted on through the columns; each column has a last one for the rest."""
    inside = (values >= edges[0] - 1e-12) & (values <= edges[-1] + 1e-12)
    bins = np.where(inside, np.searchsorted(edges[1:-1], values, "right"), len(edges) - 1)
    return bins + len(edges) * np.arange(values.shape[1])


def normalised_counts(cells: np.ndarray, bins: int) -> np.ndarray:
    counts = np.bincount(cells.ravel(), minlength=cells.shape[1] * (bins + 1))
    counts = counts.reshape(-1, bins + 1)[:, :-1]
    return counts / np.maximum(1, counts.max(axis=1, keepdims=True))


def correlations(
    table: pd.DataFrame,
    quantities: Sequence[str] = ("commutator_norm", "binarity", DEFICIT, "range", "locality"),
    resamples: int = RESAMPLES,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Spearman's coefficients between `quantities` over all searches, and their errors.

    Both frames have a row and a column for each quantity. `table`, the names of the quantities and
    `resamples` are as for `summarise`.
    """
    values = np.stack([grid(table, quantity)[1] for quantity in quantities], axis=2)

    def spearman(data: np.ndarray) -> np.ndarray:
        return pd.DataFrame(data.reshape(-1, len(quantities))).dropna().rank().corr().to_numpy()

    value, error = with_error(spearman, values, resamples)
    names = list(quantities)
    return pd.DataFrame(value, names, names), pd.DataFrame(error, names, names)


def compare(
    a: Any,
    b: Any,
    quantity: str = "overlap",
    statistic: str = "mean",
    *,
    paired: bool | None = None,
    resamples: int = RESAMPLES,
) -> pd.DataFrame:
    """A statistic of `a` minus that of `b`, at the strengths that both have.

    `a` and `b` are studies or their tables, and `statistic` is "mean", "std", "median", "mad" or
    "log_average". `quantity` and `resamples` are as for `summarise`.

    Each side's statistic is that of all its samples. If they are `paired`, a resampling draws each
    sample with both of its values, so shared disorder cancels from the error as far as it does from
    the difference. By default studies are paired if they have the same seed, lattice and kind of
    disorder, and tables if they share a sample's number. Pairing independent samples does no harm.

    The columns are the "strength", the statistic of "a" and of "b", their "difference" and its
    "error", the "count" of samples on the side that has fewer, and whether they were "paired".
    """
    function = STATISTICS[check_choice("statistic", statistic, STATISTICS)]
    first, second = _by_sample(a, quantity), _by_sample(b, quantity)
    if not len(strengths := first.columns.intersection(second.columns)):
        raise ValueError("the two have no strength in common")
    share_samples = len(first.index.intersection(second.index)) > 0
    if paired is None:
        paired = share_samples and share_disorder(a, b)
    elif (paired := check_flag("paired", paired)) and not share_samples:
        raise ValueError("the two have no sample in common, so they cannot be paired")
    sides = first[strengths].to_numpy(), second[strengths].to_numpy()
    if paired:
        both = np.stack(first[strengths].align(second[strengths], join="outer"), axis=1)
        error = with_error(
            lambda data: function(data[:, 0]) - function(data[:, 1]), both, resamples
        )[1]
    else:
        error = np.hypot(*(with_error(function, side, resamples)[1] for side in sides))
    ours, theirs = (with_error(function, side, 0)[0] for side in sides)
    count = np.minimum(*(np.count_nonzero(~np.isnan(side), axis=0) for side in sides))
    columns = {"a": ours, "b": theirs, "difference": ours - theirs}
    columns |= {"error": np.where(count > 1, error, np.nan), "count": count}
    return pd.DataFrame({"strength": strengths, **columns, "paired": paired})


def _by_sample(source: Any, quantity: str) -> pd.DataFrame:
    table = table_of(source)
    strengths, values = grid(table, quantity)
    return pd.DataFrame(values, np.unique(table["sample"]), strengths)


def share_disorder(a: Any, b: Any) -> bool:
    """A table, or the study of a function, leaves something unsaid; that may well be shared."""
    first, second = (dict(getattr(item, "physics", {})) for item in (a, b))
    for physics in (first, second):
        if physics.get("model", "function") != "function":
            usual = "gaussian" if physics["model"] == "bosons" else "uniform"
            physics.setdefault("disorder", usual)
    names = {"seed", "lattice digest", "disorder"} & first.keys() & second.keys()
    return all(first[name] == second[name] for name in names)
