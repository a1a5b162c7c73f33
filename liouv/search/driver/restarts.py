"""Restarts: other routes to a minimum, and the choice among them.

Near a transition Z has several minima on one centre. Which of them a search reaches is decided
while its basis is small, so a route begins at another α and returns to the user's.
"""

import dataclasses
from collections.abc import Sequence

from liouv.results import Result, Route
from liouv.results.base import FINISHED
from liouv.results.frame import sketch_of
from liouv.results.observables.reference import overlap_with, spin_of
from liouv.runtime.process.heap import giving_back
from liouv.search.driver.binary import BinarySearch, Detour, Problem
from liouv.search.driver.cautions import centre_of
from liouv.search.driver.framed import FramedSearch
from liouv.search.driver.journal import Run, follow
from liouv.search.driver.options import PAPER_BASIS, SearchOptions

# The factor on α, and the share of the final basis up to which it holds. Chosen.
_DETOURS = ((5.0, 0.4), (25.0, 0.4), (0.2, 0.4), (125.0, 0.2), (2.2, 0.8), (11.0, 0.8))
_NEXT_ROUND = 1.3  # on each factor when the list begins again, so that no route repeats
_SAME_MINIMUM = 10  # times Newton's tolerance: a Z that is no lower is no other minimum
_CUTS_SHORT = ("time", "memory", "callback")
_STOPS_ALL = ("exact", "target", *_CUTS_SHORT)


def search(problem: Problem, run: Run) -> Result:
    """Grow a binary operator from the start, once for each route. Collective."""
    run.backend.seconds.clear()
    results = [_along(problem, run, Detour())]
    # A restart begins afresh, and the checkpoint keeps the plain route until the end.
    afresh = dataclasses.replace(problem, earlier=None), dataclasses.replace(run, checkpoint=None)
    for restart in range(run.options.restarts):
        if results[-1].stop_reason in _STOPS_ALL:
            break
        results.append(_along(*afresh, _detour(restart, results[0].history[-1].basis_size)))
    return _best_route(results, run.options, problem.earlier)


def _along(problem: Problem, run: Run, detour: Detour) -> Result:
    with giving_back():
        kind = FramedSearch if problem.may_rotate else BinarySearch
        return follow(kind(problem, run, detour), run)


def _best_route(
    results: Sequence[Result], options: SearchOptions, earlier: Result | None
) -> Result:
    """The lowest Z on the plain route's centre, or on the start. Collective.

    The first route continues the one that an `earlier` result chose.
    """
    start, lattice = results[0].start, results[0].lattice
    operators = [sketch_of(item.operator, rough=True) for item in results]
    centres = [centre_of(operator, start, lattice)[0] for operator in operators]
    rivals = [k for k, centre in enumerate(centres) if centre in (centres[0], *start.sites)]
    best = min(rivals, key=lambda k: results[k].objective)
    if results[0].objective <= (1 + _SAME_MINIMUM * options.tolerance) * results[best].objective:
        best = 0
    continued = (route.alpha for route in (earlier.routes if earlier else ()) if route.chosen)
    alphas = [next(continued, options.alpha)]
    alphas += [
        _detour(restart, 0).alpha_factor * options.alpha for restart in range(len(results) - 1)
    ]
    taken = tuple(
        Route(
            alpha=alphas[k],
            objective=item.objective,
            overlap=overlap_with(spin_of(item, centres[k]), operators[k]),
            centre=centres[k],
            chosen=k == best,
        )
        for k, item in enumerate(results)
    )
    last, result = results[-1], results[best]
    if len(results) > 1 and last.stop_reason in _CUTS_SHORT:
        text = (
            f"restart {len(results) - 1} of {options.restarts} was cut short ({last.stop_reason}), "
            f"at {last.history[-1].basis_size:,} strings"
        )
        result = dataclasses.replace(
            result, stop_reason=last.stop_reason, warnings=(*result.warnings, text)
        )
    return dataclasses.replace(
        result,
        routes=taken,
        seconds=last.seconds,
        timings=last.timings,
        unfinished=None if result.stop_reason in FINISHED else result.unfinished,
    )


def _detour(restart: int, final_size: int) -> Detour:
    rounds, place = divmod(restart, len(_DETOURS))
    factor, share = _DETOURS[place]
    size = int(share * min(final_size, PAPER_BASIS) / 2**rounds)
    return Detour(factor * _NEXT_ROUND**rounds, size)
