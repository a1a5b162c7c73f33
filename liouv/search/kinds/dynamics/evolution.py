"""Following a motion: growing the basis, evolving in it, and judging the error."""

import math
from collections.abc import Sequence
from contextlib import closing
from typing import Any, NamedTuple, TypeVar

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator
from liouv.linalg.transport import gathered, our_part
from liouv.results import Autocorrelation, Imbalance, Progress
from liouv.results.autocorrelation import REACH, RELIABLE, Evolved
from liouv.search.calls.call import Call
from liouv.search.driver.budgets import Budgets
from liouv.search.driver.journal import Search
from liouv.search.driver.loop import Growth, Step
from liouv.search.driver.memory import MemoryModel
from liouv.search.growth.rules import GROWTH, UNLIMITED
from liouv.search.kinds.dynamics.integrators import Curves, Motion
from liouv.search.kinds.dynamics.space import TRIAL, Space, WeighingRule

Found = TypeVar("Found", bound=Evolved)
DEFAULT_BASIS = 20_000
_ROUNDING = 1e-13  # of a value, for each thousand products
_GRID = 64  # further times at which the curves are compared
_SECONDS_PER_PRODUCT = 1e-5  # for a forecast of the time, on one core
_SLOW, _ENDLESS, _MOST_MOMENTS = 600.0, 1e5, 2e8
_MEANINGLESS = 2000.0  # over the couplings; by then any basis that is not complete has long leaked


class Solution(NamedTuple):
    """The `curves` in a basis of some `size`, and perhaps those with the `opposite` edge."""

    size: int
    curves: Curves
    opposite: Curves | None


