"""Plots of a study's statistics against the strength, the basis size, distance and time."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from liouv.errors import check_choice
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
    strength_styles,
)
from liouv.study.statistics import fluctuation_maxima, length_scaling, summarise
from liouv.study.statistics.resampling import RESAMPLES, check_expansions, grid, stages, with_error
from liouv.study.statistics.summaries import STATISTICS

SERIES = r"(coupling|C[0-9]*|I)_(error_|bias_)?(-?[0-9][0-9.e+-]*|inf)"


def plot_statistic(
    axes: Any,
    table: pd.DataFrame,
    quantity: str,
    statistic: str = "mean",
    label: str | None = None,
) -> None:
    """Add to `axes` one statistic with its errors against the strength, named by `label`.

    `table` is `Study.table()`, and `quantity` is one of its columns, or "1 - overlap". `statistic`
    is "mean", "std", "median", "mad" or "log_average".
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
    """Draw on `axes` one statistic against the strength, with a line for each basis size.

    `expansions` is `Study.expansions()`. `quantity` and `statistic` are as for `plot_statistic`.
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
    """Draw on `axes` the strength of the largest fluctuations against 1 / |B|.

    `expansions` is `Study.expansions()`, and `spread` is "std" or "mad".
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
    """Add to `axes` 1 / ξ against the strength, with the line fitted from `least_strength` up.

    `table` is `Study.table()`, and `label` names the series in the legend.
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
    """Draw on `axes` the log-average against the basis size, at up to seven strengths.

    `expansions` is `Study.expansions()`, and `quantity` is one of its columns, or "1 - overlap".
    """
    steps = [summarise(stage, quantity, 0).assign(x=size) for size, stage in stages(expansions)]
    _by_strength(axes, pd.concat(steps[1:] or steps))
    axes.set(xscale="log", xlabel="strings", ylabel=f"{label_of(quantity)}\nlog-average")


def plot_added_amplitudes(axes: Any, expansions: pd.DataFrame) -> None:
    """Draw on `axes` the final amplitudes by the expansion that added their strings.

    `expansions` is `Study.expansions()`. Up to seven strengths are shown.
    """
    check_expansions(expansions)
    groups = expansions.groupby("expansion")
    steps = [summarise(rows, "added_amplitude", 0).assign(x=index) for index, rows in groups]
    _by_strength(axes, pd.concat(steps))
    axes.set(xlabel="expansion that added the strings", ylabel="amplitude\nlog-average")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _by_strength(axes: Any, summary: pd.DataFrame) -> None:
    strengths = np.unique(summary["strength"])
    for index, style in strength_styles(strengths):
        rows = summary[summary["strength"] == strengths[index]]
        axes.plot(rows.x, rows.log_average, ".-", **style)
    log_axis(axes, summary.log_average)
    small_legend(axes, "strength")


def _frame(axes: Any, strengths: np.ndarray, quantity: str, heights: np.ndarray) -> None:
    strength_axis(axes, strengths)
    axes.set_ylabel(literal(label_of(quantity)))
    if quantity.startswith(LOGARITHMIC):
        log_axis(axes, heights)


def plot_mean_couplings(axes: Any, table: pd.DataFrame) -> None:
    """Draw on `axes` the mean |J_ij| against distance, at up to seven strengths.

    `table` is that of a sweep with ``find="lbits"``. A mean within three of the couplings' own
    errors of zero is drawn as an upper limit.
    """
    for style, distances, means, noise, errors in _series(table, "coupling"):
        hidden = means <= 3 * errors
        axes.errorbar(distances[~hidden], means[~hidden], noise[~hidden], marker="o", ms=3, **style)
        limits = (means + 3 * errors)[hidden]
        axes.plot(distances[hidden], limits, "v", mfc="none", color=style["color"])
        log_axis(axes, means)
    if not axes.lines:
        say_empty(axes, "no two l-bits are coupled")
    axes.set(xlabel="distance between the l-bits", ylabel="mean |Jᵢⱼ|")
    small_legend(axes, "strength")


def plot_mean_autocorrelation(axes: Any, table: pd.DataFrame) -> None:
    """Draw on `axes` the mean of C(t) over the disorder, at up to seven strengths.

    `table` is that of a sweep with ``find="autocorrelation"``. The bars are the standard error of
    the mean. The band adds the mean of the estimated errors.
    """
    _mean_curves(axes, _series(table, "C"))
    axes.set(xlabel="time", ylabel="mean C(t)")
    small_legend(axes, "strength")


def plot_mean_imbalance(axes: Any, table: pd.DataFrame, twin: pd.DataFrame | None = None) -> None:
    """Draw on `axes` the mean imbalance over disorder and sites, at up to seven strengths.

    `table` is that of a sweep with ``find="imbalance"``, and that of its control, the `twin`, is
    dashed. The bars are the standard error of the mean. The band adds the mean of the `biases`.
    """
    _mean_curves(axes, _series(table, "I", "bias_"))
    small_legend(axes, "strength")
    if twin is not None:
        for style, times, means, noise, _ in _series(twin, "I", "bias_"):
            dashed = style | {"linestyle": "--", "label": None, "gid": "control"}
            axes.errorbar(times, means, noise, errorevery=1 + len(times) // 15, **dashed)
    axes.set(xlabel="time", ylabel="imbalance")


def _mean_curves(axes: Any, series: Iterator[tuple[Any, ...]]) -> None:
    for style, times, means, noise, errors in series:
        axes.errorbar(times, means, noise, errorevery=1 + len(times) // 15, **style)
        width = np.nan_to_num(noise) + errors
        band = {"color": style["color"], "alpha": 0.2, "linewidth": 0}
        axes.fill_between(times, means - width, means + width, **band)


def _series(table: pd.DataFrame, name: str, error: str = "error_") -> Iterator[tuple[Any, ...]]:
    """By strength: a style, the places, the means, their noise, and the mean of the own errors."""
    matches = (re.fullmatch(SERIES, str(column)) for column in table)
    texts = [match[3] for match in matches if match and match[1] == name and not match[2]]
    if not (texts := sorted(texts, key=float)):
        return
    strengths = grid(table, f"{name}_{texts[0]}")[0]
    values, own = (
        np.stack([grid(table, f"{name}_{part}{text}")[1] for text in texts], axis=2)
        for part in ("", error)
    )
    means, noise = with_error(STATISTICS["mean"], values, RESAMPLES)
    errors = with_error(STATISTICS["mean"], own, 0)[0]
    places = np.array(texts, float)
    for row, style in strength_styles(strengths):
        yield style | {"linewidth": 1.1}, places, means[row], noise[row], errors[row]
