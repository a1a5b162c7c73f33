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
    strength_styles,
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
    """Draw on `axes` the histograms against the strength, each normalised to its maximum.

    `table` is `Study.table()`, and `quantity` is one of its columns, or "1 - overlap". There are
    `bins` equal bins. If `transition`, from `transition_region`, has a region, its ends are dashed.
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
    """Outline on `axes` where the overlap's histograms exceed `threshold` of their maximum.

    `expansions` is `Study.expansions()`, and there are `bins` equal bins. The outline of the last
    basis size is filled.
    """
    grown = list(stages(expansions))[1:]
    steps = grown[::-2][::-1]  # every other size, up to the last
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
    """Draw on `axes` the cumulative distribution at up to seven strengths, with fitted power laws.

    `table` is `Study.table()`, and `quantity` is one of its columns, or "1 - overlap".
    """
    strengths, values = grid(table, quantity)
    fits = cdf_exponents(table, quantity, resamples=0)
    for column, style in strength_styles(strengths):
        ordered = np.sort(values[~np.isnan(values[:, column]), column])
        cdf = np.arange(1, len(ordered) + 1) / max(1, len(ordered))
        axes.plot(ordered[ordered > 0], cdf[ordered > 0], **style)
        fitted = ordered[(cdf >= 0.05) & (cdf <= 0.4) & (ordered > 0)]
        power_law = fits.amplitude[column] * fitted ** fits.gamma[column]
        mark(axes.plot(fitted, power_law, "k--", lw=0.8), "fit", power_law)
    if np.any(values > 0):
        axes.set(xscale="log", yscale="log")
    axes.set(xlabel=label_of(quantity), ylabel="cumulative share")
    small_legend(axes, "strength")


def plot_cdf_exponents(axes: Any, table: pd.DataFrame) -> None:
    """Draw on `axes` the exponent γ of 1 - overlap and of the range in a study's `table`.

    Fits with R² below 0.95 are left out.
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
    """Draw on `axes` one quantity against another, for at most 4,000 searches.

    `x` and `y` are columns of a study's `table`, or "1 - overlap". The colour is the strength.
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
