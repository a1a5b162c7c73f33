"""Pictures, from the archive alone. Each has two columns, so that it can be read on a page."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from paper_study.archive import Archive
from paper_study.controls import TWIN
from paper_study.plan import SYSTEMS, TIMES, System

_TITLES = {
    "chain": "chain",
    "square": "square lattice",
    "cubic": "cubic lattice",
    "bosons": "bosons",
}
_COLOURS = dict(zip(SYSTEMS, ("#0072B2", "#D55E00", "#009E73", "#CC79A7"), strict=True))
_SHADES = colormaps["viridis"]([0.85, 0.6, 0.33, 0])  # from weak disorder to strong
_LINES = {"": {"linestyle": "-", "marker": "o"}, TWIN: {"linestyle": "--", "marker": "x"}}
_SCALED = "strength / middle of the paper's region"
_MULTIPLES = ("0.3 × middle", "middle", "3 × middle", "10 × middle")
_SMALLEST_FALL = 1e-9


def draw(archive: Archive, folder: Path) -> None:
    """Those for which a part is finished."""
    for picture in (overlaps, trends, ceilings, settling, dynamics, robustness):
        if (figure := picture(archive)).axes:
            figure.savefig(folder / f"{picture.__name__}.png", dpi=120)


def overlaps(archive: Archive) -> Figure:
    """A model that has no twin yet is drawn alone, from its own part."""
    done = archive.finished_parts()
    systems = [name for name in SYSTEMS if name in done or f"{name}_twin" in done]
    figure = _figure(2.05 * len(systems) + 0.4)
    for row, name in enumerate(systems):
        system, twin = SYSTEMS[name], f"{name}_twin"
        sides = [(twin, f"{name}_nine"), (twin, "")] if twin in done else [(name, "")]
        for column, (part, study) in enumerate(sides):
            title = f"{_TITLES[name]}: free twin" if column else _TITLES[name]
            axes = figure.add_subplot(len(systems), 2, 2 * row + column + 1, title=title)
            counts = _joined(archive.histograms(part, study).loc[: 1.6 * system.middle], 25)
            field = counts.index, counts.columns, counts.T / counts.max(axis=1)
            image = axes.contourf(*field, np.linspace(0, 1, 11))
            for end in system.region:
                axes.axvline(end, color="white", linestyle="--", linewidth=1)
            axes.set(ylabel="" if column else "overlap with σᶻ", ylim=(0, 1))
    if systems:
        figure.supxlabel("disorder strength", fontsize="medium")
        figure.colorbar(
            image, ax=figure.axes, label="count / maximum", ticks=[0, 0.5, 1], aspect=50
        )
    return figure


def trends(archive: Archive) -> Figure:
    done, figure = archive.finished_parts(), _figure(5.8)
    sources = [
        (system, *source)
        for name, system in SYSTEMS.items()
        for source in (
            [(f"{name}_twin", f"{name}_nine", ""), (f"{name}_twin", f"{name}_twin", TWIN)]
            if f"{name}_twin" in done
            else [(name, name, "")] * (name in done)
        )
    ]
    if not sources:
        return figure
    length, gamma, norm, power = figure.subplots(2, 2).flat
    for system, part, study, against in sources:
        rows = archive.rows(study).set_index("strength")

        def column(name: str, rows: pd.DataFrame = rows) -> pd.DataFrame:
            return pd.DataFrame({"value": rows[name], "error": rows[f"{name}_error"]})

        xi = column("correlation_length_mean") * math.log(4 ** len(system.shape))
        for axes, series in (
            (length, xi),
            (gamma, archive.series(part, "gamma_overlap", against)),
            (norm, column("commutator_norm_log_average")),
            (power, archive.series(part, "commutator_norm_power", against)),
        ):
            _by_strength(axes, system, series, against)
    for axes in (length, gamma):
        axes.axhline(1, color="0.5", linestyle=":")
    length.set(ylabel="mean ξ × ln 4ᵈ")
    gamma.set(ylabel="γ of 1 − overlap")
    norm.set(ylabel="commutator norm, log-average", yscale="log")
    power.set(ylabel="its power of the basis size")
    _legend_of_models(figure)
    return figure


def ceilings(archive: Archive) -> Figure:
    figure = _figure(3.4)
    if not (parts := list(_parts(archive, "ceilings"))):
        return figure
    share, excess = figure.subplots(1, 2)
    for system, name in parts:
        for against in _LINES:
            for axes, quantity in ((share, "share_above"), (excess, "excess_of_those_above")):
                _by_strength(axes, system, archive.series(name, quantity, against), against)
    share.set(ylabel="share of l-bits above their ceiling", ylim=(0, 1))
    excess.set(ylabel="their mean excess", ylim=(0, None))
    _legend_of_models(figure)
    return figure


def settling(archive: Archive) -> Figure:
    figure = _figure(5.8)
    for axes, name in _panels(figure, archive, "settling"):
        sizes = archive.sizes(name)[1:]
        for against, line in _LINES.items():
            falls = _side_by_side([archive.series(name, f"fall_to_{n}", against) for n in sizes])
            for shade, (values, _) in zip(_SHADES, falls, strict=False):
                shown = np.where(values > _SMALLEST_FALL, values, np.nan)
                axes.loglog(sizes, shown, color=shade, markersize=4, **line)
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axes.xaxis.set_minor_locator(ticker.NullLocator())
        axes.set(xlabel="strings after the step", ylabel="mean fall of the ceiling")
    _legend_of_strengths(figure, {"model": _LINES[""], "free twin": _LINES[TWIN]})
    return figure


def dynamics(archive: Archive) -> Figure:
    figure, times = _figure(5.8), TIMES[1:]
    for axes, name in _panels(figure, archive, "dynamics"):
        curves = [
            _side_by_side([archive.series(name, f"{prefix}{time:g}", against) for time in times])
            for prefix, against in (("C_", ""), ("C_error_", ""), ("C_", TWIN))
        ]
        overlaps = archive.series(name, "overlap")["value"]
        for shade, overlap, (means, noise), (errors, _), (twin, _) in zip(
            _SHADES, overlaps, *curves, strict=False
        ):
            axes.semilogx(times, means, "-", times, twin, "--", color=shade, linewidth=1.2)
            width = np.nan_to_num(noise) + errors
            axes.fill_between(times, means - width, means + width, color=shade, alpha=0.2, lw=0)
            axes.plot(1.35 * times[-1], overlap, "<", color=shade)
        axes.set(xlabel="time", ylabel="mean C(t)", ylim=(0, 1.04))
    lines = {"model": {}, "free twin": {"linestyle": "--"}, "overlap": {"marker": "<", "lw": 0}}
    _legend_of_strengths(figure, lines)
    return figure


def robustness(archive: Archive) -> Figure:
    """The overlap near the middle of the paper's region, for each variant of a model's study."""
    variants = {
        "": "as in the study",
        "_new": "new samples",
        "_paper": "the paper's method",
        "_20000": "20,000 strings",
        "_restarts": "restarts",
    }
    figure, done = _figure(5.8), archive.finished_parts()
    colours = ["black", *_COLOURS.values()]
    for axes, name in _panels(figure, archive, "signature"):
        middle = SYSTEMS[name].middle
        for suffix, colour in zip(variants, colours, strict=True):
            if name + suffix in done:
                counts = _joined(archive.histograms(name + suffix), 25)
                distances = np.abs(counts.index - middle)
                near = counts[distances < distances.min() + 0.02].sum()  # two may be as near
                axes.plot(near.index, len(near) * near / near.sum(), color=colour, linewidth=1.2)
        axes.set(xlabel="overlap with σᶻ", ylabel="density", xlim=(0, 1), ylim=(0, None))
    styles = ({"color": colour} for colour in colours)
    _legend(figure, dict(zip(variants.values(), styles, strict=True)), 3)
    return figure


def _figure(height: float) -> Figure:
    return Figure(figsize=(7.5, height), layout="constrained")


def _parts(archive: Archive, question: str) -> Iterator[tuple[System, str]]:
    for name, system in SYSTEMS.items():
        part = name if question == "signature" else f"{name}_{question}"
        if part in archive.finished_parts():
            yield system, part


def _panels(figure: Figure, archive: Archive, question: str) -> Iterator[tuple[Any, str]]:
    for place, (system, name) in enumerate(_parts(archive, question), 1):
        yield figure.add_subplot(2, 2, place, title=_TITLES[system.name]), name


def _joined(counts: pd.DataFrame, bins: int) -> pd.DataFrame:
    """In fewer bins, which are named by their centres."""
    sums = counts.to_numpy().reshape(len(counts), bins, -1).sum(axis=2)
    return pd.DataFrame(sums, counts.index, (np.arange(bins) + 0.5) / bins)


def _side_by_side(series: list[pd.DataFrame]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each strength, the values and the errors of several quantities."""
    values, errors = (np.transpose([item[name] for item in series]) for name in ("value", "error"))
    return zip(values, errors, strict=True)


def _by_strength(axes: Any, system: System, series: pd.DataFrame, against: str) -> None:
    style = {"color": _COLOURS[system.name], "markersize": 3.5, "linewidth": 1, **_LINES[against]}
    axes.errorbar(series.index / system.middle, series["value"], series["error"], **style)
    axes.set(xscale="log", xlabel=_SCALED)
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_locator(ticker.NullLocator())


def _legend_of_models(figure: Figure) -> None:
    entries = {_TITLES[name]: {"color": colour} for name, colour in _COLOURS.items()}
    _legend(figure, entries | {"model": _LINES[""], "free twin": _LINES[TWIN]}, 3)


def _legend_of_strengths(figure: Figure, lines: dict[str, Any]) -> None:
    entries = {name: {"color": shade} for name, shade in zip(_MULTIPLES, _SHADES, strict=True)}
    _legend(figure, entries | lines, math.ceil((len(entries) + len(lines)) / 2))


def _legend(figure: Figure, entries: dict[str, Any], columns: int) -> None:
    lines = [Line2D([], [], **{"color": "0.3"} | style) for style in entries.values()]
    figure.legend(lines, entries, loc="outside lower center", ncols=columns, frameon=False)
