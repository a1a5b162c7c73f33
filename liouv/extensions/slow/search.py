"""The operators that commute best with H, binary or not."""

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import closing
from typing import Any, cast

import numpy as np

from liouv.algebra.operator import Operator, arrays_of, wrap
from liouv.algebra.strings import Strings
from liouv.errors import SolverError, check_integer
from liouv.expansion.rules import AdaptiveRule, most_gainful
from liouv.lattice import Lattice
from liouv.lattice.graphs import interaction_graph
from liouv.objective.commutator import CommutatorPart, CommutatorTerm
from liouv.objective.objective import Objective
from liouv.objective.penalties import projections
from liouv.objective.terms import Point
from liouv.ranks.world import team_of
from liouv.results import SlowOperators, package_versions
from liouv.search.inputs import (
    basis_operator,
    check_same_on_all_ranks,
    check_within,
    checked_hamiltonian,
    checksum,
    hermitian,
)
from liouv.search.kinds import Lbit
from liouv.search.options import PAPER_BASIS, SearchOptions
from liouv.search.runner import lattice_of, pose
from liouv.solvers.backend import Backend, Eigenproblem
from liouv.solvers.choice import open_backend

_MAX_LOCAL_STRINGS = 10**7


def slow_operators(
    hamiltonian: Any,
    count: int = 1,
    *,
    basis: Iterable[str] | Operator | None = None,
    support: int | None = None,
    site: int | None = None,
    start: Any = None,
    max_basis: int | None = None,
    exclude: Iterable[Any] = (),
    lattice: Lattice | None = None,
    solver: str | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    comm: Any = None,
) -> SlowOperators:
    """The `count` lowest eigenpairs of C_H.

    Parameters
    ----------
    basis, support
        The first basis: these labels, or every string within a connected set of `support` sites.
    site, start
        Without either, the first basis is the start alone, as for `find_lbit`.
    max_basis
        Grow the basis to this size. By default a given one is fixed, and a start grows to 2,201.
    exclude
        Hermitian operators, such as known conserved ones, to which the results are orthogonal.
    lattice, solver, petsc_options, comm
        As for `find_lbit`.
    """
    began = time.perf_counter()
    team = team_of(comm)
    with team.together():
        options = SearchOptions(
            max_basis=max_basis, solver=solver, petsc_options=petsc_options or {}
        )
        check_integer("count", count, 1)
        given = _first_basis(hamiltonian, lattice, basis, support)
        if given is not None and site is None and start is None:
            start = given.largest(1)
        problem = pose(Lbit(), hamiltonian, site, start, given, lattice, options)
        if isinstance(exclude, Operator | Mapping):
            exclude = [exclude]
        known = [hermitian("an excluded operator", operator) for operator in exclude]
        for operator in known:
            check_within("an excluded operator", operator, problem.hamiltonian)
        limit = max_basis or (PAPER_BASIS if given is None else len(problem.point))
        if len(problem.point) > limit:
            raise ValueError(f"the first basis has {len(problem.point):,} strings, over max_basis")
        parameters = {"count": count, "max_basis": limit, "excluded": checksum(*known)}
        first = wrap(problem.point.basis, np.ones(len(problem.point)))
        check_same_on_all_ranks(
            team, Hamiltonian=problem.hamiltonian, basis=first, choice_of_options=parameters
        )
        term = CommutatorTerm("commutator", 1.0, [problem.table])
        excluded = [problem.frame.encode(operator) for operator in known]
        with open_backend(options.solver, team, options.petsc_options) as backend:
            points, history, reason = _grow(term, problem.point, count, excluded, limit, backend)
    return SlowOperators(
        operators=tuple(map(problem.frame.decode, points)),
        commutator_norms=np.array(history[-1]["commutator_norms"]),
        basis_size=len(points[0]),
        history=history,
        stop_reason=reason,
        hamiltonian=problem.hamiltonian,
        parameters=parameters,
        versions=package_versions(),
        solver=backend.name,
        seconds=time.perf_counter() - began,
    )


def _grow(
    term: CommutatorTerm, point: Point, count: int, known: list[Point], limit: int, backend: Backend
) -> tuple[list[Point], list[dict[str, Any]], str]:
    rule, points, history = AdaptiveRule(limit), [point], []
    while True:
        point = point.in_block_order()
        with closing(Objective([term], point, backend, np.inf)) as objective:
            vectors = _lowest(objective, point, count, known, points, backend)
            values = np.array([objective.evaluate(vector) for vector in vectors])
            points = [Point(point.basis, vectors[k]) for k in np.argsort(values)]
            history.append({"basis_size": len(point), "commutator_norms": sorted(values.tolist())})
            size = rule.next_size(len(point), len(history))
            # While too few directions are left, any vector in the basis serves to find more.
            guides = list(vectors) + [np.cos(np.arange(len(point)))] * (len(vectors) < count)
            new = None if size is None else _gainful(objective, point, guides, size - len(point))
        if new is None or not len(new):
            if len(points) < count:
                raise ValueError(
                    f"{len(point)} strings leave room for {len(points)} operators, not {count}"
                )
            return points, history, "complete" if new is None else "exhausted"
        point = Point.join([point, new])


