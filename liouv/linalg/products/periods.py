"""The generator of a circuit.

For a period U = U₂U₁, the residual ‖U†τU - s τ‖ equals ‖U₂†τU₂ - s U₁τU₁†‖. The second form has
half the depth, so that a string makes far fewer others, and L is its matrix. That is divided over
the ranks. Norms and gradients come from propagating τ as one vector, which every rank does whole.
"""

import copy
import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.propagation import (
    KEY,
    ROUNDING,
    VALUE,
    Blocks,
    Program,
    Propagated,
    columns,
    propagated,
    with_floor_raised,
)
from liouv.algebra.recording import recorded
from liouv.algebra.strings import Strings, letter_of, site_of
from liouv.errors import BasisTooLargeError
from liouv.linalg.products.generator import TYPICAL_PRODUCTS, Effort, Generator, Norm, Squared
from liouv.linalg.products.records import BATCH, ListedStrings, ProductSource, summed
from liouv.linalg.products.sums import Image, squared_norm
from liouv.linalg.transport import gathered, our_part
from liouv.runtime.kernels.jit import kernel
from liouv.runtime.ranks.selection import cut_value
from liouv.runtime.ranks.team import Team

if TYPE_CHECKING:
    from liouv.linalg.assembly.basis import Basis
    from liouv.linalg.symmetry.orbits import Orbits

# A column that has more terms raises its own floor. Together they take no more than the last.
_LEAST_TERMS, _MOST_TERMS, _ALL_TERMS = 256, 8192, 2e7
_MOST_LOST = 0.02  # of a string, in a column of L; with more, a search minimises another function
# Floors, as multiples of a small coefficient of τ, which is about the size of the residual's rows.
_SMALL_SHARE = 0.25  # of the coefficients, that lie below it
_ENTRY_FLOOR, _RESIDUAL_FLOOR, _ESTIMATE_FLOOR = 0.06, 0.3, 6e-3
_FLOOR_BY_WORK = -4 / 3  # the power of the work with which an estimate's floor falls; measured
_START_FLOOR = 1e-4  # of the column that shows whether a circuit is too deep
_CHEAP_BASIS = 500  # strings, below which the floors fall in proportion
_ROWS_PER_WANTED, _GRADIENT_FLOOR = 1.5, 0.3  # the second is a share of the least row taken back
# A norm may hold so many rows, for each string of τ and at least. That takes about as long as the
# search for τ.
_ROWS_PER_STRING, _LEAST_ROWS = 200, 70_000
_MOST_EXACT_ROWS = 2_000_000  # of an image that is asked for without any cut
# In time. Within a period, a string that gets less than a share of a light weight is left out.
_WEIGHT_FLOOR, _LIGHT_SHARE = 0.2, 0.1  # the second is that of the strings that are lighter still
_LEAST_WEIGHT, _LEAST_FLOOR = 1e-18, 1e-24
_ROWS_IN_TIME, _LEAST_ROWS_IN_TIME = 12, 50_000


