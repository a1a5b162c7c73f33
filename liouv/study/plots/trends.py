"""Plots of a study's statistics against the strength and the basis size."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from liouv.errors import check_choice
from liouv.study.plots.distributions import spread_out
from liouv.study.plots.style import (
    LOGARITHMIC,
    label_of,
    literal,
    log_axis,
    mark,
    ordered_colours,
    say_empty,
    series_style,
    small_legend,
    strength_axis,
)
from liouv.study.statistics import fluctuation_maxima, length_scaling, summarise
from liouv.study.statistics.resampling import RESAMPLES, check_expansions, grid, stages, with_error
from liouv.study.statistics.summaries import STATISTICS


def plot_statistic(
    axes: Any,
    table: pd.DataFrame,
    quantity: str,
    statistic: str = "mean",
    label: str | None = None,
) -> None:
    """One statistic with its errors against the strength. Each call adds a series.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    table
        `Study.table()`, or a frame with "strength", "sample" and the columns that are used.
    quantity
        The name of a column, or "1 - overlap".
    statistic
        "mean", "std", "median", "mad" or "log_average".
    label
        The name of this series in the legend.

    Examples
    --------
    >>> import liouv, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     study = liouv.sweep(liouv.models.Model("ising", 21), [4, 9], 2, out, max_basis=9)
    ...     table = study.table()
    >>> from matplotlib.figure import Figure
    >>> plot_statistic(Figure().add_subplot(), table, "overlap", "median")
    """
    strengths, values = grid(table, quantity)
    function = STATISTICS[check_choice("statistic", statistic, STATISTICS)]
    heights, errors = with_error(function, values, RESAMPLES)
    name = literal(label or label_of(statistic))
    axes.errorbar(strengths, heights, errors, label=name, **series_style(len(axes.containers)))
    _frame(axes, strengths, quantity, heights)
    small_legend(axes)


def plot_by_basis(
    axes: Any, expansions: pd.DataFrame, quantity: str, statistic: str = "mean"
) -> None:
    """One statistic against the strength, with a line for each basis size.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    expansions
        `Study.expansions()`, or a frame with its columns.
    quantity
        The name of a column, or "1 - overlap".
    statistic
        "mean", "std", "median", "mad" or "log_average".

    Examples
    --------
    >>> import liouv, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     study = liouv.sweep(liouv.models.Model("ising", 21), [4, 9], 2, out, max_basis=9)
    ...     expansions = study.expansions()
    >>> from matplotlib.figure import Figure
    >>> plot_by_basis(Figure().add_subplot(), expansions, "overlap")
    """
    function = STATISTICS[check_choice("statistic", statistic, STATISTICS)]
    steps = list(stages(expansions))
    steps = steps[1:] or steps  # the start is the same in every sample
    for (size, stage), colour in zip(steps, ordered_colours(len(steps)), strict=True):
        strengths, values = grid(stage, quantity)
        heights, errors = with_error(function, values, 50 if size == steps[-1][0] else 0)
        axes.plot(strengths, heights, ".-", color=colour, lw=1, markersize=3, label=size)
    bars = axes.errorbar(strengths, heights, errors, color=colour, linestyle="none")
    mark(bars.get_children(), "errors", errors)
    _frame(axes, strengths, quantity, heights)
    axes.set_ylabel(f"{label_of(quantity)}\n{label_of(statistic)}")
    if statistic == "mean":
        small_legend(axes, "strings")


def plot_fluctuation_maxima(axes: Any, expansions: pd.DataFrame, spread: str = "std") -> None:
    """The strength of the largest fluctuations against 1 / |B|.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    expansions
        `Study.expansions()`, or a frame with its columns.
    spread
        "std" or "mad".

    Examples
    --------
    >>> import liouv, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     study = liouv.sweep(liouv.models.Model("ising", 21), [4, 9], 2, out, max_basis=9)
    ...     expansions = study.expansions()
    >>> from matplotlib.figure import Figure
    >>> plot_fluctuation_maxima(Figure().add_subplot(), expansions)
    """
    grown = expansions[expansions["expansion"] > 0]
    for index, quantity in enumerate(("overlap", "range", "locality", "correlation_length", "ipr")):
        peaks = fluctuation_maxima(grown, quantity, spread, resamples=30) if len(grown) else None
        if peaks is not None and peaks.strength.notna().any():
            style = series_style(index) | {"label": label_of(quantity), "elinewidth": 0.5}
            axes.errorbar(peaks.inverse_size, peaks.strength, peaks.error, gid="fit", **style)
    if not axes.containers:
        say_empty(axes, "no maximum within\nthe strengths")
    axes.set(xlabel="1 / strings", ylabel=f"strength of the largest\n{label_of(spread)}")
    small_legend(axes)


def plot_inverse_length(
    axes: Any, table: pd.DataFrame, least_strength: float = 50, label: str | None = None
) -> None:
    """1 / ξ against the strength, with the line fitted from `least_strength` up.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    table
        `Study.table()`, or a frame with "strength", "sample" and the columns that are used.
    least_strength
        Weaker strengths are left out of the fit.
    label
        The name of this series in the legend.

    Examples
    --------
    >>> import liouv, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     study = liouv.sweep(liouv.models.Model("ising", 21), [4, 9], 2, out, max_basis=9)
    ...     table = study.table()
    >>> from matplotlib.figure import Figure
    >>> plot_inverse_length(Figure().add_subplot(), table, least_strength=4)
    """
    strengths, values = grid(table[table["strength"] > 0], "correlation_length")
    heights, errors = with_error(lambda data: 1 / np.nanmean(data, axis=0), values, RESAMPLES)
    style = series_style(len(axes.containers)) | {"linewidth": 0, "elinewidth": 1}
    axes.errorbar(strengths, heights, errors, label=label and literal(label), **style)
    line = length_scaling(table, least_strength, resamples=0)
    fitted = line.intercept + line.slope * np.log(strengths)
    mark(axes.plot(strengths, fitted, "--", c=style["color"]), "fit", fitted)
    strength_axis(axes, strengths)
    axes.set_ylabel("1 / mean correlation length")
    small_legend(axes)


def plot_basis_scaling(
    axes: Any, expansions: pd.DataFrame, quantity: str = "commutator_norm"
) -> None:
    """The log-average against the basis size, at up to seven strengths.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    expansions
        `Study.expansions()`, or a frame with its columns.
    quantity
        The name of a column, or "1 - overlap".

    Examples
    --------
    >>> import liouv, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     study = liouv.sweep(liouv.models.Model("ising", 21), [4, 9], 2, out, max_basis=9)
    ...     expansions = study.expansions()
    >>> from matplotlib.figure import Figure
    >>> plot_basis_scaling(Figure().add_subplot(), expansions, "binarity")
    """
    steps = [summarise(stage, quantity, 0).assign(x=size) for size, stage in stages(expansions)]
    _by_strength(axes, pd.concat(steps[1:] or steps))
    axes.set(xscale="log", xlabel="strings", ylabel=f"{label_of(quantity)}\nlog-average")


def plot_added_amplitudes(axes: Any, expansions: pd.DataFrame) -> None:
    """The final amplitudes by the expansion that added them, at up to seven strengths.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    expansions
        `Study.expansions()`, or a frame with its columns.

    Examples
    --------
    >>> import liouv, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     study = liouv.sweep(liouv.models.Model("ising", 21), [4, 9], 2, out, max_basis=9)
    ...     expansions = study.expansions()
    >>> from matplotlib.figure import Figure
    >>> plot_added_amplitudes(Figure().add_subplot(), expansions)
    """
    check_expansions(expansions)
    groups = expansions.groupby("expansion")
    steps = [summarise(rows, "added_amplitude", 0).assign(x=index) for index, rows in groups]
    _by_strength(axes, pd.concat(steps))
    axes.set(xlabel="expansion that added the strings", ylabel="amplitude\nlog-average")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _by_strength(axes: Any, summary: pd.DataFrame) -> None:
    strengths = np.unique(summary["strength"])
    chosen = strengths[spread_out(len(strengths))]
    for strength, colour in zip(chosen, ordered_colours(len(chosen)), strict=True):
        rows = summary[summary["strength"] == strength]
        axes.plot(rows.x, rows.log_average, ".-", color=colour, label=f"{strength:g}")
    log_axis(axes, summary.log_average)
    small_legend(axes, "strength")


def _frame(axes: Any, strengths: np.ndarray, quantity: str, heights: np.ndarray) -> None:
    strength_axis(axes, strengths)
    axes.set_ylabel(literal(label_of(quantity)))
    if quantity.startswith(LOGARITHMIC):
        log_axis(axes, heights)
