"""The study of Chertkov, Villalonga and Clark (2021): four models, two methods, two basis sizes.

Runs on all local cores, or under mpiexec. It continues where it stopped, and a larger --size
extends a smaller one.
"""

import argparse
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import liouv
from liouv import plots, statistics
from liouv.models import Model
from liouv.ranks.world import team_of


class System(NamedTuple):
    name: str
    shape: tuple[int, ...]
    seed: int
    strengths: list[float]
    region: tuple[float, float]  # the paper's


SYSTEMS = {
    "chain": System("heisenberg", (101,), 1, [1, 2, 2.5, 3, 3.5, 4, 5, 8, 50, 1000], (3, 3.5)),
    "square": System(
        "heisenberg", (21, 21), 2, [4, 6, 8, 9, 10, 11, 12, 14, 50, 1000], (8.5, 10.5)
    ),
    "cubic": System(
        "heisenberg", (11, 11, 11), 3, [10, 14, 18, 20, 22, 24, 26, 30, 100, 1000], (18.5, 28.5)
    ),
    "bosons": System(
        "bosons", (21, 21), 4, [6, 12, 16, 18, 20, 24, 28, 36, 100, 1000], (14.5, 25.5)
    ),
}
STUDIES: dict[str, dict[str, Any]] = {
    **{name: {} for name in SYSTEMS},
    **{f"{name}_paper": {"method": "paper"} for name in ("chain", "square")},
    **{f"{name}_20000": {"max_basis": 20_000} for name in ("chain", "square")},
    "square_fine": {},  # the paper's number of samples, and so its number of bins
}


def system_of(study: str) -> System:
    return SYSTEMS[study.partition("_")[0]]


def plan(study: str, size: str) -> tuple[list[float], int]:
    """The strengths and the number of samples."""
    strengths, large = system_of(study).strengths, study.endswith("20000")
    if size == "smoke":
        return strengths[1:7:2], 2
    if study == "square_fine":
        return [6, 9, 10, 11, 14], 1600
    if large:
        return strengths[1:7], 300 if size == "full" else 100
    if size == "quick":
        return strengths[: 8 if "_" in study else None], 300
    finer = np.linspace(strengths[0], strengths[-3], 40)[1:-1].round(2)
    return [*strengths, *finer], 800 if study == "bosons" else 1600


def with_error(value: float, error: float) -> str:
    if not error > 0:
        return "none" if math.isnan(value) else f"{value:.3g}"
    places = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{places}f} ± {error:.{places}f}"


def markdown(rows: list[dict[str, str]]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(list(row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def region(found: statistics.Transition) -> str:
    if not found.found:
        return "none"
    ends = (with_error(found.lower, found.lower_error), with_error(found.upper, found.upper_error))
    return " to ".join(ends)


def headline(study: str, table: pd.DataFrame) -> dict[str, str]:
    system, found = system_of(study), statistics.transition_region(table)
    middle = sum(system.region) / 2
    return {
        "study": study,
        "searches": f"{len(table):,}",
        "paper's region": "{:g} to {:g}".format(*system.region),
        "our region": region(found),
        "at threshold 0.9": region(statistics.transition_region(table, threshold=0.9)),
        "onset": with_error(found.onset, found.onset_error),
        "1/ln 4ᵈ": f"{1 / math.log(4 ** len(system.shape)):.3f}",
        "ξ in the paper's region": with_error(
            *statistics.mean_at(table, "correlation_length", middle)
        ),
        "searches per core-hour": f"{3600 / table['seconds'].mean():,.0f}",
    }


def change(study: str, table: pd.DataFrame, base: pd.DataFrame) -> dict[str, str]:
    """Against `adaptive` at 2,201 strings, on the same Hamiltonians."""
    base = base.merge(table[["strength", "sample"]])
    pairs = table.merge(base, on=["strength", "sample"], suffixes=("", "_base"))
    changes = pd.DataFrame(
        {
            "overlap": pairs["overlap"] - pairs["overlap_base"],
            "ξ": pairs["correlation_length"] - pairs["correlation_length_base"],
            "log₁₀ Z": np.log10(pairs["objective"] / pairs["objective_base"]),
        }
    )
    samples = changes.groupby(pairs["sample"]).mean()  # a sample's strengths share a pattern
    before, after = map(statistics.transition_region, (base, table))
    return {
        "study": study,
        **{f"Δ {name}": with_error(item.mean(), item.sem()) for name, item in samples.items()},
        "region before": region(before),
        "region after": region(after),
        "onset before": with_error(before.onset, before.onset_error),
        "onset after": with_error(after.onset, after.onset_error),
    }


def by_strength(study: str, table: pd.DataFrame) -> pd.DataFrame:
    columns = {"study": study, "samples": table.groupby("strength").size()}
    for quantity, statistic in (
        ("commutator_norm", "log_average"),
        ("binarity", "log_average"),
        ("overlap", "mean"),
        ("overlap", "std"),
        ("correlation_length", "mean"),
        ("drifted", "mean"),
    ):
        summary = statistics.summarise(table, quantity).set_index("strength")
        for name in (statistic, f"{statistic}_error"):
            columns[f"{quantity}_{name}"] = summary[name]
    return pd.DataFrame(columns).reset_index()


def overlap_figure(tables: dict[str, pd.DataFrame]) -> Figure:
    rows = math.ceil(len(tables) / 3)
    figure = Figure(figsize=(12, 3 * rows), layout="constrained")
    for place, (study, table) in enumerate(tables.items(), 1):
        axes, system = figure.add_subplot(rows, 3, place), system_of(study)
        bins = statistics.transition_region(table, resamples=0).bins
        plots.plot_histograms(axes, table[table["strength"] < 50], bins=bins)
        for end in system.region:
            axes.axvline(end, color="white", linestyle="--", linewidth=1)
        axes.set_title(study)
    return figure


def trend_figure(tables: dict[str, pd.DataFrame]) -> Figure:
    figure = Figure(figsize=(12, 3.4), layout="constrained")
    quality, binarity, length = figure.subplots(1, 3)
    for study in [name for name in tables if name in SYSTEMS]:
        plots.plot_statistic(quality, tables[study], "commutator_norm", "log_average", study)
        plots.plot_statistic(binarity, tables[study], "binarity", "log_average", study)
        plots.plot_inverse_length(length, tables[study], label=study)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=("smoke", "quick", "full"), default="quick")
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--workers", type=int, help="local processes; default: one per core")
    parser.add_argument("--out", type=Path, default=Path("reproduction"))
    arguments = parser.parse_args()
    tables = {}
    for study in arguments.only:
        system = system_of(study)
        tables[study] = liouv.sweep(
            Model(system.name, system.shape),
            *plan(study, arguments.size),
            arguments.out / study,
            seed=system.seed,
            workers=arguments.workers,
            **STUDIES[study],
        ).table(timings=True)
    if team_of(None).rank == 0:
        print(markdown([headline(*item) for item in tables.items()]))
        bases = {study: study.partition("_")[0] for study in tables if STUDIES[study]}
        changes = [
            change(study, tables[study], tables[base])
            for study, base in sorted(bases.items())
            if base in tables
        ]
        if changes:
            print("\n" + markdown(changes))
        summary = pd.concat(by_strength(*item) for item in tables.items())
        summary.assign(liouv_format=1).to_csv(
            arguments.out / "summary.csv", index=False, float_format="%.4g"
        )
        overlap_figure(tables).savefig(arguments.out / "overlaps.png", dpi=80)
        trend_figure(tables).savefig(arguments.out / "trends.png", dpi=80)


if __name__ == "__main__":
    main()
