"""Colours and labels that all plots share."""

import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

# Okabe and Ito's colours, and viridis for anything ordered, suit colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^vPX"
LOGARITHMIC = ("commutator_norm", "binarity", "objective", "mutual_commutator", "remainder")
_LEGEND_POINTS = 8.0
_LABELS = {
    "commutator_norm": "commutator norm",
    "objective": "Z",
    "1 - overlap": "1 − overlap",
    "norm": "norm before normalising",
    "range": "range r",
    "locality": "locality k",
    "ipr": "IPR",
    "correlation_length": "correlation length ξ",
    "drifted": "share that drifted",
    "above_ceiling": "share above the ceiling",
    "upper": "upper bound",
    "lower": "lower bound",
    "std": "standard deviation",
    "mad": "median absolute deviation",
    "log_average": "log-average",
}


def label_of(name: str) -> str:
    return _LABELS.get(name, name.replace("_", " "))


def literal(text: str) -> str:
    """Users' text, which matplotlib must not take for a formula."""
    return text.replace("$", r"\$")


def series_style(index: int) -> dict[str, Any]:
    marks = {"marker": MARKERS[index % len(MARKERS)], "markersize": 3.5, "linewidth": 1.1}
    return {"color": COLOURS[index % len(COLOURS)], **marks}


def ordered_colours(count: int) -> np.ndarray:
    return colormaps["viridis"](np.linspace(0.9, 0, count))


def spread_out(count: int, most: int = 7) -> np.ndarray:
    """At most so many evenly spaced indices, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def strength_styles(strengths: np.ndarray) -> Iterator[tuple[int, dict[str, Any]]]:
    """For up to seven of the strengths, the index and the colour and label of a line."""
    chosen = spread_out(len(strengths))
    for index, colour in zip(chosen, ordered_colours(len(chosen)), strict=True):
        yield index, {"color": colour, "label": f"{strengths[index]:g}"}


def strength_axis(axes: Any, strengths: Any) -> None:
    axes.set_xlabel("disorder strength")
    if 0 < 12 * np.min(strengths) < np.max(strengths):
        axes.set_xscale("log")
        few_decades = np.max(strengths) < 100 * np.min(strengths)
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if few_decades else (1,)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_locator(ticker.NullLocator())


def log_axis(axes: Any, values: Any) -> None:
    """A logarithmic y axis, if there is anything to show on one."""
    if np.any(np.asarray(values, float) > 0):
        axes.set_yscale("log", nonpositive="mask")


def small_legend(axes: Any, title: str | None = None) -> None:
    """Below the axes, where it covers no data; but only a layout engine makes room there."""
    if not (labels := axes.get_legend_handles_labels()[1]):
        return
    style = {"fontsize": _LEGEND_POINTS, "title_fontsize": _LEGEND_POINTS, "handlelength": 1.2}
    style |= {"labelspacing": 0.2, "columnspacing": 0.8, "handletextpad": 0.4}
    figure, cell = axes.figure, axes.get_subplotspec()
    if cell is None or not isinstance(figure, Figure) or figure.get_layout_engine() is None:
        axes.legend(title=title, ncols=1 + len(labels) // 8, framealpha=0.6, **style)
        return
    # In points: the axes without their labels, and an entry with letters of the usual width.
    width = 72 * figure.get_figwidth() * len(cell.colspan) / cell.get_gridspec().ncols - 60
    entry = _LEGEND_POINTS * (2.4 + 0.55 * max(map(len, labels)))
    drop = 3.4 * axes.xaxis.label.get_size() / 72  # past the ticks and the label
    axes.legend(
        title=title,
        ncols=max(1, int(width // entry)),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=axes.transAxes + ScaledTranslation(0, -drop, figure.dpi_scale_trans),
        frameon=False,
        **style,
    )


def say_empty(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="0.3")


def mark(artists: Any, name: str, values: Any) -> None:
    """Name some artists if `values` give them anything to show, so that a caption can tell."""
    if np.isfinite(np.asarray(values, float)).any():
        for artist in artists:
            artist.set_gid(name)


def check_figure_path(path: str | os.PathLike[str]) -> None:
    suffix = Path(path).suffix
    if suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        cause = f"{suffix} is not a picture format" if suffix else "no suffix gives its format"
        raise ValueError(f"cannot draw {path}: {cause}; end its name with .png, .pdf or .svg")


class Picture(Figure):
    """A figure that a notebook shows without pyplot, which would keep it alive for ever."""

    def savefig(self, fname: Any, **keywords: Any) -> None:
        named = isinstance(fname, str | os.PathLike) and Path(fname).suffix
        if named and keywords.get("format") is None:
            check_figure_path(fname)
        super().savefig(fname, **keywords)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()
