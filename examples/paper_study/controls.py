"""What the free twins, the ceilings and the dynamics say about the paper's evidence.

A verdict needs two standard errors. The twin's figures carry the names of the model's, with
`against` set to "twin".
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import liouv
from paper_study import analysis, free_fermions
from paper_study.analysis import Figure, Results, planned, provenance
from paper_study.plan import TIMES, Part

TWIN = "twin"
_ERRORS = 2
_SLOWING = 4  # over two steps: each at most half the one before, so that little is left to fall
_NEGLIGIBLE = 1e-3  # of 1 - ceiling; ten times the tolerance of the solves

Cost = dict[str, float]


def twins(part: Part, study: liouv.Study, _: list[liouv.Study], cost: Cost) -> Results:
    """The model's signatures and the twin's, on the same strengths and samples."""
    model = replace(part, name=f"{part.system.name}_nine")
    own = analysis.results_of(model, study, [], cost)
    twin = analysis.results_of(replace(part, baselines=(model,)), study.control, [study], {})
    repeated = twin.figures["quantity"].str.fullmatch("plan|liouv|processor|.*_before")
    return Results(
        pd.concat([own.figures, twin.figures[~repeated].assign(against=TWIN)]),
        pd.concat([own.rows, twin.rows]),
        twin.histograms,
    )


def ceilings(part: Part, study: liouv.Study, _: list[liouv.Study], cost: Cost) -> Results:
    figures = list(provenance(part, cost))
    for against, item in (("", study), (TWIN, study.control)):
        figures += _by_strength(_excess, planned(part, item.table()), against)
    return Results(pd.DataFrame(figures))


def settling(part: Part, study: liouv.Study, baselines: list[liouv.Study], cost: Cost) -> Results:
    """The ceiling in four bases, each solved to the end: a certificate's history is not."""
    lbits, *smaller = baselines
    sizes = [item.options["max_basis"] for item in (*part.baselines[1:], part)]
    figures, frames = list(provenance(part, cost)), []
    for against in ("", TWIN):
        searched, *certified = (
            planned(part, (item.control if against else item).table()).set_index(_KEYS)
            for item in (lbits, *smaller, study)
        )
        columns = {f"ceiling_{n}": t["ceiling"] for n, t in zip(sizes, certified, strict=True)}
        columns["reaches_boundary"] = certified[-1]["reaches_boundary"].astype(float)
        # An l-bit that has drifted belongs to another site than these ceilings.
        columns["overlap"] = searched["overlap"].mask(searched["drifted"])
        if against:
            columns["plateau"] = _exact(part, lbits.control)["plateau"]
        frames.append(pd.DataFrame(columns).reset_index().assign(against=against))
        figures += _by_strength(_fall, frames[-1], against)
    return Results(pd.DataFrame(figures), samples=pd.concat(frames))


def dynamics(part: Part, study: liouv.Study, baselines: list[liouv.Study], cost: Cost) -> Results:
    """The twin's C(t) is exact, so it needs no search."""
    (lbits,) = baselines
    ours, searched, twin_searched = (
        planned(part, item.table()).set_index(_KEYS) for item in (study, lbits, lbits.control)
    )
    ours["overlap"] = searched["overlap"]
    twin = _exact(part, lbits.control).assign(overlap=twin_searched["overlap"])
    ours["twin"] = twin[LAST]
    figures = [
        *provenance(part, cost),
        *_by_strength(_decay, ours.reset_index(), ""),
        *_by_strength(_decay, twin.reset_index(), TWIN),
    ]
    samples = ours[["overlap", LAST, LAST_ERROR, "twin"]].reset_index()
    return Results(pd.DataFrame(figures), samples=samples.rename(columns={"twin": f"twin_{LAST}"}))


ANALYSES = {"twin": twins, "ceilings": ceilings, "settling": settling, "dynamics": dynamics}
_KEYS = ["strength", "sample"]
LAST, LAST_ERROR = f"C_{TIMES[-1]:g}", f"C_error_{TIMES[-1]:g}"


def _by_strength(figures_of, table: pd.DataFrame, against: str) -> Iterator[Figure]:
    for strength, rows in table.groupby("strength"):
        for figure in figures_of(rows):
            yield figure._replace(strength=strength, against=against)


def _mean(name: str, values: pd.Series) -> Figure:
    return Figure(name, values.astype(float).mean(), values.astype(float).sem())


def _exact(part: Part, twins: liouv.Study) -> pd.DataFrame:
    site = liouv.lattice.hypercubic(part.system.shape).centre
    keys, rows = pd.MultiIndex.from_product([part.strengths, range(part.samples)], names=_KEYS), []
    for key in keys:
        plateau, values = free_fermions.memory(twins.hamiltonian(*key), site, TIMES)
        rows.append([plateau, *values])
    return pd.DataFrame(rows, keys, ["plateau", *(f"C_{time:g}" for time in TIMES)])


def _excess(rows: pd.DataFrame) -> Iterator[Figure]:
    excess, above = rows["overlap"] - rows["ceiling"], rows["above_ceiling"].astype(bool)
    yield from (_mean(name, rows[name]) for name in ("overlap", "ceiling"))
    yield _mean("share_above", above)
    yield from (_mean(f"share_above_by_{by:g}", excess > by) for by in (0.01, 0.1))
    yield _mean("excess_of_those_above", excess[above])
    yield Figure("median_excess_of_those_above", excess[above].median())


def _fall(rows: pd.DataFrame) -> Iterator[Figure]:
    bounds = rows.filter(like="ceiling_")
    steps, lowest = -bounds.diff(axis=1).iloc[:, 1:], bounds.iloc[:, -1]
    first, last = steps.iloc[:, 0], steps.iloc[:, -1]
    yield from (_mean(name, values) for name, values in bounds.items())
    yield from (_mean(name.replace("ceiling", "fall_to"), fall) for name, fall in steps.items())
    yield Figure("verdict", text=trend(first, last, 1 - lowest))
    yield Figure("median_step_ratio", (last / first.where(first > 0)).median())
    yield _mean("share_reaching_boundary", rows["reaches_boundary"])
    yield _mean("share_above", (rows["overlap"] > lowest)[rows["overlap"].notna()])
    if "plateau" in rows:
        yield _mean("plateau", rows["plateau"])
        yield _mean("above_plateau", lowest - rows["plateau"])
        yield Figure("least_above_plateau", (bounds.min(axis=1) - rows["plateau"]).min())


def trend(first: pd.Series, last: pd.Series, lost: pd.Series) -> str:
    """From each sample's first and last fall of the ceiling, and its 1 - ceiling."""
    slowing = _sign(last - first / _SLOWING)
    if slowing < 0 or _sign(last - _NEGLIGIBLE * lost) < 0:
        return "settles"
    return "goes on falling" if slowing > 0 else "undecided"


def _decay(rows: pd.DataFrame) -> Iterator[Figure]:
    yield from (_mean(name, values) for name, values in rows.filter(regex="^C_").items())
    truncation = rows[LAST_ERROR].mean() if LAST_ERROR in rows else 0.0
    yield _mean("overlap", rows["overlap"])
    for name in [name for name in ("overlap", "twin") if name in rows]:
        difference = rows[LAST] - rows[name]
        verdict = ("undecided", "above", "below")[_sign(difference, truncation)]
        yield _mean(f"last_minus_{name}", difference)._replace(text=verdict)


def _sign(values: pd.Series, bias: float = 0.0) -> int:
    """Of the mean, or 0 if its error and a possible `bias` leave that open."""
    return int(np.sign(values.mean())) if abs(values.mean()) > _ERRORS * values.sem() + bias else 0