class Period(Generator):
    """τ → UτU† - `sign` τ, where the `blocks` are those of O → U O U†.

    `unit` is the size of the gates that join sites, if they are weak, and else 1.
    """

    name = "U"
    has_long_columns = is_discrete = True

    def __init__(self, blocks: Blocks, sign: float, unit: float) -> None:
        self._blocks, self._sign, self._unit = blocks, sign, unit
        self._backward = blocks.inverse()
        levels = blocks.levels()
        self._depth = int(levels.max(initial=0)) + 1
        is_early = levels < self._depth // 2
        self._halves = blocks.take(~is_early).inverse(), blocks.take(is_early)

    def products(
        self, strings: Strings, turned_sites: int = 0, floors: np.ndarray | None = None
    ) -> "PeriodProducts":
        return PeriodProducts(self._halves, self._sign, strings, floors, len(strings))

    def columns(self, basis: "Basis", coefficients: np.ndarray, fineness: float) -> ProductSource:
        """The larger a string's coefficient, the more of its column is kept."""
        sizes, floors = np.abs(coefficients), None
        if small := _small_coefficient(sizes, basis.team):
            floor = _ENTRY_FLOOR * self._unit * min(1, basis.size / _CHEAP_BASIS) / fineness
            floors = floor * small / np.maximum(sizes, small)
        return PeriodProducts(self._halves, self._sign, basis.strings, floors, basis.size)

    def transposed(self) -> "Period":
        """Gᵀ G and G Gᵀ are equal for a unitary, so L stays."""
        other = copy.copy(self)
        other._blocks, other._backward = self._backward, self._blocks
        return other

    def after(self, channels: np.ndarray) -> "Period":
        """With each site's channel before the gates. That is not unitary, so it has no L."""
        other = copy.copy(self)
        other._blocks = self._blocks.after(channels)
        del other._halves, other._backward
        return other

    def apply(self, piece: Combination, orbits: "Orbits", team: Team) -> Image:
        tau = _whole(piece, team)
        program = Program.of(self._blocks, tau.strings.sites)
        floor = 30 * ROUNDING * float(np.linalg.norm(tau.coefficients))
        found = propagated(program, program.rows_of(tau), floor, _MOST_EXACT_ROWS)
        if found is None:
            raise BasisTooLargeError(
                f"at a depth of {self._depth} layers, one period spreads the operator over more "
                f"than {_MOST_EXACT_ROWS:,} strings, so its image cannot be exact"
            )
        both = Combination.join([program.operator_of(found.rows), tau.scaled(-self._sign)])
        return _listed(our_part(both, team))

    def gradient(self, piece: Combination, wanted: int, team: Team) -> Image:
        tau = _whole(piece, team)
        small = _small_coefficient(np.abs(tau.coefficients), Team())
        count = int(_ROWS_PER_WANTED * wanted)
        most = _ROWS_PER_STRING * max(wanted, len(tau))
        floor = _RESIDUAL_FLOOR * self._unit * small * min(1, len(tau) / wanted)
        residual = _difference(self._halves, self._sign, tau, floor, most, count)
        if len(residual) >= count:
            floor = np.abs(residual.coefficients).min()
        floor *= _GRADIENT_FLOOR * self._unit
        returns = self._halves[0].inverse(), self._halves[1].inverse()
        gradient = _difference(returns, self._sign, residual, floor, most, 4 * count + len(tau))
        return _listed(our_part(gradient, team))

    def norm(self, piece: Combination, team: Team, effort: Effort | None = None) -> Norm:
        """Through the whole period, in which a string that cannot return to τ is set aside."""
        effort = effort or Effort()
        tau = _whole(piece, team)
        tau = tau.where(tau.coefficients != 0)
        strings = tau.strings
        weights = np.bincount(strings.factor_sites, np.repeat(tau.coefficients**2, strings.lengths))
        lightest_first = strings.sites[np.argsort(weights[strings.sites], kind="stable")]
        program = Program.of(self._backward, strings.sites, lightest_first)
        rows = program.rows_of(tau)
        most = effort.share * max(_LEAST_ROWS, _ROWS_PER_STRING * len(tau))
        fitting = -team.max(-effort.bytes) / (3 * rows.itemsize * program.width)
        most = max(len(tau), int(min(most, fitting)))

        rounding = ROUNDING * float(np.linalg.norm(tau.coefficients))
        found = propagated(program, rows, rounding, most, rows)
        is_exact = found is not None
        if found is None:
            small = _small_coefficient(np.abs(tau.coefficients), Team())
            floor = _ESTIMATE_FLOOR * self._unit * small * min(1, len(tau) / _CHEAP_BASIS)
            found = _within(program, rows, floor * effort.share**_FLOOR_BY_WORK, most, rows)
        records = _records([found.rows, rows], [1.0, -self._sign])
        kept = found.strayed + squared_norm([records], 3, len(records), Team())
        if is_exact:
            return Norm.exact(kept)
        # A dropped term would have strayed, or have come back to cancel a few times as much. At
        # worst, what each block drops adds up in one direction.
        missed = math.sqrt(len(program.slots) * found.dropped)
        error = max(4 * found.dropped, 1e-300)
        return Norm(kept + found.dropped, error, (math.sqrt(kept) + missed) ** 2)

    def summands(self, piece: Combination, team: Team) -> float:
        return math.sqrt(self._depth * team.sum(float(piece.coefficients @ piece.coefficients)))

    def light_cone(self, sites: np.ndarray) -> np.ndarray:
        return np.union1d(
            *(Program.of(way, sites).window for way in (self._blocks, self._backward))
        )

    def check_start(self, start: Combination) -> None:
        leading = start.take(np.argsort(-np.abs(start.coefficients))[:1])
        source = self.products(leading.strings, 0, np.full(1, _START_FLOOR * self._unit))
        kept = sum(map(len, source.batches()))
        lost = source.dropped[0] / 2
        if lost > _MOST_LOST * self._unit**2:
            raise ValueError(
                f"the circuit is too deep: at a depth of {self._depth} layers, the {kept:,} "
                f"largest strings that the start spreads into still miss {lost:.1%} of it"
            )

    def squared_norms(self, strings: Strings) -> np.ndarray:
        """2 - 2 s ⟨P, U†PU⟩, from the path on which the string P never changes."""
        staying = _staying(strings.offsets, strings.factors, *self._diagonals)
        return np.maximum(2 - 2 * self._sign * staying, ROUNDING)

    def projected(self, basis: "Basis", weights: np.ndarray, fineness: float = 1.0) -> Callable:
        """One period is recorded. A replay is one chain of sums, so every rank does all of it."""
        team, whole = basis.team, gathered(Combination(basis.strings, weights), basis.team)
        program, rows, floor = self._weighted_rows(whole)
        most = _LEAST_ROWS_IN_TIME + _ROWS_IN_TIME * len(rows)
        attempt = partial(recorded, program, rows, most=most)
        replay = with_floor_raised(attempt, floor / fineness, _LEAST_FLOOR)
        ours = slice(basis.layout.first, basis.layout.first + len(weights))
        return lambda vector: replay(team.concatenate(vector))[ours]

    def spread(
        self, weighted: Combination, known: np.ndarray, room: int, team: Team
    ) -> list[Image]:
        """The floor falls until the strings that arrive outside the basis fill the room."""
        whole, keys = _whole(weighted, team), team.concatenate(known.view(np.int64))
        program, rows, floor = self._weighted_rows(whole.where(whole.coefficients > 0))
        most = _LEAST_ROWS_IN_TIME + _ROWS_IN_TIME * (len(rows) + room)
        attempt = partial(propagated, program.squared(), rows, most=most)
        for share in (1, 0.1, 1e-2, 1e-4, 1e-8, 0):
            found = with_floor_raised(attempt, share * floor, _LEAST_FLOOR)
            outside = found.rows[~np.isin(found.rows[:, KEY].view(np.int64) & ~1, keys)]
            if len(outside) >= room or not found.dropped:
                break
        source, weights = _listed(program.operator_of(outside[team.rank :: team.size].copy()))
        return [Image(Squared(source), weights)]

    def _weighted_rows(self, weighted: Combination) -> tuple[Program, np.ndarray, float]:
        """With no weight below that of a light string; and the usual floor for them."""
        strings, weights = weighted.strings, weighted.coefficients
        light = max(np.quantile(weights[weights > 0], _LIGHT_SHARE, method="lower"), _LEAST_WEIGHT)
        program = Program.of(self._blocks, strings.sites)
        rows = program.rows_of(Combination(strings, np.maximum(weights, light)))
        return program, rows, _WEIGHT_FLOOR * light

    @cached_property
    def _diagonals(self) -> tuple[np.ndarray, ...]:
        """Each block's sites and diagonal; and the blocks by site, with where each site's begin."""
        pairs = self._blocks.sites
        order = np.argsort(pairs.ravel(), kind="stable")
        starts = np.searchsorted(pairs.ravel()[order], np.arange(pairs.max(initial=0) + 2))
        return pairs, self._blocks.matrices.diagonal(axis1=1, axis2=2).copy(), starts, order // 2


