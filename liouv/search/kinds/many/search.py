"""Several l-bits that commute with each other, improved one at a time."""

import dataclasses
import math
import re
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator
from liouv.linalg.products.brackets import Bracket
from liouv.results import LbitSet, Result
from liouv.results.observables import observe
from liouv.runtime.kernels.compiling import clock
from liouv.search.calls import penalties
from liouv.search.calls.call import Call
from liouv.search.calls.registry import SHARED, register
from liouv.search.calls.values import several_operators
from liouv.search.driver.binary import Problem
from liouv.search.driver.journal import Run
from liouv.search.driver.options import Option, SearchOptions, count, positive, switch
from liouv.search.driver.restarts import search
from liouv.search.kinds.many.contacts import contacts, mutual_commutators, nearest, overlaps
from liouv.search.kinds.many.couplings import effective_hamiltonian
from liouv.search.kinds.posing import chosen, problem_for
from liouv.search.objective.image import ImageNorm
from liouv.search.objective.objective import Terms
from liouv.search.objective.overlaps import Overlaps

_SAME = 0.5  # the overlap from which two l-bits count as one
_EXACT_UP_TO = 12  # l-bits; the exact mutual commutators take a time quadratic in them
_COUPLED_TOLERANCE = 1e-3  # the neighbours are about to move anyway


def _site_ranges(text: str) -> list[int]:
    sites: list[int] = []
    for word in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,19})(?:-([0-9]{1,19}))?\s*", word)
        if match is None or not 0 <= int(match[2] or match[1]) - int(match[1]) < 10**6:
            raise ValueError(f"write numbers and ranges, as in 3,4,10-15, not {word!r}")
        sites += range(int(match[1]), int(match[2] or match[1]) + 1)
    return sites


def _listed(name: str, value: Any) -> list[Any]:
    if isinstance(value, str | Operator | dict) or not isinstance(value, Iterable):
        raise TypeError("sites and starts are lists, with one entry per l-bit")
    return list(value)


_OWN = {
    "sites": Option(
        "Start from the spin on each of these sites, by default on all. The flag takes ranges, as "
        "in 3,4,10-15.",
        _listed,
        _site_ranges,
    ),
    "starts": several_operators("Start from each of these operators instead.", check=_listed),
    "mutual_weight": positive("The weight of the pairs' terms in units of β, by default 30."),
    "passes": count(
        "How often each l-bit is improved against the others after its own search, by default "
        "twice."
    ),
    "neighbours": count(
        "How many of the others each l-bit feels: by default the 20 that share most weight with "
        "it.",
        1,
    ),
    "exact_mutual": switch(
        "Force exact mutual commutator norms, or estimates where those are cheaper. By default "
        "they are exact for up to 12 l-bits."
    ),
}
_OF_ONE_SEARCH = ("basis", "callback", "checkpoint", "resume", "divided")


def _columns(lbits: LbitSet) -> dict[str, float]:
    """Means over the l-bits, and at each distance the mean size of a coupling and of its error."""
    seen = observe(lbits)
    names = ("overlap", "commutator_norm", "binarity", "objective", "range", "correlation_length")
    columns = {name: _mean([getattr(one, name) for one in seen]) for name in names}
    columns["mutual_commutator"] = lbits.mutual_commutators.max()
    columns["duplicates"] = len(lbits.duplicates)
    if lbits.results[0].quasienergy is not None:
        return columns
    effective, shells = effective_hamiltonian(lbits), defaultdict(list)
    columns["remainder"] = effective.remainder
    for key, distance in sorted(effective.distances.items(), key=lambda item: item[1]):
        shells[f"{distance:.3g}"].append(key)
    for shell, keys in shells.items():
        columns[f"coupling_{shell}"] = _mean([abs(effective.pairs[key]) for key in keys])
        columns[f"coupling_error_{shell}"] = _mean([effective.pair_errors[key] for key in keys])
    return columns


