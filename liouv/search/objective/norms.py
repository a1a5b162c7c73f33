"""The reported norms: every product, streamed by group, or an estimate with its error.

Each function takes our piece of a normalised, folded τ, and is collective.
"""

import math
from collections.abc import Iterator

import numpy as np

from liouv.algebra.combination import Combination
from liouv.linalg.products.brackets import Bracket
from liouv.linalg.products.generator import Generator, entry_threshold
from liouv.linalg.products.pairs import PairProducts, PairRule
from liouv.linalg.products.periods import Period
from liouv.linalg.products.records import BATCH, BUCKET, summands
from liouv.linalg.products.screening import SizeHistogram
from liouv.linalg.products.squares import ScreenedSquare, whole_square
from liouv.linalg.symmetry.orbits import Orbits
from liouv.runtime.process.heap import make_room
from liouv.runtime.ranks.team import Team
from liouv.search.objective.periods import period_norm
from liouv.search.objective.sampling import GroupSample, squared_norm
from liouv.search.objective.terms import Figure

EXACT_UP_TO = 8_000  # strings; the exact binarity takes a time quadratic in them
# An estimate sums so many products for each string, and samples so many groups of the rest. Chosen.
_PAIRS_PER_STRING, _BINARITY_SAMPLES = 512, 112
_VISITS_PER_STRING, _IMAGE_SAMPLES, _IMAGE_DEPTH = 15, 48, 11
_RECORDS_PER_STRING_AND_PASS = 16  # keeps an estimate's memory below that of the matrices
_BYTES_PER_UNKNOWN = 400  # for the local strings, the remote ones and their slices


def measure_binarity(
    tau: Combination, orbits: Orbits, team: Team, exact: bool | None, effort: float = 1.0
) -> Figure:
    """‖τ² - I‖². With `exact` None it is exact while that is cheap."""
    size = orbits.string_count(tau.strings, team)
    if not exact and (exact is not None or size > EXACT_UP_TO):
        return estimate_binarity(tau, orbits, team, size, effort)
    return Figure(team.sum(sum(_group_norms(all_pairs(tau, orbits, team), team).values())))


def all_pairs(
    tau: Combination, orbits: Orbits, team: Team
) -> Iterator[tuple[Combination, PairProducts, list[int]]]:
    """As `whole_square`, in groups that are summed in cache."""
    size = orbits.string_count(tau.strings, team)
    # Groups of whole orbits are uneven, and the largest would outgrow the memory.
    unfolded = size > EXACT_UP_TO
    records = size**2 / (7 if orbits.turned_sites else 3.5) / team.size
    depth = math.ceil(math.log2(max(team.size, min(records / BUCKET, size / 4))))
    piece = orbits.unfold(tau) if unfolded else tau
    return whole_square(piece, orbits.turned_sites, unfolded, depth, team)


def estimate_binarity(
    tau: Combination, orbits: Orbits, team: Team, seed: int, effort: float = 1.0
) -> Figure:
    size, turned_sites = orbits.string_count(tau.strings, team), orbits.turned_sites
    magnitudes = np.abs(tau.coefficients) / np.sqrt(orbits.sizes(tau.strings), dtype=float)
    pairs = effort * _PAIRS_PER_STRING * size
    square = ScreenedSquare(tau.strings, magnitudes, turned_sites, pairs, team)
    if square.threshold == 0:
        return measure_binarity(tau, orbits, team, True)
    at_once = max(BATCH, _RECORDS_PER_STRING_AND_PASS * team.sum(len(tau)) / team.size)
    depth = max(0, math.ceil(math.log2(square.expected / at_once)))
    source, sample = square.source(tau.coefficients, depth), GroupSample(int(math.log2(size)), team)
    for source.group in range(2**depth):
        sample.add_screened(source.weighted(tau.coefficients), 2, source.expected, square.threshold)
    del source, square
    if team.size > 1:
        make_room(_BYTES_PER_UNKNOWN * len(tau))
    chosen = sample.draw(math.sqrt(effort) * _BINARITY_SAMPLES, seed)
    products = whole_square(orbits.unfold(tau), turned_sites, True, sample.depth, team, chosen)
    sums = _group_norms(products, team)
    return sample.corrected([sums[group] for group in chosen.tolist()])


def _group_norms(
    products: Iterator[tuple[Combination, PairProducts, list[int]]], team: Team
) -> dict[int, float]:
    """Our summand of the squared norm of each group that `whole_square` gives."""
    norms = {}
    for ours, source, groups in products:
        for source.group in groups:
            records = source.weighted(ours.coefficients)
            norms[source.group] = squared_norm(records, 2, source.expected, team)
        del source  # before the next one is built
    return norms


def generator_norm(generator: Generator, tau: Combination, team: Team) -> Figure:
    """The commutator norm of a plain τ, or its residual under a circuit."""
    if isinstance(generator, Period):
        return period_norm(generator, tau, team)
    return Figure(image_norm(generator, tau, team))


def image_norm(generator: Generator, tau: Combination, team: Team) -> float:
    """‖G τ‖² of a plain τ, exactly, without keeping a matrix."""
    source = generator.products(tau.strings)
    return team.sum(squared_norm(summands(source, tau.coefficients), 3, source.expected, team))


def estimate_image_norm(bracket: Bracket, tau: Combination, seed: int) -> Figure:
    """As `image_norm`, on one rank; exact where that costs no more."""
    team, magnitudes, visits = Team(), np.abs(tau.coefficients), _VISITS_PER_STRING * len(tau)
    table = bracket.table
    if table.visits(tau.strings) <= max(3 * visits, 1e5):
        return Figure(image_norm(bracket, tau, team))
    histogram = SizeHistogram.of(magnitudes, np.ones(len(tau)), team)
    threshold = entry_threshold([bracket], tau.strings, histogram, visits, team)
    floors = threshold / np.maximum(magnitudes, 1e-150)
    screened, sample = (
        bracket.products(tau.strings, 0, floors),
        GroupSample(_IMAGE_DEPTH, team),
    )
    sample.add_screened(summands(screened, tau.coefficients), 3, visits, threshold)
    rule, pairs = PairRule(anticommuting=not table.anticommutator), len(tau) * len(table.strings)
    whole = PairProducts(
        tau.strings, magnitudes, table.operator, table.magnitudes, 0, rule, pairs / 2, _IMAGE_DEPTH
    )
    sums = []
    for whole.group in sample.draw(_IMAGE_SAMPLES, seed).tolist():
        sums.append(squared_norm(whole.weighted(tau.coefficients), 2, whole.expected, team))
    return sample.corrected(sums)
