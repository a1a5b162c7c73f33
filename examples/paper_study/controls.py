"""What the free twins, the certificates and the dynamics say about the paper's evidence.

A verdict needs two standard errors. The twin's figures carry the names of the model's, with
`against` set to "twin".
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

import liouv
from liouv import statistics
from paper_study import analysis, free_fermions
from paper_study.analysis import Figure, Results, planned
from paper_study.plan import TIMES, Part

MODEL, TWIN = "", "twin"
LAST, LAST_ERROR = f"C_{TIMES[-1]:g}", f"C_error_{TIMES[-1]:g}"
_KEYS = ["strength", "sample"]
_ERRORS = 2
_SLOWING = 4  # over two steps: each at most half the one before, so that little is left to fall
_NEGLIGIBLE = 1e-3  # of 1 - ceiling; ten times the tolerance of the solves


def twin(part: Part, study: liouv.Study) -> Results:
    """The distribution of the overlap, which needs many samples."""
    figures, counts = [], []
    for side, name in ((MODEL, f"{part.system.name}_nine"), (TWIN, part.name)):
        table = _table(part, study, side).reset_index()
        figures += _of(side, analysis.two_peaks(part, table, statistics.transition_region(table)))
        figures += _of(side, analysis.gammas(part, table, "gamma_overlap", "1 - overlap"))
        counts.append(analysis.histograms(name, table))
    return Results(figures, histograms=pd.concat(counts))


def exact(part: Part) -> Results:
    """The twin's exact l-bits: all together, and in sets as large as a searched twin's."""
    system = part.system
    lattice, rng = liouv.lattice.hypercubic(system.small_shape), np.random.default_rng(system.seed)
    same = {"disorder": "gaussian"} if system.model == "bosons" else {"coupling": -0.5}
    twins = (
        liouv.models.t_v(lattice, 1, seed=rng, interaction=0, **same) for _ in range(part.samples)
    )
    table = free_fermions.overlaps(twins, lattice.centre, part.strengths)
    figures = list(analysis.two_peaks(part, table, statistics.transition_region(table)))
    sets = [
        table[table["sample"] // system.samples == number]
        for number in range(part.samples // system.samples)
    ]
    found = sum(statistics.transition_region(rows, resamples=0).found for rows in sets)
    figures.append(Figure("sets_with_transition", text=f"{found} of {len(sets)}"))
    return Results(figures, histograms=analysis.histograms(part.name, table))


def trends(part: Part, study: liouv.Study) -> Results:
    """The lengths and errors, for which fewer samples will do."""
    figures = []
    for side, searched in ((MODEL, study), (TWIN, study.control)):
        table = planned(part, searched.table())
        found = statistics.transition_region(table, resamples=0)
        figures.append(Figure("verdict", text=found.verdict, against=side))
        figures += _of(side, analysis.powers(part, searched))
        figures += _by_strength(_means, table.set_index(_KEYS), side)
    return Results(figures)


def ceilings(part: Part, study: liouv.Study) -> Results:
    figures = []
    for side in (MODEL, TWIN):
        figures += _by_strength(_excess, _table(part, study, side), side)
    return Results(figures)


def settling(part: Part, *studies: liouv.Study) -> Results:
    """The ceiling in four bases, each solved to the end: a certificate's history is not."""
    *certified, lbits = studies
    figures, frames = [], []
    for side in (MODEL, TWIN):
        frame = _by_basis(part, certified, side, "ceiling")
        frame["reaches_boundary"] = 1.0 * _table(part, certified[0], side)["reaches_boundary"]
        # An l-bit that has drifted belongs to another site than these ceilings.
        searched = _table(part, lbits, side)
        frame["overlap"] = searched["overlap"].mask(searched["drifted"])
        if side == TWIN:
            frame["plateau"] = _exact_memory(part, lbits.control)["plateau"]
        figures += _by_strength(_fall, frame, side)
        frames.append(frame.assign(against=side))
    return Results(figures, samples=pd.concat(frames).reset_index())


