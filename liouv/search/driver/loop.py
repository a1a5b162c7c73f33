"""The paper's algorithm: minimise in a basis, expand it, and repeat."""

from contextlib import closing
from typing import Any, Protocol

from liouv.results import Result
from liouv.runtime.process.heap import giving_back
from liouv.search.driver.journal import Journal
from liouv.search.driver.problem import Problem, Run
from liouv.search.driver.restarts import best_route, routes
from liouv.search.driver.setup import prepare
from liouv.search.growth.rules import Rule
from liouv.search.objective.solver import Solver


def grow(solver: Solver[Any], rule: Rule, journal: "Records") -> str:
    """Steps 2 to 4, from the solver's first basis. Returns why it stopped."""
    while True:
        if reason := minimise(solver, rule, journal) or expand(solver, rule, journal):
            return reason


def minimise(solver: Solver[Any], rule: Rule, journal: "Records") -> str | None:
    """Step 3. For an l-bit it is Newton's method on α‖L_H c‖² + β‖L̄_O c / 2 - I‖², Eq. (6)."""
    last = rule.next_size(solver.basis.size, journal.expansions) is None
    solver.solve(last)
    return journal.record(last)


def expand(solver: Solver[Any], rule: Rule, journal: "Records") -> str | None:
    """Step 2: add the strings that the residuals point to, and assemble the matrices again."""
    size = rule.next_size(solver.basis.size, journal.expansions - 1)
    assert size is not None
    size, limit = journal.affordable(size)
    if size <= solver.basis.size:
        return limit
    while not rule.expand(solver, size):
        if not (solver.tighten() or journal.is_outdated()):
            return "exhausted"
        if reason := journal.record(last=False, again=True):
            return reason
    return None


def search(problem: Problem, run: Run) -> Result:
    """Grow a binary operator from the start, once for each route."""
    if problem.finished is not None:
        return problem.finished
    run.backend.seconds.clear()
    results: list[Result] = []
    for route in routes(problem, run, results):
        with giving_back():
            minimiser, first, rule, budgets = prepare(*route)
            with closing(minimiser):
                journal = Journal(route.problem, route.run, minimiser, budgets)
                minimiser.set_basis(first)  # step 1
                try:
                    reason = grow(minimiser, rule, journal)
                except MemoryError as error:
                    reason = journal.give_up(error)
                results.append(journal.result(reason))
            del minimiser, first, journal
    return best_route(results, run.options, problem.earlier)


class Records(Protocol):
    """Whatever keeps a search's history and knows when to end it."""

    @property
    def expansions(self) -> int:
        """How many bases have been recorded."""

    def record(self, last: bool, again: bool = False) -> str | None:
        """Note the solution, `again` in place of the latest. A reason to stop, always if `last`."""

    def is_outdated(self) -> bool:
        """Whether the latest record no longer describes the solver, after its `tighten`."""

    def affordable(self, size: int) -> tuple[int, str]:
        """The size to go to instead of `size`, and the name of the nearest limit."""
