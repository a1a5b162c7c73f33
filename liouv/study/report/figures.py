"""The report's figures: a row for each study, and a column for each panel."""

import math
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

from matplotlib.figure import Figure

import liouv.study.plots as plots
from liouv.study.plots.results import directions_of
from liouv.study.plots.style import (
    COLOURS,
    LOGARITHMIC,
    label_of,
    literal,
    log_axis,
    say_empty,
    small_legend,
    strength_axis,
)
from liouv.study.plots.trends import SERIES
from liouv.study.report.summary import Subject
from liouv.study.statistics import summarise
from liouv.study.statistics.resampling import DEFICIT

Panel = Callable[[Any, Subject], Any]  # returns its axes, if it has replaced them
_QUANTITIES = "commutator_norm binarity norm overlap range locality correlation_length ipr"
_SHADED = {
    "region": "The summary's transition region is shaded.",
    "control": "The control's mean is drawn as a dashed grey line.",
}
_PAIRS = (
    ("commutator_norm", "binarity"),
    ("commutator_norm", DEFICIT),
    (DEFICIT, "range"),
    ("range", "locality"),
)
_PANELS = 3  # of further columns, on one plate


class Plate(NamedTuple):
    """`name` names the files. Each of `notes` joins the caption if an artist has its key as gid."""

    name: str
    title: str
    caption: str
    panels: Sequence[Panel]
    notes: Mapping[str, str] = MappingProxyType({})
    suits: Callable[[Subject], bool] = lambda subject: subject.has_lbits

    def caption_for(self, figure: Figure) -> str:
        drawn = {artist.get_gid() for axes in figure.axes for artist in axes.get_children()}
        return " ".join([self.caption, *(text for key, text in self.notes.items() if key in drawn)])


def plates() -> Iterator[Plate]:
    """Those of the paper."""
    yield Plate(
        "weights",
        "Weights (the paper's Fig. 1)",
        "The share of τ on each site for sample 0, at a weak, a middle and a strong disorder.",
        [partial(_weights, place=place) for place in (0.0, 0.5, 1.0)],
    )
    yield Plate(
        "quality",
        "Commutator norm and binarity (the paper's Fig. 2)",
        "Mean and median over the samples. Both are squared norms, ‖[H, τ]‖² and ‖τ² − I‖², of "
        "the normalised τ, and both are 0 for an exact l-bit.",
        [partial(_centres, quantity=name) for name in ("commutator_norm", "binarity")],
        _SHADED,
    )
    yield Plate(
        "overlap",
        "Distribution of the overlap (the paper's Fig. 3)",
        "Histograms normalised to their maximum. They describe the samples, and are no test.",
        [_overlap, _outlines],
        {
            "region": "The region in which weight passes between two peaks is dashed.",
            "outline": "The outlines show where the histograms exceed 0.75, by basis size.",
        },
    )
    yield Plate(
        "length",
        "Correlation length (the paper's Fig. 4)",
        "The mean and the median of ξ, and the inverse of the mean.",
        [_length, _inverse_length],
        _SHADED
        | {
            "guide": "The dotted line is 1/ln 4ᵈ.",
            "fit": "The dashed line is fitted to the strengths from 50 up.",
        },
    )
    for name in ("overlap", "range", "correlation_length"):
        yield Plate(
            f"histograms_{name}",
            f"Histograms by basis size: {label_of(name)}",
            "Each is normalised to its maximum at every strength. The panels are after an early, "
            "a middle and the last expansion.",
            [partial(_stage_histogram, quantity=name, place=place) for place in (0.2, 0.6, 1.0)],
        )
    for name in _QUANTITIES.split():
        yield Plate(
            f"statistics_{name}",
            f"Statistics by basis size: {label_of(name)}",
            "The mean, the median and the spread around each, with a line for each basis size.",
            [
                _of_expansions(plots.plot_by_basis, name, statistic)
                for statistic in ("mean", "std", "median", "mad")
            ],
            {"errors": "Error bars are drawn for the largest basis."},
        )
    yield Plate(
        "fluctuation_maxima",
        "Maxima of the fluctuations",
        "Maxima at an end of the range of strengths are left out.",
        [_of_expansions(plots.plot_fluctuation_maxima, spread) for spread in ("std", "mad")],
        {"fit": "Each point is from a cubic fit around the largest value."},
    )
    yield Plate(
        "correlations",
        "Correlations between quantities",
        "Each point is one search. At most 4,000 are shown, chosen at random.",
        [_of_table(plots.plot_scatter, *pair) for pair in _PAIRS],
    )
    yield Plate(
        "cdf",
        "Cumulative distributions and their exponent",
        "The share of searches with at most this 1 − overlap, and the exponent γ of its rise.",
        [_of_table(plots.plot_cdfs), _of_table(plots.plot_cdf_exponents)],
        {
            "fit": "The dashed power laws are fitted where the share is between 0.05 and 0.4.",
            "guide": "The dotted line is γ = 1.",
        },
    )
    yield Plate(
        "drift",
        "Drift",
        "The share of operators whose largest weight is not where they started.",
        [partial(_centres, quantity="drifted", statistics=("mean",))],
        _SHADED,
    )
    yield Plate(
        "basis_scaling",
        "Scaling with the basis",
        "Both terms of Z, and the final amplitudes by the expansion that added their strings.",
        [_of_expansions(plots.plot_basis_scaling, name) for name in ("commutator_norm", "binarity")]
        + [_of_expansions(plots.plot_added_amplitudes)],
    )


