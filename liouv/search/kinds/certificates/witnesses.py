"""One witness: the linear problem that it solves, and what it proves.

With L = i[H, ·] and a normalised A, any operators O and Y bound the average M(T) of C(t):

    1 - ‖O - A‖² - T²‖L O‖²  ≤  M(T)  ≤  ‖A - L Y‖² + ‖Y‖² / T².

At the best multiple of a witness x, each side moves inward from 0 or from 1 by
⟨b, x⟩² / (‖L x‖² + ‖x‖² / T²), where b is A / T for O and Lᵀ A for Y.
"""

import math
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from liouv.algebra.combination import Combination
from liouv.linalg.products.generator import Effort, Generator, Norm
from liouv.linalg.products.sums import Image, total
from liouv.linalg.symmetry.orbits import Orbits
from liouv.runtime.ranks.team import Team
from liouv.search.driver.binary import folded
from liouv.search.driver.budgets import Budgets
from liouv.search.driver.journal import Run
from liouv.search.driver.loop import Growth, Step
from liouv.search.driver.memory import MemoryModel
from liouv.search.growth.candidates import largest_terms
from liouv.search.growth.rules import UNLIMITED, AdaptiveRule, FixedRule, Rule
from liouv.search.kinds.certificates.linear import ConservedSolver, LinearSolver
from liouv.search.objective.objective import Objective, Terms
from liouv.search.objective.overlaps import on_all_strings
from liouv.search.objective.pull import Pull
from liouv.search.objective.setting import Setting

_ROUNDING = 4 * math.ulp(1.0)  # of an entry of L x, as a share of its summands' norm
_MARGIN = 1e-13  # of a bound, for the rounding of its long sums
_CONSERVED = 32  # times the rounding of L x, up to which x counts as conserved
_EFFORT = 8.0  # of a norm, since a proof must allow for the worst that a cheaper one could miss
_NEARLY = 1.5  # a factor on the time, within which another solve gains a few per cent
_TIMES = (1e-9, 1e9)  # in units of 1 / ‖L A‖; a witness for a time beyond these is solved at them


class Question(NamedTuple):
    """The average of `reference`'s autocorrelation over a `time`, under `generator`, which is Lᵀ.

    `image` is Lᵀ A. Every rank holds both operators whole. For a circuit, L Y is U†YU - s Y.
    """

    setting: Setting
    generator: Generator
    reference: Combination
    image: Combination
    time: float

    @classmethod
    def of(
        cls, setting: Setting, generator: Generator, reference: Combination, time: float
    ) -> "Question":
        image = total([generator.apply(reference, Orbits(), Team())], reference.strings, Team())
        return cls(setting, generator, reference, image, time)

    @property
    def solved_time(self) -> float:
        """The time for which witnesses are sought. They are judged at the true one."""
        rate = float(np.linalg.norm(self.image.coefficients)) or 1.0
        return float(np.clip(self.time * rate, *_TIMES)) / rate


class Proof(NamedTuple):
    """A witness, as our folded piece at its best multiple, and the `bound` that it proves.

    For Y, `ceiling` is that bound without its term ‖Y‖² / T².
    """

    bound: float
    piece: Combination
    orbits: Orbits
    ceiling: float = 1.0


