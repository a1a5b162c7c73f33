"""Several l-bits that commute with each other, improved one at a time."""

import dataclasses
import math
import time
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, Unpack

import numpy as np

from liouv.algebra.operator import Operator
from liouv.errors import check_flag, check_integer, check_real
from liouv.linalg.products.terms import TermTable
from liouv.linalg.solvers.backend import Backend
from liouv.results import LbitSet, Result
from liouv.search.calls.call import Call, open_call
from liouv.search.calls.inputs import check_same_on_all_ranks
from liouv.search.calls.keywords import showing_keywords
from liouv.search.driver.loop import search
from liouv.search.driver.options import OptionKeywords, SearchOptions
from liouv.search.driver.problem import Problem, Watch
from liouv.search.kinds.many.contacts import contacts, mutual_commutators, nearest, overlaps
from liouv.search.objective.commutator import CommutatorNorm
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.penalties import Overlaps

_SAME = 0.5  # the overlap from which two l-bits count as one
_EXACT_UP_TO = 12
_COUPLED_TOLERANCE = 1e-3  # the neighbours are about to move anyway


@showing_keywords(only_options=True)
def find_lbits(
    hamiltonian: Any,
    sites: Iterable[Any] | None = None,
    *,
    starts: Iterable[Any] | None = None,
    lattice: Any = None,
    mutual_weight: float = 30.0,
    passes: int = 2,
    neighbours: int = 20,
    exact_mutual: bool | None = None,
    comm: Any = None,
    **options: Unpack[OptionKeywords],
) -> LbitSet:
    """Minimise the sum of each l-bit's Z and of ‖[τ_i, τ_j]‖² + <τ_i, τ_j>² over the pairs.

    Collective. The ranks share each single search, and every rank holds every l-bit.

    Parameters
    ----------
    hamiltonian
        As for `find_lbit`.
    sites, starts
        Start from Z on each of these sites, by default all; or from each of these operators.
    mutual_weight
        The weight of the pairs' terms, in units of β.
    passes
        How often each l-bit is improved against the others, after a search on its own.
    neighbours
        How many of the others, those that share most weight with it, each l-bit feels.
    exact_mutual
        True or False forces exact mutual commutator norms, or estimates where those are
        cheaper. By default they are exact for up to 12 l-bits.
    lattice, comm
        As for `find_lbit`. A target or a budget applies to each single search.

    Returns
    -------
    LbitSet
        A `Result` for each start, and the mutual commutator norms and overlaps.

    Examples
    --------
    >>> H = {"Z0": 2, "Z1": -1, "X0 X1": 0.2, "Y0 Y1": 0.2}
    >>> bool(find_lbits(H, solver="scipy").mutual_commutators.max() < 1e-12)
    True
    """
    with open_call(hamiltonian, {"lattice": lattice, "comm": comm}, options) as call:
        shape: dict[str, Any] = {
            "mutual_weight": check_real("mutual_weight", mutual_weight, positive=True),
            "passes": check_integer("passes", passes),
            "neighbours": check_integer("neighbours", neighbours, 1),
        }
        problems = _problems(call, sites, starts, shape)
        exact = len(problems) <= _EXACT_UP_TO
        exact = exact if exact_mutual is None else check_flag("exact_mutual", exact_mutual)
        starts = [problem.start.to_dict() for problem in problems]
        check_same_on_all_ranks(call.team, choice_of_starts=starts, choice_of_options=exact)
        results = _descend(problems, call.options, call.backend(), **shape)
        operators = [result.operator for result in results]
        mutual, errors = mutual_commutators(operators, call.team, exact)
        inner = overlaps(operators).toarray()
        duplicates = np.argwhere(np.triu(np.abs(inner) > _SAME, 1)).tolist()
        texts = [f"starts {i} and {j} ended on largely the same l-bit" for i, j in duplicates]
        if doubtful := [index for index, result in enumerate(results) if result.warnings]:
            texts.append(
                f"{len(doubtful)} of the {len(results)} results carry warnings; that of start "
                f"{doubtful[0]} says: {results[doubtful[0]].warnings[0]}"
            )
        call.warnings += texts
        return LbitSet(
            results=tuple(results),
            mutual_commutators=mutual,
            mutual_errors=errors,
            overlaps=inner,
            duplicates=duplicates,
            warnings=tuple(texts),
            seconds=time.perf_counter() - call.began,
        )


