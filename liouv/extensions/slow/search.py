"""The operators that commute best with H, binary or not."""

import itertools
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import closing
from typing import Any, cast

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator, arrays_of, wrap
from liouv.algebra.strings import Strings
from liouv.assembly.basis import Basis, at_owners
from liouv.driver.loop import grow
from liouv.driver.numbering import Numbering
from liouv.driver.options import PAPER_BASIS
from liouv.errors import SolverError, check_integer
from liouv.expansion.candidates import best_orbits, most_gainful
from liouv.expansion.rules import AdaptiveRule
from liouv.lattice import Lattice
from liouv.lattice.graphs import interaction_graph
from liouv.objective.commutator import AssembledCommutatorNorm, CommutatorNorm
from liouv.objective.objective import Objective
from liouv.objective.penalties import projections
from liouv.objective.terms import Plan
from liouv.ranks.team import Team
from liouv.ranks.transport import gathered, normalised
from liouv.results import SlowOperators, package_versions
from liouv.search.call import open_call
from liouv.search.inputs import (
    basis_operator,
    check_within,
    checked_hamiltonian,
    checksum,
    hermitian,
    lattice_of,
)
from liouv.solvers.backend import Backend
from liouv.solvers.eigen import Eigenproblem
from liouv.symmetry.orbits import Orbits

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
    check_integer("count", count, 1)
    given = _first_basis(hamiltonian, lattice, basis, support)
    options = {"max_basis": max_basis, "solver": solver, "petsc_options": petsc_options}
    with open_call(
        hamiltonian, {"basis": given, "lattice": lattice, "comm": comm}, options
    ) as call:
        if given is not None and site is None and start is None:
            start = given.largest(1)
        if isinstance(exclude, Operator | Mapping):
            exclude = [exclude]
        known = [hermitian("an excluded operator", operator) for operator in exclude]
        for operator in known:
            check_within("an excluded operator", operator, call.hamiltonian)
        numbering = Numbering([call.hamiltonian])
        term = CommutatorNorm("commutator", 1.0, [numbering.table(call.hamiltonian)])
        parameters: dict[str, Any] = {"count": count, "excluded": checksum(*known)}
        problem = call.pose("slow", call.start(site, start), numbering, [term], **parameters)
        limit = max_basis or (PAPER_BASIS if given is None else len(problem.first))
        if len(problem.first) > limit:
            raise ValueError(f"the first basis has {len(problem.first):,} strings, over max_basis")
        excluded = [normalised(numbering.encode(operator), Team()) for operator in known]
        backend = call.backend()
        with closing(_Eigensolver(term, count, excluded, backend)) as state:
            state.set_basis(problem.first_piece(call.team))
            reason = grow(state, _Growth(limit), state)
        if len(state.found) < count:
            raise ValueError(
                f"{state.basis.size} strings leave room for {len(state.found)} operators, "
                f"not {count}"
            )
        wholes = [gathered(piece, call.team) for piece in state.found]
    signed = [item.scaled(np.sign(max(item.coefficients, key=abs))) for item in wholes]
    return SlowOperators(
        operators=tuple(map(numbering.decode, signed)),
        commutator_norms=np.array(state.history[-1]["commutator_norms"]),
        basis_size=state.basis.size,
        history=state.history,
        stop_reason=reason,
        hamiltonian=call.hamiltonian,
        parameters=parameters | {"max_basis": limit},
        versions=package_versions(),
        solver=backend.name,
        seconds=time.perf_counter() - call.began,
    )


class _Eigensolver:
    """The growth loop's solver, and its records."""

    def __init__(
        self, term: CommutatorNorm, count: int, known: list[Combination], backend: Backend
    ) -> None:
        self.objective, self.team, self.count = Objective([term], backend), backend.team, count
        self._known, self._backend = known, backend
        self.found: list[Combination] = []
        self.history: list[dict[str, Any]] = []

    @property
    def basis(self) -> Basis:
        return self.objective.basis

    @property
    def expansions(self) -> int:
        return len(self.history)

    def set_basis(self, piece: Combination) -> None:
        self.objective.close()
        self.objective.assemble(*Basis.divided(piece, Orbits(), self.team), Plan(np.inf))

    def solve(self, last: bool) -> None:
        vectors = self._lowest()
        self._values = np.array([self.objective.evaluate(vector) for vector in vectors])
        self.found = [Combination(self.basis.strings, vectors[k]) for k in np.argsort(self._values)]

    def tighten(self) -> bool:
        return False

    def record(self, last: bool, again: bool = False) -> str | None:
        norms = sorted(self._values.tolist())
        self.history.append({"basis_size": self.basis.size, "commutator_norms": norms})
        return "complete" if last else None

    def affordable(self, size: int) -> tuple[int, str]:
        return size, "memory"

    def close(self) -> None:
        self.objective.close()

    def _lowest(self) -> np.ndarray:
        basis, team, excluded = self.basis, self.team, None
        if self._known:
            # Being orthogonal to an operator's part in the basis is being orthogonal to all of it.
            rows = projections(self._known, basis)
            squares, directions = np.linalg.eigh(team.sum(rows @ rows.T))
            kept = squares > 1e-14
            excluded = (directions[:, kept] / np.sqrt(squares[kept])).T @ rows
        count = min(self.count, basis.size - (0 if excluded is None else len(excluded)))
        if count == 0 or basis.size == 1:
            return np.ones((count, basis.layout.owned))
        matrix = cast(AssembledCommutatorNorm, self.objective.assembled["commutator"]).commutant
        # A start inside one symmetry sector would never find the others.
        initial = projections(self.found[:count], basis)
        noise = np.random.default_rng(team.rank).normal(
            size=(max(1, len(initial)), len(basis.strings))
        )
        initial = (initial if len(initial) else 0) + 1e-3 / basis.size**0.5 * noise
        vectors = self._backend.lowest(Eigenproblem(matrix, basis, initial, count, excluded))
        if len(vectors) < count:
            raise SolverError(
                f"only {len(vectors)} of {count} eigenvectors converged in a basis of {basis.size} "
                "strings; try -eps_max_it, another -eps_type or another solver"
            )
        if excluded is not None:
            vectors -= team.sum(vectors @ excluded.T) @ excluded
        return vectors / np.sqrt(team.sum((vectors**2).sum(axis=1)))[:, None]


class _Growth(AdaptiveRule):
    """The adaptive rule's sizes, filled with the strings that gain most for any of the vectors."""

    def expand(self, solver: Any, size: int) -> bool:
        basis, objective, team = solver.basis, solver.objective, solver.team
        # While too few directions are left, any vector in the basis serves to find more.
        guides = [item.coefficients for item in solver.found]
        guides += [np.cos(basis.keys >> np.uint64(44))] * (len(guides) < solver.count)
        floor = 1e-13 * team.sum(objective.diagonal().sum()) / basis.size  # the eigensolver's error
        found = []
        for vector in guides:
            objective.evaluate(vector)
            found.append(most_gainful(objective, size - basis.size, floor))
        merged = at_owners(Combination.join(found), team)
        first, rows = np.unique(merged.strings.first_occurrences(), return_inverse=True)
        scores = np.bincount(rows, merged.coefficients**2).astype(float)
        new = best_orbits(merged.take(first), scores, size - basis.size, basis.orbits, team)
        if not team.any(len(new) > 0):
            return False
        solver.set_basis(Combination.join([Combination(basis.strings, guides[0]), new]))
        return True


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