class PeriodProducts(ProductSource):
    """Its records carry their values, and its rows forget their strings."""

    width, other_count = 3, 1
    dropped: np.ndarray

    def __init__(
        self,
        halves: tuple[Blocks, Blocks],
        sign: float,
        strings: Strings,
        floors: np.ndarray | None,
        total: int,
    ) -> None:
        """`total` is the number of strings on all ranks."""
        self._sign, self._strings = sign, strings
        self._most = int(np.clip(_ALL_TERMS / max(1, total), _LEAST_TERMS, _MOST_TERMS))
        self._floors = np.zeros(len(strings)) if floors is None else floors
        self._floors = np.maximum(self._floors, 100 * ROUNDING)
        self._programs = Program.of(halves[0], strings.sites), Program.of(halves[1], strings.sites)
        self.dropped = np.zeros(len(strings))
        self.expected = TYPICAL_PRODUCTS * len(strings)

    def batches(self) -> Iterator[np.ndarray]:
        arrays, row = (self._strings.offsets, self._strings.factors), 0
        self.dropped[:] = 0
        while row < len(self._strings):
            records, row = columns(
                self._programs,
                self._sign,
                arrays,
                self._floors,
                self._most,
                row,
                BATCH,
                self.dropped,
            )
            yield records

    def values(self, records: np.ndarray) -> np.ndarray:
        return records[:, 2].copy().view(float)

    def strings(self, tags: np.ndarray) -> tuple[Strings, np.ndarray]:
        raise NotImplementedError("a circuit's residual is formed as one vector")