def _mean(values: list[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return sum(known) / len(known) if known else math.nan


@register("lbits", LbitSet, _OWN, shared=SHARED.keys() - _OF_ONE_SEARCH, columns=_columns)
def find_lbits(
    call: Call,
    sites: Iterable[Any] | None = None,
    *,
    starts: Iterable[Any] | None = None,
    mutual_weight: float = 30.0,
    passes: int = 2,
    neighbours: int = 20,
    exact_mutual: bool | None = None,
) -> LbitSet:
    """Minimise the sum of each l-bit's Z and of ‖[τ_i, τ_j]‖² + <τ_i, τ_j>² over the pairs.

    Collective. The ranks share each single search, and every rank holds every l-bit. A penalty, a
    target or a budget applies to each single search. A circuit's l-bits share one quasienergy, by
    default that of the middle start.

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
    operators = _starts(call, sites, starts)
    first = problem_for(call, operators[0], call.setting(operators))
    problems = [
        dataclasses.replace(first, start=start, first=first.setting.numbering.encode(start))
        for start in operators
    ]
    exact = len(problems) <= _EXACT_UP_TO if exact_mutual is None else exact_mutual
    shape: dict[str, Any] = {
        "mutual_weight": mutual_weight,
        "passes": passes,
        "neighbours": neighbours,
    }
    described = {"penalties": penalties.described(call.penalties)} if call.penalties else {}
    call.identify({"kind": "lbit"} | shape | described, choice_of_starts=(*operators, exact))
    results = _descend(problems, call.run(), **shape)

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
    return LbitSet(
        results=tuple(results),
        mutual_commutators=mutual,
        mutual_errors=errors,
        overlaps=inner,
        duplicates=duplicates,
        warnings=tuple(texts),
        seconds=clock() - call.began,
    )


def _starts(call: Call, sites: Any, starts: Any) -> list[Operator]:
    if sites is not None and starts is not None:
        raise ValueError("give sites or starts, not both")
    if starts is None:
        sites = call.hamiltonian.sites.tolist() if sites is None else sites
    given = [(None, site) for site in sites] if starts is None else [(one, None) for one in starts]
    if not given:
        raise ValueError("find_lbits needs at least one site or start")
    chosen(call, "start", *given[len(given) // 2])  # which settles a circuit's quasienergy
    operators = [chosen(call, "start", start, site) for start, site in given]
    if len(twins := np.argwhere(np.triu(np.abs(overlaps(operators).toarray()), 1) > 1 - 1e-12)):
        raise ValueError(f"starts {twins[0, 0]} and {twins[0, 1]} are the same")
    return operators


def _descend(
    problems: list[Problem], run: Run, mutual_weight: float, passes: int, neighbours: int
) -> list[Result]:
    options, numbering = run.options, problems[0].setting.numbering
    alone, weight = options, mutual_weight * options.beta
    if passes and options.method == "adaptive" and options.max_basis is not None:
        # The last doubling is left to choose strings that serve the neighbours too.
        largest_start = max(len(problem.first) for problem in problems)
        half = min(options.max_basis, max(math.ceil(options.max_basis / 2), largest_start))
        alone = dataclasses.replace(options, max_basis=half, tolerance=_COUPLED_TOLERANCE)
    tolerance = max(options.tolerance, _COUPLED_TOLERANCE)
    coupled = dataclasses.replace(options, tolerance=tolerance, restarts=0)

    def solved(problem: Problem, options: SearchOptions) -> Result:
        return search(problem, Run(options, run.backend, clock(), run.given)).gathered()

    @lru_cache(maxsize=8 * neighbours)
    def bracket_of(result: Result) -> Bracket:
        return numbering.bracket(result.operator)

    results = [solved(problem, alone) for problem in problems]
    for _ in range(passes):
        touching = contacts([result.operator for result in results])
        for index, problem in enumerate(problems):
            ours = results[index]
            near = [results[other] for other in nearest(touching, index, neighbours)]
            if near:
                problem = _against(problem, list(map(bracket_of, near)), weight)
            if not any(_yields_to(ours, other) for other in near):
                history = ours.history[: ours.index + 1]
                earlier = dataclasses.replace(ours, history=history, unfinished=None)
                problem = dataclasses.replace(problem, earlier=earlier)
            results[index] = _on_its_own(solved(problem, coupled), ours, problems[index].terms)
    return results


def _against(problem: Problem, others: list[Bracket], weight: float) -> Problem:
    """With the terms of `Commutes` and `Orthogonal` for each of the others, but screened."""
    mutual = ImageNorm("mutual", weight, others, screened=True)
    overlap = Overlaps("overlap", weight, [other.table.operator for other in others])
    terms = dataclasses.replace(
        problem.terms, penalties=(mutual, overlap, *problem.terms.penalties)
    )
    # The earlier entries of the history lack these terms, and so would seem better.
    return dataclasses.replace(problem, terms=terms, has_zero=False, returns_last=True)


def _yields_to(ours: Result, other: Result) -> bool:
    """Whether ours has become the other's l-bit, and so must begin again from its start."""
    if abs(ours.operator.inner(other.operator)) <= _SAME:
        return False
    return abs(ours.start.inner(ours.operator)) <= abs(other.start.inner(other.operator))


def _on_its_own(result: Result, earlier: Result, terms: Terms[Any]) -> Result:
    """The pairs' terms were screened and the neighbours move on, so they are not reported."""
    penalties = {term.name: result.penalties[term.name] for term in terms.penalties}
    objective = terms.total(result.commutator_norm, result.binarity, penalties)
    seconds = earlier.seconds + result.seconds
    routes = (dataclasses.replace(result.routes[0], objective=objective),)
    return dataclasses.replace(
        result, penalties=penalties, objective=objective, seconds=seconds, routes=routes
    )