def lifetime(part: Part, framed: liouv.Study, *certified: liouv.Study) -> Results:
    """In the larger basis, the model has the longer of two proofs: plain, and in a frame."""
    figures, frames = [], []
    for side in (MODEL, TWIN):
        frame = _by_basis(part, certified, side, "lifetime")
        if side == MODEL:
            largest = f"lifetime_{part.bases[-1]}"
            frame[largest] = np.maximum(frame[largest], _table(part, framed, side)["lifetime"])
        figures += _by_strength(_lifetimes, frame, side)
        frames.append(frame.assign(against=side))
    return Results(figures, samples=pd.concat(frames).reset_index())


def dynamics(part: Part, study: liouv.Study, lbits: liouv.Study) -> Results:
    """The twin's C(t) is exact, so it needs no search."""
    ours, twins = _table(part, study, MODEL), _exact_memory(part, lbits.control)
    ours = ours.assign(overlap=_table(part, lbits, MODEL)["overlap"], twin=twins[LAST])
    twins = twins.assign(overlap=_table(part, lbits, TWIN)["overlap"])
    figures = [*_by_strength(_decay, ours, MODEL), *_by_strength(_decay, twins, TWIN)]
    samples = ours[["overlap", LAST, LAST_ERROR, "twin"]].rename(columns={"twin": f"twin_{LAST}"})
    return Results(figures, samples=samples.reset_index())


def _table(part: Part, study: liouv.Study, side: str) -> pd.DataFrame:
    return planned(part, (study.control if side == TWIN else study).table()).set_index(_KEYS)


def _by_basis(part: Part, studies: Sequence[liouv.Study], side: str, column: str) -> pd.DataFrame:
    """The `studies` begin with the largest basis, and the columns with the smallest."""
    pairs = zip(part.bases, reversed(studies), strict=True)
    return pd.DataFrame({f"{column}_{n}": _table(part, study, side)[column] for n, study in pairs})


def _of(side: str, figures: Iterable[Figure]) -> list[Figure]:
    return [figure._replace(against=side) for figure in figures]


def _by_strength(figures_of: Callable, table: pd.DataFrame, side: str) -> Iterator[Figure]:
    for strength, rows in table.groupby("strength"):
        for figure in figures_of(rows):
            yield figure._replace(strength=strength, against=side)


def _mean(name: str, values: pd.Series) -> Figure:
    return Figure(name, values.astype(float).mean(), values.astype(float).sem())


def _summary(name: str, values: pd.Series, statistic: str) -> Figure:
    row = statistics.summarise(values.rename(name).reset_index(), name).iloc[0]
    return Figure(name, row[statistic], row[f"{statistic}_error"])


def _exact_memory(part: Part, twins: liouv.Study) -> pd.DataFrame:
    site = liouv.lattice.hypercubic(part.system.shape).centre
    keys, rows = pd.MultiIndex.from_product([part.strengths, range(part.samples)], names=_KEYS), []
    for key in keys:
        plateau, values = free_fermions.memory(twins.hamiltonian(*key), site, TIMES)
        rows.append([plateau, *values])
    return pd.DataFrame(rows, keys, ["plateau", *(f"C_{time:g}" for time in TIMES)])


def _means(rows: pd.DataFrame) -> Iterator[Figure]:
    yield _mean("overlap", rows["overlap"])
    yield _mean("xi", rows["correlation_length"])
    yield _mean("share_converged", rows["converged"])
    for name in ("commutator_norm", "binarity"):
        yield _summary(name, rows[name], "log_average")


def _lifetimes(rows: pd.DataFrame) -> Iterator[Figure]:
    """Medians, since rounding cuts the longest lifetimes short, near 1e13."""
    yield from (_summary(name, values, "median") for name, values in rows.items())
    yield _summary("gain", rows.iloc[:, -1] / rows.iloc[:, 0], "median")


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
