"""From a user's arguments to a running search, on all ranks or on none."""

import dataclasses
import math
import time
import warnings
from collections.abc import Iterable
from contextlib import nullcontext
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator, arrays_of
from liouv.errors import SearchWarning
from liouv.lattice import Lattice
from liouv.objective.terms import Point
from liouv.ranks.team import Team
from liouv.ranks.world import team_of
from liouv.results import Result
from liouv.results.atomic import PathLike
from liouv.search.continuation import continued, earlier_result, inherited_options
from liouv.search.inputs import (
    basis_operator,
    check_same_on_all_ranks,
    check_within,
    checked_hamiltonian,
    operator_or_label,
)
from liouv.search.kinds import Lbit
from liouv.search.options import SearchOptions, options_from
from liouv.search.problem import Callback, Problem, solve
from liouv.search.units import coupling_scale
from liouv.solvers.choice import open_backend


def run_search(
    kind: Lbit,
    hamiltonian: Any,
    site: int | None,
    *,
    start: Any = None,
    basis: Iterable[str] | Operator | None = None,
    lattice: Lattice | None = None,
    callback: Callback | None = None,
    comm: Any = None,
    checkpoint: PathLike | None = None,
    resume: Result | PathLike | None = None,
    **keywords: Any,
) -> Result:
    began = time.perf_counter()
    team = team_of(comm)
    with team.together():
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of an expansion, not {callback!r}")
        earlier = earlier_result(resume, checkpoint, team)
        if resume is not None and earlier is not None:
            keywords = inherited_options(earlier) | keywords
            lattice = earlier.lattice if lattice is None else lattice
            if site is None and start is None:
                start = earlier.start
        options = options_from(keywords)
        if options.alpha == "auto":
            scale = coupling_scale(checked_hamiltonian(hamiltonian))
            options = dataclasses.replace(options, alpha=scale**-2)
        problem = pose(kind, hamiltonian, site, start, basis, lattice, options)
        if earlier is not None:
            problem = continued(problem, options, earlier)
        check_same_on_all_ranks(
            team,
            Hamiltonian=problem.hamiltonian,
            start=problem.start,
            basis=problem.frame.decode(problem.point),
            choice_of_options=(options, problem.description),
        )
        with open_backend(options.solver, team, options.petsc_options) as backend:
            result = _judged(kind, solve(problem, options, backend, callback, checkpoint, began))
        if checkpoint is not None and team.rank == 0:
            result.save(checkpoint)
    warn(result.warnings, team, stacklevel=4)
    return result


def warn(texts: Iterable[str], team: Team, stacklevel: int) -> None:
    """Warn once. If a filter makes that an error, every rank must raise it."""
    for text in texts:
        with warnings.catch_warnings(record=True) if team.rank else nullcontext():
            warnings.warn(text, SearchWarning, stacklevel=stacklevel)


def pose(
    kind: Lbit,
    given: Any,
    site: int | None,
    start: Any,
    basis: Iterable[str] | Operator | None,
    lattice: Lattice | None,
    options: SearchOptions,
) -> Problem:
    hamiltonian = checked_hamiltonian(given)
    lattice = lattice_of(given, hamiltonian, lattice)
    site, start = starting_operator(kind, hamiltonian, lattice, site, start)
    frame, terms, description = kind.set_up(hamiltonian, start, options)
    point = frame.encode(start)
    if basis is not None:
        offered = basis_operator(basis)
        check_within("the basis", offered, hamiltonian)
        extra = frame.encode(offered)
        new = (point.basis.positions_of(extra.basis) < 0) & (extra.basis.lengths > 0)
        point = Point.join([point, extra.take(np.flatnonzero(new))])
    return Problem(
        hamiltonian=hamiltonian,
        lattice=lattice,
        start=start,
        site=site,
        frame=frame,
        table=frame.table(hamiltonian),
        point=point,
        extra_terms=terms,
        description=description,
    )


def lattice_of(given: Any, hamiltonian: Operator, lattice: Lattice | None) -> Lattice | None:
    if lattice is None:
        return getattr(given, "lattice", None)
    if not isinstance(lattice, Lattice):
        raise TypeError(f"lattice must be a Lattice, not {lattice!r}")
    if len(outside := np.setdiff1d(hamiltonian.sites, lattice.sites)):
        raise ValueError(f"the Hamiltonian acts on site {outside[0]}, which the lattice lacks")
    return lattice


def starting_operator(
    kind: Lbit, hamiltonian: Operator, lattice: Lattice | None, site: int | None, start: Any
) -> tuple[int | None, Operator]:
    """The site, if the start has one, and the normalised start."""
    if start is None:
        if site is None:
            site = kind.default_site(hamiltonian, None if lattice is None else lattice.centre)
        start = kind.start_on(site, hamiltonian)
    elif site is not None:
        raise ValueError("give a site or a start, not both")
    start = kind.checked_start(operator_or_label(start))
    check_within("the start", start, hamiltonian)
    # hypot neither overflows nor, on sorted sizes, depends on the order of the terms.
    norm = math.hypot(*np.sort(np.abs(arrays_of(start)[1])))
    return (int(start.sites[0]) if len(start.sites) == 1 else None), start / norm


def _judged(kind: Lbit, result: Result) -> Result:
    if (judged := kind.judge(result)) is None:
        return result
    verdict, reason = judged
    found = verdict == "found"
    texts = result.warnings + (reason,) * (not found)
    return dataclasses.replace(result, found=found, verdict=verdict, warnings=texts)
