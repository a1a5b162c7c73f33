"""`autocorrelation`: growing the basis, evolving in it, and judging the error."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.ladders import in_ladders
from liouv.algebra.operator import Operator, arrays_of, wrap
from liouv.circuits.circuit import terms_behind
from liouv.errors import plain_number
from liouv.lattice.graphs import term_sites
from liouv.linalg.products.ladders import LadderTerms
from liouv.linalg.transport import gathered, our_part
from liouv.results import Autocorrelation, Progress
from liouv.results.autocorrelation import RELIABLE
from liouv.search.calls import inputs
from liouv.search.calls.call import Call
from liouv.search.calls.registry import GROWING, register
from liouv.search.calls.values import REFERENCE, SITE, label_or_digest, label_or_file, numbers_in
from liouv.search.driver.budgets import Budgets
from liouv.search.driver.journal import Run, Search, follow
from liouv.search.driver.loop import Growth, Step
from liouv.search.driver.memory import MemoryModel
from liouv.search.driver.options import Option
from liouv.search.growth.rules import GROWTH, UNLIMITED
from liouv.search.kinds.dynamics.chebyshev import Series
from liouv.search.kinds.dynamics.space import FOOTPRINT, TRIAL, Motion, Space, WeighingRule
from liouv.search.kinds.posing import chosen
from liouv.search.objective.setting import Setting
from liouv.search.objective.units import coupling_scale

DEFAULT_BASIS = 20_000
_SAFETY = 1.5  # times the largest difference so far from a basis of half the size
_ROUNDING = 1e-13  # of a value, for each thousand products
_GRID = 64  # further times at which the two bases are compared
# For a forecast of the time: on one core, a product and each string in it.
_SECONDS_PER_PRODUCT, _SECONDS_PER_STRING, _LONG_STRING = 1e-5, 6e-9, 4
_SLOW, _ENDLESS, _MOST_MOMENTS = 600.0, 1e5, 2e8
_MEANINGLESS = 2000.0  # over the couplings; by then any basis that is not complete has long leaked


def _checked_times(name: str, given: Any) -> np.ndarray:
    times = np.array(numbers_in(given) if isinstance(given, str) else given, ndmin=1)
    is_list = times.dtype.kind in "iuf" and times.ndim == 1 and len(times) > 0
    if not is_list or not np.isfinite(times).all():
        raise ValueError(f"{name} must be one or more finite, real numbers, not {given!r:.60}")
    return times.astype(float)


def _checked_others(name: str, given: Any) -> list[Any]:
    """Each is a site's number, its place as a tuple, a label or an operator."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise TypeError(f"{name} must be a list of operators, labels or sites, not {given!r:.60}")
    others: list[Any] = []
    for item in given:
        if isinstance(item, tuple | list) and all(
            isinstance(x, str) or plain_number(x) is not None for x in item
        ):
            others.append(tuple(item))
        elif isinstance(item, str) or plain_number(item) is not None:
            others.append(item if isinstance(item, str) else plain_number(item))
        else:
            others.append(inputs.operator_or_label(item))
    return others


def _columns(found: Autocorrelation) -> dict[str, float]:
    columns = {"reliable_until": found.reliable_until, "basis_size": found.basis_size}
    rows = zip(
        [found.values, *found.correlations], [found.errors, *found.correlation_errors], strict=True
    )
    for number, (values, errors) in enumerate(rows):
        for at, value, error in zip(found.times, values, errors, strict=True):
            columns |= {
                f"C{number or ''}_{at:.10g}": value,
                f"C{number or ''}_error_{at:.10g}": error,
            }
    return columns


_OWN = {
    "times": Option(
        "In the inverse of H's unit. The cost grows with the latest, and hardly with their number. "
        "Text may hold ranges, as in 0:10:0.5,20.",
        _checked_times,
        numbers_in,
        describe=lambda times: times.tolist(),
    ),
    "site": SITE,
    "reference": REFERENCE,
    "others": Option(
        "Operators B, labels, or sites for their spins. The result also has ⟨A(t), B⟩ for each. "
        "They double the time.",
        _checked_others,
        lambda texts: list(map(label_or_file, texts)),
        "OPERATOR",
        repeated=True,
        describe=lambda items: [
            label_or_digest(x) if isinstance(x, Operator) else x for x in items
        ],
        keep=tuple,
    ),
}


@register(
    "autocorrelation",
    Autocorrelation,
    _OWN,
    shared=GROWING,
    default_basis=DEFAULT_BASIS,
    columns=_columns,
)
def autocorrelation(
    call: Call,
    times: Any,
    site: Any = None,
    reference: Any = None,
    max_basis: int | None = None,  # a shared option, which users may give by position
    others: Any = (),
) -> Autocorrelation:
    """C(t) = ⟨A(t), A⟩ at infinite temperature, by evolving A in a basis of ladder strings.

    Collective: every rank of `comm` must make the same call. With `resume`, the times and the
    others may differ from the earlier ones.

    Returns
    -------
    Autocorrelation
        The values, with estimated errors.

    Examples
    --------
    >>> import liouv
    >>> found = autocorrelation(liouv.models.heisenberg(41, 8, seed=1), [0, 5, 10], max_basis=500)
    >>> round(float(found.values[0]), 9), found.reliable_until
    (1.0, 10.0)
    """
    operators = [chosen(call, "reference", reference, site)]
    for number, item in enumerate(others):
        is_operator = isinstance(item, str | Operator)
        what = f"number {number} of the others"
        operators.append(call.unit(what, item) if is_operator else call.spin(item))
    asked = {"times": times, "others": tuple(operators[1:])}
    if call.resumed is not None:
        inputs.check_same_on_all_ranks(call.team, **asked)
    call.identify({}, reference=operators[0], **({} if call.resumed else asked))
    if call.answer is not None:
        return call.answer
    setting = call.setting(operators)
    forecast = _forecast(call, setting, float(np.abs(times).max()), len(operators))
    run = call.run()
    return follow(Evolution(setting, operators, times, run, call.earlier, forecast), run)


class Curves(NamedTuple):
    """A row of `values` for A and each other operator, from a basis of some `size`."""

    size: int
    series: Series
    values: np.ndarray


class Evolution(Search[Autocorrelation]):
    """The errors come from the basis of half the size, on the way.

    The heavier half of the last basis does less well, since it keeps that basis's false resonances.
    """

    def __init__(
        self,
        setting: Setting,
        operators: Sequence[Operator],
        times: np.ndarray,
        run: Run,
        earlier: Autocorrelation | None,
        forecast: Sequence[str],
    ) -> None:
        self._operators, self._times, self._forecast = operators, times, forecast
        self._run, self._team = run, run.backend.team
        numbering, latest = setting.numbering, float(np.abs(times).max())
        self._grid = np.append(times, np.linspace(0, latest, _GRID))
        self._curves: list[Curves] = []
        self._limit = run.options.max_basis or UNLIMITED
        self.history = list(earlier.history[:-1]) if earlier else []

        assert isinstance(setting.rest, Operator)
        self._motion = Motion(
            terms=LadderTerms(numbering.encode(setting.rest), len(numbering.sites)),
            operators=[in_ladders("an operator", numbering.encode(item)) for item in operators],
            coupling=coupling_scale(setting.rest, "largest"),
            latest=latest,
        )
        model = MemoryModel([FOOTPRINT], TRIAL, 2, self._team.size)
        budgets = Budgets.of(run, model, len(numbering.sites))
        known = our_part(Combination(*arrays_of(earlier.basis)), self._team) if earlier else None
        self._space = space = Space(self._motion, run.backend, known)
        self.growth = self._growth = Growth(
            space, WeighingRule(self._limit), budgets, len(self.history)
        )
        if max(2 * space.least_size, space.size) > self._limit:
            space.close()
            raise ValueError(
                f"the operators have {space.least_size:,} ladder strings and the first basis "
                f"{space.size:,}, so max_basis must be at least twice the first, and the second"
            )

    def measure(self, step: Step) -> Progress:
        space, run = self._space, self._run
        self._basis, self._is_exact = space.weighted(), space.is_exact
        is_half = self._growth.next_size == self._limit and not self._curves
        may_end = run.options.may_stop_anywhere or run.checkpoint is not None
        if not (step.last or space.is_exact or is_half or may_end):
            return Progress(
                step="growing",
                basis_size=space.size,
                error=math.nan,
                products=space.products,
                seconds=0,
            )
        self._curves.append(self._curves_in(space))
        error = float(self._errors().max())
        return Progress(
            step="evolved", basis_size=space.size, error=error, products=space.products, seconds=0
        )

    def error(self, entry: Progress) -> float:
        return 0.0 if self._is_exact else entry.error

    def finish(self) -> None:
        """If the growth has stopped where it was not expected to, a basis is assembled again."""
        size = self.history[-1].basis_size
        if self.history[-1].step == "evolved" and (self._is_exact or self._coarse() is not None):
            return
        with closing(Space(self._motion, self._run.backend, self._basis)) as space:
            last = self._curves_in(space)
            if self._coarse(size) is None:
                space.prune((size + space.least_size) // 2)
                self._curves = [self._curves_in(space)] if space.size < size else []
        self._curves.append(last)

    def result(self, reason: str, cautions: Sequence[str], **record: Any) -> Autocorrelation:
        (size, series, values), errors = self._curves[-1], self._errors()
        count, spans = len(self._times), np.abs(self._grid)
        doubtful = spans[errors[0] > RELIABLE].min(initial=np.inf)
        reliable = float(spans[spans < doubtful].max(initial=0))
        texts = list(self._forecast)
        if reliable < self._motion.latest:
            texts.append(
                f"after t = {reliable:.3g} the estimated error is above {RELIABLE}; raise max_basis"
            )
        reference, basis = self._operators[0], gathered(self._basis, self._team)
        return Autocorrelation(
            **record,
            times=self._times,
            values=values[0, :count],
            errors=errors[0, :count],
            reliable_until=reliable,
            others=tuple(self._operators[1:]),
            correlations=values[1:, :count],
            correlation_errors=errors[1:, :count],
            basis_size=size,
            basis=wrap(basis.strings, basis.coefficients),
            history=tuple(self.history),
            is_exact=self._is_exact,
            warnings=(*texts, *cautions),
            reference=reference,
            site=int(reference.sites[0]) if len(reference.sites) == 1 else None,
            moments=series.moments[:, 0].copy(),
            bandwidth=series.bandwidth,
        )

    def _curves_in(self, space: Space) -> Curves:
        series = space.series()
        return Curves(space.size, series, series.at(self._grid))

    def _coarse(self, size: int | None = None) -> Curves | None:
        """Of the smallest basis that is not far below half of a size, by default the last."""
        size = size or self._curves[-1].size
        smaller = [curves for curves in self._curves if curves.size < size]
        near = [curves for curves in smaller if curves.size * GROWTH**1.5 >= size]
        return near[0] if near else smaller[-1] if smaller else None

    def _errors(self) -> np.ndarray:
        _, series, values = self._curves[-1]
        errors = np.full(values.shape, _ROUNDING * (1 + len(series.moments) / 1000))
        if self._is_exact:
            return errors
        if (coarse := self._coarse()) is None:
            return errors + 2 * (self._grid != 0)  # all that is known is that |C| ≤ 1
        order = np.argsort(np.abs(self._grid))
        differences = np.abs(coarse.values - values)[:, order]
        errors[:, order] += _SAFETY * np.maximum.accumulate(differences, axis=1)
        return errors


def _forecast(call: Call, setting: Setting, latest: float, operators: int) -> list[str]:
    """Refuses a time that cannot be reached, and warns of one that is slow or means nothing."""
    hamiltonian, limit = terms_behind(setting.rest), call.options.max_basis or DEFAULT_BASIS
    on_sites = term_sites(hamiltonian).T @ np.abs(arrays_of(hamiltonian)[1])
    moments = 2 * float(np.sort(on_sites)[-_LONG_STRING:].sum()) * latest
    size = min(limit, 4 ** min(len(hamiltonian.sites), 32))
    per_product = _SECONDS_PER_PRODUCT + _SECONDS_PER_STRING * size / call.team.size
    seconds = moments * min(operators, 2) * per_product
    cost = f"t = {latest:g} takes about {moments:.1e} products, or {seconds / 3600:.2g} hours"
    if seconds > _ENDLESS or moments * operators > _MOST_MOMENTS:
        raise ValueError(
            f"{cost}; ask for earlier times, or let certify bound the average over long ones"
        )
    texts = [cost] if seconds > _SLOW and call.options.time_budget is None else []
    if latest * coupling_scale(hamiltonian, "largest") > _MEANINGLESS and size == limit:
        texts.append(
            f"t = {latest:g} is so late that C(t) will show the basis more than the system, and "
            "its errors may be too small; certify bounds the average over long times"
        )
    for text in texts:
        call.warn(text)  # now, while the work can still be stopped
    return texts