class Evolution(Search[Found]):
    """The errors come from the opposite edge, and from the basis of half the size on the way.

    The heavier half of the last basis does less well, since it keeps that basis's false resonances.
    """

    _answer = 0  # the row of the curves that is asked for
    _reach = 1.0  # of the moments, over the latest time

    def __init__(
        self, call: Call, motion: Motion, operators: Sequence[Operator], times: np.ndarray
    ) -> None:
        integrator, earlier = motion.integrator, call.earlier
        self._grid, self._latest = integrator.grid(times, _GRID), float(np.abs(times).max())
        self._forecast = _forecast(call, motion, self._latest)
        self._motion, self._operators, self._times = motion, operators, times
        self.run = run = call.run()
        self._team = team = run.backend.team
        self._solutions: list[Solution] = []
        self._limit = run.options.max_basis or UNLIMITED
        self.history = list(earlier.history[:-1]) if earlier else []

        footprints = [integrator.footprint(team.size)]
        model = MemoryModel(footprints, TRIAL, motion.orbits.mean_size, team.size)
        budgets, known = Budgets.of(run, model, motion.site_count), None
        # With other operators the generator may have other strings, and the basis is of no use.
        if earlier and earlier.basis.fermionic == motion.operators[0].strings.fermionic:
            known = our_part(Combination.of(earlier.basis), team)
        self._space = space = Space(motion, self._latest, run.backend, known)
        rule = WeighingRule(self._limit, integrator.rounds)
        self.growth = self._growth = Growth(space, rule, budgets, run.trail(), len(self.history))
        if max(2 * space.least_size, space.size) > self._limit:
            space.close()
            raise ValueError(
                f"the operators have {space.least_size:,} strings and the first basis "
                f"{space.size:,}, so max_basis must be at least twice the first, and the second"
            )

    def measure(self, step: Step) -> Progress:
        space, run = self._space, self.run
        self._basis, self._is_exact = space.weighted(), space.is_exact
        is_half = self._growth.next_size == self._limit and not self._solutions
        may_end = step.last or space.is_exact or run.options.may_stop_anywhere or run.checkpoint
        name, error = "growing", math.nan
        if may_end or is_half:
            self._solutions.append(self._solution_in(space, bool(may_end)))
            name, error = "evolved", float(self._errors().max())
        return Progress(
            step=name, basis_size=space.size, error=error, products=self._motion.products, seconds=0
        )

    def error(self, entry: Progress) -> float:
        return 0.0 if self._is_exact else entry.error

    def finish(self) -> None:
        """If the growth has stopped where it was not expected to, a basis is assembled again."""
        size = self.history[-1].basis_size
        is_evolved = bool(self._solutions) and self._solutions[-1].size == size
        if is_evolved and (self._is_exact or self._coarse() is not None):
            return
        with closing(Space(self._motion, self._latest, self.run.backend, self._basis)) as space:
            last = self._solution_in(space, may_end=True)
            if self._coarse(size) is None:
                space.prune((size + space.least_size) // 2)
                self._solutions = [self._solution_in(space, False)] if space.size < size else []
        self._solutions.append(last)

    def _shared_fields(self, cautions: Sequence[str]) -> dict[str, Any]:
        """Those of every `Evolved` result."""
        (size, curves, _), errors = self._solutions[-1], self._errors()[self._answer]
        count, spans = len(self._times), np.abs(self._grid)
        doubtful = spans[errors > RELIABLE].min(initial=np.inf)
        reliable = float(spans[spans < doubtful].max(initial=0))
        texts = list(self._forecast)
        if reliable < self._latest:
            texts.append(self._unreliable(reliable))
        basis = gathered(self._basis, self._team)
        return {
            "times": self._times,
            "values": curves.values[self._answer, :count],
            "errors": errors[:count],
            "reliable_until": reliable,
            "basis_size": size,
            "basis": basis.to_operator(),
            "history": tuple(self.history),
            "is_exact": self._is_exact,
            "warnings": (*texts, *cautions),
        }

    def _unreliable(self, time: float) -> str:
        return f"after t = {time:.3g} the estimated error is above {RELIABLE}; raise max_basis"

    def _solution_in(self, space: Space, may_end: bool) -> Solution:
        reach = self._latest * (self._reach if may_end else 1)
        curves = space.curves(self._grid, reach)
        opposite = space.opposite(self._grid) if may_end and not space.is_exact else None
        return Solution(space.size, curves, opposite)

    def _coarse(self, size: int | None = None) -> Solution | None:
        """In the smallest basis that is not far below half of a size, by default the last."""
        size = size or self._solutions[-1].size
        smaller = [solution for solution in self._solutions if solution.size < size]
        near = [solution for solution in smaller if solution.size * GROWTH**1.5 >= size]
        return near[0] if near else smaller[-1] if smaller else None

    def _rivals(self) -> list[tuple[float, Curves]]:
        """The curves that the last ones are compared with, each after its factor of safety."""
        if self._is_exact:
            return []
        coarse = self._coarse()
        rivals = coarse.curves if coarse else None, self._solutions[-1].opposite
        pairs = zip(self._motion.integrator.safety, rivals, strict=True)
        return [(safety, rival) for safety, rival in pairs if rival is not None]

    def _errors(self) -> np.ndarray:
        """At each time, the largest difference from a rival so far."""
        values = self._solutions[-1].curves.values
        products = self._motion.products_per_time * self._latest
        errors = np.full(values.shape, _ROUNDING * (1 + products / 1000))
        if self._is_exact:
            return errors
        if self._coarse() is None:
            return errors + 2 * (self._grid != 0)  # all that is known is that |C| ≤ 1
        order = np.argsort(np.abs(self._grid))
        differences = [safety * abs(rival.values - values) for safety, rival in self._rivals()]
        errors[:, order] += np.maximum.accumulate(np.max(differences, axis=0)[:, order], axis=1)
        return np.minimum(errors, 1 + abs(values))


class Correlating(Evolution[Autocorrelation]):
    """The first operator is A, and the rest are the others."""

    _reach = REACH

    def result(self, reason: str, cautions: Sequence[str], **record: Any) -> Autocorrelation:
        curves, reference = self._solutions[-1].curves, self._operators[0]
        others, rivals = np.s_[1:, : len(self._times)], self._rivals()
        return Autocorrelation(
            **record,
            **self._shared_fields(cautions),
            others=tuple(self._operators[1:]),
            correlations=curves.values[others],
            correlation_errors=self._errors()[others],
            reference=reference,
            site=int(reference.sites[0]) if len(reference.sites) == 1 else None,
            moments=curves.moments,
            bandwidth=curves.bandwidth,
            reach=REACH * self._latest,
            rival_moments=tuple(rival.moments for _, rival in rivals),
            rival_scales=np.array([[safety, rival.bandwidth] for safety, rival in rivals]),
        )


class Quenching(Evolution[Imbalance]):
    """A is the `spin` s_i σᶻ_i, and `signs` has the lattice's s."""

    _answer = 1

    def __init__(
        self, call: Call, motion: Motion, spin: Operator, times: np.ndarray, signs: np.ndarray
    ) -> None:
        super().__init__(call, motion, [spin], times)
        self._site, self._signs = int(spin.sites[0]), signs

    def result(self, reason: str, cautions: Sequence[str], **record: Any) -> Imbalance:
        return Imbalance(
            **record,
            **self._shared_fields(cautions),
            site=self._site,
            state=self._signs,
            biases=self._errors()[0, : len(self._times)],
        )

    def _unreliable(self, time: float) -> str:
        return f"{super()._unreliable(time)}, or take the mean over samples"


def _forecast(call: Call, motion: Motion, latest: float) -> list[str]:
    """Refuses a time that cannot be reached, and warns of one that is slow or means nothing."""
    limit, products = call.options.max_basis or DEFAULT_BASIS, motion.products_per_time * latest
    size, operators = min(limit, 4 ** min(motion.site_count, 32)), len(motion.operators)
    per_product = (
        _SECONDS_PER_PRODUCT + motion.integrator.seconds_per_string * size / call.team.size
    )
    seconds = products * min(operators, 2) * per_product
    cost = f"t = {latest:g} takes about {products:.1e} products, or {seconds / 3600:.2g} hours"
    if seconds > _ENDLESS or products * operators > _MOST_MOMENTS:
        raise ValueError(
            f"{cost}; ask for earlier times, or let certify bound the average over long ones"
        )
    texts = [cost] if seconds > _SLOW and call.options.time_budget is None else []
    if latest * motion.coupling > _MEANINGLESS and size == limit:
        texts.append(
            f"t = {latest:g} is so late that the result will show the basis more than the system, "
            "and its errors may be too small; certify bounds the average over long times"
        )
    for text in texts:
        call.warn(text)  # now, while the work can still be stopped
    return texts
