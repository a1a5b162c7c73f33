"""Terms on τ's overlaps with a few given operators."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.products.generator import Symmetry
from liouv.linalg.products.records import ListedStrings
from liouv.linalg.products.sums import Image
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.symmetry.orbits import Orbits
from liouv.linalg.transport import norm, our_part
from liouv.runtime.ranks.team import Team
from liouv.search.objective.terms import AssembledTerm, Footprint, Plan, Term


@dataclass(frozen=True, eq=False)
class Overlaps(Term["AssembledOverlaps"]):
    """Σ ⟨A, τ⟩² over some operators, or with `allowed` only the excess of that.

    The excess is the squared distance from the cone of operators whose normalised overlaps, with
    orthonormal `others`, have at most the length `allowed`. Shrinking τ does not evade it. With
    `offers_strings`, an expansion also considers the strings of the `others`.
    """

    name: str
    weight: float
    others: Sequence[Combination]
    allowed: float = 0.0
    offers_strings: bool = False

    def assemble(
        self, basis: Basis, coefficients: np.ndarray, backend: Backend, plan: Plan
    ) -> "AssembledOverlaps":
        return AssembledOverlaps(self, basis)

    def footprint(self, pairs_per_string: float, sites_per_string: float) -> Footprint:
        return Footprint(np.dtype(float).itemsize * len(self.others))

    def is_kept_by(self, symmetry: Symmetry) -> bool:
        return all(map(symmetry.keeps, self.others))


def projections(operators: Sequence[Combination], basis: Basis) -> np.ndarray:
    """As rows, our slice of the coefficients of whole, plain operators in a basis."""
    rows = [basis.orbits.fold(operator).on(basis.strings) for operator in operators]
    return np.array(rows).reshape(len(operators), basis.layout.owned)


def on_all_strings(operator: Combination, orbits: Orbits, team: Team) -> Image:
    """A whole, plain operator as a part of the gradient, of which each rank lists a share."""
    ours = our_part(orbits.fold(operator), team)
    source = ListedStrings(ours.strings, orbits.keys(ours.strings))
    return Image(source, ours.coefficients)


class AssembledOverlaps(AssembledTerm):
    def __init__(self, term: Overlaps, basis: Basis) -> None:
        self.weight, self._allowed, self._basis = term.weight, term.allowed, basis
        self._rows, self._team = projections(term.others, basis), basis.team
        self._offered = term.others if term.offers_strings else ()
        self._sine = (1 - term.allowed**2) ** 0.5

    def evaluate(self, coefficients: np.ndarray) -> float:
        self._excess, inside, outside, lengths = self._split(coefficients)
        self._lengths = [length or 1.0 for length in lengths]
        self._inward, self._outward = inside / self._lengths[0], outside / self._lengths[1]
        self._slope = self._sine * (self._inward @ self._rows) - self._allowed * self._outward
        return self._excess**2 / self._team.size

    def gradient(self) -> np.ndarray:
        return 2 * self.weight * self._excess * self._slope

    def hessian_product(self, vector: np.ndarray, exact: bool) -> np.ndarray:
        change = self._team.sum(self._rows @ vector)
        if self._allowed == 0:
            return 2 * self.weight * (change @ self._rows)
        if self._excess == 0:
            return np.zeros(len(vector))
        rest = vector - change @ self._rows
        along, outward = self._team.sum([self._slope @ vector, self._outward @ rest])
        # How the directions of the overlaps and of the rest move with `vector`.
        swing = (change - self._inward * (self._inward @ change)) / self._lengths[0]
        bend = self._sine * swing @ self._rows
        if exact:
            bend -= self._allowed * (rest - self._outward * outward) / self._lengths[1]
        return 2 * self.weight * (self._slope * along + self._excess * bend)

    def diagonal(self) -> np.ndarray:
        return 2 * self.weight * (self._rows**2).sum(axis=0)

    def measure(self, coefficients: np.ndarray) -> float:
        return self._split(coefficients)[0] ** 2

    def outside_gradient(self, wanted: int) -> list[Image]:
        factors = 2 * self.weight * self._excess * self._sine * self._inward
        parts = zip(self._offered, factors, strict=False)
        orbits = self._basis.orbits
        return [on_all_strings(other.scaled(factor), orbits, self._team) for other, factor in parts]

    def curvature(self, strings: Strings) -> np.ndarray | float:
        return 2 * self.weight * sum(other.on(strings) ** 2 for other in self._offered)

    def _split(self, coefficients: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, list[float]]:
        """The distance from the cone, the overlaps, the rest of τ, and the lengths of those two."""
        inside = self._team.sum(self._rows @ coefficients)
        outside = coefficients - inside @ self._rows
        lengths = [float(np.linalg.norm(inside)), norm(outside, self._team)]
        excess = self._sine * lengths[0] - self._allowed * lengths[1]
        return max(0.0, excess), inside, outside, lengths
