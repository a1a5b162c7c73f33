"""The search for one binary operator along one route: its set-up, its figures and its `Result`."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator
from liouv.linalg.assembly.basis import at_owners
from liouv.linalg.products.generator import Effort, Norm
from liouv.linalg.symmetry.orbits import Orbits, QuarterTurn
from liouv.linalg.transport import normalised, our_part
from liouv.results import DividedOperator, Expansion, Result
from liouv.results.base import FINISHED
from liouv.results.divided import piece_of
from liouv.results.frame import sketch_of
from liouv.results.result import Figures, Unfinished
from liouv.runtime.ranks.team import Team
from liouv.search.driver.budgets import Budgets
from liouv.search.driver.cautions import Doubts, centre_of, spread_of, warnings_about
from liouv.search.driver.journal import Run, Search
from liouv.search.driver.loop import Growth, Step
from liouv.search.driver.memory import MemoryModel
from liouv.search.driver.options import PAPER_RULE, SearchOptions
from liouv.search.growth.candidates import largest_terms
from liouv.search.growth.rules import UNLIMITED, AdaptiveRule, FixedRule, PaperRule, Rule
from liouv.search.objective.eigen_start import EigenStart
from liouv.search.objective.minimiser import Minimiser, Settings
from liouv.search.objective.norms import EXACT_UP_TO, measure_binarity
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.objective import Objective, Terms
from liouv.search.objective.screening import Screening
from liouv.search.objective.setting import Setting
from liouv.search.objective.terms import Figure

_PASSING_EFFORT = 0.16  # of an estimate, in a basis that is about to change
# Stands for 0 in a saved guess, since a unitary's 0 cannot say which of its parts the basis holds.
_LISTED_ZERO = 1e-200


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Minimise the sum of `terms`, from a `start`.

    Attributes
    ----------
    first
        The start and any further strings of the first basis, whole and in the search's numbering.
    has_zero
        Whether a whole basis is known to hold a zero of Z, so that a stop above zero is suspect.
    returns_last
        Whether the last basis's operator is returned, even if an earlier one had a lower Z.
    belongs_on_edge
        Whether reaching an edge of the lattice is no cause for a warning.
    may_rotate
        Whether the search goes on in a rotated frame, once its first bases show that this gains.
    earlier
        A result to continue in place of `first`. Its last minimisation is done again.
    """

    setting: Setting
    start: Operator
    terms: Terms[Any]
    first: Combination
    has_zero: bool = False
    returns_last: bool = False
    belongs_on_edge: bool = False
    may_rotate: bool = False
    earlier: Result | None = None


class Detour(NamedTuple):
    """α is multiplied by `alpha_factor` in bases of up to `size` strings."""

    alpha_factor: float = 1.0
    size: int = 0

    def factor_at(self, size: int) -> float:
        return self.alpha_factor if size <= self.size else 1.0


