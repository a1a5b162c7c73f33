"""The term s‖x‖² - 2⟨b, x⟩, which with ‖L x‖² makes the linear system (C_H + s) x = b."""

from dataclasses import dataclass

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.products.generator import Symmetry
from liouv.linalg.products.sums import Image
from liouv.linalg.solvers.backend import Backend
from liouv.search.objective.overlaps import on_all_strings, projections
from liouv.search.objective.terms import AssembledTerm, Footprint, Plan, Term


@dataclass(frozen=True, eq=False)
class Pull(Term["AssembledPull"]):
    """s is the `shift`, and b the `target`: a plain operator that every rank holds whole."""

    shift: float
    target: Combination
    name: str = "pull"
    weight: float = 1.0

    def assemble(
        self, basis: Basis, coefficients: np.ndarray, backend: Backend, plan: Plan
    ) -> "AssembledPull":
        return AssembledPull(self, basis)

    def footprint(self, pairs_per_string: float, sites_per_string: float) -> Footprint:
        return Footprint(np.dtype(float).itemsize)

    def is_kept_by(self, symmetry: Symmetry) -> bool:
        return symmetry.keeps(self.target)


class AssembledPull(AssembledTerm):
    def __init__(self, term: Pull, basis: Basis) -> None:
        self.weight, self.shift, self._term, self._basis = term.weight, term.shift, term, basis
        (self.target,) = projections([term.target], basis)

    def evaluate(self, coefficients: np.ndarray) -> float:
        self._coefficients = coefficients
        return float(coefficients @ (self.shift * coefficients - 2 * self.target))

    def gradient(self) -> np.ndarray:
        return 2 * (self.shift * self._coefficients - self.target)

    def hessian_product(self, vector: np.ndarray, exact: bool) -> np.ndarray:
        return 2 * self.shift * vector

    def diagonal(self) -> np.ndarray:
        return np.full(len(self.target), 2 * self.shift)

    def measure(self, coefficients: np.ndarray) -> float:
        return self._basis.team.sum(self.evaluate(coefficients))

    def outside_gradient(self, wanted: int) -> list[Image]:
        return [
            on_all_strings(self._term.target.scaled(-2.0), self._basis.orbits, self._basis.team)
        ]

    def curvature(self, strings: Strings) -> float:
        return 2 * self.shift

    def can_restrict(self) -> bool:
        return True

    def restrict(self, kept: np.ndarray, basis: Basis) -> None:
        self._basis, self.target = basis, self.target[kept]
