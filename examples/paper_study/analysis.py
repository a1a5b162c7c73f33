"""The paper's signatures in a study of l-bits, and how they change with the search."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

import liouv
from liouv import statistics
from paper_study.plan import Part

BINS = 100  # so that the counts can be joined into 50, 25, 20 or 10 bins
_LEAST_SIDE = 0.1  # of the samples, on each side of a valley between the paper's two peaks
_NEAR_ONE = 0.9
_MUCH_LOWER = 0.8
_LEAST_SAMPLES = 30
_RESAMPLES = 100


class Figure(NamedTuple):
    """A number with its standard error, or a text. Without a strength it is for the whole part."""

    quantity: str
    value: float = math.nan
    error: float = math.nan
    text: str = ""
    strength: float = math.nan
    against: str = ""


class Results(NamedTuple):
    """`rows` go into the table of all studies, and the others into files of the part's own."""

    figures: list[Figure]
    rows: pd.DataFrame | None = None
    histograms: pd.DataFrame | None = None
    samples: pd.DataFrame | None = None


def signature(part: Part, study: liouv.Study, *baselines: liouv.Study) -> Results:
    table = planned(part, study.table())
    transition = statistics.transition_region(table)
    figures = [
        *_searches(table),
        *two_peaks(part, table, transition),
        *_lengths(part, table, transition),
        *gammas(part, table, "gamma_overlap", "1 - overlap"),
        *gammas(part, table, "gamma_range", "range"),
    ]
    # A restart's small bases have another α, so its errors follow no one power.
    if "restarts" not in part.name:
        figures += powers(part, study)
    counts = [histograms(part.name, table)]
    for name, baseline in zip(list(part.sweeps)[1:], baselines, strict=True):
        before = planned(part, baseline.table())
        figures += [item._replace(against=name) for item in _changes(part, before, table)]
        counts.append(histograms(name, before))
    return Results(figures, _rows(part, table, transition), pd.concat(counts))


def planned(part: Part, table: pd.DataFrame) -> pd.DataFrame:
    """A folder may hold more than one part asks for."""
    wanted = table["strength"].isin(part.strengths) & (table["sample"] < part.samples)
    return table[wanted].reset_index(drop=True)


def _rows(part: Part, table: pd.DataFrame, transition: statistics.Transition) -> pd.DataFrame:
    columns = {"study": part.name, "samples": table.groupby("strength").size()}
    for quantity, names in {
        "commutator_norm": ["log_average"],
        "binarity": ["log_average"],
        "overlap": ["mean", "std"],
        "correlation_length": ["mean"],
        "drifted": ["mean"],
    }.items():
        summary = statistics.summarise(table, quantity).set_index("strength")
        for name in names:
            columns[f"{quantity}_{name}"] = summary[name]
            columns[f"{quantity}_{name}_error"] = summary[f"{name}_error"]
    return pd.DataFrame(columns | {"liouv_format": 1, "p_value": transition.p_values}).reset_index()


