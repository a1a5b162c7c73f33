"""Pictures, from the archive alone. Each system has a column, with its model beside its twin."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from paper_study.archive import Archive
from paper_study.controls import MODEL, TWIN
from paper_study.plan import SYSTEMS, TIMES, Part

_STYLES = {
    MODEL: {"label": "model", "color": "#D55E00", "marker": "o"},
    TWIN: {"label": "free twin", "color": "#0072B2", "marker": "s"},
}
_BINS = 25


def draw(archive: Archive, folder: Path) -> None:
    """Those for which a part is finished."""
    for picture in (overlaps, trends, ceilings, lifetimes, dynamics):
        figure = Figure(layout="constrained")
        picture(figure, archive)
        if figure.axes:
            _add_legend(figure)
            figure.savefig(folder / f"{picture.__name__}.png", dpi=110)


def overlaps(figure: Figure, archive: Archive) -> None:
    rows = [("", "model"), ("twin", "searched twin"), ("exact", "exact twin")]
    for row, (end, label) in enumerate(rows):
        for axes, part in _panels(figure, archive, end, row, len(rows), f"overlap: {label}"):
            counts = archive.histograms(part.name, part.name)
            sums = counts.to_numpy().reshape(len(counts), _BINS, -1).sum(axis=2).T
            centres = (np.arange(_BINS) + 0.5) / _BINS
            axes.contourf(counts.index, centres, sums / sums.max(axis=0), np.linspace(0, 1, 11))
            for edge in part.system.region:
                axes.axvline(edge, color="white", linestyle="--", linewidth=1)
            axes.set_xlim(*part.system.multiples(0.32, 1.5))


def trends(figure: Figure, archive: Archive) -> None:
    for axes, part in _panels(figure, archive, "trends", 0, 4, "mean ξ"):
        _curves(axes, archive, part, "xi")
        axes.axhline(1 / math.log(4 ** len(part.system.shape)), color="0.4", linestyle=":")
    for axes, part in _panels(figure, archive, "twin", 1, 4, "γ"):
        _curves(axes, archive, part, "gamma_overlap")
        axes.axhline(1, color="0.4", linestyle=":")
    for axes, part in _panels(figure, archive, "trends", 2, 4, "commutator norm"):
        _curves(axes, archive, part, "commutator_norm")
        axes.set_yscale("log")
    for axes, part in _panels(figure, archive, "trends", 3, 4, "its power of the basis size"):
        _curves(axes, archive, part, "commutator_norm_power")


def ceilings(figure: Figure, archive: Archive) -> None:
    for axes, part in _panels(figure, archive, "ceilings", 0, 2, "share of l-bits refuted"):
        _curves(axes, archive, part, "share_above")
    for axes, part in _panels(figure, archive, "settling", 1, 2, "mean fall of the ceiling"):
        _curves(axes, archive, part, f"fall_to_{part.bases[1]}", "first step", faint=True)
        _curves(axes, archive, part, f"fall_to_{part.bases[-1]}", "last step")
        axes.set(yscale="log", ylim=(1e-7, 1))


def lifetimes(figure: Figure, archive: Archive) -> None:
    for axes, part in _panels(figure, archive, "lifetime", 0, 1, "median proved lifetime"):
        for basis, faint in zip(part.bases, (True, False), strict=True):
            _curves(axes, archive, part, f"lifetime_{basis}", f"{basis:,} strings", faint)
        axes.set_yscale("log")
        axes.grid(axis="y", color="0.9")


def dynamics(figure: Figure, archive: Archive) -> None:
    times = TIMES[1:]
    for row, (multiple, label) in enumerate([(1, "the middle"), (3, "3 × the middle")]):
        for axes, part in _panels(figure, archive, "dynamics", row, 2, f"mean C(t) at {label}"):
            strength = multiple * part.system.middle
            for side, style in _STYLES.items():
                means = [archive.figure(part.name, f"C_{t:g}", strength, side) for t in times]
                biases = [
                    archive.figure(part.name, f"C_error_{t:g}", strength, side) for t in times
                ]
                values = np.array([mean.value for mean in means])
                widths = np.nansum([[m.error for m in means], [b.value for b in biases]], axis=0)
                axes.semilogx(times, values, **style | {"marker": ""})
                band = values - widths, values + widths
                axes.fill_between(times, *band, color=style["color"], alpha=0.2, linewidth=0)
            overlap = archive.figure(part.name, "overlap", strength).value
            axes.axhline(overlap, color="0.2", linestyle=":", label="the model's mean overlap")
            axes.set(ylim=(0, 1.03), xticks=[0.1, 1, 10, 100])
            axes.xaxis.set_major_formatter("{x:g}")
            figure.supxlabel("time", fontsize="medium")


def _panels(
    figure: Figure, archive: Archive, end: str, row: int, rows: int, label: str
) -> Iterator[tuple[Axes, Part]]:
    """One row of panels with a common vertical axis, for the parts whose names have this `end`."""
    figure.set_size_inches(8.5, 1.9 * rows + 1.5)
    first = None
    for column, system in enumerate(SYSTEMS.values()):
        if part := archive.finished.get(f"{system.name}_{end}".rstrip("_")):
            axes = figure.add_subplot(rows, 4, 4 * row + column + 1, sharey=first)
            axes.set(title="" if row else system.title, ylabel="" if first else label)
            axes.tick_params(labelleft=first is None)
            figure.supxlabel("disorder strength", fontsize="medium")
            first = first or axes
            yield axes, part


def _curves(
    axes: Axes, archive: Archive, part: Part, quantity: str, label: str = "", faint: bool = False
) -> None:
    """The model's and the twin's, against the strength, with the paper's region shaded."""
    for side, style in _STYLES.items():
        series = archive.series(part.name, quantity, side)
        style = style | {"label": f"{style['label']}, {label}".rstrip(", ")}
        if faint:
            style |= {"linestyle": "--", "alpha": 0.5, "markerfacecolor": "white"}
        axes.errorbar(series.index, series["value"], series["error"], ms=3.5, lw=1.2, **style)
    axes.axvspan(*part.system.region, color="0.88", zorder=0)
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_locator(ticker.NullLocator())


def _add_legend(figure: Figure) -> None:
    """That of the last panel, which has every kind of curve."""
    handles, labels = figure.axes[-1].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False)