class BinarySearch(Search[Result]):
    """Operators stay divided, unless one rank holds them anyway."""

    def __init__(self, problem: Problem, run: Run, detour: Detour) -> None:
        self._problem, self._run, self._setting = problem, run, problem.setting
        self._team, self._bare_generator = run.backend.team, problem.terms.generator
        self._floored: set[int] = set()  # the entries whose Z is held up by screening
        self._rough: set[int] = set()  # and those that were measured with less effort
        options, earlier = run.options, problem.earlier
        self.history = list(earlier.history[:-1]) if earlier else []

        orbits, first = self._first_guess()
        self._rule = rule = _rule_for(options, orbits, always_prunes=detour.size > 0)
        objective = Objective(problem.terms, run.backend)
        model = MemoryModel(
            objective.footprints(options.pairs_per_string),
            rule.peak_factor,
            orbits.mean_size,
            self._team.size,
            whole_copies=0 if run.divided else self._team.size,
        )
        sites = len(self._setting.numbering.sites)
        self._budgets = Budgets.of(run, model, sites)
        self._minimiser = self._minimiser_for(objective, orbits, rule, detour)
        self._minimiser.is_late = self._budgets.is_late
        self.growth = Growth(self._minimiser, rule, self._budgets, run.trail(), len(self.history))
        self._minimiser.set_basis(first)

    def measure(self, step: Step) -> Expansion:
        minimiser, index = self._minimiser, len(self.history)
        screening, terms = minimiser.screening, self._problem.terms
        is_passing = not step.last and self._run.options.target is None
        effort = _PASSING_EFFORT if is_passing else 1.0
        is_large = minimiser.size > EXACT_UP_TO
        binarity = screening.true_binarity(minimiser.minimum, effort if is_large else 1.0)[0]
        unit = normalised(minimiser.tau, self._team)
        plain = minimiser.orbits.unfold(unit)
        with minimiser.backend.phase("measure"):
            if self._setting.charges is None:
                image = minimiser.objective.image.norm(unit.coefficients, self._effort(effort))
                assembled = minimiser.objective.assembled
            else:
                plain = normalised(self._setting.neutral(plain), self._team)
                image = terms.generator.norm(plain, self._team, self._effort(effort))
                binarity = measure_binarity(plain, Orbits(), self._team, screening.exact, effort)
                assembled = {}
            # A term of weight 0 is not assembled, and need not have the symmetry of the basis.
            penalties = {
                term.name: assembled[term].measure(unit.coefficients)
                if term in assembled
                else term.measure_alone(plain, minimiser.backend)
                for term in terms.penalties
            }
        figures = self._figures(image, binarity, penalties)

        self._rough.discard(index)
        if is_passing and (binarity.error or image.error):
            self._rough.add(index)
        self._floored.discard(index)
        is_real = figures["objective"] > minimiser.objective.noise  # rounding has no floor
        if is_real and screening.holds_up(minimiser.minimum):
            self._floored.add(index)
        # Before the entry is made, from which a continuation takes the pairs of the next basis.
        screening.ease_if_wrong(minimiser.minimum, figures["objective"])
        entry = Expansion(
            **figures,
            index=index,
            operator=self._held(plain),
            basis_size=minimiser.size,
            norm=minimiser.norm,
            converged=minimiser.minimum.converged and index not in self._floored,
            newton_steps=minimiser.steps,
            krylov_iterations=minimiser.iterations,
            pairs_per_string=screening.pairs_per_string,
            seconds=0.0,
        )
        minimiser.steps = minimiser.iterations = 0
        self._beginning = minimiser.beginning
        return entry

    def error(self, entry: Expansion) -> float:
        highest = entry.objective + self._run.options.beta * entry.binarity_error
        if self._problem.terms.generator.is_approximate:
            highest += self._problem.terms.alpha * entry.commutator_error
        return 0.0 if highest <= self._minimiser.objective.noise else entry.objective

    def finish(self) -> None:
        """A closer look at the best entry can show that another is better."""
        wants_exact = self._run.options.exact_binarity
        while True:
            entry = self._returned("complete" if self.growth.reason == "complete" else "running")
            is_rough = entry.index in self._rough and not self._budgets.is_late(entry.seconds)
            if not (is_rough or (wants_exact and entry.binarity_error)):
                return
            self._rough.discard(entry.index)
            self.history[entry.index] = self._measured_again(entry)

    def result(self, reason: str, cautions: Sequence[str], **record: Any) -> Result:
        problem, minimiser, lattice = self._problem, self._minimiser, record["lattice"]
        entry, start = self._returned(reason), problem.start
        seen = dataclasses.replace(entry, operator=sketch_of(entry.operator, rough=True))
        spread = spread_of(seen, self._setting, self._bare_generator)
        is_stuck = reason == "exhausted" and entry.converged and minimiser.is_short_of_zero
        doubts = Doubts(
            drifted=centre_of(seen.operator, start, lattice)[1],
            floored=entry.index in self._floored,
            on_saddle=is_stuck or (minimiser.is_on_saddle and not entry.converged),
            spread=spread,
        )
        texts = warnings_about(seen, doubts, None if problem.belongs_on_edge else lattice)
        history = list(self.history)
        if is_stuck or spread.unresolved:
            entry = history[entry.index] = dataclasses.replace(entry, converged=False)
        is_open = reason not in FINISHED or self._run.options.restarts > 0
        return Result(
            **{item.name: getattr(entry, item.name) for item in dataclasses.fields(Figures)},
            **record,
            history=tuple(history),
            warnings=(*texts, *cautions),
            drifted=doubts.drifted,
            first_guess=minimiser.eigen_start.outcome,
            start=start,
            site=int(start.sites[0]) if len(start.sites) == 1 else None,
            symmetry=minimiser.orbits.name,
            unfinished=self._unfinished() if is_open else None,
        )

    def _first_guess(self) -> tuple[Orbits, Combination]:
        """Our piece, folded into the orbits that the search may use."""
        problem, options, team = self._problem, self._run.options, self._team
        numbering, earlier = self._setting.numbering, problem.earlier
        if earlier is None:
            size, piece = len(problem.first), our_part(problem.first, team)
        else:
            last = earlier.history[-1]
            guess = earlier.unfinished.guess if earlier.unfinished else last.operator
            size, piece = last.basis_size, self._piece(guess)
            piece = piece.scaled(np.abs(piece.coefficients) > 2 * _LISTED_ZERO)
        if options.max_basis is not None and size > options.max_basis:
            raise ValueError(
                f"the search would begin with {size:,} strings, more than "
                f"max_basis = {options.max_basis:,}"
            )
        orbits = Orbits()
        if _may_turn(problem, options):
            orbits, piece = folded(
                piece, numbering.encode(problem.start), problem.terms, numbering, team
            )
        if self._setting.charges is not None:  # a neutral operator has more strings than its basis
            piece = largest_terms(piece, size, orbits, team)
        return orbits, piece

    def _minimiser_for(
        self, objective: Objective[Any], orbits: Orbits, rule: Rule, detour: Detour
    ) -> Minimiser:
        problem, options = self._problem, self._run.options
        screening = Screening(
            objective,
            options.beta,
            options.pairs_per_string,
            self._budgets.more_pairs,
            # A binarity that is forced to be exact is computed once, for the operator returned.
            exact=False if options.exact_binarity is False else None,
            exactly=rule.binarity
            if isinstance(rule, PaperRule) and rule.binarity_strings
            else None,
        )
        seed = self._setting.numbering.encode(problem.start)
        eigen_start = EigenStart(seed if options.eigen_start else None)
        if (earlier := problem.earlier) is not None:
            left = earlier.unfinished
            pairs = (left or earlier.history[-1]).pairs_per_string
            screening.pairs_per_string = max(options.pairs_per_string, pairs)
            eigen_start.outcome = earlier.first_guess
            if not (left.eigen_start if left else len(earlier.history) < 2):
                eigen_start.seed = None
        settings = Settings(
            beta=options.beta,
            tolerance=options.tolerance,
            always_closely=not isinstance(rule, AdaptiveRule),
            finest=options.finest_tolerance,
            hurries_at=rule.hurries_at if isinstance(rule, AdaptiveRule) else lambda size: False,
            alpha_factor=detour.factor_at,
            has_zero=problem.has_zero,
        )
        return Minimiser(objective, orbits, settings, screening, eigen_start)

    def _returned(self, reason: str) -> Expansion:
        """The latest entry with the lowest Z, unless the last is wanted."""
        as_published = self._run.options.method == "paper" and reason == "complete"
        if as_published or self._problem.returns_last:
            return self.history[-1]
        return min(reversed(self.history), key=lambda entry: entry.objective)

    def _effort(self, share: float) -> Effort:
        return Effort(share, self._budgets.spare_bytes(self._minimiser.size))

    def _figures(
        self, image: Norm, binarity: Figure, penalties: dict[str, float]
    ) -> dict[str, Any]:
        return {
            "commutator_norm": image.value,
            "commutator_error": image.error,
            "binarity": binarity.value,
            "binarity_error": binarity.error,
            "penalties": penalties,
            "objective": self._problem.terms.total(image.value, binarity.value, penalties),
        }

    def _measured_again(self, entry: Expansion) -> Expansion:
        plain = self._piece(entry.operator)
        image, binarity = Norm.exact(entry.commutator_norm), Figure(entry.binarity)
        with self._run.backend.phase("measure"):
            if entry.binarity_error:
                exact = self._run.options.exact_binarity
                binarity = measure_binarity(plain, Orbits(), self._team, exact)
            if entry.commutator_error:
                image = self._problem.terms.generator.norm(plain, self._team, self._effort(1.0))
        return dataclasses.replace(entry, **self._figures(image, binarity, entry.penalties))

    def _held(self, plain: Combination) -> Any:
        return self._run.held(self._setting.numbering.decode(plain))

    def _piece(self, held: Any) -> Combination:
        """The inverse of `_held`."""
        return encoded_piece(held, self._setting.numbering, self._team)

    def _unfinished(self) -> Unfinished:
        """How the minimisation of the latest entry began."""
        guess, pairs_per_string, eigen_start = self._beginning
        listed = Combination(
            guess.strings, np.where(guess.coefficients, guess.coefficients, _LISTED_ZERO)
        )
        return Unfinished(
            guess=self._held(self._minimiser.orbits.unfold(listed)),
            pairs_per_string=pairs_per_string,
            eigen_start=eigen_start,
        )


