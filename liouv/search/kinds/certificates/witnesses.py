"""One witness: the linear problem that it solves, and what it proves.

With L = i[H, ·] and a normalised A, any operators O and Y bound the average M(T) of C(t):

    1 - ‖O - A‖² - T²‖L O‖²  ≤  M(T)  ≤  ‖A - L Y‖² + ‖Y‖² / T².

At the best multiple of a witness x, each side moves inward from 0 or from 1 by
⟨b, x⟩² / (‖L x‖² + ‖x‖² / T²), where b is A / T for O and Lᵀ A for Y.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import arrays_of, from_arrays
from liouv.algebra.propagation import Blocks
from liouv.errors import BasisTooLargeError
from liouv.linalg.products.generator import Generator
from liouv.linalg.products.periods import Period
from liouv.linalg.symmetry.orbits import Orbits, QuarterTurn
from liouv.linalg.transport import gathered
from liouv.runtime.kernels.compiling import clock
from liouv.runtime.ranks.team import Team
from liouv.search.driver import loop
from liouv.search.driver.budgets import Budgets
from liouv.search.driver.memory import TYPICAL_SITES_PER_STRING
from liouv.search.driver.options import rule_for
from liouv.search.driver.problem import Run
from liouv.search.driver.setup import budgets_for, folded
from liouv.search.growth.candidates import largest_terms, total
from liouv.search.growth.rules import AdaptiveRule, FixedRule, Rule
from liouv.search.kinds.certificates.linear import ConservedSolver, LinearSolver
from liouv.search.objective.objective import Objective, Terms
from liouv.search.objective.overlaps import on_all_strings, projections
from liouv.search.objective.periods import conjugated
from liouv.search.objective.pull import Pull
from liouv.search.objective.terms import Footprint, OutsideGradient

_ROUNDING = 4 * math.ulp(1.0)  # of an entry of L x, as a share of its summands' norm
_MARGIN = 1e-13  # of a bound, for the rounding of its long sums
_CONSERVED = 32  # times the rounding of L x, up to which x counts as conserved
# Rough solves lift a few more strings over the rule's least gain each time, and a basis can creep
# for hundreds of expansions. After so many such steps, a large one takes any string that gains.
_PATIENCE, _CREEPING, _LARGE_BASIS = 12, 1.02, 5000
_MOST_TERMS = 2_000_000  # of a circuit's image of A
_TOO_DEEP = "the norm under this circuit cannot be exact, so it would prove nothing"
_TIMES = (1e-9, 1e9)  # in units of 1 / ‖L A‖; a witness for a time beyond these is solved at them


class Question(NamedTuple):
    """The average of `reference`'s autocorrelation over a `time`, under `generator`, which is Lᵀ.

    `image` is Lᵀ A. Every rank holds both operators whole. For a circuit, L Y is U†YU - s Y, which
    has the same norm as the generator's image.
    """

    generator: Generator
    reference: Combination
    image: Combination
    time: float
    sites: int

    @classmethod
    def of(
        cls, generator: Generator, reference: Combination, time: float, sites: int
    ) -> "Question":
        if isinstance(generator, Period):
            return cls(
                generator, reference, _change(generator, generator.forward, reference), time, sites
            )
        products = OutsideGradient(generator.products(reference.strings), reference.coefficients)
        return cls(generator, reference, total([products], reference.strings, Team()), time, sites)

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
    """Grows one witness from our piece of a plain `guess`, as the loop's journal. Collective.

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
        self._question, self.is_upper, self._run = question, is_upper, run
        terms, options, team = _terms(question, is_upper), run.options, run.backend.team
        orbits, turn = Orbits(), QuarterTurn(question.sites)
        if options.symmetry and turn.keeps(question.reference):
            orbits, guess = folded(guess, turn, terms, team)
        kind = LinearSolver if is_upper or question.time < math.inf else ConservedSolver
        self.solver = kind(Objective(terms, run.backend), orbits, options.tolerance, question.sites)
        self._rule: Rule = rule_for(options, orbits) if grows else FixedRule()
        if grows and options.max_basis is not None:
            guess = largest_terms(guess, options.max_basis, orbits, team)
            if isinstance(self.solver, ConservedSolver):
                self.solver.most_strings = options.max_basis
        self._guess: Combination | None = guess
        self.best = Proof(float(is_upper), guess.take(np.zeros(0, int)), orbits)
        self.reason: str | None = None if team.any(len(guess) > 0) else "exhausted"
        self.size = self.expansions = self._creeps = 0
        self._budgets: Budgets = budgets_for(
            run, self._footprints(), orbits, self._rule, question.sites
        )

    @property
    def next_size(self) -> int:
        """Of the basis after the next `advance`. The first is said to be 0."""
        if self._guess is not None:
            return 0
        return self._rule.next_size(self.size, self.expansions - 1) or 0

    def advance(self) -> None:
        """Go to the first basis or to the next one, and solve there."""
        began, steps = clock(), (self.solver, self._rule, self)
        if self._guess is not None:
            self.solver.set_basis(self._guess)
            self._guess = None
            self._judge()  # the guess may be a witness already
        else:
            self.reason = loop.expand(*steps)
        self.reason = self.reason or loop.minimise(*steps)
        self._seconds = clock() - began

    def residual(self) -> Combination:
        """Our piece of A - L Y, in plain strings. At T = ∞ it tends to A's conserved part."""
        solver, piece = self.solver, self.best.piece
        parts = [on_all_strings(self._question.reference, solver.orbits, solver.team)]
        if isinstance(generator := solver.objective.terms.generator, Period):
            change = _change(generator, generator.backward, gathered(piece, solver.team))
            parts.append(on_all_strings(change.scaled(-1.0), solver.orbits, solver.team))
        else:
            source = solver.orbits.products(generator, piece.strings)
            parts.append(OutsideGradient(source, -piece.coefficients))
        return solver.orbits.unfold(total(parts, piece.strings, solver.team))

    def record(self, last: bool, again: bool = False) -> str | None:
        self._creeps += _LARGE_BASIS < self.size < self.solver.basis.size < _CREEPING * self.size
        if self._creeps >= _PATIENCE and isinstance(self._rule, AdaptiveRule):
            self._rule = replace(self._rule, least_gain=0.0)
        self.size, self.expansions = self.solver.basis.size, self.expansions + (not again)
        self._judge()
        if not isinstance(self.solver, ConservedSolver):
            return "complete" if last else None
        # At T = ∞ O proves nothing until it is conserved, so it is given up when it stalls.
        if self.best.bound or last:
            return "exact" if self.best.bound else "complete"
        if self.solver.has_advanced():
            return None
        return self.record(last, again=True) if self.solver.tighten() else "exhausted"

    def is_outdated(self) -> bool:
        return False

    def affordable(self, size: int) -> tuple[int, str]:
        # At a finite time the other witness takes as long again.
        seconds = self._seconds * (1 + math.isfinite(self._question.time))
        return self._budgets.affordable(size, self.size, seconds, self._footprints())

    def _footprints(self) -> list[Footprint]:
        ours = self.solver.objective.footprints(0, TYPICAL_SITES_PER_STRING)
        return ours * (1 + math.isfinite(self._question.time))

    def _judge(self) -> None:
        with self._run.backend.phase("measure"):
            proof = self._proof()
        if proof.bound < self.best.bound if self.is_upper else proof.bound > self.best.bound:
            self.best = proof

    def _proof(self) -> Proof:
        """From every row of L, with each figure moved against us by its rounding error."""
        solver, question, period = self.solver, self._question, self._question.time
        x, image = solver.coefficients, solver.objective.image
        (target,) = projections(
            [question.image if self.is_upper else question.reference], solver.basis
        )
        overlap, square = map(float, solver.team.sum([target @ x, x @ x]))
        moving, doubt = image.figure(x, False)
        if doubt:
            raise BasisTooLargeError(
                f"with {solver.basis.size:,} strings {_TOO_DEEP}; lower max_basis"
            )
        speed, error = math.sqrt(moving), _ROUNDING * image.rounding(x)
        size = abs(overlap) - (error if self.is_upper else 0.0)
        if self.is_upper:
            moved = math.hypot(speed + error, math.sqrt(square) / period)
        elif period < math.inf:
            moved = math.hypot(period * (speed + error), math.sqrt(square))
        else:
            moved = math.sqrt(square) if speed <= _CONSERVED * error else math.inf
        if not (size > 0 and moved > 0):
            return self.best._replace(bound=float(self.is_upper))
        factor = size / moved / moved
        gain, piece = (
            factor * size * (1 - _MARGIN),
            solver.tau.scaled(math.copysign(factor, overlap)),
        )
        if not self.is_upper:
            return Proof(gain, piece, solver.orbits)
        damped = factor * math.sqrt(square) / period
        return Proof(1 - gain, piece, solver.orbits, 1 - gain - damped**2 * (1 - _MARGIN))


def _terms(question: Question, is_upper: bool) -> Terms:
    """At T = ∞ nothing pulls O, whose guess must already be nearly conserved."""
    period, generator = question.solved_time, question.generator
    shift = 0.0 if question.time == math.inf else period**-2
    if is_upper:
        transposed = generator if isinstance(generator, Period) else generator.adjoint()
        return Terms(transposed, 1.0, Pull(shift, question.image))
    return Terms(generator, 1.0, Pull(shift, question.reference.scaled(shift)))


def _change(period: Period, blocks: Blocks, operator: Combination) -> Combination:
    """What a whole period, forward or backward, makes of an operator, minus s times that."""
    if (image := conjugated(blocks, operator, _MOST_TERMS)) is None:
        raise BasisTooLargeError(f"at a depth of {period.depth} layers {_TOO_DEEP}")
    both = Combination.join([image, operator.scaled(-period.sign)])
    return Combination(*arrays_of(from_arrays(both.strings, both.coefficients)))
