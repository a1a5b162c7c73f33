"""The term ‖τ² - I‖², screened while minimising."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from liouv.algebra.strings import Strings
from liouv.assembly.buckets import Buckets
from liouv.assembly.commuting_weight import CommutingWeight
from liouv.assembly.pair_products import PairProducts
from liouv.assembly.rows import SquareRows
from liouv.assembly.screening import screening_threshold
from liouv.objective.norms import measure_binarity
from liouv.objective.terms import Figure, Part, Point, Pull, Term, gathered, largest_rows
from liouv.solvers.backend import Backend

_ROWS_PER_WANTED = 0.5
_PAIRS_PER_WANTED = 10.0


@dataclass(frozen=True)
class BinarityTerm(Term):
    weight: float
    name: str = "binarity"

    def assemble(self, point: Point, backend: Backend, pairs: float) -> "BinarityPart":
        return BinarityPart(self.weight, point, backend, pairs)


class BinarityPart(Part):
    """With L the anticommutator matrix, the residual is R = L c / 2 - I."""

    def __init__(self, weight: float, point: Point, backend: Backend, pairs: float) -> None:
        self.weight, self._team, self._basis = weight, backend.team, point.basis
        self.rows = SquareRows(point.basis, self._team.share, np.abs(point.coefficients), pairs)
        self._matrix = backend.matrix(self.rows.matrix)

    @property
    def screened(self) -> bool:
        return self.rows.threshold > 0

    def evaluate(self, coefficients: np.ndarray) -> float:
        self._coefficients = coefficients
        self.rows.refresh(coefficients)
        self._residual = self._matrix.apply(coefficients / 2)
        if self.rows.has_identity:
            self._residual[0] -= 1
        return float(self._residual @ self._residual)

    def screened_value(self) -> float:
        """The binarity of the normalised τ as the screened pairs see it."""
        rest = self._residual[int(self.rows.has_identity) :]
        return self._team.sum(rest @ rest) / float(self._coefficients @ self._coefficients) ** 2

    def gradient_share(self) -> np.ndarray:
        return 2 * self.weight * self._matrix.apply_transpose(self._residual)

    def hessian_share(self, vector: np.ndarray, exact: bool) -> np.ndarray:
        image = self._matrix.apply_transpose(self._matrix.apply(vector))
        if exact:
            image += self.rows.second_order(self._residual, vector)
        return 2 * self.weight * image

    def diagonal_share(self) -> np.ndarray:
        return 2 * self.weight * self.rows.column_norms()

    def measure(self, point: Point, exact: bool | None) -> Figure:
        if not self.screened:
            return Figure(self.screened_value())
        return measure_binarity(point, self._team, exact)

    def pulls(self, buckets: Buckets, wanted: int) -> list[Pull]:
        skipped = int(self.rows.has_identity)  # the identity pulls only on strings in the basis
        sizes = np.abs(self._residual[skipped:])
        ours = skipped + largest_rows(sizes, int(_ROWS_PER_WANTED * wanted), self._team)
        strings, signs = self.rows.strings(ours)
        residual = gathered(Point(strings, signs * self._residual[ours]), self._team)
        if not residual.coefficients.any():
            return []
        left, right = np.abs(residual.coefficients), np.abs(self._coefficients)
        threshold = screening_threshold(left, right, _PAIRS_PER_WANTED * wanted)
        source = PairProducts(residual.basis, left, buckets, threshold, (self._basis, right))
        return [Pull(source, 4 * self.weight * residual.coefficients, self._coefficients)]

    def curvature(self, strings: Strings) -> np.ndarray:
        return 8 * self.weight * self._commuting_weight.of(strings)

    @cached_property
    def _commuting_weight(self) -> CommutingWeight:
        return CommutingWeight(self._basis, self._coefficients**2)

    def close(self) -> None:
        self._matrix.close()
