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
from liouv.search.driver.budgets import Budgets
from liouv.search.driver.memory import MemoryModel
from liouv.search.growth.candidates import most_gainful
from liouv.search.growth.rules import AdaptiveRule
from liouv.search.kinds.slow.inverses import Commutant
from liouv.search.kinds.slow.space import Space
from liouv.search.kinds.slow.spectrum import ROUNDING, Noise, lowest
from liouv.search.kinds.slow.subspace import new_directions
from liouv.search.objective.image import AssembledImageNorm
from liouv.search.objective.objective import Objective, Terms
from liouv.search.objective.solver import Solver
from liouv.search.objective.terms import Footprint

_CUT = "the circuit's matrix had to be cut"
_NOTICEABLE = 1e-6  # a share of the values
_ORTHOGONAL = 1e-13  # an excluded operator with less of itself in the basis constrains nothing
_OFFERS_PER_PLACE = 4  # gains add up over the vectors, and over a cosine and its sine
_PEAK_FACTOR = 2.0  # an eigensolver's vectors and factors take as much again as the matrices
_BYTES_PER_VECTOR = 32  # for each unknown: the vector, its guess, and the eigensolver's two


class LowestVectors(Solver[Any]):
    """The lowest eigenvectors of C_H in the current basis, and their history. Collective.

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
        unit: float,
        orbits: Orbits,
        count: int,
        excluded: list[Combination],
        backend: Backend,
    ) -> None:
        """`generator` is that of H / `unit`. `excluded` are whole, normalised operators, folded."""
        super().__init__(Objective(Terms(generator, 1.0, None), backend), orbits)
        self.count, self._unit, self._excluded = count, unit, excluded
        self.history: list[dict[str, Any]] = []
        self.fallbacks: list[str] = []

    @property
    def expansions(self) -> int:
        return len(self.history)

    def check_fits(self, first: Combination, size: int) -> None:
        """Refuse a basis of `size` unknowns that are like those of `first` and cannot fit."""
        sites_per_string = self.team.sum(len(first.strings.factors)) / self.team.sum(len(first))
        footprints = self.objective.footprints(0, sites_per_string)
        footprints.append(Footprint(_BYTES_PER_VECTOR * min(self.count, size)))
        model = MemoryModel(footprints, _PEAK_FACTOR, 1, self.team.size)
        self._budgets = Budgets(self.backend, model, None, None)
        self._budgets.check_fits(size, "lower count, the support or max_basis, or pick a sector")

    def set_basis(self, tau: Combination, expandable: bool = True, share: float = 1.0) -> None:
        """The vectors found so far become guesses. Their strings stay with their owners."""
        earlier = [Combination(self.basis.strings, v) for v in self.vectors] if self.history else []
        super().set_basis(tau, expandable)
        self.vectors = self._in_basis(earlier)

    def solve(self, last: bool) -> None:
        basis, team, term = self.basis, self.team, self.objective.image
        liouvillian, lone_squares = term.liouvillian, term.lone_squares
        lone = np.sqrt(lone_squares)
        commutant = Commutant(
            term.commutant.rows,
            basis,
            image=lambda vector: np.append(liouvillian.apply(vector), lone * vector),
            product=lambda vector: (
                liouvillian.apply_transpose(liouvillian.apply(vector)) + lone_squares * vector
            ),
        )
        # Being orthogonal to an operator's part in the basis is being orthogonal to all of it.
        parts = [row for row in self._in_basis(self._excluded) if norm(row, team) > _ORTHOGONAL]
        excluded = new_directions(self.vectors[:0], parts, team)
        count = min(self.count, basis.size - len(excluded))
        with self.backend.phase("solve"):
            self.vectors, self.values, self._method, failures = lowest(
                commutant, self.backend.eigensolver, count, excluded, self.vectors, basis.keys
            )
        self.rounding = ROUNDING**2 * commutant.largest
        if failures:
            self.fallbacks.append(
                f"in a basis of {basis.size:,}, the eigenvectors were found by {self._method}, "
                f"after this failed: {'; '.join(failures)}"
            )

    def is_outdated(self) -> bool:
        return False

    def record(self, last: bool, again: bool = False) -> str | None:
        if (image := self.objective.image).is_screened:
            self._measure_exactly(image)
        norms = (self._unit**2 * self.values).tolist()
        self.history.append(
            {"basis_size": self.basis.size, "commutator_norms": norms, "method": self._method}
        )
        return "complete" if last else None

    def affordable(self, size: int) -> tuple[int, str]:
        """Strings lengthen as a basis grows, so `check_fits` may have been too hopeful."""
        return self._budgets.affordable(size, self.basis.size, 0, self.objective.footprints(0, 0))

    def _measure_exactly(self, image: AssembledImageNorm) -> None:
        """A circuit's columns can be too long to keep whole. Its vectors are then only close."""
        figures = [image.figure(vector, False) for vector in self.vectors]
        order = np.argsort(values := [figure.value for figure in figures])
        change = np.abs(values - self.values).max(initial=0)
        self.vectors, self.values = self.vectors[order], np.array(values)[order]
        error = max((figure.error for figure in figures), default=0)
        self.fallbacks = [text for text in self.fallbacks if not text.startswith(_CUT)]
        if error or change > _NOTICEABLE * self.values.max(initial=0):
            how = f"estimates, to ± {error:.1e}" if error else "exact for them"
            self.fallbacks.append(
                f"{_CUT}, so the operators are not quite the slowest; the norms are {how}"
            )

    def _in_basis(self, folded: list[Combination]) -> np.ndarray:
        rows = [item.on(self.basis.strings) for item in folded]
        return np.array(rows).reshape(len(rows), self.basis.layout.owned)


@dataclass
class Growth(AdaptiveRule):
    """The adaptive rule's sizes, filled with the orbits that lower the values by the most."""

    space: Space = field(kw_only=True)
    _full: bool = False

    def next_size(self, size: int, expansions: int) -> int | None:
        return None if self._full else super().next_size(size, expansions)

    def expand(self, solver: Any, size: int) -> bool:
        basis, team, room = solver.basis, solver.team, size - solver.basis.size
        # While too few directions are left, any vector in the basis serves to find more.
        guides = [*solver.vectors, *Noise(basis.keys)(int(len(solver.vectors) < solver.count))]
        offers = Combination.join([self._offers(solver, vector, room) for vector in guides])
        offers = at_owners(offers, solver.objective.terms.generator, team)
        first, which = np.unique(offers.strings.first_occurrences(), return_inverse=True)
        strings, gains = offers.strings.take(first), np.bincount(which, offers.coefficients)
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
