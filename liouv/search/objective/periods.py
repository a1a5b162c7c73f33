"""The term ‖U†τU - s τ‖² of a circuit: screened while minimising, but never as it is reported.

The matrix is divided over the ranks. Figures and gradients come from propagating τ as one vector,
which every rank does for the whole of it.
"""

import math
from dataclasses import dataclass

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.propagation import KEY, ROUNDING, VALUE, Blocks, Program, Propagated, propagated
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.liouvillian import Liouvillian
from liouv.linalg.assembly.rows import DividedRows
from liouv.linalg.products.generator import Generator
from liouv.linalg.products.periods import Period
from liouv.linalg.products.records import ListedStrings, summed
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.symmetry.orbits import Orbits
from liouv.linalg.transport import gathered, our_part
from liouv.runtime.ranks.memory import available_bytes
from liouv.runtime.ranks.selection import cut_value
from liouv.runtime.ranks.team import Team
from liouv.search.objective.image import AssembledImageNorm, ImageNorm
from liouv.search.objective.sampling import squared_norm
from liouv.search.objective.terms import Figure, OutsideGradient, Plan

# Floors, as multiples of a small coefficient of τ, which is about the size of the residual's rows.
_SMALL_SHARE = 0.25  # of the coefficients, that lie below it
_ENTRY_FLOOR, _RESIDUAL_FLOOR, _ESTIMATE_FLOOR = 0.06, 0.3, 3e-3
_CHEAP_BASIS = 500  # strings, below which the floors fall in proportion
_ROWS_PER_WANTED, _GRADIENT_FLOOR = 1.5, 0.3  # the second is a share of the least row taken back
_PASSING_ROWS = 200  # for each string, up to which a basis that will change has an exact norm
_MOST_LOST = 0.02  # of a string, in a column of L; with more, a search minimises another function
_LEAST_ROWS, _MOST_ROWS = 300_000, 40_000_000  # a bound on the time, and the memory may be less


@dataclass(frozen=True, eq=False)
class PeriodNorm(ImageNorm):
    def assemble(
        self, basis: Basis, coefficients: np.ndarray, backend: Backend, plan: Plan
    ) -> "AssembledPeriodNorm":
        (period,) = self.generators
        assert isinstance(period, Period)
        sizes = np.abs(coefficients)
        small = _small_coefficient(sizes, basis.size, basis.team)
        floor = _ENTRY_FLOOR * period.unit * min(1, basis.size / _CHEAP_BASIS) / plan.fineness
        floors = floor * small / np.maximum(sizes, small) if small else None
        source = period.products(basis.strings, 0, floors, basis.size)
        assembled = AssembledPeriodNorm(
            self, basis, Liouvillian([source], basis, labelled=False, lazy=True), backend
        )
        assembled.period, assembled.dropped_squares = period, source.dropped
        assembled.is_screened = basis.team.any(source.dropped.max(initial=0) > ROUNDING)
        return assembled


class AssembledPeriodNorm(AssembledImageNorm):
    """What a column drops is put on the diagonal of C, as if it lay in rows of its own."""

    period: Period
    dropped_squares: np.ndarray

    def hessian_product(self, vector: np.ndarray, exact: bool) -> np.ndarray:
        """C has several times the entries of L here, so two products with L are quicker."""
        image = self.liouvillian.apply_transpose(self.liouvillian.apply(vector))
        return 2 * self.weight * (image + self.lone_squares * vector)

    def sparse_hessian(self) -> tuple[float, DividedRows] | None:
        """A circuit's blocks are single strings. Its C is nearly dense, so is formed only for a
        preconditioner that the user chose."""
        return None if self._backend.blocks_only else super().sparse_hessian()

    def dropped(self) -> float:
        return self._basis.team.sum(float(self.dropped_squares @ self._coefficients**2))

    def figure(self, coefficients: np.ndarray, passing: bool) -> Figure:
        piece = Combination(self._basis.strings, coefficients)
        return period_norm(self.period, piece, self._basis.team, passing)

    def rounding(self, coefficients: np.ndarray) -> float:
        return math.sqrt(
            self.period.depth * self._basis.team.sum(float(coefficients @ coefficients))
        )

    def outside_gradient(self, wanted: int) -> list[OutsideGradient]:
        """2 w Gᵀ G τ, from the largest rows of G τ."""
        period, team = self.period, self._basis.team
        tau = _whole(Combination(self._basis.strings, self._coefficients), team)
        small = _small_coefficient(np.abs(tau.coefficients), len(tau), Team())
        floor = _RESIDUAL_FLOOR * period.unit * small * min(1, len(tau) / wanted)
        count, most = int(_ROWS_PER_WANTED * wanted), _PASSING_ROWS * max(wanted, len(tau))
        residual = _difference(period.halves, period.sign, tau, floor, most, count)
        least = (
            np.abs(residual.coefficients).min(initial=np.inf) if len(residual) >= count else floor
        )
        gradient = _difference(
            period.returns,
            period.sign,
            residual,
            _GRADIENT_FLOOR * period.unit * least,
            most,
            4 * count + len(tau),
        )
        ours = our_part(gradient, team)
        source = ListedStrings(ours.strings, Orbits().keys(ours.strings))
        return [OutsideGradient(source, 2 * self.weight * ours.coefficients)]

    def restrict(self, kept: np.ndarray, basis: Basis) -> None:
        super().restrict(kept, basis)
        self.dropped_squares = self.dropped_squares[kept]


