"""The loop of a search: minimise, record, expand."""

import time
from collections.abc import Callable, Sequence

from liouv.algebra.operator import Operator
from liouv.driver.budgets import Budgets
from liouv.expansion.rules import Rule
from liouv.objective.relaxation import Relaxation, passing_tolerance
from liouv.objective.terms import Point
from liouv.results.result import Expansion
from liouv.solvers.newton import Tolerance


class Driver:
    """Continues `history`, whose last record the first minimisation replaces.

    `observer` sees the history after each expansion and returns True to stop.
    """

    def __init__(
        self,
        state: Relaxation,
        rule: Rule,
        budgets: Budgets,
        decode: Callable[[Point], Operator],
        history: Sequence[Expansion] = (),
    ) -> None:
        self._state, self._rule, self._budgets, self._decode = state, rule, budgets, decode
        self.history = list(history[:-1])

    def run(
        self,
        point: Point,
        tolerance: float,
        exact_binarity: bool | None,
        observer: Callable[[list[Expansion]], bool],
    ) -> str:
        """Search from `point`, and return why the search stopped."""
        state, rule = self._state, self._rule
        began = time.perf_counter()
        while True:
            size = rule.next_size(len(point), len(self.history))
            loose = size is not None and not rule.minimises_fully
            state.relax(point, passing_tolerance(len(point)) if loose else Tolerance(tolerance))
            record = self._record(began, exact_binarity)
            began = time.perf_counter()
            stop_asked = state.team.any(observer(self.history))
            if record.objective <= state.objective.noise:
                return "exact"
            if self._budgets.reached_target(record.objective):
                return "target"
            if size is None:
                return "complete"
            if stop_asked:
                return "callback"
            size, limit = self._budgets.affordable(size, record, state)
            if size <= len(point):
                return limit
            grown = rule.expand(state, size)
            if grown is None:
                if loose:
                    state.polish(Tolerance(tolerance))
                    self._record(began, exact_binarity, self.history.pop())
                return "exhausted"
            point = grown

    def _record(
        self, began: float, exact: bool | None, replaced: Expansion | None = None
    ) -> Expansion:
        state = self._state
        figures = state.measure(exact)
        objective = state.total(figures)
        binarity = figures.pop("binarity")
        if replaced is not None:
            began -= replaced.seconds
            state.steps += replaced.newton_steps
            state.iterations += replaced.krylov_iterations
        record = Expansion(
            index=len(self.history),
            operator=self._decode(state.point.normalised()),
            basis_size=len(state.point),
            commutator_norm=figures.pop("commutator").value,
            binarity=binarity.value,
            binarity_error=binarity.error,
            penalties={name: figure.value for name, figure in figures.items()},
            objective=objective,
            norm=state.norm,
            converged=state.converged,
            newton_steps=state.steps,
            krylov_iterations=state.iterations,
            pairs_per_string=state.pairs_per_string,
            seconds=time.perf_counter() - began,
        )
        state.steps = state.iterations = 0
        self.history.append(record)
        return record