def draw(plate: Plate, subjects: Sequence[Subject]) -> Figure:
    """A control has a row, as a study has."""
    rows, columns = len(subjects), len(plate.panels)
    figure = Figure(figsize=(3.7 * columns, 3.4 * rows + 0.1), layout="constrained")
    cells = figure.add_gridspec(rows, columns)
    for row, subject in enumerate(subjects):
        for column, panel in enumerate(plate.panels):
            axes = figure.add_subplot(cells[row, column])
            axes = panel(axes, subject) or axes
            name = literal(textwrap.fill(subject.name, 34)) if rows > 1 else ""
            axes.set_title(f"{name}\n{axes.get_title()}".strip(), fontsize=10)
    return figure


def _of_kind(name: str) -> Callable[[Subject], bool]:
    return lambda subject: subject.study.physics["find"] == name


def _of_table(plot: Callable[..., None], *arguments: str) -> Panel:
    return lambda axes, subject: plot(axes, subject.table, *arguments)


def _of_expansions(plot: Callable[..., None], *arguments: str) -> Panel:
    return lambda axes, subject: plot(axes, subject.expansions, *arguments)


def _weights(axes: Any, subject: Subject, place: float) -> Any:
    if not subject.weights:
        say_empty(axes, "sample 0 has not finished")
        return None
    strength = list(subject.weights)[round(place * (len(subject.weights) - 1))]
    if directions_of(subject.weights[strength]) == 3:
        figure, cell = axes.figure, axes.get_subplotspec()
        axes.remove()
        axes = figure.add_subplot(cell, projection="3d")
    plots.plot_weights(axes, subject.weights[strength])
    axes.set_title(f"strength {strength:g}")
    return axes


def _centres(
    axes: Any, subject: Subject, quantity: str, statistics: Sequence[str] = ("mean", "median")
) -> None:
    for statistic in statistics:
        plots.plot_statistic(axes, subject.table, quantity, statistic)
    # On a logarithmic axis the control would lie many decades lower, and flatten the study's lines.
    if subject.control and quantity in subject.control.table and quantity not in LOGARITHMIC:
        means = summarise(subject.control.table, quantity)
        style = {"color": "0.45", "linestyle": "--", "linewidth": 1.1, "gid": "control"}
        axes.errorbar(
            means["strength"], means["mean"], means["mean_error"], label="control", **style
        )
        small_legend(axes)
    if subject.has_lbits and subject.transition.found:
        ends = subject.transition.lower, subject.transition.upper
        axes.axvspan(*ends, color="0.85", zorder=0, gid="region")


def _overlap(axes: Any, subject: Subject) -> None:
    found = subject.transition
    plots.plot_histograms(axes, subject.table, "overlap", found.bins, found)


def _outlines(axes: Any, subject: Subject) -> None:
    plots.plot_threshold_outlines(axes, subject.expansions, subject.transition.bins)


def _length(axes: Any, subject: Subject) -> None:
    _centres(axes, subject, "correlation_length")
    if subject.dimension:
        axes.axhline(1 / math.log(4**subject.dimension), color="0.3", linestyle=":", gid="guide")


def _inverse_length(axes: Any, subject: Subject) -> None:
    if subject.table["strength"].max() > 0:
        plots.plot_inverse_length(axes, subject.table)
    else:
        say_empty(axes, "needs a positive strength")


def _stage_histogram(axes: Any, subject: Subject, quantity: str, place: float) -> None:
    size, stage = subject.stages[math.ceil(place * (len(subject.stages) - 1))]
    plots.plot_histograms(axes, stage, quantity, subject.transition.bins)
    axes.set_title(f"{size:,} strings")


