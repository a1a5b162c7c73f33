"""The report's tables, as frames of text."""

import math
import re
import shlex

import pandas as pd

import liouv.study.statistics as statistics
from liouv.search.driver.cautions import NORM_TOLERANCE
from liouv.study.physics import differences
from liouv.study.plots.style import label_of, spread_out
from liouv.study.plots.trends import SERIES
from liouv.study.report.subjects import Subject
from liouv.study.statistics.summaries import share_disorder
from liouv.study.statistics.transition import (
    TOO_FEW,
    control_text,
    histogram_text,
    p_text,
    shape_text,
    side_peak_text,
)


def headline(subject: Subject) -> dict[str, str]:
    table, physics = subject.table, subject.study.physics
    counts = subject.study.counts()
    sizes = table.groupby("strength").size()
    model = f"{physics['model']} on {physics.get('lattice', 'its own lattice')}"
    search = [physics["find"], physics.get("method")]
    if "basis_size" in table:
        search.append(f"{table['basis_size'].max():,.0f} strings")
    if physics.get("restarts"):
        search.append(f"{physics['restarts']} restarts")
    rows = {
        "model": f"free twin of {model}" if "twin" in physics else model,
        "search": ", ".join(filter(None, search)),
        "strengths": f"{len(sizes)}, from {sizes.index[0]:g} to {sizes.index[-1]:g}",
        "samples per strength": " to ".join(map(str, sorted({sizes.min(), sizes.max()}))),
        "searches": ", ".join(f"{count:,} {name}" for name, count in counts.items()),
        "seconds per search": f"{table['seconds'].mean():.3g}",
    }
    if subject.has_lbits:
        return rows | _lbit_rows(subject)
    flags = {"reaches_boundary": "reaching a boundary", "stopped_by_budget": "stopped by a budget"}
    return rows | {
        text: f"{table[name].sum():,.0f}" for name, text in flags.items() if name in table
    }


def control_paragraph(subject: Subject) -> str:
    """In plain words, whether the control shows the same signature."""
    text = control_text(subject.transition, shlex.quote(str(subject.study.path)))
    return f"{text[0].upper()}{text[1:]}."


