"""Averages, spreads, histograms and correlations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from liouv.errors import check_integer
from liouv.study.statistics.resampling import DEFICIT, RESAMPLES, grid, stages, with_error


def median(values: np.ndarray) -> np.ndarray:
    """By column and without NaN; several times quicker than `numpy.nanmedian`."""
    ordered, counts = np.sort(values, axis=0), np.count_nonzero(~np.isnan(values), axis=0)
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
    """The mean, std, median, mad and log_average of `quantity` by strength, each with its error.

    Given expansions, it has rows for each `basis_size` too. `count` is the number of values that
    are not NaN, and `positive` the number that enter the log-average.

    Parameters
    ----------
    table
        `Study.table()`, or a frame with "strength", "sample" and the columns that are used.
    quantity
        The name of a column, or "1 - overlap".
    resamples
        The number of bootstrap resamplings for the errors; 0 skips them.

    Returns
    -------
    pandas.DataFrame
        A row for each strength. The error of "mean" is in "mean_error", and so on.

    Examples
    --------
    >>> table = pd.DataFrame({"strength": [1, 1, 2, 2], "sample": [0, 1, 0, 1]})
    >>> table["overlap"] = [0.2, 0.4, 0.7, 0.9]
    >>> summarise(table, "overlap")["mean"].round(2).tolist()
    [0.3, 0.8]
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
    """The mean, interpolated to a strength within the table's, and its error.

    Parameters
    ----------
    table
        `Study.table()`, or a frame with "strength", "sample" and the columns that are used.
    quantity
        The name of a column, or "1 - overlap".
    strength
        Where to interpolate. Outside the table's strengths the answer is NaN.
    resamples
        The number of bootstrap resamplings for the errors; 0 skips them.

    Returns
    -------
    tuple of float
        The mean and its standard error.

    Examples
    --------
    >>> table = pd.DataFrame({"strength": [1, 1, 2, 2], "sample": [0, 1, 0, 1]})
    >>> table["overlap"] = [0.2, 0.4, 0.7, 0.9]
    >>> round(mean_at(table, "overlap", 1.5)[0], 2)
    0.55
    """
    strengths, values = grid(table, quantity)

    def interpolated(data: np.ndarray) -> float:
        return float(np.interp(strength, strengths, np.nanmean(data, axis=0), np.nan, np.nan))

    mean, error = with_error(interpolated, values, resamples)
    return (float(mean), float(error)) if np.isfinite(strength) else (np.nan, np.nan)


def drift_fraction(table: pd.DataFrame, resamples: int = RESAMPLES) -> pd.DataFrame:
    """By strength, the `fraction` of operators whose centre left the start, and its `error`.

    Parameters
    ----------
    table
        `Study.table()`, or a frame with "strength", "sample" and the columns that are used.
    resamples
        The number of bootstrap resamplings for the errors; 0 skips them.

    Returns
    -------
    pandas.DataFrame
        The columns "strength", "fraction" and "error".

    Examples
    --------
    >>> table = pd.DataFrame({"strength": [1, 1, 2, 2], "sample": [0, 1, 0, 1]})
    >>> table["drifted"] = [True, False, False, False]
    >>> drift_fraction(table)["fraction"].tolist()
    [0.5, 0.0]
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
    """The histogram of a quantity at each strength, normalised to its maximum.

    Parameters
    ----------
    table
        `Study.table()`, or a frame with "strength", "sample" and the columns that are used.
    quantity
        The name of a column, or "1 - overlap".
    bins, limits
        The number of equal bins, and their range. That is by default 0 to 1 for the overlap, and
        otherwise the range of the values.

    Returns
    -------
    pandas.DataFrame
        A row for each strength. The columns are the centres of the bins.

    Examples
    --------
    >>> table = pd.DataFrame({"strength": [1, 1, 2, 2], "sample": [0, 1, 0, 1]})
    >>> table["overlap"] = [0.2, 0.4, 0.7, 0.9]
    >>> histograms(table, bins=2).loc[2].to_dict()
    {0.25: 0.0, 0.75: 1.0}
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
    """Spearman's coefficients over all searches in the table, and their errors.

    Parameters
    ----------
    table
        `Study.table()`, or a frame with "strength", "sample" and the columns that are used.
    quantities
        The names of columns, or "1 - overlap".
    resamples
        The number of bootstrap resamplings for the errors; 0 skips them.

    Returns
    -------
    tuple of pandas.DataFrame
        The coefficients and their standard errors, with a row and a column for each quantity.

    Examples
    --------
    >>> table = pd.DataFrame({"strength": [1, 1, 2, 2], "sample": [0, 1, 0, 1]})
    >>> table["overlap"] = [0.2, 0.4, 0.7, 0.9]
    >>> table["range"] = [4, 3, 2, 1]
    >>> correlations(table, ["overlap", "range"])[0].loc["range"].tolist()
    [-1.0, 1.0]
    """
    values = np.stack([grid(table, quantity)[1] for quantity in quantities], axis=2)

    def spearman(data: np.ndarray) -> np.ndarray:
        return pd.DataFrame(data.reshape(-1, len(quantities))).dropna().rank().corr().to_numpy()

    value, error = with_error(spearman, values, resamples)
    names = list(quantities)
    return pd.DataFrame(value, names, names), pd.DataFrame(error, names, names)