def period_norm(period: Period, piece: Combination, team: Team, passing: bool = False) -> Figure:
    """‖U†τU - s τ‖²: exact if its rows fit the memory, and else with its error. Collective.

    A `passing` basis, which is about to change, is given less room.
    """
    tau = _whole(piece, team)
    tau = tau.take(np.flatnonzero(tau.coefficients))
    weights = np.bincount(
        tau.strings.factors >> 2, np.repeat(tau.coefficients**2, tau.strings.lengths)
    )
    sites = tau.strings.sites
    program = Program.of(period.backward, sites, sites[np.argsort(weights[sites], kind="stable")])
    rows, most = program.rows_of(tau), max(_LEAST_ROWS, _PASSING_ROWS * len(tau))
    if not passing:
        room = available_bytes(team) / team.size / (3 * rows.itemsize * program.width)
        most = max(most, int(min(_MOST_ROWS, room)))
    exact = ROUNDING * float(np.linalg.norm(tau.coefficients))
    found, floor = propagated(program, rows, exact, most, rows), 0.0
    if found is None:
        floor = (
            _ESTIMATE_FLOOR
            * period.unit
            * _small_coefficient(np.abs(tau.coefficients), len(tau), Team())
        )
        found = _within(program, rows, floor * min(1, len(tau) / _CHEAP_BASIS), most, rows)
    records = _records([found.rows, rows], [1.0, -period.sign])
    value = found.strayed + squared_norm([records], 3, len(records), Team())
    # A dropped term would have strayed, or come back to cancel about as much again. So 3 is safe.
    return Figure(value, max(3 * found.dropped, 1e-300) if floor else 0.0)


def check_depth(generator: Generator, start: Combination) -> None:
    """Refuse a circuit that spreads even the start over more strings than a column can keep."""
    if not isinstance(generator, Period):
        return
    leading = start.take(np.argsort(-np.abs(start.coefficients))[:1])
    source = generator.products(
        leading.strings, 0, np.full(1, _ESTIMATE_FLOOR * generator.unit / 30)
    )
    kept = sum(map(len, source.batches()))
    if (lost := source.dropped[0] / 2) > _MOST_LOST * generator.unit**2:
        raise ValueError(
            f"the circuit is too deep: at a depth of {generator.depth} layers, the {kept:,} "
            f"largest strings that the start spreads into still miss {lost:.1%} of it"
        )


def conjugated(blocks: Blocks, operator: Combination, most: int) -> Combination | None:
    """The exact image of a whole operator, or None if it has over `most` terms."""
    program = Program.of(blocks, operator.strings.sites)
    floor = 30 * ROUNDING * float(np.linalg.norm(operator.coefficients))
    found = propagated(program, program.rows_of(operator), floor, most)
    return None if found is None else program.operator_of(found.rows)


def _whole(piece: Combination, team: Team) -> Combination:
    """In an order that does not depend on the ranks."""
    whole = gathered(piece, team)
    return whole if team.size == 1 else whole.take(np.argsort(whole.strings.fingerprints))


def _small_coefficient(sizes: np.ndarray, total: int, team: Team) -> float:
    return max(0.0, cut_value(sizes, None, math.ceil((1 - _SMALL_SHARE) * total), team))


def _within(
    program: Program, rows: np.ndarray, floor: float, most: int, targets: np.ndarray | None = None
) -> Propagated:
    """With the floor raised until the rows fit."""
    largest = float(np.abs(rows[:, VALUE].view(float)).max(initial=0))
    floor = max(floor, ROUNDING * largest)
    while (found := propagated(program, rows, floor, most, targets)) is None:
        floor = max(4 * floor, 1e-7 * largest)
    return found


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
