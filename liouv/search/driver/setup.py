"""Setting up one route: its orbits, its budgets and its minimiser in the first basis."""

from typing import cast

from liouv.algebra.combination import Combination
from liouv.linalg.assembly.basis import at_owners
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.symmetry.orbits import Orbits, QuarterTurn
from liouv.runtime.ranks.team import Team
from liouv.search.driver.budgets import Budgets
from liouv.search.driver.memory import MemoryModel
from liouv.search.driver.options import SearchOptions, rule_for
from liouv.search.driver.problem import Problem
from liouv.search.driver.restarts import Detour
from liouv.search.objective.commutator import CommutatorNorm
from liouv.search.objective.minimiser import Minimiser, Settings

_ORBIT_LENGTH = 1.85  # under the quarter turn nearly every orbit has two strings


def folded_start(
    problem: Problem, options: SearchOptions, team: Team
) -> tuple[Orbits, Combination]:
    """The orbits that the problem allows, and our piece of its first basis in them. Collective."""
    turn, first = QuarterTurn(len(problem.numbering.sites)), problem.first_piece(team)
    operators = (operator for term in problem.terms for operator in term.operators())
    start = problem.numbering.encode(problem.start)
    if _may_turn(problem, options) and turn.keeps(start) and all(map(turn.keeps, operators)):
        first = at_owners(first, team)
        if not team.any(not turn.is_closed(first.strings)):
            return turn, turn.fold(first)
    return Orbits(), first


def _may_turn(problem: Problem, options: SearchOptions) -> bool:
    earlier = problem.earlier
    if earlier is not None and earlier.parameters.get("symmetry") and earlier.symmetry == "none":
        return False  # its first basis ruled the turn out, though the present one may not
    # The paper's rule could never take an orbit of two strings where it has room for one.
    counts = (options.commutator_strings, options.binarity_strings, options.truncation)
    return options.symmetry and 1 not in counts


def budgets_for(
    problem: Problem,
    options: SearchOptions,
    orbits: Orbits,
    backend: Backend,
    divided: bool,
    began: float,
) -> Budgets:
    """Refuses, in advance, a basis that cannot fit. Collective."""
    ranks, limit = backend.team.size, options.max_basis
    model = MemoryModel(
        entries=MemoryModel.guessed_entries(cast(CommutatorNorm, problem.terms[0]).tables[0]),
        pairs_per_string=options.pairs_per_string or 0,
        peak_factor=rule_for(options, orbits).peak_factor,
        orbit_length=_ORBIT_LENGTH if orbits.turned_sites else 1,
        ranks=ranks,
        whole_copies=0 if divided else ranks,
    )
    deadline = None if options.time_budget is None else began + options.time_budget
    memory = None if options.memory_budget is None else float(options.memory_budget)
    budgets = Budgets(backend, model, deadline, memory)
    if limit is not None and problem.first_size > limit:
        raise ValueError(
            f"the search would begin with {problem.first_size:,} strings, more than "
            f"max_basis = {limit:,}"
        )
    if options.method == "adaptive" and limit is not None and memory is None:
        budgets.check_fits(min(limit, 4 ** min(len(problem.numbering.sites), 32)))
    return budgets


def minimiser_for(
    problem: Problem,
    options: SearchOptions,
    detour: Detour,
    orbits: Orbits,
    backend: Backend,
    budgets: Budgets,
) -> Minimiser:
    pairs, earlier = options.pairs_per_string or 0, problem.earlier
    closely = options.method != "adaptive"
    # A binarity that is forced to be exact is computed once, for the operator returned.
    exact = False if options.exact_binarity is False else None
    settings = Settings(options.tolerance, closely, pairs, budgets.more_pairs, exact, *detour)
    seed = problem.numbering.encode(problem.start) if options.eigen_start else None
    minimiser = Minimiser(problem.terms, orbits, backend, settings, seed)
    if earlier is not None:
        left = earlier.unfinished
        minimiser.first_guess = earlier.first_guess
        minimiser.pairs_per_string = max(pairs, (left or earlier.history[-1]).pairs_per_string)
        if not (left.eigen_start if left else len(earlier.history) < 2):
            minimiser.seed = None
    return minimiser
