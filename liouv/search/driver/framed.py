"""The search for one binary operator, which moves into a rotated frame after its first bases."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator
from liouv.errors import BasisTooLargeError
from liouv.linalg.frame.generator import DressedBracket, ScreenedBracket
from liouv.linalg.frame.rotation import Cut
from liouv.linalg.products.brackets import Bracket
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.transport import gathered, normalised, our_part
from liouv.results import Expansion, Result
from liouv.results.frame import DividedDressed, DressedOperator, Frame, in_frame
from liouv.search.driver.binary import BinarySearch, Detour, Problem, encoded_piece
from liouv.search.driver.journal import Run
from liouv.search.driver.loop import Growth, Step
from liouv.search.growth.candidates import largest_terms
from liouv.search.objective.image import ImageNorm
from liouv.search.objective.minimiser import Minimiser
from liouv.search.objective.objective import Objective, Terms
from liouv.search.objective.rotating import COARSER, frame_for, hamiltonian_in, into
from liouv.search.objective.terms import Term

_PILOT, _PILOT_SHARE = 1500, 0.2  # strings, or this share of a small `max_basis`
_UNKNOWN_GROWTH = 16  # beyond the pilot, where no `max_basis` tells
_FALL = 0.25  # the power of the basis size with which the residual falls
# Below this residual, in couplings, the tails of large rotations can swamp τ's own. Then resonances
# count as wider, by the best of these factors.
_NEARLY_FREE, _WIDER = 3e-4, (5.0, 2.2, 1.0)
_WORTHWHILE = 0.9  # of the pilot's Z, that a frame must reach with as many strings
_PILOT_CUT = 2e-4  # of the residual, for the pilot's way into the frame
# Errors of ‖[H, τ]‖², as shares of Z: that at which H′ is made finer, in the last basis and before.
_TOLERATED, _TOLERATED_IN_PASSING = 0.06, 0.2
_BINARITY_EFFORT = 0.25  # Z is an estimate anyway, and the binarity is a small part of it
_ROUNDINGS = 1000  # times that of Z, which all the rotations together may leave
_LEAST_CUT = 1e-17  # of the couplings
_ALLOWANCE = 0.06  # of Z, that the truncation of τ in plain strings may add

Made = TypeVar("Made")


class Trial(NamedTuple):
    """A frame, H in it with the coarser cut, and the pilot's minimum there."""

    frame: Frame
    coarse: ScreenedBracket
    tau: Combination
    value: float


def pilot_size(max_basis: int | None) -> float:
    return min(_PILOT, _PILOT_SHARE * (max_basis or math.inf))


def residual_share(size: int, max_basis: int | None) -> float:
    """What is expected to be left in the last basis, of the residual of a pilot of this size."""
    return float((max_basis / size if max_basis else _UNKNOWN_GROWTH) ** -_FALL)


def on_first_rank(backend: Backend, rotate: Callable[..., Made], *arguments: Any) -> Made:
    """So that all ranks hold the same to the last bit, or all find it too large. Collective."""
    found: Any = None
    with backend.phase("rotation"):
        try:
            found = rotate(*arguments) if backend.team.rank == 0 else None
        except BasisTooLargeError as error:
            found = error
        found = backend.team.broadcast(found)
    if isinstance(found, BasisTooLargeError):
        raise found
    return found