def histograms(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """A column is named by the lower edge of its bin."""
    edges = np.linspace(0, 1, BINS + 1)
    rows = [
        (name, strength, *np.histogram(overlaps.clip(0, 1), edges)[0])
        for strength, overlaps in table.groupby("strength")["overlap"]
    ]
    return pd.DataFrame(rows, columns=["study", "strength", *(f"{x:.2f}" for x in edges[:-1])])


def _searches(table: pd.DataFrame) -> Iterator[Figure]:
    yield Figure("searches", len(table))
    yield Figure("largest_basis", table["basis_size"].max())
    yield Figure("not_converged", (~table["converged"]).sum())
    yield Figure("stopped_by_memory", (table["stop_reason"] == "memory").sum())
    yield Figure("norm_off_by_0.2", ((table["norm"] - 1).abs() > 0.2).sum())
    yield Figure("reaching_a_boundary", (table["boundary_weight"] > 0).sum())
    yield Figure("no_fit_of_xi", table["correlation_length"].isna().sum())


def two_peaks(part: Part, table: pd.DataFrame, found: statistics.Transition) -> Iterator[Figure]:
    yield Figure("verdict", text=found.verdict)
    yield Figure("conclusion", text=str(found).partition(". Caution")[0])
    for name in ("p_value", "transfer_p_value", "side_peak", "side_peak_share", "bins", "support"):
        yield Figure(name, getattr(found, name))
    for name in ("lower", "upper", "histogram_lower", "histogram_upper", "onset"):
        yield Figure(name, getattr(found, name), getattr(found, f"{name}_error"))
    yield Figure("histogram_reason", text=found.histogram_reason)
    if part.samples < _LEAST_SAMPLES:
        return
    # A side peak makes `p_value` small too, and is not what the paper means by two peaks.
    valleys = statistics.overlap_valleys(table)
    central = valleys[valleys["share_above"].between(_LEAST_SIDE, 1 - _LEAST_SIDE)]
    least = central["p_value"].min() if len(central) else 1
    yield Figure("central_p_value", min(1, len(part.strengths) * least))
    for row in valleys[valleys["p_value"] <= 0.05].itertuples():
        text = f"valley at {row.valley:.2f}, with {row.share_above:.1%} of the samples above"
        yield Figure("valley_p_value", row.p_value, text=text, strength=row.strength)
    yield Figure(
        "detectable_depth", *statistics.detectable_depth(part.samples, len(part.strengths))
    )


def _lengths(part: Part, table: pd.DataFrame, found: statistics.Transition) -> Iterator[Figure]:
    ours = (found.histogram_lower + found.histogram_upper) / 2
    line = statistics.length_scaling(table)
    yield Figure("xi_expected", 1 / math.log(4 ** len(part.system.shape)))
    for name, strength in (("xi_in_paper_region", part.system.middle), ("xi_in_our_region", ours)):
        yield Figure(name, *statistics.mean_at(table, "correlation_length", strength))
    yield Figure("inverse_xi_slope", line.slope, line.slope_error)
    yield Figure("inverse_xi_intercept", line.intercept, line.intercept_error)


def gammas(part: Part, table: pd.DataFrame, name: str, quantity: str) -> Iterator[Figure]:
    for row in statistics.cdf_exponents(table, quantity, part.system.cdf_window).itertuples():
        yield Figure(name, row.gamma, row.error, strength=row.strength)


def powers(part: Part, study: liouv.Study) -> Iterator[Figure]:
    expansions = planned(part, study.expansions())
    for quantity in ("commutator_norm", "binarity"):
        for row in statistics.basis_scaling(expansions, quantity).itertuples():
            yield Figure(f"{quantity}_power", row.exponent, row.error, strength=row.strength)


def _changes(part: Part, before: pd.DataFrame, after: pd.DataFrame) -> Iterator[Figure]:
    """Differences on the same Hamiltonians, whose errors are far below those of either side."""
    old, new = (table.set_index(["strength", "sample"]) for table in (before, after))
    changes = pd.DataFrame(
        {
            "overlap_change": new["overlap"] - old["overlap"],
            "share_near_1_change": 1.0 * (new["overlap"] > _NEAR_ONE)
            - (old["overlap"] > _NEAR_ONE),
            "xi_change": new["correlation_length"] - old["correlation_length"],
            "log10_z_change": np.log10(new["objective"] / old["objective"]),
            "share_with_z_20%_lower": 1.0 * (new["objective"] <= _MUCH_LOWER * old["objective"]),
        }
    )
    for name, values in changes.items():
        samples = values.groupby("sample").mean()  # a sample's strengths share a pattern
        yield Figure(name, samples.mean(), samples.sem())
        for strength, group in values.groupby("strength"):
            yield Figure(name, group.mean(), group.sem(), strength=strength)
    found = statistics.transition_region(before)
    yield Figure("verdict_before", text=found.verdict)
    yield Figure("p_value_before", found.p_value)
    for name in ("histogram_lower", "histogram_upper", "onset"):
        yield Figure(f"{name}_before", getattr(found, name), getattr(found, f"{name}_error"))
    xi = statistics.mean_at(before, "correlation_length", part.system.middle)
    yield Figure("xi_in_paper_region_before", *xi)
    yield Figure("onset_change", *_onset_change(part, old["overlap"], new["overlap"]))


def _onset_change(part: Part, old: pd.Series, new: pd.Series) -> tuple[float, float]:
    """With the error from resampling both sides together."""
    grids, rng = [side.unstack("strength") for side in (old, new)], np.random.default_rng(0)

    def change(samples: np.ndarray) -> float:
        drawn = (grid.iloc[samples].set_axis(grid.index) for grid in grids)
        tables = (grid.melt(value_name="overlap", ignore_index=False) for grid in drawn)
        first, second = (
            statistics.transition_region(table.reset_index(), resamples=0).onset for table in tables
        )
        return second - first

    if math.isnan(value := change(np.arange(part.samples))):
        return math.nan, math.nan
    draws = rng.integers(part.samples, size=(_RESAMPLES, part.samples))
    return value, pd.Series(map(change, draws)).std()
