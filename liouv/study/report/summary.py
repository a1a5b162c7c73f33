"""A study as the report sees it, and its tables as frames of text."""

import math
import re
import shlex
import warnings
from functools import cached_property
from typing import Any

import pandas as pd

import liouv.study.statistics as statistics
from liouv.errors import SearchWarning
from liouv.search.driver.cautions import NORM_TOLERANCE
from liouv.study import Study
from liouv.study.physics import differences
from liouv.study.plots.style import label_of, spread_out
from liouv.study.plots.trends import SERIES
from liouv.study.statistics import Transition, transition_region
from liouv.study.statistics.resampling import stages
from liouv.study.statistics.summaries import share_disorder
from liouv.study.statistics.transition import (
    TOO_FEW,
    control_text,
    histogram_text,
    p_text,
    shape_text,
    side_peak_text,
)
from liouv.study.tables import RESERVED

_TWIN = "fermions with the same lattice, hopping and fields, and no interactions"
MEANINGS = {
    "search": "the kind of search, the rule of growth, and the largest basis",
    "strengths": "how many strengths of the disorder, and their range",
    "overlap taken with": "the operator that takes the central spin's place",
    "l-bits above their ceiling": "those with more overlap than any conserved operator can have",
    "transition region": "the strengths at which weight passes between two peaks of the overlap",
    "test for two peaks at any strength": "a small p speaks against one peak at every strength",
    "side peak": "a small second peak, which takes no part in a transition",
    "ξ in the middle of the region": "the mean correlation length there",
    "the paper's histogram rule": "the region that it reads off; a description, and no test",
    "onset of the peak at overlap 1": "the strength at which the last bin reaches 0.75 of the top",
    "slope of 1/ξ": "against ln(strength), fitted to the strengths from 50 up",
    "not converged": "searches whose last minimisation missed its tolerance",
    "stopped by a budget": "searches that ran out of time or memory",
    "drifted": "searches whose centre left the site where they started",
    "norm far from 1": "searches whose ‖τ‖ before normalising shows a poor l-bit",
    "reaching a boundary": "searches that feel the size of the lattice",
    "no fit of ξ": "searches that have no correlation length to average",
    "binarity estimated": "searches whose binarity has a standard error",
    "residual estimated": "searches whose commutator norm has an error",
    "found": "searches that found their zero mode or unitary",
    "undecided": "searches that could not tell",
}


class Subject:
    """`has_lbits` is False for a kind of search whose table has only columns of its own."""

    def __init__(self, study: Study, name: str) -> None:
        self.study, self.name = study, name
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SearchWarning)  # the summary counts the failures
            self.table = study.table(timings=True)
        if self.table.empty:
            cause = next(iter(study.failures()["error"]), "none has run yet")
            raise ValueError(f"{study.path} has no finished search: {cause}")
        self.expansions, self.weights = study.expansions(), study.weights()
        self.dimension = next((found.dimension for found in self.weights.values()), None)
        self.has_lbits = "stop_reason" in self.table
        self.control: Subject | None = None
        if study.control is not None and len(study.control.finished()):
            self.control = Subject(study.control, f"control of {name}")

    @cached_property
    def transition(self) -> Transition:
        return transition_region(self.table, control=self.control and self.control.table)

    @cached_property
    def stages(self) -> list[tuple[int, pd.DataFrame]]:
        return list(stages(self.expansions))

    @cached_property
    def own_columns(self) -> list[str]:
        """Those that the kind of search, a ceiling or a measure has added."""
        usual = RESERVED if self.has_lbits else {"strength", "sample", "seconds"}
        return [name for name in self.table if name not in usual]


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
        "the paper's histogram rule": histogram_text(region),
        "onset of the peak at overlap 1": _text(region.onset, region.onset_error),
        "slope of 1/ξ": _text(line.slope, line.slope_error),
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
    environments = {(run.get("solver", ""), _versions(run)) for run in study.runs()}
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
    sentences = []
    for name in (changed := differences(theirs, ours)):
        a, b = (physics.get(name, "the default") for physics in (theirs, ours))
        if name == "twin":
            twin = second.name if "twin" in ours else first.name
            sentences.append(f"In {twin}, each sample is replaced by its free twin: {_TWIN}.")
        elif name != "lattice digest":
            sentences.append(f"The {name} is {a} in {first.name}, and {b} in {second.name}.")
        elif "lattice" not in changed:
            sentences.append("Their lattices differ.")
    text = " ".join(sentences) or "Their models and options are described alike."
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
    text += f" The table has the means of {first.name} minus those of {second.name}, {how}."
    return text, pd.DataFrame({"strength": strengths, "samples": found["count"], **columns})


def _versions(run: dict[str, Any]) -> str:
    return ", ".join(f"{name} {version}" for name, version in run["versions"].items())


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
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.3g}"
    last = math.floor(math.log10(error)) - 1  # the place of the error's second digit
    if last >= -5:
        return f"{value:.{max(0, -last)}f} ± {error:.{max(0, -last)}f}"
    digits = min(max(math.floor(math.log10(abs(value) or error)) - last, 0), 5)
    return f"{value:.{digits}e} ± {error:.1e}"


def _p_text(p_value: float) -> str:
    return "too few samples" if math.isnan(p_value) else p_text(p_value)


def _texts(values: pd.Series, errors: pd.Series) -> list[str]:
    return list(map(_text, values, errors))


def _by_strength(subject: Subject) -> pd.DataFrame:
    table = subject.table
    sizes = table.groupby("strength").size()
    columns = {"strength": [f"{value:g}" for value in sizes.index], "samples": sizes.tolist()}
    columns["test for two peaks, at this strength alone"] = list(
        map(_p_text, subject.transition.p_values)
    )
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
    columns["exponent γ of the CDF"] = _texts(gamma["gamma"], gamma["error"])
    columns["share that drifted"] = _texts(drift["fraction"], drift["error"])
    columns["commutator norm's power of the basis size"] = _texts(
        scaling["exponent"], scaling["error"]
    )
    return pd.DataFrame(columns)
