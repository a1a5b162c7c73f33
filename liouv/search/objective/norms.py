"""The reported norms: every product, streamed by group, or an estimate with its error.

Each function takes our piece of a normalised, folded τ, and is collective.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from liouv.algebra.combination import Combination
from liouv.linalg.products.brackets import Bracket
from liouv.linalg.products.few_partners import FewPartners
from liouv.linalg.products.generator import entry_threshold
from liouv.linalg.products.pairs import PairProducts, PairRule
from liouv.linalg.products.records import BATCH, BUCKET
from liouv.linalg.products.screening import SizeHistogram
from liouv.linalg.products.squares import ScreenedSquare, meetings, products_of
from liouv.linalg.products.sums import squared_norm
from liouv.linalg.symmetry.orbits import Orbits
from liouv.runtime.process.heap import make_room
from liouv.runtime.ranks.team import Team
from liouv.search.objective.sampling import GroupSample
from liouv.search.objective.terms import Figure

ExactBinarity = Callable[[Combination, Orbits, Team], float]
EXACT_UP_TO = 8_000  # strings; the exact binarity takes a time quadratic in them
# An estimate sums so many products for each string, and samples so many groups of the rest. Chosen.
_PAIRS_PER_STRING, _BINARITY_SAMPLES = 512, 112
_VISITS_PER_STRING, _IMAGE_SAMPLES, _IMAGE_DEPTH = 15, 48, 11
_RECORDS_PER_STRING_AND_PASS = 16  # keeps an estimate's memory below that of the matrices
_BYTES_PER_UNKNOWN = 400  # for the local strings, the remote ones and their bits


def measure_binarity(
    tau: Combination,
    orbits: Orbits,
    team: Team,
    exact: bool | None,
    effort: float = 1.0,
    exactly: ExactBinarity | None = None,
) -> Figure:
    """‖τ² - I‖². With `exact` None it is exact while that is cheap. `exactly` may do that."""
    size = orbits.string_count(tau.strings, team)
    if not exact and (exact is not None or size > EXACT_UP_TO):
        return estimate_binarity(tau, orbits, team, size, effort)
    if exactly is not None:
        return Figure(exactly(tau, orbits, team))
    if size > EXACT_UP_TO:
        norms = _group_norms(tau, orbits, _division(size, orbits, team)[0], team).values()
        return Figure(team.sum(sum(norms)))
    total = 0.0
    for ours, source, groups in all_pairs(tau, orbits, team):
        for source.group in groups:
            total += squared_norm(source.weighted(ours.coefficients), 2, source.expected, team)
    return Figure(team.sum(total))


def all_pairs(
    tau: Combination, orbits: Orbits, team: Team
) -> Iterator[tuple[Combination, PairProducts, list[int]]]:
    """Our strings, their products with others, and the groups to select one after another."""
    size, turned_sites = orbits.string_count(tau.strings, team), orbits.turned_sites
    # Groups of whole orbits are uneven, and the largest would outgrow the memory.
    unfolded, (depth, records) = size > EXACT_UP_TO, _division(size, orbits, team)
    piece = orbits.unfold(tau) if unfolded else tau
    for meeting in meetings(piece, turned_sites, unfolded, depth, team):
        source = products_of(meeting, turned_sites, unfolded, depth, records)
        yield meeting.local, source, meeting.groups
        del meeting, source  # before the next ones arrive


def _division(size: int, orbits: Orbits, team: Team) -> tuple[int, float]:
    """The depth of groups that are summed in cache, and about how many records a rank has."""
    records = size**2 / (7 if orbits.turned_sites else 3.5) / team.size
    return math.ceil(math.log2(max(team.size, min(records / BUCKET, size / 4)))), records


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
    sums = _group_norms(tau, orbits, sample.depth, team, chosen)
    return sample.corrected([sums[group] for group in chosen.tolist()])


def _group_norms(
    tau: Combination, orbits: Orbits, depth: int, team: Team, groups: np.ndarray | None = None
) -> dict[int, float]:
    """Our summand of the squared norm of each of some small groups of τ², or of all."""
    norms, turned_sites = {}, orbits.turned_sites
    expected = _division(orbits.string_count(tau.strings, team), orbits, team)[1] / 2**depth
    for meeting in meetings(orbits.unfold(tau), turned_sites, True, depth, team, groups):
        source = FewPartners(meeting.local, meeting.remote, turned_sites, depth, meeting.chunk_bits)
        for source.group in meeting.groups:
            norms[source.group] = squared_norm(source.weighted(), 2, expected, team)
        del meeting, source  # before the next ones arrive
    return norms


def estimate_image_norm(bracket: Bracket, tau: Combination, seed: int) -> Figure:
    """‖G τ‖² on one rank; exact where that costs no more."""
    team, magnitudes, visits = Team(), np.abs(tau.coefficients), _VISITS_PER_STRING * len(tau)
    table = bracket.table
    if table.visits(tau.strings) <= max(3 * visits, 1e5):
        return Figure(bracket.norm(tau, team).value)
    histogram = SizeHistogram.of(magnitudes, np.ones(len(tau)), team)
    threshold = entry_threshold([bracket], tau.strings, histogram, visits, team)
    floors = threshold / np.maximum(magnitudes, 1e-150)
    screened, sample = (
        bracket.products(tau.strings, 0, floors),
        GroupSample(_IMAGE_DEPTH, team),
    )
    sample.add_screened(screened.summands(tau.coefficients), 3, visits, threshold)
    rule, pairs = PairRule(anticommuting=not table.anticommutator), len(tau) * len(table.strings)
    whole = PairProducts(
        tau.strings, magnitudes, table.operator, table.magnitudes, 0, rule, pairs / 2, _IMAGE_DEPTH
    )
    sums = []
    for whole.group in sample.draw(_IMAGE_SAMPLES, seed).tolist():
        sums.append(squared_norm(whole.weighted(tau.coefficients), 2, whole.expected, team))
    return sample.corrected(sums)
