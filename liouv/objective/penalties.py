"""Terms on τ's overlaps with a few given operators."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from liouv.objective.terms import Figure, Part, Point, Term
from liouv.solvers.backend import Backend


@dataclass(frozen=True, eq=False)
class OverlapTerm(Term):
    """The sum of the squared overlaps, or with `allowed` only their excess.

    That is the squared distance from the cone of operators whose normalised overlaps, with
    orthonormal `operators`, have at most this length. Shrinking τ does not evade it.
    """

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
        self._sine, self._scale = (1 - term.allowed**2) ** 0.5, 2 * term.weight / ranks

    def evaluate(self, coefficients: np.ndarray) -> float:
        self._excess, self._inside, self._outside = self._split(coefficients)
        self._lengths = [np.linalg.norm(part) or 1.0 for part in (self._inside, self._outside)]
        self._slope = self._sine * (self._inside @ self._rows) / self._lengths[0]
        self._slope -= self._allowed * self._outside / self._lengths[1]
        return self._excess**2 / self._ranks

    def gradient_share(self) -> np.ndarray:
        return self._scale * self._excess * self._slope

    def hessian_share(self, vector: np.ndarray, exact: bool) -> np.ndarray:
        change = self._rows @ vector
        if self._allowed == 0:
            return self._scale * (change @ self._rows)
        if self._excess == 0:
            return np.zeros(len(vector))
        bend = self._sine * _turn(self._inside, change, self._lengths[0]) @ self._rows
        if exact:
            rest = vector - change @ self._rows
            bend -= self._allowed * _turn(self._outside, rest, self._lengths[1])
        return self._scale * (self._slope * (self._slope @ vector) + self._excess * bend)

    def diagonal_share(self) -> np.ndarray:
        return self._scale * (self._rows**2).sum(axis=0)

    def measure(self, point: Point, exact: bool | None) -> Figure:
        return Figure(self._split(point.coefficients)[0] ** 2)

    def _split(self, coefficients: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The distance from the cone, the overlaps, and the rest of τ."""
        inside = self._rows @ coefficients
        outside = coefficients - inside @ self._rows
        excess = self._sine * np.linalg.norm(inside) - self._allowed * np.linalg.norm(outside)
        return max(0.0, float(excess)), inside, outside


def _turn(vector: np.ndarray, change: np.ndarray, length: Any) -> np.ndarray:
    """How the direction of `vector` moves with `change`."""
    return (change - vector * (vector @ change) / length**2) / length
