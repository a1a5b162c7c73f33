"""The loop of a search: minimise in a basis, record, expand."""

import time
from contextlib import closing
from dataclasses import replace
from typing import Protocol

from liouv.linalg.assembly.basis import Basis
from liouv.linalg.solvers.backend import Backend
from liouv.results import Result
from liouv.runtime.process.heap import giving_back
from liouv.search.driver.journal import Journal
from liouv.search.driver.options import SearchOptions, rule_for
from liouv.search.driver.problem import Problem, Watch
from liouv.search.driver.restarts import Detour, best_route, detours
from liouv.search.driver.setup import budgets_for, folded_start, minimiser_for
from liouv.search.growth.rules import Rule


def search(
    problem: Problem,
    options: SearchOptions,
    backend: Backend,
    watch: Watch,
    began: float | None = None,
) -> Result:
    """Minimise Z in a growing basis, once for each route. The time budget counts from `began`."""
    if problem.finished is not None:
        return problem.finished
    began = time.perf_counter() if began is None else began
    backend.seconds.clear()
    results: list[Result] = []
    earlier = problem.earlier
    for detour in detours(options, results):
        with giving_back():
            results.append(_route(problem, options, detour, backend, watch, began))
        # A restart begins afresh, and the checkpoint keeps the plain route until the end.
        problem, watch = replace(problem, earlier=None), replace(watch, checkpoint=None)
    return best_route(results, options, earlier)


def _route(
    problem: Problem,
    options: SearchOptions,
    detour: Detour,
    backend: Backend,
    watch: Watch,
    began: float,
) -> Result:
    orbits, first = folded_start(problem, options, backend.team)
    budgets = budgets_for(problem, options, orbits, backend, watch.divided, began)
    with closing(minimiser_for(problem, options, detour, orbits, backend, budgets)) as minimiser:
        journal = Journal(problem, options, minimiser, budgets, watch, began)
        minimiser.set_basis(first)
        try:
            reason = grow(minimiser, rule_for(options, orbits), journal)
        except MemoryError as error:
            reason = journal.give_up(error)
        return journal.result(reason)


def grow(solver: "Solver", rule: Rule, journal: "Records") -> str:
    """The paper's loop, from the solver's first basis. Returns why it stopped."""
    while True:
        size = rule.next_size(solver.basis.size, journal.expansions)
        # Newton's method on Z = α‖L_H c‖² + β‖L̄_O c / 2 - I‖², or an eigensolver on C_H.
        solver.solve(last=size is None)
        if reason := journal.record(last=size is None):
            return reason
        assert size is not None
        size, limit = journal.affordable(size)
        if size <= solver.basis.size:
            return limit
        # Add the strings that the residuals point to, and assemble the matrices again.
        while not rule.expand(solver, size):
            if not solver.tighten():
                return "exhausted"
            if reason := journal.record(last=False, again=True):
                return reason


class Solver(Protocol):
    """Whatever finds the best operators in the basis that it holds."""

    @property
    def basis(self) -> Basis: ...

    def solve(self, last: bool) -> None: ...

    def tighten(self) -> bool:
        """In a basis that turns out to be the last: whether its record has to be made again."""


class Records(Protocol):
    """Whatever keeps a search's history and knows when to end it."""

    @property
    def expansions(self) -> int:
        """How many bases have been recorded."""

    def record(self, last: bool, again: bool = False) -> str | None:
        """Note the solution, `again` in place of the latest. A reason to stop, always if `last`."""

    def affordable(self, size: int) -> tuple[int, str]:
        """The size to go to instead of `size`, and the name of the nearest limit."""
