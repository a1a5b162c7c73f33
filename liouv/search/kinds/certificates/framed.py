"""A witness that grows in a rotated frame. It is rotated back and judged with the bare H."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.turn import sides_of
from liouv.errors import BasisTooLargeError
from liouv.linalg.frame.generator import ScreenedBracket
from liouv.linalg.frame.rotation import Cut
from liouv.linalg.products.generator import Norm
from liouv.linalg.products.sums import squared_norm
from liouv.linalg.symmetry.orbits import Orbits
from liouv.linalg.transport import gathered, our_part
from liouv.results.frame import FIRST_CUT, Frame
from liouv.search.driver.framed import on_first_rank, pilot_size, residual_share
from liouv.search.driver.journal import Run
from liouv.search.driver.loop import Growth
from liouv.search.growth.candidates import largest_terms
from liouv.search.kinds.certificates.linear import LinearSolver
from liouv.search.kinds.certificates.witnesses import Question, Witness
from liouv.search.objective.rotating import frame_for, into

# By the root of the gap between the bounds: the residual that stands for Y's, as a share of the
# couplings; and the cut on the way into the frame, as a share of an operator's norm.
_RESIDUAL_OF_Y, _CUT = 0.05, 3e-5
# A witness is slow because its products cancel, which screening spoils. So L keeps more of them
# than for an l-bit, and more resonances stay in H, which leaves it fewer terms.
_VISITS, _WIDER = 90, 1.4
_ROUNDS = 4  # more of choosing strings, at one size
_WORTHWHILE = 0.02  # of the gap, that a round or a solve must gain for another to follow
_ALLOWANCE_OF_O, _ALLOWANCE_OF_Y = 0.05, 0.02  # of the gap, that a truncation may cost
_LEAST_GAP = 1e-9  # since the expected bounds may even cross
_WHOLE_SPACE = 16  # times `max_basis`: among fewer strings the plain bounds nearly meet


class FramedWitness(Witness):
    """Its first bases are plain, and are its pilot. It is the rule of its own growth.

    Judging it costs more than growing it. So that waits for `settle`, unless a target needs the
    bounds of every basis. `bounds` gives the lower and the upper that are `expected` so far.
    """

    peak_factor = 1.0

    def __init__(
        self,
        question: Question,
        is_upper: bool,
        guess: Combination,
        run: Run,
        bounds: Callable[[], tuple[float, float]],
    ) -> None:
        super().__init__(question, is_upper, guess, run)
        self._options, self._bounds = run.options, bounds
        self._frame: Frame | None = None
        self._unjudged: Combination | None = None
        limit, sites = run.options.max_basis or math.inf, len(question.setting.numbering.sites)
        self._may_enter = 4.0 ** min(sites, 32) > _WHOLE_SPACE * min(limit, 1e5)
        self.growth = Growth(self.solver, self, self._budgets, self._trail)

    @property
    def expected(self) -> float:
        if self._frame is None:
            return self.best.bound
        return 1 - self.solver.gain if self._is_upper else self.solver.gain

    def next_size(self, size: int, expansions: int) -> int | None:
        return self._rule.next_size(size, expansions)

    def expand(self, solver: LinearSolver, size: int) -> bool:
        """A resonance lies many products away, and each round of choosing goes one further."""
        with suppress(BasisTooLargeError):
            self._enter_if_due()
        before = solver.gain
        if not self._rule.expand(solver, size):
            return False
        if self._frame is None:
            return True
        solver.negligible = _WORTHWHILE * self._gap()
        for _ in range(_ROUNDS if size < (self._options.max_basis or math.inf) else 0):
            solver.solve(last=False)
            if solver.gain - before < solver.negligible or solver.is_late():
                break
            before = solver.gain
            self._rule.expand(solver, size)
        return True

    def settle(self) -> None:
        if self._frame is None or self._unjudged is None:
            return
        frame, setting, team = self._frame, self._question.setting, self.solver.team
        whole, self._unjudged = gathered(self.solver.orbits.unfold(self._unjudged), team), None
        # The bound moves by what ‖L Y‖² gains in a truncation, or by T² times what ‖L O‖² does.
        share = _ALLOWANCE_OF_Y if self._is_upper else _ALLOWANCE_OF_O
        energy = np.median(self._generator.squared_norms(whole.strings))
        cut = Cut(FIRST_CUT * math.sqrt(share * self._gap() * self.solver.unit / energy))
        orbits = self.solver.orbits if setting.charges is None else Orbits()

        def rotate() -> Combination:
            return _folded(setting.neutral(into(frame, setting, whole, cut, back=True)), orbits)

        try:
            x = our_part(on_first_rank(self.solver.backend, rotate), team)
        except BasisTooLargeError:  # the pilot's bound stays
            return
        with self.solver.backend.phase("measure"):
            source, values = self._generator.apply(x, orbits, team)
            moving = team.sum(squared_norm(source.summands(values), 3, source.expected, team))
            summands = self._generator.summands(x, team)
            self._keep(self._proof(x, orbits, Norm.exact(moving), summands))

    def _judge(self) -> None:
        if self._frame is None:
            super()._judge()
            return
        self._unjudged = self.solver.tau
        if self._options.target is not None:
            self.settle()

    def _gap(self) -> float:
        """Between the bounds. Where the lower one is of no use, Y's is how far it has come."""
        lower, upper = self._bounds()
        gap = max(upper - lower, _LEAST_GAP)
        return min(gap, max(1 - upper, _LEAST_GAP)) if self._is_upper else gap

    def _enter_if_due(self) -> None:
        solver, question, team = self.solver, self._question, self.solver.team
        limit, setting, size = self._options.max_basis, question.setting, solver.size
        if not self._may_enter or size < pilot_size(limit) or self._budgets.is_late():
            return
        self._may_enter, gap = False, self._gap()
        pilot = gathered(solver.orbits.unfold(solver.tau), team)
        norm = float(np.linalg.norm(pilot.coefficients))
        if not norm or gap <= _LEAST_GAP:
            return
        residual = math.sqrt(solver.objective.image.measure(solver.coefficients)) / norm
        if self._is_upper:
            residual = _RESIDUAL_OF_Y * setting.coupling * math.sqrt(gap)
        residual *= residual_share(size, limit)

        def rotate() -> tuple[Frame, list[Combination]] | None:
            if not (made := frame_for(setting, pilot.scaled(1 / norm), residual, _WIDER)):
                return None
            frame, *found = made
            for operator in (question.image if self._is_upper else question.reference, pilot):
                cut = _CUT * math.sqrt(gap) * np.linalg.norm(operator.coefficients)
                found.append(into(frame, setting, operator, Cut(float(cut))))
            return frame, found

        if (found := on_first_rank(solver.backend, rotate)) is None:
            return
        self._frame, (hamiltonian, target, guess) = found
        sites = len(setting.numbering.sites) + 1
        generator = ScreenedBracket(hamiltonian, sites, setting.coupling, _VISITS)
        self._pose(generator.transposed() if self._is_upper else generator, target)
        guess = our_part(solver.orbits.fold(guess), team)
        solver.set_basis(largest_terms(guess, size, solver.orbits, team))
        solver.solve(last=False)


def _folded(symmetric: Combination, orbits: Orbits) -> Combination:
    """As `orbits.fold`, without looking up the images, whose coefficients are the same."""
    own, images = sides_of(symmetric.strings, orbits.turned_sites).fingerprints.T
    rows = np.flatnonzero(own <= images)
    return symmetric.take(rows).scaled(np.where(own[rows] < images[rows], math.sqrt(2), 1.0))