def _problems(
    call: Call, sites: Iterable[Any] | None, starts: Iterable[Any] | None, shape: dict[str, Any]
) -> list[Problem]:
    if sites is not None and starts is not None:
        raise ValueError("give sites or starts, not both")
    if isinstance(starts, str | Operator | dict) or not isinstance(sites, Iterable | None):
        raise TypeError("sites and starts are lists, with one entry per l-bit")
    if starts is None:
        sites = call.hamiltonian.sites.tolist() if sites is None else sites
        operators = [call.start(site, None) for site in sites]
    else:
        operators = [call.start(None, start) for start in starts]
    if not operators:
        raise ValueError("find_lbits needs at least one site or start")
    if len(twins := np.argwhere(np.triu(np.abs(overlaps(operators).toarray()), 1) > 1 - 1e-12)):
        raise ValueError(f"starts {twins[0, 0]} and {twins[0, 1]} are the same")
    numbering = Numbering([call.hamiltonian])
    first = call.pose("lbit", operators[0], numbering, call.terms_of_z(numbering), **shape)
    return [
        dataclasses.replace(first, start=start, first=numbering.encode(start))
        for start in operators
    ]


def _descend(
    problems: list[Problem],
    options: SearchOptions,
    backend: Backend,
    mutual_weight: float,
    passes: int,
    neighbours: int,
) -> list[Result]:
    numbering, weight = problems[0].numbering, mutual_weight * options.beta
    alone = options
    if passes and options.method == "adaptive" and options.max_basis is not None:
        # The last doubling is left to choose strings that serve the neighbours too.
        largest_start = max(len(problem.first) for problem in problems)
        half = min(options.max_basis, max(math.ceil(options.max_basis / 2), largest_start))
        alone = dataclasses.replace(options, max_basis=half, tolerance=_COUPLED_TOLERANCE)
    results = [search(problem, alone, backend, Watch()).gathered() for problem in problems]
    tolerance = max(options.tolerance, _COUPLED_TOLERANCE)
    coupled = dataclasses.replace(options, tolerance=tolerance, restarts=0)

    @lru_cache(maxsize=8 * neighbours)
    def table_of(result: Result) -> TermTable:
        return numbering.table(result.operator)

    for _ in range(passes):
        touching = contacts([result.operator for result in results])
        for index, problem in enumerate(problems):
            ours = results[index]
            near = [results[other] for other in nearest(touching, index, neighbours)]
            if tables := [table_of(other) for other in near]:
                terms = [
                    CommutatorNorm("mutual", weight, tables, screened=True),
                    Overlaps("overlap", weight, [table.operator for table in tables]),
                ]
                problem = dataclasses.replace(problem, terms=[*problem.terms, *terms])
            if not any(_yields_to(ours, other) for other in near):
                history = ours.history[: ours.index + 1]
                earlier = dataclasses.replace(ours, history=history, unfinished=None)
                problem = dataclasses.replace(problem, earlier=earlier)
            result = search(problem, coupled, backend, Watch()).gathered()
            results[index] = _on_its_own(result, ours, options)
    return results


def _yields_to(ours: Result, other: Result) -> bool:
    """Whether ours has become the other's l-bit, and so must begin again from its start."""
    if abs(ours.operator.inner(other.operator)) <= _SAME:
        return False
    return abs(ours.start.inner(ours.operator)) <= abs(other.start.inner(other.operator))


def _on_its_own(result: Result, earlier: Result, options: SearchOptions) -> Result:
    """The pairs' terms were screened and the neighbours move on, so they are not reported."""
    objective = options.alpha * result.commutator_norm + options.beta * result.binarity
    seconds = earlier.seconds + result.seconds
    routes = (dataclasses.replace(result.routes[0], objective=objective),)
    return dataclasses.replace(
        result, penalties={}, objective=objective, seconds=seconds, routes=routes
    )
