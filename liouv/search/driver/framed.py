"""The search for one binary operator, which moves into a rotated frame after its first bases."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, cast

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator
from liouv.errors import BasisTooLargeError
from liouv.linalg.frame.generator import DressedBracket
from liouv.linalg.frame.rotation import Cut
from liouv.linalg.products.brackets import Bracket
from liouv.linalg.products.generator import Generator
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.transport import gathered, normalised, our_part
from liouv.results import Expansion, Result
from liouv.results.frame import DressedOperator, Frame
from liouv.search.driver.binary import BinarySearch, Detour, Problem
from liouv.search.driver.journal import Run
from liouv.search.driver.loop import Growth, Step
from liouv.search.growth.candidates import largest_terms
from liouv.search.growth.rules import Rule
from liouv.search.objective.rotating import COARSER, Rotated, frame_for, into, with_cut

_PILOT, _PILOT_SHARE = 1500, 0.2  # strings, or this share of a small `max_basis`
_UNKNOWN_GROWTH = 16  # beyond the pilot, where no `max_basis` tells
_FALL = 0.25  # the power of the basis size with which the residual falls
_WORTHWHILE = 0.9  # of the pilot's Z, that the frame must reach with as many strings
_PILOT_CUT = 2e-4  # of the residual, for the pilot's way into the frame
# Errors of ‖[H, τ]‖², as shares of Z: that at which H′ is made finer, in the last basis and before.
_TOLERATED, _TOLERATED_IN_PASSING = 0.06, 0.2
_BINARITY_EFFORT = 0.25  # Z is an estimate anyway, and the binarity is a small part of it
_ROUNDINGS = 1000  # times that of Z, which all the rotations together may leave
_LEAST_CUT = 1e-17  # of the couplings
_ALLOWANCE = 0.06  # of Z, that the truncation of τ in plain strings may add


@dataclasses.dataclass
class Prepared:
    """A rule whose every expansion follows a call of `prepare`."""

    rule: Rule
    prepare: Callable[[], None]
    peak_factor: float = 1.0

    def next_size(self, size: int, expansions: int) -> int | None:
        return self.rule.next_size(size, expansions)

    def expand(self, solver: Any, size: int) -> bool:
        self.prepare()
        return self.rule.expand(solver, size)


def pilot_size(max_basis: int | None) -> float:
    return min(_PILOT, _PILOT_SHARE * (max_basis or math.inf))


def residual_share(size: int, max_basis: int | None) -> float:
    """What is expected to be left in the last basis, of the residual of a pilot of this size."""
    return float((max_basis / size if max_basis else _UNKNOWN_GROWTH) ** -_FALL)


def if_it_fits(backend: Backend, rotate: Callable[[], Any]) -> Any:
    """What rank 0 finds, so that all ranks hold the same to the last bit; or None. Collective."""
    found = None
    with backend.phase("rotation"):
        if backend.team.rank == 0:
            with suppress(BasisTooLargeError):
                found = rotate()
        return backend.team.broadcast(found)


class FramedSearch(BinarySearch):
    """The plain search is its own pilot, and simply goes on where a frame does not gain.

    The basis and the matrices are divided over the ranks. H′ and each entry's operator are whole.
    """

    def __init__(self, problem: Problem, run: Run, detour: Detour) -> None:
        self._frame: Frame | None = None
        super().__init__(problem, run, detour)
        rule = Prepared(self._rule, self._enter_if_due)
        self.growth = Growth(self._minimiser, rule, self._budgets, run.trail(), len(self.history))
        if problem.earlier and (frame := problem.earlier.history[-1].frame):
            rotated = if_it_fits(
                self._run.backend, lambda: with_cut(frame, self._setting, frame.cut)
            )
            if rotated is None:
                raise BasisTooLargeError("the rotated H of the saved search does not fit in memory")
            self._move(rotated, self._minimiser.tau)

    def measure(self, step: Step) -> Expansion:
        entry = super().measure(step)
        may_be_last = step.last or self._run.options.may_stop_anywhere
        tolerated = _TOLERATED if may_be_last else _TOLERATED_IN_PASSING
        while self._frame and self._error_share(entry) > tolerated and self._refine(self._frame):
            self._minimiser.solve(step.last)
            entry = super().measure(step)
        return self._with_allowance(entry)

    def result(self, reason: str, cautions: Sequence[str], **record: Any) -> Result:
        if (share := self._error_share(self._returned(reason))) > _TOLERATED_IN_PASSING:
            text = f"Z is uncertain by {share:.0%}, since the rotated H could not be made finer"
            cautions = [text, *cautions]
        return super().result(reason, cautions, **record)

    def _enter_if_due(self) -> None:
        minimiser, team, setting = self._minimiser, self._team, self._setting
        size, limit = minimiser.size, self._run.options.max_basis
        least = pilot_size(limit)
        has_passed = any(entry.basis_size >= least for entry in self.history[:-1])
        if self._frame or size < least or has_passed or self._budgets.is_late():
            return
        tau, value = minimiser.tau, minimiser.value
        pilot = gathered(minimiser.orbits.unfold(normalised(tau, team)), team)
        residual = math.sqrt(value / self._problem.terms.alpha) * residual_share(size, limit)

        def rotate() -> tuple[Rotated, Combination] | None:
            if made := frame_for(setting, pilot, residual):
                rotated = with_cut(made[0], setting, made[0].cut, made[1])
                cut = Cut(_PILOT_CUT * residual / setting.coupling)
                return rotated, minimiser.orbits.fold(into(rotated.frame, setting, pilot, cut))
            return None

        if (found := if_it_fits(self._run.backend, rotate)) is None:
            return
        rotated, guess = found
        self._move(rotated, largest_terms(our_part(guess, team), size, minimiser.orbits, team))
        minimiser.solve(last=False)
        if minimiser.value > _WORTHWHILE * value:
            self._move(None, tau)
            minimiser.solve(last=False)

    def _refine(self, frame: Frame) -> bool:
        """Whether H′ has been made finer."""
        if frame.cut < _LEAST_CUT * self._setting.coupling or self._budgets.is_late():
            return False
        rotated = if_it_fits(
            self._run.backend, lambda: with_cut(frame, self._setting, frame.cut / COARSER)
        )
        if rotated is not None:
            self._move(rotated, self._minimiser.tau)
        return rotated is not None

    def _move(self, rotated: Rotated | None, guess: Combination) -> None:
        """Go on in this frame, or in none."""
        generator: Generator = self._bare_generator
        self._frame = rotated.frame if rotated else None
        if rotated is not None:
            bare, coupling = cast(Bracket, generator), self._setting.coupling
            with self._run.backend.phase("rotation"):
                generator = DressedBracket(rotated.fine, rotated.coarse, bare, coupling)
        terms = dataclasses.replace(self._problem.terms, generator=generator)
        self._problem = dataclasses.replace(self._problem, terms=terms)
        self._minimiser.objective.terms = terms
        self._minimiser.screening.most_effort = _BINARITY_EFFORT if rotated else 1.0
        self._minimiser.set_basis(guess)

    def _error_share(self, entry: Expansion) -> float:
        error = self._problem.terms.alpha * entry.commutator_error
        return error / (entry.objective + _ROUNDINGS * self._minimiser.objective.noise)

    def _with_allowance(self, entry: Expansion) -> Expansion:
        if not isinstance(entry.operator, DressedOperator):
            return entry
        # What a truncation adds to the binarity is below what it adds to ‖[H, τ]‖² / J².
        weight = max(self._problem.terms.alpha, self._run.options.beta / self._setting.coupling**2)
        operator = dataclasses.replace(
            entry.operator,
            estimate=entry.commutator_norm,
            allowance=_ALLOWANCE * entry.objective / weight,
        )
        return dataclasses.replace(entry, operator=operator)

    def _measured_again(self, entry: Expansion) -> Expansion:
        return self._with_allowance(super()._measured_again(entry))

    def _held(self, plain: Combination) -> Any:
        operator = self._setting.numbering.decode(gathered(plain, self._team))
        if self._frame is None:
            return operator
        hamiltonian = Operator(self._run.given["hamiltonian"])
        return DressedOperator(dressed=operator, frame=self._frame, hamiltonian=hamiltonian)
