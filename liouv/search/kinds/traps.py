"""The two ways in which a circuit's search returns a plausible but wrong l-bit.

At the wrong quasienergy it finds a product of two l-bits. And where the period begins decides along
which axis an l-bit lies, so σᶻ can be a poor start.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from liouv.algebra.operator import Operator, from_arrays
from liouv.algebra.strings import Strings
from liouv.linalg.products.periods import Period
from liouv.results import Result
from liouv.runtime.kernels.compiling import clock
from liouv.runtime.ranks.team import Team
from liouv.search.calls.call import Call
from liouv.search.driver.loop import search
from liouv.search.driver.problem import Problem, Run
from liouv.search.objective.periods import period_norm

_PROMISING = 0.7  # a bare start whose residual is below this share of ours is tried
_SAME_AXIS = 0.9  # the cosine from which a search finds its way by itself
_PROBE_BASIS = 100
_FAR_BETTER = 4.0  # times lower a Z in a basis of the same size, or times the overlap
_SOLVED = 1e-10  # of β: a Z that nothing needs to beat
_ON_START = 0.02  # an overlap with the start, below which an operator has left it


def with_traps_noted(call: Call, problem: Problem, run: Run, result: Result) -> Result:
    """Warns of a rival start that a short search shows to be far better. Collective."""
    if not call.description or problem.finished is not None:
        return result
    overlap = abs(result.operator.inner(result.start)) ** 2
    if result.objective <= _SOLVED * run.options.beta and overlap > _ON_START:
        return result
    small = [step for step in result.history if step.basis_size <= _PROBE_BASIS] or result.history[
        :1
    ]
    ours, better = min(step.objective for step in small), {}
    for quasienergy, start in _rivals(call, problem):
        rival = _probe(call, problem, run, quasienergy, start).gathered()
        stays = abs(rival.operator.inner(rival.start)) ** 2
        # A product of two l-bits has about their Z, but nothing in common with the start.
        is_nearer = (
            stays > _FAR_BETTER * max(overlap, _ON_START) and rival.objective < _FAR_BETTER * ours
        )
        is_another = abs(result.operator.inner(rival.operator)) ** 2 < 0.5
        if is_another and (is_nearer or _FAR_BETTER * rival.objective < ours):
            changes = [f"quasienergy={quasienergy!r}"] * (quasienergy != result.quasienergy)
            changes += [f"start={start.to_dict()}"] * (abs(start.inner(result.start)) <= _SAME_AXIS)
            what = "the other quasienergy" if quasienergy != result.quasienergy else "another start"
            better[rival.objective] = (
                f"{what} does far better here: {' with '.join(changes)} reaches Z = "
                f"{rival.objective:.1e} in {rival.basis_size} strings, with an overlap of "
                f"{stays:.2f} with its start. This search had Z = {ours:.1e} in at most as many, "
                f"and ends with an overlap of {overlap:.2f}"
            )
    texts = [better[min(better)]] if better else []
    return dataclasses.replace(result, warnings=(*result.warnings, *texts))


def _rivals(call: Call, problem: Problem) -> Iterator[tuple[int | str, Operator]]:
    """The quasienergies and starts whose bare residual is well below ours.

    On a single site, a start is the axis that the period turns least, or most.
    """
    period, ours = call.generator(problem.numbering, quasienergy=0), call.description["quasienergy"]
    assert isinstance(period, Period)

    def residual(start: Operator) -> float:
        return period_norm(period, problem.numbering.encode(start), Team(), True).value

    own = residual(problem.start)
    starts, values = [problem.start] * 2, [own] * 2
    if problem.site is not None:
        strings = Strings.from_lists([[4 * problem.site + k] for k in (1, 2, 3)])
        form, axes = np.zeros((3, 3)), np.eye(3)
        for a, b in zip(*np.triu_indices(3), strict=True):
            form[a, b] = residual(from_arrays(strings, np.maximum(axes[a], axes[b])))
        singles = form.diagonal()
        levels, vectors = np.linalg.eigh(
            np.where(axes, form, (form - singles - singles[:, None]) / 2), "U"
        )
        vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), range(3)])
        starts = [from_arrays(strings, vectors[:, k].round(2)) for k in (0, -1)]
        values = [levels[0], levels[-1]]
    # The residuals at 0 and at π add up to 4.
    for quasienergy, start, value in ((0, starts[0], values[0]), ("pi", starts[1], 4 - values[1])):
        is_ours = quasienergy == ours and abs(start.inner(problem.start)) > _SAME_AXIS
        if value < _PROMISING * (4 - own if ours else own) and not is_ours:
            yield quasienergy, start  # type: ignore[misc]


def _probe(call: Call, problem: Problem, run: Run, quasienergy: object, start: Operator) -> Result:
    options = dataclasses.replace(
        run.options,
        method="adaptive",
        max_basis=max(_PROBE_BASIS, len(start)),
        restarts=0,
        target=None,
        time_budget=None,
        memory_budget=None,
    )
    generator, start = (
        call.generator(problem.numbering, quasienergy=quasienergy),
        start / start.norm(),
    )
    rival = dataclasses.replace(
        problem,
        start=start,
        first=problem.numbering.encode(start),
        terms=dataclasses.replace(problem.terms, generator=generator),
        has_zero=False,
        earlier=None,
    )
    return search(rival, Run(options, run.backend, clock()))