def _lbit_rows(subject: Subject) -> dict[str, str]:
    table, region = subject.table, subject.transition
    rows = {}
    if (reference := subject.study.physics.get("reference")) is not None:
        rows["overlap taken with"] = reference
    if "above_ceiling" in table:
        flags = table["above_ceiling"].dropna()
        text = f"{flags.sum():,.0f} of {len(flags):,} ({flags.mean():.1%})"
        rows["l-bits above their ceiling"] = text
    side_peak = "none seen"
    if not math.isnan(region.side_peak):
        side_peak = side_peak_text("overlap", region.side_peak, region.side_peak_share)
    length = statistics.mean_at(table, "correlation_length", (region.lower + region.upper) / 2)
    line = statistics.length_scaling(table)
    rows |= {
        "transition region": region.reason if region.verdict in TOO_FEW else shape_text(region),
        "test for two peaks at any strength": _p_text(region.p_value),
        "side peak": side_peak,
        "ξ in the middle of the region": _text(*length),
        "the paper's histogram rule (a description, no test)": histogram_text(region),
        "onset of the peak at overlap 1": _text(region.onset, region.onset_error),
        "slope of 1/ξ against ln(strength), from 50 up": _text(line.slope, line.slope_error),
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
    if "commutator_error" in table:
        doubts["residual estimated"] = table["commutator_error"] > 0
    if "verdict" in table:
        doubts |= {name: table["verdict"] == name for name in ("found", "undecided")}
    return rows | {name: f"{flags.sum():,}" for name, flags in doubts.items()}


def details(subject: Subject) -> dict[str, pd.DataFrame]:
    study = subject.study
    environments = {(run.get("solver", ""), str(run["versions"])) for run in study.runs()}
    parameters = [(name, str(value)) for name, value in study.physics.items() if value is not None]
    if subject.has_lbits:
        tables = _lbit_tables(subject) | {"Means of further columns": _own_means(subject)}
    else:
        tables = {"Means by strength": _own_means(subject)}
    tables["Failed searches (the first 50)"] = study.failures().head(50)
    tables["Parameters"] = pd.DataFrame(parameters, columns=["name", "value"])
    tables["Software"] = pd.DataFrame(sorted(environments), columns=["solver", "versions"])
    return {title: frame for title, frame in tables.items() if len(frame)}


def comparison(first: Subject, second: Subject) -> tuple[str, pd.DataFrame]:
    """What differs between two studies, in words; and the differences of their figures."""
    theirs, ours = (item.study.physics for item in (first, second))
    changed = differences(theirs, ours)
    if "lattice" in changed:
        changed.pop("lattice digest", None)
    text = "; ".join(
        f"{name} is {a} in the first and {b} in the second" for name, (a, b) in changed.items()
    )
    text = f"What differs: {text}." if text else "Their models and options are described alike."
    if "function" in (theirs["model"], ours["model"]):
        text += " What a Python function builds is not recorded."
    usual = ["overlap", "correlation_length", "objective"] if first.has_lbits else []
    shared = [name for name in usual + _summarised(first) if name in second.table]
    if not shared or not {*first.table["strength"]} & {*second.table["strength"]}:
        return f"{text} They have no strength or no quantity in common.", pd.DataFrame()
    share_samples = bool(first.table["sample"].isin(second.table["sample"]).any())
    paired = share_samples and share_disorder(first.study, second.study)
    columns = {}
    for name in shared:
        found = statistics.compare(first.table, second.table, name, paired=paired)
        columns[label_of(name)] = _texts(found["difference"], found["error"])
    how = "paired by sample" if paired else "not paired, since their disorder differs"
    strengths = [f"{value:g}" for value in found["strength"]]
    text += f" The table has the first one's means minus the second's, {how}."
    return text, pd.DataFrame({"strength": strengths, "samples": found["count"], **columns})


def _summarised(subject: Subject) -> list[str]:
    """The added columns, with only a few of a long series."""
    series = [name for name in subject.own_columns if re.fullmatch(SERIES, name)]
    values = [name for name in series if name.count("_") == 1]
    shown = {values[k] for k in spread_out(len(values), 8)} if values else set()
    shown |= {name.replace("_", part, 1) for name in shown for part in ("_error_", "_bias_")}
    plain = set(subject.own_columns) - {*series, "site"}
    return [name for name in subject.own_columns if name in shown or name in plain]


def _own_means(subject: Subject) -> pd.DataFrame:
    columns = {}
    for name in _summarised(subject):
        summary = statistics.summarise(subject.table, name)
        columns["strength"] = [f"{value:g}" for value in summary["strength"]]
        columns[label_of(name)] = _texts(summary["mean"], summary["mean_error"])
    return pd.DataFrame(columns)


def _lbit_tables(subject: Subject) -> dict[str, pd.DataFrame]:
    table = subject.table
    values, errors = statistics.correlations(table, resamples=50)
    correlations = pd.DataFrame(
        {label_of(name): _texts(values[name], errors[name]) for name in values}
    )
    correlations.insert(0, "", list(correlations.columns))
    regions = statistics.transition_sensitivity(table, resamples=100)
    sensitivity = regions[["bins", "threshold"]].assign(
        region=[histogram_text(statistics.Transition(**row)) for row in regions.to_dict("records")]
    )
    return {
        "By strength": _by_strength(subject),
        "The paper's histogram rule for other bins and thresholds (no test)": sensitivity,
        "Spearman's correlations over all searches": correlations,
    }


def _text(value: float, error: float) -> str:
    if math.isnan(value):
        return "–"
    return f"{value:.3g}" if math.isnan(error) else f"{value:.3g} ± {error:.2g}"


def _p_text(p_value: float) -> str:
    return "too few samples" if math.isnan(p_value) else p_text(p_value)


def _texts(values: pd.Series, errors: pd.Series) -> list[str]:
    return list(map(_text, values, errors))


def _by_strength(subject: Subject) -> pd.DataFrame:
    table = subject.table
    sizes = table.groupby("strength").size()
    columns = {"strength": [f"{value:g}" for value in sizes.index], "samples": sizes.tolist()}
    columns["two peaks (uncorrected)"] = list(map(_p_text, subject.transition.p_values))
    columns["valley at"] = [_text(at, math.nan) for at in subject.transition.valleys]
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