class Witness:
    """Grows one witness from our piece of a plain `guess`, a basis at a time. Collective.

    Attributes
    ----------
    best
        The strongest `Proof` so far. Y's bound falls from 1, and O's rises from 0.
    reason
        Why it has stopped growing, or None.
    """

    def __init__(
        self, question: Question, is_upper: bool, guess: Combination, run: Run, grows: bool = True
    ) -> None:
        self._question, self._is_upper = question, is_upper
        options, team, numbering = run.options, run.backend.team, question.setting.numbering
        target = question.image if is_upper else question.reference
        self._target = target
        self._generator = question.generator.transposed() if is_upper else question.generator
        objective = Objective(_terms_for(question, is_upper, self._generator, target), run.backend)
        orbits = Orbits()
        if options.symmetry:
            orbits, guess = folded(guess, question.reference, objective.terms, numbering, team)
        limit, sites = options.max_basis or UNLIMITED, len(numbering.sites)
        rule: Rule = AdaptiveRule(limit, int(orbits.turned_sites > 0)) if grows else FixedRule()
        if grows:
            guess = largest_terms(guess, limit, orbits, team)

        self._must_be_conserved = question.time == math.inf and not is_upper
        self.solver = LinearSolver(objective, orbits, options.tolerance, sites)
        if not is_upper:
            self.solver.unit = question.solved_time**-2
        if self._must_be_conserved:
            self.solver = ConservedSolver(objective, orbits, options.tolerance, sites)
            self.solver.most_strings = limit if grows else math.inf
        witnesses = 1 if question.time == math.inf else 2  # that are in memory together
        model = MemoryModel(
            objective.footprints(),
            witnesses * rule.peak_factor,
            orbits.mean_size,
            team.size,
            whole_copies=0 if run.divided else team.size,
        )
        self._budgets = Budgets.of(run, model, sites)
        self.solver.is_late = self._budgets.is_late
        self._rule = rule
        self._trail = run.trail("upper" if is_upper else "lower") if grows else []
        self.growth = Growth(
            self.solver, rule, self._budgets, self._trail, must_vanish=self._must_be_conserved
        )
        self.best = Proof(float(is_upper), guess.take(np.zeros(0, int)), orbits)
        self.reason: str | None = None if team.any(len(guess) > 0) else "exhausted"
        self.size = 0
        self._steps = self._from(guess)

    @property
    def expected(self) -> float:
        """The bound that the latest solution should prove."""
        return self.best.bound

    def advance(self) -> None:
        """Go to the first basis or to the next one, and solve there."""
        step = next(self._steps, None)
        if step is None:
            # An O that is not conserved proves nothing, so there is nothing that it stopped short
            # of.
            gave_up = self._must_be_conserved and self.growth.reason == "stalled"
            self.reason = "exhausted" if gave_up else self.growth.reason
            return
        self.size = self.solver.size
        self._judge()
        if self._must_be_conserved and self.best.bound:
            self.reason = "exact"  # it proves nothing until it is conserved, and then all
        elif step.last:
            self.reason = "complete"

    def consider(self, x: Combination) -> None:
        """Judge our piece of a plain and neutral operator as it is, without any matrix."""
        generator, team = self._generator, self.solver.team
        with self.solver.backend.phase("measure"):
            moving = generator.norm(x, team, self._effort())
            self._keep(self._proof(x, Orbits(), moving, generator.summands(x, team)))

    def settle(self) -> None:
        """Judge the latest solution, if that has been put off."""
        return

    def lasting(self, level: float, time: float) -> tuple[float, Proof]:
        """The O of this basis whose bound stays above a level the longest, and about until when.

        That O is the best one for that time. So from a `time` that is not too late, each solve
        tells the next, as in Dinkelbach's method.
        """
        solver, question, best = self.solver, self._question, self.best
        last, solver.negligible = False, 0.0
        with closing(solver):
            while True:
                self._question = question._replace(time=time)
                self._pose(solver.objective.terms.generator, self._target)
                solver.set_basis(solver.tau, expandable=False)
                solver.solve_briefly(last)
                x, gain = solver.coefficients, solver.gain
                margin = gain**2 / level - solver.team.sum(float(x @ x))
                moving = solver.objective.image.measure(x)
                later = min(math.sqrt(max(margin, 0) / max(moving, 1e-300)), question.time)
                has_settled = later < _NEARLY * time
                if (last and has_settled) or solver.is_late():
                    break
                time, last = max(time, later), has_settled
            self.best = best._replace(bound=0.0, piece=best.piece.take(np.zeros(0, int)))
            self._judge()
            self.settle()
        found, self._question, self.best = self.best, question, best
        return time, found

    def residual(self) -> Combination:
        """Our piece of A - L Y, in plain strings. At T = ∞ it tends to A's conserved part."""
        (_, piece, orbits, _), team = self.best, self.solver.team
        source, values = self._question.generator.apply_transpose(piece, orbits, team)
        parts = [on_all_strings(self._question.reference, orbits, team), Image(source, -values)]
        return orbits.unfold(total(parts, piece.strings, team))

    def _pose(self, generator: Generator, target: Combination) -> None:
        """For the next basis. The `generator` is L for Y, and Lᵀ for O."""
        self._target, question = target, self._question
        self.solver.objective.terms = _terms_for(question, self._is_upper, generator, target)
        self.solver.unit = 1.0 if self._is_upper else question.solved_time**-2

    def _from(self, guess: Combination) -> Iterator[Step]:
        self.solver.set_basis(guess)
        del guess
        self.size = self.solver.size
        self._judge()  # the guess may be a witness already
        yield from self.growth

    def _judge(self) -> None:
        solver, setting = self.solver, self._question.setting
        if setting.charges is not None:
            self.consider(setting.neutral(solver.orbits.unfold(solver.tau)))
            return
        with solver.backend.phase("measure"):
            image, x = solver.objective.image, solver.coefficients
            moving = image.norm(x, self._effort())
            self._keep(self._proof(solver.tau, solver.orbits, moving, image.summands(x)))

    def _effort(self) -> Effort:
        return Effort(_EFFORT, self._budgets.spare_bytes(self.size))

    def _keep(self, proof: Proof) -> None:
        if proof.bound < self.best.bound if self._is_upper else proof.bound > self.best.bound:
            self.best = proof

    def _proof(self, x: Combination, orbits: Orbits, moving: Norm, summands: float) -> Proof:
        """From every row of L, with each figure moved against us by its rounding error."""
        question, team, period = self._question, self.solver.team, self._question.time
        target = orbits.fold(question.image if self._is_upper else question.reference)
        sums = [target.on(x.strings) @ x.coefficients, x.coefficients @ x.coefficients]
        overlap, square = map(float, team.sum(sums))
        speed, error = math.sqrt(moving.bound), _ROUNDING * summands

        size = abs(overlap)
        if self._is_upper:
            size -= error
            moved = math.hypot(speed + error, math.sqrt(square) / period)
        elif period < math.inf:
            moved = math.hypot(period * (speed + error), math.sqrt(square))
        else:
            moved = math.sqrt(square) if speed <= _CONSERVED * error else math.inf
        if not (size > 0 and moved > 0):
            return self.best._replace(bound=float(self._is_upper))

        factor = size / moved / moved
        gain = factor * size * (1 - _MARGIN)
        piece = x.scaled(math.copysign(factor, overlap))
        if not self._is_upper:
            return Proof(gain, piece, orbits)
        damped = factor * math.sqrt(square) / period
        return Proof(1 - gain, piece, orbits, 1 - gain - damped**2 * (1 - _MARGIN))


def _terms_for(
    question: Question, is_upper: bool, generator: Generator, target: Combination
) -> Terms:
    """The `target` is Lᵀ A or A. At T = ∞ nothing pulls O, which must begin nearly conserved."""
    shift = 0.0 if question.time == math.inf else question.solved_time**-2
    return Terms(generator, 1.0, Pull(shift, target if is_upper else target.scaled(shift)))
