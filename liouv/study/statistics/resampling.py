"""Tables as matrices with a row per disorder sample, and the bootstrap over those rows."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from liouv.errors import check_choice, check_integer

RESAMPLES = 200
DEFICIT = "1 - overlap"
_JOINED = (
    "If the table joins several studies, they share numbers of samples: give each study's samples "
    "numbers of their own to pool them, or use statistics.compare to compare them"
)


def table_of(source: Any) -> pd.DataFrame:
    """A study's table, or the table itself."""
    return source.table() if hasattr(source, "physics") else source


def values_of(table: pd.DataFrame, quantity: str) -> pd.Series:
    known = list(map(str, table.columns))
    if "overlap" in known:
        known.append(DEFICIT)
    check_choice("quantity", quantity, known)
    if quantity == DEFICIT:
        return 1 - table["overlap"]
    try:
        return table[quantity].astype(float)
    except ValueError:
        raise ValueError(f"the column {quantity!r} holds no numbers") from None


def grid(table: pd.DataFrame, quantity: str) -> tuple[np.ndarray, np.ndarray]:
    """The strengths, and the values by sample and strength; NaN where there is none."""
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"expected a table, such as Study.table(), not a {type(table).__name__}")
    if table.empty:
        raise ValueError("the table has no finished searches")
    strengths, columns = np.unique(table["strength"], return_inverse=True)
    samples, rows = np.unique(table["sample"], return_inverse=True)
    if np.bincount(rows * len(strengths) + columns).max() > 1:
        raise ValueError(
            f"this needs one row per search: Study.table(), or one expansion's rows. {_JOINED}"
        )
    matrix = np.full((len(samples), len(strengths)), np.nan)
    matrix[rows, columns] = values_of(table, quantity)
    return strengths, matrix


def check_expansions(frame: pd.DataFrame) -> None:
    """Refuses joined tables, whose rows could pass for the expansions of one search."""
    search = ["strength", "sample"]
    is_table = "start_fidelity" in frame and "final_fidelity" not in frame
    if (
        not {"expansion", "basis_size"} <= {*frame.columns}
        or frame.duplicated(search if is_table else [*search, "expansion"]).any()
        or frame.groupby(search)["expansion"].min().nunique() > 1
    ):
        raise ValueError(
            "this table has neither one row per search, as Study.table() has, nor one per "
            f"expansion, as Study.expansions() has. {_JOINED}"
        )


def stages(expansions: pd.DataFrame) -> Iterator[tuple[int, pd.DataFrame]]:
    """The largest basis size at each expansion, and one row per search.

    A search that ended early keeps its last row: leaving it out would drop the best l-bits.
    Of expansions with the same largest size, in which a few searches catch up, the last counts.
    """
    check_expansions(expansions)
    rows = expansions.sort_values(["strength", "sample", "expansion"])
    last = ~rows.duplicated(["strength", "sample"], keep="last").to_numpy()
    number = rows["expansion"].to_numpy()
    sizes = rows.groupby("expansion")["basis_size"].max().cummax().drop_duplicates(keep="last")
    for index, size in sizes.items():
        yield int(size), rows[(number == index) | (last & (number < index))]


def replicas(statistic: Callable[[np.ndarray], Any], data: np.ndarray, count: int) -> np.ndarray:
    """The statistic on `count` resamplings of the rows.

    A sample has the same disorder pattern at every strength, so its values stay together.
    """
    rng = np.random.default_rng(0)
    count = check_integer("resamples", count)
    draws = (rng.integers(len(data), size=len(data)) for _ in range(count))
    with allowing_nan():
        return np.array([statistic(data[rows]) for rows in draws], float)


def with_error(
    statistic: Callable[[np.ndarray], Any], data: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The statistic and its standard error; that is NaN without enough samples or resamples."""
    with allowing_nan():
        value = np.asarray(statistic(data), float)
        if count < 2 or len(data) < 2:
            return value, np.full(value.shape, np.nan)
        spread = np.nanstd(replicas(statistic, data, count), axis=0, ddof=1)
        return value, np.where(np.isnan(value), np.nan, spread)


@contextmanager
def allowing_nan() -> Iterator[None]:
    """A statistic of too few values is NaN, which says so by itself."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield
