"""Terms on τ's overlaps with a few given operators."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from liouv.objective.terms import Figure, Part, Point, Term
from liouv.solvers.backend import Backend


@dataclass(frozen=True, eq=False)
class OverlapTerm(Term):
    """The square of the amount by which the length of the overlaps exceeds `allowed`."""

    name: str
    weight: float
    operators: Sequence[Point]
    allowed: float = 0.0

    def assemble(self, point: Point, backend: Backend, pairs: float) -> Part:
        return _OverlapPart(self, projections(self.operators, point), backend.team.size)


def projections(operators: Sequence[Point], point: Point) -> np.ndarray:
    """Each operator's coefficients on the basis of `point`, as rows."""
    rows = np.zeros((len(operators), len(point)))
    for row, operator in zip(rows, operators, strict=True):
        positions = point.basis.positions_of(operator.basis)
        row[positions[positions >= 0]] = operator.coefficients[positions >= 0]
    return rows


class _OverlapPart(Part):
    """So cheap that each rank computes all of it, and takes an equal share."""

    def __init__(self, term: OverlapTerm, rows: np.ndarray, ranks: int) -> None:
        self.weight, self._allowed, self._rows, self._ranks = term.weight, term.allowed, rows, ranks

    def evaluate(self, coefficients: np.ndarray) -> float:
        self._overlaps = self._rows @ coefficients
        self._length = float(np.linalg.norm(self._overlaps))
        self._excess = max(0.0, self._length - self._allowed)
        return self._excess**2 / self._ranks

    def gradient_share(self) -> np.ndarray:
        return self._pulled_back(self._overlaps * (self._excess and self._excess / self._length))

    def hessian_share(self, vector: np.ndarray, exact: bool) -> np.ndarray:
        change = self._rows @ vector
        if self._allowed == 0:
            return self._pulled_back(change)
        if self._excess == 0:
            return np.zeros(len(vector))
        along = self._overlaps * (self._overlaps @ change) / self._length**2
        return self._pulled_back(along + (change - along) * self._excess / self._length)

    def diagonal_share(self) -> np.ndarray:
        return 2 * self.weight * (self._rows**2).sum(axis=0) / self._ranks

    def measure(self, point: Point, exact: bool | None) -> Figure:
        length = float(np.linalg.norm(self._rows @ point.coefficients))
        return Figure(max(0.0, length - self._allowed) ** 2)

    def _pulled_back(self, overlaps: np.ndarray) -> np.ndarray:
        return 2 * self.weight / self._ranks * (overlaps @ self._rows)
