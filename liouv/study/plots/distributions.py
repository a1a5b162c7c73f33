"""Plots of a study's distributions."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm, Normalize

from liouv.study.plots.style import (
    COLOURS,
    label_of,
    mark,
    ordered_colours,
    say_empty,
    series_style,
    small_legend,
    strength_axis,
)
from liouv.study.statistics import Transition, cdf_exponents, histograms
from liouv.study.statistics.resampling import DEFICIT, grid, stages, values_of

_MOST_POINTS = 4000


def plot_histograms(
    axes: Any,
    table: pd.DataFrame,
    quantity: str = "overlap",
    bins: int = 50,
    transition: Transition | None = None,
) -> None:
    """Histograms against the strength, each normalised to its maximum, and interpolated.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    table
        `Study.table()`, or a frame with "strength", "sample" and the columns that are used.
    quantity
        The name of a column, or "1 - overlap".
    bins
        The number of equal bins.
    transition
        What `transition_region` returned. If it found a region, its ends are dashed.

    Examples
    --------
    >>> import liouv, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     study = liouv.sweep(liouv.models.Model("ising", 21), [4, 9], 2, out, max_basis=9)
    ...     table = study.table()
    >>> from matplotlib.figure import Figure
    >>> plot_histograms(Figure().add_subplot(), table, bins=10)
    """
    values = values_of(table, quantity).dropna()
    top = values.quantile(0.99) if len(values) and quantity != "overlap" else 0
    heights = histograms(table, quantity, bins, (0, top) if top > 0 else None)
    if len(heights) > 1:
        field = heights.index, heights.columns, heights.to_numpy().T
        image = axes.contourf(*field, np.linspace(0, 1, 11), cmap="viridis")
        axes.figure.colorbar(image, ax=axes, label="count / maximum", ticks=[0, 0.5, 1])
        strength_axis(axes, heights.index)
    else:
        axes.step(heights.iloc[0], heights.columns, color=COLOURS[0])
        axes.set_xlabel(f"count / maximum at strength {heights.index[0]:g}")
    if transition is not None and transition.found and len(heights) > 1:
        for end in (transition.lower, transition.upper):
            axes.axvline(end, color="white", linestyle="--", linewidth=1, gid="region")
    axes.set_ylabel(label_of(quantity))


def plot_threshold_outlines(
    axes: Any, expansions: pd.DataFrame, bins: int = 50, threshold: float = 0.75
) -> None:
    """Where the overlap's histogram exceeds the threshold: filled for the last basis size.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    expansions
        `Study.expansions()`, or a frame with its columns.
    bins
        The number of equal bins.
    threshold
        The share of each histogram's maximum at which the outline runs.

    Examples
    --------
    >>> import liouv, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     study = liouv.sweep(liouv.models.Model("ising", 21), [4, 9], 2, out, max_basis=9)
    ...     expansions = study.expansions()
    >>> from matplotlib.figure import Figure
    >>> plot_threshold_outlines(Figure().add_subplot(), expansions)
    """
    steps = list(stages(expansions))[:0:-2][::-1]
    for (size, stage), colour in zip(steps, ordered_colours(len(steps)), strict=True):
        heights = histograms(stage, "overlap", bins)
        if len(heights) > 1:
            field = heights.index, heights.columns, heights.to_numpy().T
            axes.contour(*field, [threshold], colors=[colour], linewidths=1)
            axes.plot([], [], color=colour, label=size, gid="outline")
            if size == steps[-1][0]:
                axes.contourf(*field, [threshold, 2], colors=[colour], alpha=0.3)
    if not axes.lines:
        say_empty(axes, "needs two strengths\nand an expansion")
    strength_axis(axes, expansions["strength"])
    axes.set(ylabel=label_of("overlap"), ylim=(0, 1))
    small_legend(axes, "strings")


def plot_cdfs(axes: Any, table: pd.DataFrame, quantity: str = DEFICIT) -> None:
    """The cumulative distribution at up to seven strengths, with the fitted power laws.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    table
        `Study.table()`, or a frame with "strength", "sample" and the columns that are used.
    quantity
        The name of a column, or "1 - overlap".

    Examples
    --------
    >>> import liouv, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     study = liouv.sweep(liouv.models.Model("ising", 21), [4, 9], 2, out, max_basis=9)
    ...     table = study.table()
    >>> from matplotlib.figure import Figure
    >>> plot_cdfs(Figure().add_subplot(), table)
    """
    (strengths, values), fits = grid(table, quantity), cdf_exponents(table, quantity, resamples=0)
    chosen = spread_out(len(strengths))
    for column, colour in zip(chosen, ordered_colours(len(chosen)), strict=True):
        ordered = np.sort(values[~np.isnan(values[:, column]), column])
        cdf = np.arange(1, len(ordered) + 1) / max(1, len(ordered))
        label = f"{strengths[column]:g}"
        axes.plot(ordered[ordered > 0], cdf[ordered > 0], color=colour, label=label)
        fitted = ordered[(cdf >= 0.05) & (cdf <= 0.4) & (ordered > 0)]
        power_law = fits.amplitude[column] * fitted ** fits.gamma[column]
        mark(axes.plot(fitted, power_law, "k--", lw=0.8), "fit", power_law)
    if np.any(values > 0):
        axes.set(xscale="log", yscale="log")
    axes.set(xlabel=label_of(quantity), ylabel="cumulative share")
    small_legend(axes, "strength")


def plot_cdf_exponents(axes: Any, table: pd.DataFrame) -> None:
    """γ for 1 - overlap and for the range; fits with R² below 0.95 are left out.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    table
        `Study.table()`, or a frame with "strength", "sample" and the columns that are used.

    Examples
    --------
    >>> import liouv, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     study = liouv.sweep(liouv.models.Model("ising", 21), [4, 9], 2, out, max_basis=9)
    ...     table = study.table()
    >>> from matplotlib.figure import Figure
    >>> plot_cdf_exponents(Figure().add_subplot(), table)
    """
    fitted = False
    for index, quantity in enumerate((DEFICIT, "range")):
        fits = cdf_exponents(table, quantity)
        style = series_style(index)
        axes.errorbar(fits.strength, fits.gamma, fits.error, label=label_of(quantity), **style)
        fitted |= fits.gamma.notna().any()
    if fitted:
        axes.axhline(1, color="0.5", linestyle=":", gid="guide")
    else:
        say_empty(axes, "no fit is good enough")
    strength_axis(axes, table["strength"])
    axes.set_ylabel("CDF exponent γ")
    small_legend(axes)


def plot_scatter(axes: Any, table: pd.DataFrame, x: str, y: str) -> None:
    """One quantity against another, for at most 4,000 searches, coloured by strength.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    table
        `Study.table()`, or a frame with "strength", "sample" and the columns that are used.
    x, y
        The names of columns, or "1 - overlap".

    Examples
    --------
    >>> import liouv, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     study = liouv.sweep(liouv.models.Model("ising", 21), [4, 9], 2, out, max_basis=9)
    ...     table = study.table()
    >>> from matplotlib.figure import Figure
    >>> plot_scatter(Figure().add_subplot(), table, "range", "locality")
    """
    rows = table.sample(min(len(table), _MOST_POINTS), random_state=0)
    scale = LogNorm() if rows["strength"].min() > 0 else Normalize()
    across, up = values_of(rows, x), values_of(rows, y)
    dots = axes.scatter(across, up, 4, rows["strength"], norm=scale, lw=0, rasterized=True)
    axes.figure.colorbar(dots, ax=axes, label="strength")
    for name, values in (("x", across), ("y", up)):
        if values.max() > 30 * values[values > 0].min():
            axes.set(**{f"{name}scale": "log"})
    axes.set(xlabel=label_of(x), ylabel=label_of(y))


def spread_out(count: int, most: int = 7) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))
