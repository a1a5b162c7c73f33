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
        size = rule.next_size(solver.basis.size, journal.expansions)
        # Step 3: Newton's method on Z = α‖L_H c‖² + β‖L̄_O c / 2 - I‖², the paper's Eq. (6).
        solver.solve(last=size is None)
        if reason := journal.record(last=size is None):
            return reason
        assert size is not None
        size, limit = journal.affordable(size)
        if size <= solver.basis.size:
            return limit
        # Step 2: add the strings that the residuals point to, and assemble the matrices again.
        while not rule.expand(solver, size):
            if not (solver.tighten() or journal.is_outdated()):
                return "exhausted"
            if reason := journal.record(last=False, again=True):
                return reason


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