def _lowest(
    objective: Objective,
    point: Point,
    count: int,
    known: list[Point],
    earlier: list[Point],
    backend: Backend,
) -> np.ndarray:
    excluded = None
    if known:
        # Being orthogonal to an operator's part in the basis is being orthogonal to all of it.
        rows = projections([item.normalised() for item in known], point)
        _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
        excluded = directions[sizes > 1e-12]
    count = min(count, len(point) - (0 if excluded is None else len(excluded)))
    if count == 0 or len(point) == 1:
        return np.ones((count, len(point)))
    matrix = cast(CommutatorPart, objective.parts["commutator"]).commutant
    # A start inside one symmetry sector would never find the others.
    initial = projections(earlier[:count], point)
    noise = np.random.default_rng(0).normal(size=(max(1, len(initial)), len(point)))
    initial = (initial if len(initial) else 0) + 1e-3 / math.sqrt(len(point)) * noise
    vectors = backend.lowest(Eigenproblem(matrix, objective.layout, initial, count, excluded))
    if len(vectors) < count:
        raise SolverError(
            f"only {len(vectors)} of {count} eigenvectors converged in a basis of {len(point)} "
            "strings; try -eps_max_it, another -eps_type or another solver"
        )
    if excluded is not None:
        vectors -= vectors @ excluded.T @ excluded
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors * np.sign(vectors[np.arange(count), np.abs(vectors).argmax(axis=1)])[:, None]


def _gainful(objective: Objective, point: Point, guides: list[np.ndarray], count: int) -> Point:
    """The best `count` new strings, taken from each vector's candidates in turn."""
    found, ranks = [], []
    floor = 1e-13 * objective.diagonal().mean()  # below this a gain is the eigensolver's error
    for vector in guides:
        objective.evaluate(vector)
        new = most_gainful(objective, point.basis, count, floor)
        found.append(new.take(np.lexsort((new.basis.fingerprints, -np.abs(new.coefficients)))))
        ranks.append(np.arange(len(new)))
    merged = Point.join(found).take(np.argsort(np.concatenate(ranks), kind="stable"))
    return merged.take(np.unique(merged.basis.first_occurrences())[:count])


def _first_basis(
    given: Any, lattice: Lattice | None, basis: Any, support: int | None
) -> Operator | None:
    """The strings, each with the coefficient 1."""
    if basis is not None and support is not None:
        raise ValueError("give a basis or a support, not both")
    if support is not None:
        hamiltonian = checked_hamiltonian(given)
        geometry = lattice_of(given, hamiltonian, lattice) or interaction_graph(hamiltonian)
        strings = _local_strings(
            geometry, check_integer("support", support, 1), hamiltonian.fermionic
        )
    elif basis is not None:
        strings = arrays_of(basis_operator(basis))[0]
    else:
        return None
    strings = strings.take(np.flatnonzero(strings.lengths > 0))
    if not len(strings):
        raise ValueError("the basis holds no string but the identity")
    return wrap(strings, np.ones(len(strings)))


def _local_strings(lattice: Lattice, support: int, fermionic: bool) -> Strings:
    """Every string of even fermion parity within a connected set of `support` sites."""
    adjacent = defaultdict(set)
    for first, second in lattice.bonds.tolist():
        adjacent[first].add(second)
        adjacent[second].add(first)
    clusters = {frozenset([site]) for site in lattice.sites.tolist()}
    for size in range(2, min(support, len(lattice)) + 1):
        clusters |= {
            item | {other} for item in clusters for site in item for other in adjacent[site]
        }
        if len(clusters) * 3**size > _MAX_LOCAL_STRINGS:
            raise ValueError(f"a support of {support} sites gives over 1e7 strings")
    subsets = {
        subset
        for cluster in clusters
        for size in range(len(cluster))
        for subset in itertools.combinations(sorted(cluster), size + 1)
    }
    rows = [
        row
        for subset in sorted(subsets)
        for row in itertools.product(*(range(4 * site + 1, 4 * site + 4) for site in subset))
    ]
    strings = Strings.from_lists(rows, fermionic)
    return strings.take(np.flatnonzero(~strings.odd))
