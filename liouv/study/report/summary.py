"""The report's tables, as frames of text."""

import math

import pandas as pd

import liouv.study.statistics as statistics
from liouv.search.driver.cautions import NORM_TOLERANCE
from liouv.study.plots.style import label_of
from liouv.study.report.subjects import Subject
from liouv.study.statistics.transition import histogram_text, p_text, side_peak_text


def headline(subject: Subject) -> dict[str, str]:
    table, physics, region = subject.table, subject.study.physics, subject.transition
    counts, strengths = subject.study.counts(), table["strength"]
    sizes = table.groupby("strength").size()
    line = statistics.length_scaling(table)
    rows = {
        "model": f"{physics['model']} on {physics.get('lattice', 'its own lattice')}",
        "search": f"{physics['find']}, {physics['method']}, {table['basis_size'].max():,} strings"
        + (f", {physics['restarts']} restarts" if physics.get("restarts") else ""),
        "strengths": f"{len(sizes)}, from {strengths.min():g} to {strengths.max():g}",
        "samples per strength": " to ".join(map(str, sorted({sizes.min(), sizes.max()}))),
        "searches": ", ".join(f"{count:,} {name}" for name, count in counts.items()),
        "transition region": region.reason if region.verdict.startswith("too few") else str(region),
        "test for two peaks at any strength": _p_text(region.p_value),
        "side peak": "none seen"
        if math.isnan(region.side_peak)
        else side_peak_text(region.side_peak, region.side_peak_share),
        "ξ in the middle of the region": with_error_text(
            *statistics.mean_at(table, "correlation_length", (region.lower + region.upper) / 2)
        ),
        "the paper's histogram rule (a description, no test)": histogram_text(region),
        "onset of the peak at overlap 1": with_error_text(region.onset, region.onset_error),
        "slope of 1/ξ against ln(strength), from 50 up": with_error_text(
            line.slope, line.slope_error
        ),
        "seconds per search": f"{table['seconds'].mean():.3g}",
    }
    doubts = {
        "not converged": ~table["converged"],
        "stopped by a budget": table["stop_reason"].isin(["time", "memory"]),
        "drifted": table["drifted"],
        "norm far from 1": (table["norm"] - 1).abs() > NORM_TOLERANCE,
        "reaching a boundary": table["boundary_weight"] > 0,
        "no fit of ξ": table["correlation_length"].isna(),
        "binarity estimated": table["binarity_error"] > 0,
    }
    rows |= {name: f"{flags.sum():,}" for name, flags in doubts.items()}
    verdicts = ("found", "undecided") if "verdict" in table else ()
    return rows | {name: f"{(table['verdict'] == name).sum():,}" for name in verdicts}


def details(subject: Subject) -> dict[str, pd.DataFrame]:
    table, study = subject.table, subject.study
    values, errors = statistics.correlations(table, resamples=50)
    correlations = pd.DataFrame(
        {label_of(name): _texts(values[name], errors[name]) for name in values}
    )
    correlations.insert(0, "", list(correlations.columns))
    regions = statistics.transition_sensitivity(table, resamples=100)
    sensitivity = regions[["bins", "threshold"]].assign(
        region=[histogram_text(statistics.Transition(**row)) for row in regions.to_dict("records")]
    )
    environments = {(run.get("solver", ""), str(run["versions"])) for run in study.runs()}
    tables = {
        "By strength": _by_strength(subject),
        "The paper's histogram rule for other bins and thresholds (no test)": sensitivity,
        "Spearman's correlations over all searches": correlations,
        "Failed searches (the first 50)": study.failures().head(50),
        "Parameters": pd.DataFrame(
            [(name, str(value)) for name, value in study.physics.items() if value is not None],
            columns=["name", "value"],
        ),
        "Software": pd.DataFrame(sorted(environments), columns=["solver", "versions"]),
    }
    return {title: frame for title, frame in tables.items() if len(frame)}


def with_error_text(value: float, error: float) -> str:
    if math.isnan(value):
        return "–"
    return f"{value:.3g}" if math.isnan(error) else f"{value:.3g} ± {error:.2g}"


def _p_text(p_value: float) -> str:
    return "too few samples" if math.isnan(p_value) else p_text(p_value)


def _texts(values: pd.Series, errors: pd.Series) -> list[str]:
    return list(map(with_error_text, values, errors))


def _by_strength(subject: Subject) -> pd.DataFrame:
    table = subject.table
    sizes = table.groupby("strength").size()
    columns = {"strength": [f"{value:g}" for value in sizes.index], "samples": sizes.tolist()}
    columns["two peaks (uncorrected)"] = list(map(_p_text, subject.transition.p_values))
    columns["valley at"] = [with_error_text(at, math.nan) for at in subject.transition.valleys]
    for quantity, statistic in (
        ("commutator_norm", "log_average"),
        ("binarity", "log_average"),
        ("overlap", "mean"),
        ("correlation_length", "mean"),
    ):
        summary = statistics.summarise(table, quantity)
        title = f"{label_of(quantity)}, {label_of(statistic)}"
        columns[title] = _texts(summary[statistic], summary[f"{statistic}_error"])
    gamma, drift = statistics.cdf_exponents(table), statistics.drift_fraction(table)
    scaling = statistics.basis_scaling(subject.expansions)
    columns["γ"] = _texts(gamma["gamma"], gamma["error"])
    columns["drifted"] = _texts(drift["fraction"], drift["error"])
    columns["commutator norm's exponent in |B|"] = _texts(scaling["exponent"], scaling["error"])
    return pd.DataFrame(columns)
