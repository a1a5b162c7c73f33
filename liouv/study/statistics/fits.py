"""The fits of the paper's supplement."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from liouv.errors import check_choice, check_integer
from liouv.study.statistics.resampling import DEFICIT, RESAMPLES, grid, stages, with_error
from liouv.study.statistics.summaries import STATISTICS, log_average


class Line(NamedTuple):
    """The `slope` and `intercept` of a straight line, and their bootstrap standard errors."""

    slope: float
    intercept: float
    slope_error: float
    intercept_error: float


def fluctuation_maxima(
    expansions: pd.DataFrame,
    quantity: str = "overlap",
    spread: str = "std",
    window: int = 7,
    resamples: int = RESAMPLES,
) -> pd.DataFrame:
    """By "basis_size" and "inverse_size", the "strength" of the widest spread, and its "error".

    `expansions` is `Study.expansions()`, and `spread` is "std" or "mad", the median absolute
    deviation. `quantity` and `resamples` are as for `summarise`.

    A cubic is fitted to the `window` strengths around the largest value, leaving out any above
    three times its strength, which would decide the fit alone. The strength is NaN if that value is
    at an end of the range, or the cubic has no maximum in the window.
    """
    statistic = STATISTICS[check_choice("spread", spread, ("std", "mad"))]
    half = check_integer("window", window, 4) // 2
    rows = []
    for size, stage in stages(expansions):
        strengths, values = grid(stage, quantity)

        def peak(data: np.ndarray, strengths: np.ndarray = strengths) -> float:
            return _cubic_peak(strengths, statistic(data), half)

        rows.append((size, 1 / size, *map(float, with_error(peak, values, resamples))))
    return pd.DataFrame(rows, columns=["basis_size", "inverse_size", "strength", "error"])


def cdf_exponents(
    table: pd.DataFrame,
    quantity: str = DEFICIT,
    window: tuple[float, float] = (0.05, 0.4),
    least_r_squared: float = 0.95,
    resamples: int = RESAMPLES,
) -> pd.DataFrame:
    """By "strength", the "gamma", its "error" and the "amplitude" of CDF(x) = amplitude x**gamma.

    The fit is over the range of the CDF in `window`. It gives NaN where its "r_squared" is below
    `least_r_squared`. `table`, `quantity` and `resamples` are as for `summarise`.
    """
    strengths, values = grid(table, quantity)

    def fits(data: np.ndarray) -> np.ndarray:
        ordered = np.sort(data, axis=0)
        cdf = np.arange(1, len(data) + 1)[:, None] / np.count_nonzero(~np.isnan(data), axis=0)
        used = (cdf >= window[0]) & (cdf <= window[1]) & (ordered > 0)
        return _lines(np.where(used, np.log(ordered), np.nan), np.log(cdf), least_points=3)

    (gamma, intercept, r_squared), (error, *_) = with_error(fits, values, resamples)
    columns = {"gamma": gamma, "error": error, "amplitude": np.exp(intercept)}
    good = r_squared >= least_r_squared
    columns = {name: np.where(good, column, np.nan) for name, column in columns.items()}
    return pd.DataFrame({"strength": strengths, **columns, "r_squared": r_squared})


def basis_scaling(
    expansions: pd.DataFrame,
    quantity: str = "commutator_norm",
    least_basis: int = 100,
    resamples: int = RESAMPLES,
) -> pd.DataFrame:
    """By "strength", the "exponent" of the log-average against the basis size, and its "error".

    `expansions` is `Study.expansions()`. Bases smaller than `least_basis` are left out of the fit.
    `quantity` and `resamples` are as for `summarise`.
    """
    grids = {size: grid(stage, quantity) for size, stage in stages(expansions)}
    sizes = np.array(list(grids))
    strengths = grids[sizes[0]][0]
    values = np.stack([item[1] for item in grids.values()], axis=1)
    logs = np.where(sizes >= least_basis, np.log(sizes), np.nan)[:, None]
    fit = with_error(lambda data: _lines(logs, np.log(log_average(data)))[0], values, resamples)
    return pd.DataFrame({"strength": strengths, "exponent": fit[0], "error": fit[1]})


def length_scaling(
    table: pd.DataFrame, least_strength: float = 50, resamples: int = RESAMPLES
) -> Line:
    """The line of 1 / (mean correlation length) against ln(strength), from `least_strength` up.

    All is NaN without two such strengths. `table` and `resamples` are as for `summarise`.
    """
    strengths, values = grid(table, "correlation_length")
    logs = np.log(np.where((strengths >= least_strength) & (strengths > 0), strengths, np.nan))

    def line(data: np.ndarray) -> np.ndarray:
        return _lines(logs, 1 / np.nanmean(data, axis=0))[:2]

    return Line(*np.concatenate(with_error(line, values, resamples)).tolist())


def _lines(x: np.ndarray, y: np.ndarray, least_points: int = 2) -> np.ndarray:
    """The slope, intercept and R² of each column, over the rows where both are finite."""
    used = np.isfinite(x + y)
    used &= used.sum(axis=0) >= least_points
    x, y = np.where(used, x, np.nan), np.where(used, y, np.nan)
    dx, dy = x - np.nanmean(x, axis=0), y - np.nanmean(y, axis=0)
    xx, xy, yy = (np.nanmean(product, axis=0) for product in (dx * dx, dx * dy, dy * dy))
    slope = xy / xx
    return np.array([slope, np.nanmean(y - slope * x, axis=0), xy * xy / (xx * yy)])


def _cubic_peak(strengths: np.ndarray, heights: np.ndarray, half: int) -> float:
    strengths, heights = strengths[np.isfinite(heights)], heights[np.isfinite(heights)]
    if len(heights) < 4 or (top := int(np.argmax(heights))) == 0:
        return np.nan
    close = strengths <= 3 * abs(strengths[top])
    strengths, heights = strengths[close], heights[close]
    if len(heights) < 4 or top == len(heights) - 1:
        return np.nan
    first = max(0, min(top - half, len(heights) - 2 * half - 1))
    near = strengths[first : first + 2 * half + 1]
    cubic = Polynomial.fit(near, heights[first : first + 2 * half + 1], 3, full=True)[0]
    # A general root finder loses all digits when the cubic term is nearly zero.
    _, linear, square, cube = cubic.coef  # on the window mapped to [-1, 1]
    with np.errstate(divide="ignore", invalid="ignore"):
        root = np.sqrt(square**2 - 3 * linear * cube)
        peak = linear / (root - square) if square < 0 else -(root + square) / (3 * cube)
    return float(np.interp(peak, [-1, 1], near[[0, -1]], np.nan, np.nan))
