"""Setting up one route: its orbits, its first basis, its budgets and its minimiser."""

from collections.abc import Sequence
from typing import Any

from liouv.algebra.combination import Combination
from liouv.linalg.assembly.basis import at_owners
from liouv.linalg.symmetry.orbits import Orbits, QuarterTurn
from liouv.runtime.ranks.team import Team
from liouv.search.driver.budgets import Budgets
from liouv.search.driver.memory import TYPICAL_SITES_PER_STRING, MemoryModel
from liouv.search.driver.options import SearchOptions, rule_for
from liouv.search.driver.problem import Problem, Run
from liouv.search.driver.restarts import Detour
from liouv.search.growth.rules import AdaptiveRule, PaperRule, Rule
from liouv.search.objective.eigen_start import EigenStart
from liouv.search.objective.minimiser import Minimiser, Settings
from liouv.search.objective.objective import Objective, Terms
from liouv.search.objective.screening import Screening
from liouv.search.objective.terms import Footprint


def prepare(
    problem: Problem, run: Run, detour: Detour
) -> tuple[Minimiser, Combination, Rule, Budgets]:
    """The second is our piece of the first guess. Collective."""
    options, objective = run.options, Objective(problem.terms, run.backend)
    team, numbering, limit = run.backend.team, problem.numbering, options.max_basis
    if limit is not None and problem.first_size > limit:
        raise ValueError(
            f"the search would begin with {problem.first_size:,} strings, more than "
            f"max_basis = {limit:,}"
        )
    turn, seed = QuarterTurn(len(numbering.sites)), numbering.encode(problem.start)
    orbits, first = Orbits(), problem.first_piece(team)
    if _may_turn(problem, options) and turn.keeps(seed):
        orbits, first = folded(first, turn, problem.terms, team)
    # Under a budget or a target, any basis may be the last.
    quick = options.growth == "quick" and not (options.has_budget or options.target)
    rule = rule_for(options, orbits, always_prunes=detour.size > 0, quick=quick)
    footprints = objective.footprints(options.pairs_per_string or 0, TYPICAL_SITES_PER_STRING)
    budgets = budgets_for(run, footprints, orbits, rule, len(numbering.sites))
    # A binarity that is forced to be exact is computed once, for the operator returned.
    exact = False if options.exact_binarity is False else None
    pairs = options.pairs_per_string or 0
    exactly = rule.binarity if isinstance(rule, PaperRule) and rule.binarity_strings else None
    screening = Screening(objective, options.beta, pairs, budgets.more_pairs, exact, exactly)
    start = EigenStart(seed if options.eigen_start else None)
    if (earlier := problem.earlier) is not None:
        left, start.outcome = earlier.unfinished, earlier.first_guess
        screening.pairs_per_string = max(pairs, (left or earlier.history[-1]).pairs_per_string)
        if not (left.eigen_start if left else len(earlier.history) < 2):
            start.seed = None
    closely = not isinstance(rule, AdaptiveRule)
    hurries_at = rule.hurries_at if isinstance(rule, AdaptiveRule) else lambda size: False
    settings = Settings(
        options.beta,
        options.tolerance,
        closely,
        options.finest_tolerance,
        hurries_at,
        detour.factor_at,
        problem.has_zero,
    )
    return Minimiser(objective, orbits, settings, screening, start), first, rule, budgets


def folded(
    piece: Combination, turn: QuarterTurn, terms: Terms[Any], team: Team
) -> tuple[Orbits, Combination]:
    """Our piece of an operator in the turn's orbits, if it and every term allow. Collective."""
    if all(term.is_kept_by(turn) for term in terms):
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


def budgets_for(
    run: Run, footprints: Sequence[Footprint], orbits: Orbits, rule: Rule, sites: int
) -> Budgets:
    """Refuses, in advance, a basis that cannot fit. Collective."""
    options, ranks, limit = run.options, run.backend.team.size, run.options.max_basis
    copies = 0 if run.divided else ranks
    model = MemoryModel(footprints, rule.peak_factor, orbits.mean_size, ranks, copies)
    deadline = None if options.time_budget is None else run.began + options.time_budget
    memory = None if options.memory_budget is None else float(options.memory_budget)
    budgets = Budgets(run.backend, model, deadline, memory)
    if options.method == "adaptive" and limit is not None and memory is None:
        budgets.check_fits(min(limit, 4 ** min(sites, 32)))
    return budgets
