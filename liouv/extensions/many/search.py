"""Several l-bits that commute with each other, improved one at a time."""

import dataclasses
import math
import time
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator
from liouv.errors import check_integer, check_real
from liouv.extensions.many.contacts import contacts, mutual_commutators, nearest, overlaps
from liouv.lattice import Lattice
from liouv.objective.commutator import CommutatorTerm
from liouv.objective.penalties import OverlapTerm
from liouv.ranks.world import team_of
from liouv.results import LbitSet, Result
from liouv.search.inputs import check_same_on_all_ranks, checked_hamiltonian
from liouv.search.kinds import Lbit
from liouv.search.options import SearchOptions, options_from
from liouv.search.problem import Problem, solve
from liouv.search.runner import pose, starting_operator, warn
from liouv.solvers.backend import Backend
from liouv.solvers.choice import open_backend

_SAME = 0.5  # the overlap from which two l-bits count as one
_EXACT_UP_TO = 12
_COUPLED_TOLERANCE = 1e-3  # the neighbours are about to move anyway


def find_lbits(
    hamiltonian: Any,
    sites: Iterable[int] | None = None,
    *,
    starts: Iterable[Any] | None = None,
    lattice: Lattice | None = None,
    mutual_weight: float = 30.0,
    passes: int = 2,
    neighbours: int = 20,
    exact_mutual: bool | None = None,
    comm: Any = None,
    **options: Any,
) -> LbitSet:
    """Minimise the sum of each l-bit's Z and of ‖[τ_i, τ_j]‖² + <τ_i, τ_j>² over the pairs.

    Parameters
    ----------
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
    lattice, comm, **options
        As for `find_lbit`. A target or a budget applies to each single search.
    """
    began = time.perf_counter()
    team = team_of(comm)
    with team.together():
        settings = options_from(options)
        shape = {
            "mutual_weight": check_real("mutual_weight", mutual_weight, positive=True),
            "passes": check_integer("passes", passes),
            "neighbours": check_integer("neighbours", neighbours, 1),
        }
        problems = _problems(hamiltonian, sites, starts, lattice, settings, shape)
        check_same_on_all_ranks(
            team,
            Hamiltonian=problems[0].hamiltonian,
            choice_of_starts=[problem.start.to_dict() for problem in problems],
            choice_of_options=(settings, shape, exact_mutual),
        )
        with open_backend(settings.solver, team, settings.petsc_options) as backend:
            results = _descend(problems, settings, backend, mutual_weight, passes, neighbours)
        operators = [result.operator for result in results]
        exact = len(results) <= _EXACT_UP_TO if exact_mutual is None else exact_mutual
        mutual, errors = mutual_commutators(operators, team, exact)
    inner = overlaps(operators).toarray()
    duplicates = np.argwhere(np.triu(np.abs(inner) > _SAME, 1)).tolist()
    texts = [f"starts {i} and {j} ended on largely the same l-bit" for i, j in duplicates]
    if doubtful := [index for index, result in enumerate(results) if result.warnings]:
        texts.append(
            f"{len(doubtful)} of the {len(results)} results carry warnings; that of start "
            f"{doubtful[0]} says: {results[doubtful[0]].warnings[0]}"
        )
    warn(texts, team, stacklevel=3)
    return LbitSet(
        results=tuple(results),
        mutual_commutators=mutual,
        mutual_errors=errors,
        overlaps=inner,
        duplicates=duplicates,
        warnings=tuple(texts),
        seconds=time.perf_counter() - began,
    )


def _problems(
    hamiltonian: Any,
    sites: Iterable[int] | None,
    starts: Iterable[Any] | None,
    lattice: Lattice | None,
    options: SearchOptions,
    description: dict[str, Any],
) -> list[Problem]:
    if sites is not None and starts is not None:
        raise ValueError("give sites or starts, not both")
    if isinstance(starts, str | Operator | dict) or not isinstance(sites, Iterable | None):
        raise TypeError("sites and starts are lists, with one entry per l-bit")
    if sites is None and starts is None:
        sites = checked_hamiltonian(hamiltonian).sites.tolist()
    given = (
        [(None, start) for start in starts or ()] if sites is None else [(k, None) for k in sites]
    )
    if not given:
        raise ValueError("find_lbits needs at least one site or start")
    first = pose(Lbit(), hamiltonian, given[0][0], given[0][1], None, lattice, options)
    problems = []
    for pair in given:
        site, start = starting_operator(Lbit(), first.hamiltonian, first.lattice, *pair)
        own: dict[str, Any] = {"site": site, "start": start, "point": first.frame.encode(start)}
        problems.append(
            dataclasses.replace(first, description=first.description | description, **own)
        )
    same = np.triu(np.abs(overlaps([problem.start for problem in problems]).toarray()), 1)
    if len(twins := np.argwhere(same > 1 - 1e-12)):
        raise ValueError(f"starts {twins[0, 0]} and {twins[0, 1]} are the same")
    return problems


def _descend(
    problems: list[Problem],
    options: SearchOptions,
    backend: Backend,
    mutual_weight: float,
    passes: int,
    neighbours: int,
) -> list[Result]:
    frame, weight = problems[0].frame, mutual_weight * options.beta
    alone = options
    if passes and options.method == "adaptive" and options.max_basis is not None:
        # The last doubling is left to choose strings that serve the neighbours too.
        largest_start = max(len(problem.point) for problem in problems)
        half = min(options.max_basis, max(math.ceil(options.max_basis / 2), largest_start))
        alone = dataclasses.replace(options, max_basis=half, tolerance=_COUPLED_TOLERANCE)
    results = [solve(problem, alone, backend) for problem in problems]
    coupled = dataclasses.replace(options, tolerance=max(options.tolerance, _COUPLED_TOLERANCE))

    @lru_cache(maxsize=8 * neighbours)
    def table_of(result: Result) -> Any:
        return frame.table(result.operator)

    for _ in range(passes):
        touching = contacts([result.operator for result in results])
        for index, problem in enumerate(problems):
            ours = results[index]
            near = [results[other] for other in nearest(touching, index, neighbours)]
            terms = [
                CommutatorTerm(
                    "mutual", weight, [table_of(other) for other in near], screened=True
                ),
                OverlapTerm("overlap", weight, [frame.encode(other.operator) for other in near]),
            ]
            problem = dataclasses.replace(problem, extra_terms=terms if near else ())
            if not any(_yields_to(ours, other) for other in near):
                history = ours.history[: ours.index + 1]
                point = frame.encode(ours.operator)
                problem = dataclasses.replace(problem, point=point, history=history)
            results[index] = _on_its_own(solve(problem, coupled, backend), ours, options)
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
    return dataclasses.replace(result, penalties={}, objective=objective, seconds=seconds)
