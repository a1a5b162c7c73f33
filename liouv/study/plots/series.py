"""Plots of a study's columns that form a series, such as the couplings at each distance."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from liouv.study.plots.distributions import spread_out
from liouv.study.plots.style import log_axis, ordered_colours, say_empty, small_legend
from liouv.study.statistics.resampling import RESAMPLES, grid, with_error
from liouv.study.statistics.summaries import STATISTICS

SERIES = r"(coupling|C[0-9]*)_(error_)?(-?[0-9][0-9.e+-]*|inf)"


def plot_mean_couplings(axes: Any, table: pd.DataFrame) -> None:
    """The mean |J_ij| against distance, at up to seven strengths.

    A mean within three of the couplings' own errors of zero is drawn as an upper limit.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    table
        `Study.table()` of a sweep with ``find="lbits"``.

    Examples
    --------
    >>> table = pd.DataFrame({"strength": 8, "sample": [0, 1], "coupling_1": [0.2, 0.3]})
    >>> from matplotlib.figure import Figure
    >>> plot_mean_couplings(Figure().add_subplot(), table.assign(coupling_error_1=0.01))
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
    """The mean of C(t) over the disorder, at up to seven strengths.

    The bars are the standard error of the mean. The band adds the mean of the estimated errors.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    table
        `Study.table()` of a sweep with ``find="autocorrelation"``.

    Examples
    --------
    >>> table = pd.DataFrame({"strength": 8, "sample": [0, 1], "C_10": [0.7, 0.9]})
    >>> from matplotlib.figure import Figure
    >>> plot_mean_autocorrelation(Figure().add_subplot(), table.assign(C_error_10=0.01))
    """
    for style, times, means, noise, errors in _series(table, "C"):
        axes.errorbar(times, means, noise, errorevery=1 + len(times) // 15, **style)
        width = np.nan_to_num(noise) + errors
        axes.fill_between(
            times, means - width, means + width, color=style["color"], alpha=0.2, lw=0
        )
    axes.set(xlabel="time", ylabel="mean C(t)")
    small_legend(axes, "strength")


def _series(table: pd.DataFrame, name: str) -> Iterator[tuple[Any, ...]]:
    """By strength: a style, the places, the means, their noise, and the mean of the own errors."""
    matches = (re.fullmatch(SERIES, str(column)) for column in table)
    texts = [match[3] for match in matches if match and match[1] == name and not match[2]]
    if not (texts := sorted(texts, key=float)):
        return
    strengths = grid(table, f"{name}_{texts[0]}")[0]
    values, own = (
        np.stack([grid(table, f"{name}_{part}{text}")[1] for text in texts], axis=2)
        for part in ("", "error_")
    )
    means, noise = with_error(STATISTICS["mean"], values, RESAMPLES)
    errors, chosen = with_error(STATISTICS["mean"], own, 0)[0], spread_out(len(strengths))
    for row, colour in zip(chosen, ordered_colours(len(chosen)), strict=True):
        style = {"color": colour, "label": f"{strengths[row]:g}", "linewidth": 1.1}
        yield style, np.array(texts, float), means[row], noise[row], errors[row]