def encoded_piece(
    operator: Operator | DividedOperator, numbering: Numbering, team: Team
) -> Combination:
    """Our piece of an operator that is divided already, or that every rank holds whole."""
    piece = numbering.encode(piece_of(operator))
    return piece if isinstance(operator, DividedOperator) else our_part(piece, team)


def folded(
    piece: Combination, seed: Combination, terms: Terms[Any], numbering: Numbering, team: Team
) -> tuple[Orbits, Combination]:
    """Our piece in the quarter turn's orbits, if it, the `seed` and all terms allow. Collective."""
    turn = QuarterTurn(len(numbering.sites))
    if turn.keeps(seed) and all(term.is_kept_by(turn) for term in terms):
        piece = at_owners(piece, terms.generator, team)
        if not team.any(not turn.is_closed(piece.strings)):
            return turn, turn.fold(piece)
    return Orbits(), piece


def _may_turn(problem: Problem, options: SearchOptions) -> bool:
    earlier = problem.earlier
    if earlier is not None and earlier.parameters.get("symmetry") and earlier.symmetry == "none":
        return False  # its first basis ruled the turn out, though the present one may not
    # The paper's rule could never take an orbit of two strings where it has room for one.
    counts = (options.commutator_strings, options.binarity_strings, options.truncation)
    return options.symmetry and 1 not in counts


def _rule_for(options: SearchOptions, orbits: Orbits, always_prunes: bool) -> Rule:
    limit, spare = options.max_basis or UNLIMITED, int(orbits.turned_sites > 0)
    if options.method == "fixed":
        return FixedRule()
    if options.method == "paper":
        counts = {name: getattr(options, name) for name in PAPER_RULE}
        return PaperRule(limit, spare, **counts)
    quick = options.growth == "quick" and not options.may_stop_anywhere
    return AdaptiveRule(limit, spare, always_prunes, quick, rounds=options.rounds)
