"""The paper's algorithm, for every kind of search: solve in a basis, expand it, and repeat."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from liouv.runtime.kernels.compiling import clock
from liouv.search.driver.budgets import Budgets
from liouv.search.growth.rules import Rule
from liouv.search.objective.terms import Footprint

# The least progress. Over so many expansions the basis must grow by the second factor, or the value
# must fall by it, or else the gains must, which shows that the value converges quickly.
_WINDOW, _LEAST_FACTOR = 24, 1.25


class Solver(Protocol):
    """Holds the current basis with its matrices, and finds the best operator there. Collective."""

    @property
    def size(self) -> int:
        """The strings of the basis."""

    @property
    def value(self) -> float:
        """What it makes small, at the latest solution."""

    def solve(self, last: bool) -> None:
        """A basis that is not the `last` needs only a rough solution."""

    def tighten(self) -> bool:
        """In a basis that turns out to be the last: whether it has solved again for that."""

    def footprints(self) -> Sequence[Footprint]: ...

    def close(self) -> None: ...


class Step(NamedTuple):
    """A solution, in the `last` basis or another. It may be found `again` in the same basis."""

    last: bool
    again: bool = False


class Growth:
    """Iterating solves in one basis after the other, from the solver's first. Collective.

    So many `expansions` have been made before, and the `trail` has the size and the value of each
    basis so far; this adds to it. A value that `must_vanish` to be of any use is given up as soon
    as it stops falling.

    Attributes
    ----------
    reason
        Why it has ended, or None.
    next_size
        The size that the next expansion aims for; 0 before the first solution.
    """

    def __init__(
        self,
        solver: Solver,
        rule: Rule,
        budgets: Budgets,
        trail: list[list[float]],
        expansions: int = 0,
        must_vanish: bool = False,
    ) -> None:
        self._solver, self._rule, self._budgets = solver, rule, budgets
        self._expansions, self._must_vanish = expansions, must_vanish
        self._trail = trail
        self._began = clock()
        self.reason: str | None = None
        self.next_size = 0

    def __iter__(self) -> Iterator[Step]:
        solver: Any = self._solver
        self._trail[:] = [point for point in self._trail if point[0] < solver.size]
        while True:
            self.next_size = self._rule.next_size(solver.size, self._expansions) or 0
            last = self.next_size == 0
            solver.solve(last)
            yield Step(last)
            if last:
                self.reason = "complete"
                return

            seconds, self._began = clock() - self._began, clock()
            size, limit = self._budgets.affordable(
                self.next_size, solver.size, seconds, solver.footprints()
            )
            if size <= solver.size:
                self.reason = limit
                return

            if self._has_stalled():
                solver.solve(last=True)
                yield Step(last=False, again=True)
                if self._has_stalled(again=True):
                    self.reason = "stalled"
                    return
            if not self._rule.expand(solver, size):
                is_tightened = solver.tighten()
                if is_tightened:
                    yield Step(last=False, again=True)
                if not (is_tightened and self._rule.expand(solver, size)):
                    self.reason = "exhausted"
                    return
            self._expansions += 1

    def close(self) -> None:
        self._solver.close()

    def _has_stalled(self, again: bool = False) -> bool:
        """Whether there has been too little progress, up to the present solution."""
        if again:
            self._trail.pop()
        self._trail.append([self._solver.size, float(self._solver.value)])
        window = 2 if self._must_vanish else _WINDOW
        if len(self._trail) <= window:
            return False
        (old_size, old), (_, middle), (size, new) = self._trail[-1 - window :: window // 2]
        is_falling = old - new > (_LEAST_FACTOR - 1) * min(abs(old), abs(new))
        is_growing = size >= _LEAST_FACTOR * old_size
        is_converging = old - middle > _LEAST_FACTOR * (middle - new) > 0
        return not is_falling and (self._must_vanish or not (is_growing or is_converging))
