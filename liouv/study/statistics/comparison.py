"""Differences between two studies."""

from typing import Any

import numpy as np
import pandas as pd

from liouv.errors import check_choice, check_flag
from liouv.study.statistics.resampling import RESAMPLES, grid, with_error
from liouv.study.statistics.summaries import STATISTICS


def compare(
    a: Any,
    b: Any,
    quantity: str = "overlap",
    statistic: str = "mean",
    *,
    paired: bool | None = None,
    resamples: int = RESAMPLES,
) -> pd.DataFrame:
    """A statistic of `a` minus that of `b`, with its error, at the strengths that both have.

    Each side's statistic is that of all its samples. Where two studies share their disorder, the
    noise of the samples that both have largely cancels from the difference. A resampling then draws
    a sample with both of its values, so the error is right however many of them are pairs.

    Parameters
    ----------
    a, b
        Studies, or their tables.
    quantity
        The name of a column, or "1 - overlap".
    statistic
        "mean", "median", "std", "mad" or "log_average".
    paired
        Whether to pair the samples by their numbers. By default studies are paired if they have
        the same seed, lattice and kind of disorder, and tables if they share a number. Pairing
        samples that are independent does no harm.
    resamples
        The number of bootstrap resamplings for the errors; 0 skips them.

    Returns
    -------
    pandas.DataFrame
        By "strength": the statistic of "a" and of "b", their "difference" and its "error", the
        "count" of samples on the side that has fewer, and whether they were "paired".

    Examples
    --------
    >>> a = pd.DataFrame({"strength": 1, "sample": range(3), "overlap": [0.2, 0.5, 0.8]})
    >>> compare(a, a.assign(overlap=a.overlap - 0.1))[["difference", "error"]].round(9)
       difference  error
    0         0.1    0.0
    """
    function = STATISTICS[check_choice("statistic", statistic, STATISTICS)]
    first, second = (
        _by_sample(item.table() if hasattr(item, "physics") else item, quantity) for item in (a, b)
    )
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


def _by_sample(table: pd.DataFrame, quantity: str) -> pd.DataFrame:
    strengths, values = grid(table, quantity)
    return pd.DataFrame(values, np.unique(table["sample"]), strengths)


def share_disorder(a: Any, b: Any) -> bool:
    """A table, or the study of a function, leaves something unsaid; that may well be shared."""
    first, second = (dict(getattr(item, "physics", {})) for item in (a, b))
    for physics in (first, second):
        if physics.get("model", "function") != "function":
            physics.setdefault(
                "disorder", "gaussian" if physics["model"] == "bosons" else "uniform"
            )
    names = {"seed", "lattice digest", "disorder"} & first.keys() & second.keys()
    return all(first[name] == second[name] for name in names)
