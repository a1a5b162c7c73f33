"""Restarts: other routes to a minimum, and the choice among them.

Near a transition Z has several minima on one centre. Which of them a search reaches is decided
while its basis is small, so a route begins at another α and returns to the user's.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from liouv.algebra.operator import arrays_of, wrap
from liouv.algebra.strings import Strings
from liouv.circuits.circuit import terms_behind
from liouv.results import Result, Route
from liouv.search.driver.cautions import FINISHED, centre_of
from liouv.search.driver.options import PAPER_BASIS, SearchOptions
from liouv.search.driver.problem import Problem, Run

# The factor on α, and the share of the final basis up to which it holds. Chosen.
_DETOURS = ((5.0, 0.4), (25.0, 0.4), (0.2, 0.4), (125.0, 0.2), (2.2, 0.8), (11.0, 0.8))
_NEXT_ROUND = 1.3  # on each factor when the list begins again, so that no route repeats
_SAME_MINIMUM = 10  # times Newton's tolerance: a Z that is no lower is no other minimum
_CUTS_SHORT = ("time", "memory", "callback")
_STOPS_ALL = ("exact", "target", *_CUTS_SHORT)


class Detour(NamedTuple):
    """α is multiplied by `alpha_factor` in bases of up to `size` strings."""

    alpha_factor: float = 1.0
    size: int = 0

    def factor_at(self, size: int) -> float:
        return self.alpha_factor if size <= self.size else 1.0


class Attempt(NamedTuple):
    problem: Problem
    run: Run
    detour: Detour


def routes(problem: Problem, run: Run, results: Sequence[Result]) -> Iterator[Attempt]:
    """The plain route, and then each restart unless the `results` so far end the search."""
    yield Attempt(problem, run, Detour())
    # A restart begins afresh, and the checkpoint keeps the plain route until the end.
    problem = dataclasses.replace(problem, earlier=None)
    run = dataclasses.replace(run, checkpoint=None)
    for restart in range(run.options.restarts):
        if results[-1].stop_reason in _STOPS_ALL:
            return
        yield Attempt(problem, run, Detour(*_detour(restart, results[0].history[-1].basis_size)))


def best_route(results: Sequence[Result], options: SearchOptions, earlier: Result | None) -> Result:
    """The lowest Z on the plain route's centre, or on the start. Collective.

    The first route continues the one that an `earlier` result chose.
    """
    start, lattice = results[0].start, results[0].lattice
    centres = [centre_of(item.operator, start, lattice)[0] for item in results]
    rivals = [k for k, centre in enumerate(centres) if centre in (centres[0], *start.sites)]
    margin = _SAME_MINIMUM * options.tolerance
    best = min(rivals, key=lambda k: results[k].objective * (1 + margin * (k > 0)))
    continued = (route.alpha for route in (earlier.routes if earlier else ()) if route.chosen)
    alphas = [next(continued, options.alpha)]
    alphas += [_detour(restart, 0)[0] * options.alpha for restart in range(len(results) - 1)]
    taken = tuple(
        Route(
            alpha=alphas[k],
            objective=item.objective,
            overlap=_overlap(item, centres[k]),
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


def _detour(restart: int, final_size: int) -> tuple[float, int]:
    rounds, place = divmod(restart, len(_DETOURS))
    factor, share = _DETOURS[place]
    return factor * _NEXT_ROUND**rounds, int(share * min(final_size, PAPER_BASIS) / 2**rounds)


def _overlap(result: Result, centre: int) -> float:
    strings = arrays_of(terms_behind(result.hamiltonian))[0]
    spin = Strings.from_lists([[4 * centre + strings.diagonal_letter]], strings.fermionic)
    return float(abs(result.operator.inner(wrap(spin, np.ones(1)))) ** 2)