class FramedSearch(BinarySearch):
    """The plain search is its own pilot, and simply goes on where a frame does not gain.

    It is the rule of its own growth. The basis and the matrices are divided over the ranks, and
    H′ and each entry's τ′ are whole.
    """

    peak_factor = 1.0

    def __init__(self, problem: Problem, run: Run, detour: Detour) -> None:
        self._frame: Frame | None = None
        self._bare_terms, self._detour = problem.terms, detour
        super().__init__(problem, run, detour)
        self._on_first_rank = partial(on_first_rank, run.backend)
        self.growth = Growth(self._minimiser, self, self._budgets, run.trail(), len(self.history))
        if problem.earlier and (frame := problem.earlier.history[-1].frame):
            coarse = self._on_first_rank(hamiltonian_in, frame, self._setting, COARSER * frame.cut)
            self._move(frame, self._screened(coarse), self._minimiser.tau)

    def next_size(self, size: int, expansions: int) -> int | None:
        return self._rule.next_size(size, expansions)

    def expand(self, solver: Minimiser, size: int) -> bool:
        least = pilot_size(self._run.options.max_basis)
        has_passed = any(entry.basis_size >= least for entry in self.history[:-1])
        if not (self._frame or solver.size < least or has_passed or self._budgets.is_late()):
            self._enter()
        return self._rule.expand(solver, size)

    def measure(self, step: Step) -> Expansion:
        entry = super().measure(step)
        may_be_last = step.last or self._run.options.may_stop_anywhere
        tolerated = _TOLERATED if may_be_last else _TOLERATED_IN_PASSING
        while self._frame and self._error_share(entry) > tolerated and self._refine(self._frame):
            self._minimiser.solve(step.last)
            entry = super().measure(step)
        return self._of_bare_spins(entry)

    def result(self, reason: str, cautions: Sequence[str], **record: Any) -> Result:
        if (share := self._error_share(self._returned(reason))) > _TOLERATED_IN_PASSING:
            text = f"Z is uncertain by {share:.0%}, since the rotated H could not be made finer"
            cautions = [text, *cautions]
        return super().result(reason, cautions, **record)

    def _enter(self) -> None:
        minimiser, team = self._minimiser, self._team
        pilot = gathered(minimiser.orbits.unfold(normalised(minimiser.tau, team)), team)
        residual = math.sqrt(minimiser.value / self._bare_terms.alpha)
        residual *= residual_share(minimiser.size, self._run.options.max_basis)
        best: Trial | None = None
        with suppress(BasisTooLargeError):
            for wider in _WIDER if residual < _NEARLY_FREE * self._setting.coupling else (1.0,):
                trial = self._trial(pilot, residual, wider)
                if trial is None or (best is not None and trial.value > best.value):
                    break
                best = trial
        if best is not None and best.value < _WORTHWHILE * minimiser.value:
            with suppress(BasisTooLargeError):
                self._move(best.frame, best.coarse, best.tau)
                minimiser.solve(last=False)

    def _trial(self, pilot: Combination, residual: float, wider: float) -> Trial | None:
        """With a minimiser of its own, so that the plain search stays as it is."""
        setting, plain, team = self._setting, self._minimiser, self._team
        if not (made := self._on_first_rank(frame_for, setting, pilot, residual, wider)):
            return None
        frame, coarse, cut = made[0], self._screened(made[1]), _PILOT_CUT * residual
        guess = self._on_first_rank(into, frame, setting, pilot, Cut(cut / setting.coupling))
        guess = our_part(plain.orbits.fold(guess), team)
        objective = Objective(self._terms_in(frame, coarse), self._run.backend)
        with closing(self._minimiser_for(objective, plain.orbits, self._rule, self._detour)) as own:
            own.is_late, own.eigen_start.seed = plain.is_late, None
            own.screening.pairs_per_string = plain.screening.pairs_per_string
            own.set_basis(largest_terms(guess, plain.size, plain.orbits, team), expandable=False)
            own.solve(last=False)
        return Trial(frame, coarse, own.tau, own.value)

    def _refine(self, frame: Frame) -> bool:
        """Whether H′ has been made finer."""
        if frame.cut > _LEAST_CUT * self._setting.coupling and not self._budgets.is_late():
            with suppress(BasisTooLargeError):
                finer = dataclasses.replace(frame, cut=frame.cut / COARSER)
                self._move(finer, self._fine, self._minimiser.tau)
                return True
        return False

    def _move(self, frame: Frame, coarse: ScreenedBracket, guess: Combination) -> None:
        """Go on in this frame."""
        fine = self._on_first_rank(hamiltonian_in, frame, self._setting, frame.cut)
        with self._run.backend.phase("rotation"):
            generator = DressedBracket(fine, coarse, self._bare_generator, self._setting.coupling)
        terms = self._minimiser.objective.terms = self._terms_in(frame, generator)
        self._frame, self._fine = frame, generator
        self._problem = dataclasses.replace(self._problem, terms=terms)
        self._minimiser.screening.most_effort = _BINARITY_EFFORT
        self._minimiser.set_basis(guess)

    def _screened(self, hamiltonian: Combination) -> ScreenedBracket:
        sites = len(self._setting.numbering.sites) + 1
        with self._run.backend.phase("rotation"):
            return ScreenedBracket(hamiltonian, sites, self._setting.coupling)

    def _terms_in(self, frame: Frame, generator: ScreenedBracket) -> Terms[Any]:
        """A penalty's operators are rotated as finely as H is, by their weights in Z."""

        def dressed(term: Any) -> Term[Any]:
            cut = Cut(frame.cut * math.sqrt(self._bare_terms.alpha / term.weight), frame.importance)
            rotated = partial(self._on_first_rank, into, frame, self._setting)
            if not isinstance(term, ImageNorm):
                return dataclasses.replace(term, others=[rotated(A, cut) for A in term.others])
            tables = [bracket.table for bracket in term.generators]  # type: ignore[attr-defined]
            brackets = [
                Bracket(rotated(table.operator, cut), table.site_count, table.anticommutator)
                for table in tables
            ]
            return dataclasses.replace(term, generators=brackets, screened=True)

        terms = self._bare_terms
        penalties = tuple(dressed(term) for term in terms.penalties if term.weight)
        return dataclasses.replace(terms, generator=generator, penalties=penalties)

    def _error_share(self, entry: Expansion) -> float:
        error = self._problem.terms.alpha * entry.commutator_error
        return error / (entry.objective + _ROUNDINGS * self._minimiser.objective.noise)

    def _of_bare_spins(self, entry: Expansion) -> Expansion:
        """Tell its operator how fine to be, and measure the penalties on that."""
        if (whole := in_frame(entry.operator)) is None:
            return entry
        terms, setting = self._bare_terms, self._setting
        # What a truncation adds to the binarity is below what it adds to ‖[H, τ]‖² / J².
        others = max([self._run.options.beta, *(term.weight for term in terms.penalties)])
        allowance = _ALLOWANCE * entry.objective / max(terms.alpha, others / setting.coupling**2)
        whole = dataclasses.replace(whole, estimate=entry.commutator_norm, allowance=allowance)
        entry = dataclasses.replace(entry, operator=self._divided(whole))
        if not terms.penalties:
            return entry
        plain, backend = encoded_piece(whole, setting.numbering, self._team), self._run.backend
        penalties = {term.name: term.measure_alone(plain, backend) for term in terms.penalties}
        objective = terms.total(entry.commutator_norm, entry.binarity, penalties)
        return dataclasses.replace(entry, penalties=penalties, objective=objective)

    def _measured_again(self, entry: Expansion) -> Expansion:
        return self._of_bare_spins(super()._measured_again(entry))

    def _held(self, plain: Combination) -> Any:
        if self._frame is None:
            return super()._held(plain)
        dressed = self._setting.numbering.decode(gathered(plain, self._team))
        H = Operator(self._run.given["hamiltonian"])
        return self._divided(DressedOperator(dressed=dressed, frame=self._frame, hamiltonian=H))

    def _divided(self, whole: DressedOperator) -> Any:
        return DividedDressed(whole, self._team) if self._run.holds_pieces else whole

    def _piece(self, held: Any) -> Combination:
        whole = in_frame(held)
        return super()._piece(held if whole is None else whole.dressed)
