"""The reported norms: every product, streamed by group, or an estimate with its error.

Each function takes our piece of a normalised, folded τ, and is collective.
"""

import math
from collections.abc import Callable

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.turn import sides_of
from liouv.linalg.products.brackets import Bracket
from liouv.linalg.products.few_partners import meetings
from liouv.linalg.products.generator import entry_threshold
from liouv.linalg.products.pairs import PairProducts, PairRule, group_keys
from liouv.linalg.products.records import BATCH, BUCKET
from liouv.linalg.products.screening import SizeHistogram
from liouv.linalg.products.squares import ScreenedSquare
from liouv.linalg.products.sums import squared_norm
from liouv.linalg.symmetry.orbits import Orbits
from liouv.linalg.transport import gathered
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
        depth = _division(size, orbits, team)[0]
        return Figure(team.sum(sum(_group_norms(tau, orbits, depth, np.arange(2**depth), team))))
    # So few strings are cheaper to copy than their products, and the ranks take the groups in turn.
    alone, total = Team(), 0.0
    whole, source, groups = all_pairs(gathered(tau, team), orbits, alone)
    for source.group in groups[team.rank :: team.size]:
        total += squared_norm(source.weighted(whole.coefficients), 2, source.expected, alone)
    return Figure(team.sum(total))


def all_pairs(
    tau: Combination, orbits: Orbits, team: Team
) -> tuple[Combination, PairProducts, range]:
    """Our strings, their products with all others, and the groups to select one after another."""
    size, turned_sites = orbits.string_count(tau.strings, team), orbits.turned_sites
    # Groups of whole orbits are uneven, and the largest would outgrow the memory.
    unfolded, (depth, records) = size > EXACT_UP_TO, _division(size, orbits, team)

    def ranking(part: Combination) -> np.ndarray:
        # Any order will do to list a pair once. This one spares whole runs of strings the work.
        keys = group_keys(sides_of(part.strings, turned_sites), bool(turned_sites) and not unfolded)
        return (keys >> np.uint64(12)).astype(float)

    ours = orbits.unfold(tau) if unfolded else tau
    ours = ours.take(ranking(ours).argsort())
    whole, rule = gathered(ours, team), PairRule(within=True, unfolded=unfolded)
    source = PairProducts(
        ours.strings, ranking(ours), whole, ranking(whole), turned_sites, rule, records, depth
    )
    return ours, source, range(2**depth)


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
    make_room(_BYTES_PER_UNKNOWN * len(tau))
    chosen = sample.draw(math.sqrt(effort) * _BINARITY_SAMPLES, seed)
    return sample.corrected(_group_norms(tau, orbits, sample.depth, chosen, team))


def _group_norms(
    tau: Combination, orbits: Orbits, depth: int, groups: np.ndarray, team: Team
) -> list[float]:
    """Our summand of the squared norm of each of some small groups of τ²."""
    expected = _division(orbits.string_count(tau.strings, team), orbits, team)[1] / 2**depth
    norms = {}
    for source in meetings(orbits.unfold(tau), orbits.turned_sites, depth, groups, team):
        norms[source.group] = squared_norm(source.weighted(), 2, expected, team)
    return [norms[group] for group in groups.tolist()]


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