def own_plates(subjects: Sequence[Subject]) -> Iterator[Plate]:
    """Those beyond the paper's: of ceilings, couplings and further columns."""
    yield Plate(
        "ceiling",
        "Overlaps and their ceilings",
        "No conserved operator has an overlap above the ceiling. An l-bit that does is refuted as "
        "such, which says nothing against localization. The last panel shows each search.",
        [
            partial(_means, quantities=("overlap", "ceiling")),
            partial(_centres, quantity="above_ceiling", statistics=("mean",)),
            _against_ceiling,
        ],
        suits=lambda subject: "above_ceiling" in subject.table,
    )
    yield Plate(
        "bounds",
        "Bounds on the autocorrelation",
        "The means of the rigorous bounds on its time average, and the upper one by basis size.",
        [
            partial(_means, quantities=("upper", "lower")),
            _of_expansions(plots.plot_by_basis, "upper"),
        ],
        suits=_of_kind("certificate"),
    )
    yield Plate(
        "lifetime",
        "The proved lifetime",
        "The time up to which a spin's average memory is proved to stay above half its ceiling. "
        "Each point is one sample, and the line is their median. It grows with the basis.",
        [_lifetimes],
        {"endless": "A triangle at the top stands for a memory that is proved for all times."},
        suits=lambda subject: "lifetime" in subject.table and subject.table["lifetime"].any(),
    )
    yield Plate(
        "couplings",
        "Couplings by distance",
        "The mean size of the couplings between l-bits. One that is within three errors of zero is "
        "drawn as an upper limit.",
        [_of_table(plots.plot_mean_couplings)],
        suits=_of_kind("lbits"),
    )
    yield Plate(
        "autocorrelation",
        "The autocorrelation in time",
        "Its mean over the disorder, which is not the imbalance of any one pattern. The "
        "bars are the standard error, and the band adds the estimated error of the bases.",
        [_of_table(plots.plot_mean_autocorrelation)],
        suits=_of_kind("autocorrelation"),
    )
    yield Plate(
        "imbalance",
        "The imbalance in time",
        "Its mean over the disorder and the sites, as an experiment measures it. The bars are the "
        "standard error, and the band adds the estimated bias of the bases.",
        [_imbalance],
        {"control": "The control's mean is dashed."},
        suits=_of_kind("imbalance"),
    )
    for number, names in enumerate(dict.fromkeys(map(_plain_columns, subjects))):
        for first in range(0, len(names), _PANELS):
            chosen = names[first : first + _PANELS]
            yield Plate(
                f"columns_{number}_{first // _PANELS}",
                ", ".join(chosen),
                "Mean and median over the samples.",
                [partial(_centres, quantity=name) for name in chosen],
                {"control": _SHADED["control"]},
                partial(_has_plain_columns, names),
            )


def _plain_columns(subject: Subject) -> tuple[str, ...]:
    """The added columns that no figure of their own shows."""
    left_out: set[str] = set()
    if "ceiling" in subject.table:
        left_out |= {"lower", "upper", "ceiling", "above_ceiling", "lifetime"}
    if not subject.has_lbits:  # the summary counts these
        left_out |= {"basis_size", "reaches_boundary", "stopped_by_budget", "duplicates", "site"}
    names = [name for name in subject.own_columns if name not in left_out]
    return tuple(name for name in names if not re.fullmatch(SERIES, name))


def _has_plain_columns(names: tuple[str, ...], subject: Subject) -> bool:
    return _plain_columns(subject) == names


def _means(axes: Any, subject: Subject, quantities: Sequence[str]) -> None:
    for quantity in quantities:
        plots.plot_statistic(axes, subject.table, quantity, label=quantity)
    axes.set_ylabel("mean")


def _lifetimes(axes: Any, subject: Subject) -> None:
    strengths, times = subject.table["strength"], subject.table["lifetime"]
    medians, is_endless = times.groupby(strengths).median(), times == math.inf
    axes.plot(strengths, times, ".", color="0.6", markersize=3)
    axes.plot(medians.index, medians, "o-", color=COLOURS[0], markersize=4)
    if len(endless := strengths[is_endless].unique()):
        at_top = {"transform": axes.get_xaxis_transform(), "clip_on": False, "gid": "endless"}
        axes.plot(endless, [1] * len(endless), "^", color=COLOURS[0], **at_top)
    strength_axis(axes, medians.index.to_numpy())
    log_axis(axes, times[~is_endless])
    axes.set_ylabel("lifetime")


def _imbalance(axes: Any, subject: Subject) -> None:
    twin = subject.control.table if subject.control else None
    plots.plot_mean_imbalance(axes, subject.table, twin)


def _against_ceiling(axes: Any, subject: Subject) -> None:
    plots.plot_scatter(axes, subject.table, "ceiling", "overlap")
    axes.plot([0, 1], [0, 1], color="0.3", linestyle=":")
    axes.set(xscale="linear", yscale="linear", xlim=(0, 1), ylim=(0, 1))
