"""The figures of what a study has beyond the paper's: ceilings, couplings and further columns."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import liouv.study.plots as plots
from liouv.study.plots.series import SERIES
from liouv.study.report.figures import Plate, centres
from liouv.study.report.subjects import Subject

_PANELS = 3  # of further columns, on one plate
_DRAWN_APART = ("lower", "upper", "ceiling", "above_ceiling")
_COUNTED = ("basis_size", "reaches_boundary", "stopped_by_budget", "duplicates")


def own_plates(subjects: Sequence[Subject]) -> Iterator[Plate]:
    yield Plate(
        "ceiling",
        "Overlaps and their ceilings",
        "No conserved operator has an overlap above the ceiling. An l-bit that does is refuted as "
        "such, which says nothing against localization. The last panel shows each search.",
        [
            partial(_means, quantities=("overlap", "ceiling")),
            partial(centres, quantity="above_ceiling", statistics=("mean",)),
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
            lambda axes, subject: plots.plot_by_basis(axes, subject.expansions, "upper"),
        ],
        suits=lambda subject: subject.study.physics["find"] == "certificate",
    )
    yield Plate(
        "couplings",
        "Couplings by distance",
        "The mean size of the couplings between l-bits. One that is within three errors of zero is "
        "drawn as an upper limit.",
        [lambda axes, subject: plots.plot_mean_couplings(axes, subject.table)],
        suits=lambda subject: subject.study.physics["find"] == "lbits",
    )
    yield Plate(
        "autocorrelation",
        "The autocorrelation in time",
        "Its mean over the disorder, which is the imbalance averaged over all product states. The "
        "bars are the standard error, and the band adds the estimated error of the bases.",
        [lambda axes, subject: plots.plot_mean_autocorrelation(axes, subject.table)],
        suits=lambda subject: subject.study.physics["find"] == "autocorrelation",
    )
    for number, subject in enumerate(_with_distinct_columns(subjects)):
        names = plain_columns(subject)
        for first in range(0, len(names), _PANELS):
            chosen = names[first : first + _PANELS]
            yield Plate(
                f"columns_{number}_{first // _PANELS}",
                ", ".join(chosen),
                "Mean and median over the samples.",
                [partial(centres, quantity=name) for name in chosen],
                {"control": "The control's mean is drawn in grey."},
                lambda other, names=names: plain_columns(other) == names,  # type: ignore[misc]
            )


def plain_columns(subject: Subject) -> list[str]:
    """The added columns that no figure of their own shows."""
    left_out = _DRAWN_APART * ("ceiling" in subject.table) + _COUNTED * (not subject.has_lbits)
    return [
        name
        for name in subject.own_columns
        if name not in left_out and not re.fullmatch(SERIES, name)
    ]


def _with_distinct_columns(subjects: Sequence[Subject]) -> list[Subject]:
    return list({tuple(plain_columns(subject)): subject for subject in subjects}.values())


def _means(axes: Any, subject: Subject, quantities: Sequence[str]) -> None:
    for quantity in quantities:
        plots.plot_statistic(axes, subject.table, quantity, label=quantity)
    axes.set_ylabel("mean")


def _against_ceiling(axes: Any, subject: Subject) -> None:
    plots.plot_scatter(axes, subject.table, "ceiling", "overlap")
    axes.plot([0, 1], [0, 1], color="0.3", linestyle=":")
    axes.set(xscale="linear", yscale="linear", xlim=(0, 1), ylim=(0, 1))