def _whole(piece: Combination, team: Team) -> Combination:
    """In an order that does not depend on the ranks."""
    whole = gathered(piece, team)
    return whole if team.size == 1 else whole.take(np.argsort(whole.strings.fingerprints))


def _listed(piece: Combination) -> Image:
    """A circuit has no symmetry, so the key of a string is its fingerprint with an even end."""
    keys = piece.strings.fingerprints & ~np.uint64(1)
    return Image(ListedStrings(piece.strings, keys), piece.coefficients)


def _small_coefficient(sizes: np.ndarray, team: Team) -> float:
    count = math.ceil((1 - _SMALL_SHARE) * team.sum(len(sizes)))
    return max(0.0, cut_value(sizes, None, count, team))


def _within(
    program: Program, rows: np.ndarray, floor: float, most: int, targets: np.ndarray | None = None
) -> Propagated:
    """With the floor raised until the rows fit."""
    largest = float(np.abs(rows[:, VALUE].view(float)).max(initial=0))
    attempt = partial(propagated, program, rows, most=most, targets=targets)
    return with_floor_raised(attempt, max(floor, ROUNDING * largest), 1e-7 * largest)


def _records(parts: list[np.ndarray], factors: list[float]) -> np.ndarray:
    """The key, the number and the value of the rows of several parts, each times its factor."""
    keys = np.concatenate([rows[:, KEY] for rows in parts]).view(np.int64)
    values = np.concatenate(
        [factor * rows[:, VALUE].view(float) for rows, factor in zip(parts, factors, strict=True)]
    )
    return np.column_stack([keys, np.arange(len(keys)), values.view(np.int64)])


def _difference(
    halves: tuple[Blocks, Blocks],
    sign: float,
    operator: Combination,
    floor: float,
    most: int,
    count: int,
) -> Combination:
    """The `count` largest terms of the first map's image minus `sign` times the second's."""
    programs = [Program.of(half, operator.strings.sites) for half in halves]
    parts = [_within(program, program.rows_of(operator), floor, most).rows for program in programs]
    first, sums, _ = summed(_records(parts, [1.0, -sign]))
    sizes = np.abs(sums)
    chosen = np.flatnonzero(
        (sizes > 0) & (sizes >= cut_value(sizes, None, count, Team()) * (1 - 1e-9))
    )
    rows, cut = first[chosen].astype(np.int64), len(parts[0])
    pieces = parts[0][rows[rows < cut]], parts[1][rows[rows >= cut] - cut]
    strings = Combination.join(
        [program.operator_of(piece) for program, piece in zip(programs, pieces, strict=True)]
    ).strings
    return Combination(strings, sums[chosen])


@kernel
def _staying(
    offsets: np.ndarray,
    factors: np.ndarray,
    pairs: np.ndarray,
    diagonals: np.ndarray,
    starts: np.ndarray,
    blocks: np.ndarray,
) -> np.ndarray:
    """For each string, the product of its diagonal entries in the `blocks` on its sites."""
    site_count = len(starts) - 1
    letters = np.zeros(site_count + 1, np.int64)  # the last stands for a lone site's partner
    products = np.ones(len(offsets) - 1)
    for row in range(len(products)):
        string = factors[offsets[row] : offsets[row + 1]]
        while len(string) and site_of(string[-1]) >= site_count:
            string = string[:-1]  # no block acts there
        for factor in string:
            letters[site_of(factor)] = letter_of(factor)
        for factor in string:
            site = site_of(factor)
            for k in range(starts[site], starts[site + 1]):
                first, second = pairs[blocks[k]]
                if first == site or not letters[first]:  # once for each block
                    products[row] *= diagonals[blocks[k], letters[first] + 4 * letters[second]]
        for factor in string:
            letters[site_of(factor)] = 0
    return products
