"""What the growth loop is given in place of Newton's method: an eigensolver, and its rule."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.linalg.assembly.basis import at_owners
from liouv.linalg.products.generator import Generator
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.symmetry.orbits import Orbits
from liouv.linalg.transport import norm
from liouv.runtime.ranks.selection import best_rows
from liouv.search.driver.memory import MemoryModel
from liouv.search.growth.candidates import most_gainful
from liouv.search.growth.rules import AdaptiveRule
from liouv.search.kinds.slow.inverses import Commutant
from liouv.search.kinds.slow.space import Space
from liouv.search.kinds.slow.spectrum import ROUNDING, RandomRows, lowest
from liouv.search.kinds.slow.subspace import new_directions
from liouv.search.objective.objective import Objective, Terms
from liouv.search.objective.solver import BasisSolver
from liouv.search.objective.terms import Footprint

_ORTHOGONAL = 1e-13  # an excluded operator with less of itself in the basis constrains nothing
_OFFERS_PER_PLACE = 4  # gains add up over the vectors, and over a cosine and its sine
_PEAK_FACTOR = 2.0  # an eigensolver's vectors and factors take as much again as the matrices
_BYTES_PER_VECTOR = 32  # for each unknown: the vector, its guess, and the eigensolver's two


class LowestVectors(BasisSolver[Any]):
    """The lowest eigenvectors of C_H in the current basis. Collective.

    Attributes
    ----------
    vectors, values
        Our slices, as rows, and ‖L_H v‖² of each. There are fewer than `count` if the basis has no
        room for more.
    fallbacks
        A sentence for each time that one method failed and another took over.
    """

    vectors: np.ndarray
    values: np.ndarray

    def __init__(
        self,
        generator: Generator,
        orbits: Orbits,
        count: int,
        excluded: list[Combination],
        backend: Backend,
    ) -> None:
        """`excluded` are whole, normalised operators, folded."""
        super().__init__(Objective(Terms(generator, 1.0, None), backend), orbits)
        self.count, self._excluded = count, excluded
        self.vectors = np.zeros((0, 0))
        self.fallbacks: list[str] = []

    def memory_model(self, first: Combination, limit: int) -> MemoryModel:
        """For up to `limit` unknowns that are like those of `first`."""
        sites_per_string = self.team.sum(len(first.strings.factors)) / self.team.sum(len(first))
        footprints = self.objective.footprints(0, sites_per_string)
        footprints.append(Footprint(_BYTES_PER_VECTOR * min(self.count, limit)))
        return MemoryModel(footprints, _PEAK_FACTOR, 1, self.team.size)

    def set_basis(self, tau: Combination, expandable: bool = True, share: float = 1.0) -> None:
        """The vectors found so far become guesses. Their strings stay with their owners."""
        earlier = [Combination(self.basis.strings, v) for v in self.vectors]
        super().set_basis(tau, expandable)
        self.vectors = self._in_basis(earlier)

    def solve(self, last: bool) -> None:
        basis, team = self.basis, self.team
        commutant = Commutant(self.objective.image, basis)
        # Being orthogonal to an operator's part in the basis is being orthogonal to all of it.
        parts = [row for row in self._in_basis(self._excluded) if norm(row, team) > _ORTHOGONAL]
        excluded = new_directions(self.vectors[:0], parts, team)
        count = min(self.count, basis.size - len(excluded))
        with self.backend.phase("solve"):
            self.vectors, self.values, self.method, failures = lowest(
                commutant, self.backend.eigensolver, count, excluded, self.vectors
            )
        self.value = float(self.values.sum())
        self.rounding = ROUNDING**2 * commutant.largest
        if failures:
            self.fallbacks.append(
                f"in a basis of {basis.size:,}, the eigenvectors were found by {self.method}, "
                f"after this failed: {'; '.join(failures)}"
            )

    def _in_basis(self, folded: list[Combination]) -> np.ndarray:
        rows = [item.on(self.basis.strings) for item in folded]
        return np.array(rows).reshape(len(rows), self.basis.layout.owned)


@dataclass
class LoweringRule(AdaptiveRule):
    """The adaptive rule's sizes, filled with the orbits that lower the values by the most."""

    space: Space = field(kw_only=True)
    _full: bool = False

    def next_size(self, size: int, expansions: int) -> int | None:
        return None if self._full else super().next_size(size, expansions)

    def expand(self, solver: Any, size: int) -> bool:
        basis, team, room = solver.basis, solver.team, size - solver.basis.size
        # While too few directions are left, any vector in the basis serves to find more.
        guides = [*solver.vectors, *RandomRows(basis.keys)(int(len(solver.vectors) < solver.count))]
        offers = Combination.join([self._offers(solver, vector, room) for vector in guides])
        offers = at_owners(offers, solver.objective.terms.generator, team)
        strings, which = offers.strings.distinct()
        gains = np.bincount(which, offers.coefficients)
        # A cosine and its sine come together, or the basis would favour one place on the ring.
        keys, counts = basis.orbits.keys(strings), self.space.unknown_counts(strings)
        best = best_rows(gains.astype(float), keys, counts, room, team)
        new = self.space.completed(strings.take(best))
        if not (added := team.sum(len(new))):
            return False
        # The last place stays empty if only pairs are left to fill it.
        self._full = basis.size + added + 1 == self.max_basis and team.any((counts > 1).any())
        both = Strings.join([basis.strings, new])
        solver.set_basis(Combination(both, np.zeros(len(both))))
        return True

    def _offers(self, solver: LowestVectors, vector: np.ndarray, room: int) -> Combination:
        """New strings, each with the share of this vector's value that it would remove."""
        value = solver.objective.evaluate(vector)
        # A gain below the value's own rounding error says nothing.
        least = solver.rounding if value > solver.rounding else np.inf
        found = most_gainful(solver.objective, _OFFERS_PER_PLACE * room, least)
        gains = found.coefficients**2 * solver.objective.image.curvature(found.strings)
        return Combination(
            self.space.plain(found.strings), gains / max(value, solver.rounding, 1e-300)
        )
