"""A witness that grows in a rotated frame. It is rotated back and judged with the bare H."""

import math
from collections.abc import Callable

import numpy as np

from liouv.algebra.combination import Combination
from liouv.linalg.frame.generator import ScreenedBracket
from liouv.linalg.frame.rotation import Cut
from liouv.linalg.transport import gathered, our_part
from liouv.results.frame import FIRST_CUT, Frame
from liouv.search.driver.framed import Prepared, if_it_fits, pilot_size, residual_share
from liouv.search.driver.journal import Run
from liouv.search.driver.loop import Growth
from liouv.search.growth.candidates import largest_terms
from liouv.search.kinds.certificates.witnesses import Question, Witness, terms_for
from liouv.search.objective.rotating import frame_for, into

# By the root of the gap between the bounds: the residual that stands for Y's, as a share of the
# couplings; and the cut on the way into the frame, as a share of an operator's norm.
_RESIDUAL_OF_Y, _CUT = 0.05, 3e-5
_ALLOWANCE = 0.03  # of the gap, that the truncation of a witness may cost
_WHOLE_SPACE = 16  # times `max_basis`: among fewer strings the plain bounds nearly meet


class FramedWitness(Witness):
    """Its first bases are plain, and are its pilot. `gap` tells how far apart the bounds are.

    Judging it costs more than growing it. So that waits for `settle`, unless a target
    needs the bounds of every basis.
    """

    def __init__(
        self,
        question: Question,
        is_upper: bool,
        guess: Combination,
        run: Run,
        gap: Callable[[], float],
    ) -> None:
        super().__init__(question, is_upper, guess, run)
        self._options, self._gap = run.options, gap
        self._frame: Frame | None = None
        self._unjudged: Combination | None = None
        limit, sites = run.options.max_basis or math.inf, len(question.setting.numbering.sites)
        self._may_enter = 4.0 ** min(sites, 32) > _WHOLE_SPACE * min(limit, 1e5)
        self.growth = Growth(
            self.solver, Prepared(self._rule, self._enter_if_due), self._budgets, self._trail
        )

    def settle(self) -> None:
        if self._frame is None or self._unjudged is None:
            return
        frame, setting, team = self._frame, self._question.setting, self.solver.team
        whole, self._unjudged = gathered(self.solver.orbits.unfold(self._unjudged), team), None
        energy = np.median(self._question.generator.squared_norms(whole.strings))
        cut = Cut(FIRST_CUT * math.sqrt(self._allowance / energy))
        bare = if_it_fits(
            self.solver.backend, lambda: setting.neutral(into(frame, setting, whole, cut, True))
        )
        if bare is not None:
            self.consider(our_part(bare, team))

    def _judge(self) -> None:
        if self._frame is None:
            super()._judge()
            return
        solver = self.solver
        self._unjudged, moving = solver.tau, solver.objective.image.measure(solver.coefficients)
        # What ‖L x‖² may gain by a truncation. The bound then moves by this, or by T² times it.
        self._allowance = _ALLOWANCE * self._pilot_gap / 3
        if not self._is_upper:
            self._allowance = max(
                self._allowance / self._question.solved_time**2, _ALLOWANCE * moving
            )
        if self._options.target is not None:
            self.settle()

    def _enter_if_due(self) -> None:
        solver, question, team = self.solver, self._question, self.solver.team
        limit, setting, size = self._options.max_basis, question.setting, solver.size
        if not self._may_enter or size < pilot_size(limit) or self._budgets.is_late():
            return
        self._may_enter, self._pilot_gap = False, self._gap()
        pilot = gathered(solver.orbits.unfold(solver.tau), team)
        norm = float(np.linalg.norm(pilot.coefficients))
        if not (norm and self._pilot_gap > 0):
            return
        residual = math.sqrt(solver.objective.image.measure(solver.coefficients)) / norm
        if self._is_upper:
            residual = _RESIDUAL_OF_Y * setting.coupling * math.sqrt(self._pilot_gap)
        residual *= residual_share(size, limit)

        def rotate() -> tuple[Frame, list[Combination]] | None:
            rotated = frame_for(setting, pilot.scaled(1 / norm), residual)
            if rotated is None:
                return None
            found = [rotated.fine]
            for operator in (question.image if self._is_upper else question.reference, pilot):
                cut = _CUT * math.sqrt(self._pilot_gap) * np.linalg.norm(operator.coefficients)
                found.append(into(rotated.frame, setting, operator, Cut(float(cut))))
            return rotated.frame, found

        if (found := if_it_fits(solver.backend, rotate)) is None:
            return
        self._frame, (hamiltonian, target, guess) = found
        generator = ScreenedBracket(hamiltonian, len(setting.numbering.sites) + 1, setting.coupling)
        dressed = question._replace(generator=generator)
        solver.objective.terms = terms_for(dressed, self._is_upper, target)
        guess = our_part(solver.orbits.fold(guess), team)
        solver.set_basis(largest_terms(guess, size, solver.orbits, team))
        solver.solve(last=False)
