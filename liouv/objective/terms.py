"""What a term of an objective provides, before and after it is assembled in a basis."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from liouv.algebra.strings import Strings
from liouv.assembly.blocks import block_order
from liouv.assembly.buckets import Buckets, ProductSource
from liouv.ranks.team import Team
from liouv.solvers.backend import Backend


@dataclass(frozen=True, eq=False)
class Point:
    """Real coefficients on a basis of distinct strings."""

    basis: Strings
    coefficients: np.ndarray

    def __len__(self) -> int:
        return len(self.basis)

    def take(self, rows: np.ndarray) -> "Point":
        return Point(self.basis.take(rows), self.coefficients[rows])

    def in_block_order(self) -> "Point":
        return self.take(block_order(self.basis))

    def normalised(self) -> "Point":
        return Point(self.basis, self.coefficients / np.linalg.norm(self.coefficients))

    @staticmethod
    def join(parts: "list[Point]") -> "Point":
        coefficients = np.concatenate([part.coefficients for part in parts])
        return Point(Strings.join([part.basis for part in parts]), coefficients)


class Figure(NamedTuple):
    """A measured value and its standard error, which is 0 if the value is exact."""

    value: float
    error: float = 0.0


class Pull(NamedTuple):
    """A part of the gradient on all strings: the sum of these products, weighted."""

    source: ProductSource
    left_values: np.ndarray
    right_values: np.ndarray


class Part(ABC):
    """A term assembled in one basis. A share is one rank's summand, with the weight applied.

    Derivatives refer to the coefficients last given to `evaluate`.
    """

    weight: float

    @abstractmethod
    def evaluate(self, coefficients: np.ndarray) -> float:
        """Our share of the value, without the weight."""

    @abstractmethod
    def gradient_share(self) -> np.ndarray: ...

    @abstractmethod
    def hessian_share(self, vector: np.ndarray, exact: bool) -> np.ndarray:
        """The Hessian times `vector`; unless `exact`, only its positive semidefinite part."""

    @abstractmethod
    def diagonal_share(self) -> np.ndarray:
        """The diagonal of that positive semidefinite part."""

    def sparse_share(self) -> sparse.csr_array | None:
        """The Hessian as a matrix, if it is sparse."""
        return None

    @abstractmethod
    def measure(self, point: Point, exact: bool | None) -> Figure:
        """The term, without weight or screening, at a normalised `point` in our basis."""

    def pulls(self, buckets: Buckets, wanted: int) -> list[Pull]:
        """The gradient outside the basis, screened for finding the `wanted` best strings."""
        return []

    def curvature(self, strings: Strings) -> np.ndarray | float:
        """Roughly the Hessian's diagonal, for strings outside the basis."""
        return 0.0

    def close(self) -> None:
        """Release the backend's matrices."""
        return


class Term(ABC):
    """`weight` times a sum of squares."""

    name: str
    weight: float

    @abstractmethod
    def assemble(self, point: Point, backend: Backend, pairs: float) -> Part:
        """The term in `point`'s basis. A screened term keeps about `pairs` products."""


def largest_rows(values: np.ndarray, count: int, team: Team) -> np.ndarray:
    """Our rows among the `count` largest of all ranks, and those that tie with the last."""
    ours = values if len(values) <= count else np.partition(values, -count)[-count:]
    everyone = np.concatenate(team.gather(ours))
    if len(everyone) < count:
        return np.arange(len(values))
    return np.flatnonzero(values >= np.partition(everyone, -count)[-count] * (1 - 1e-6))


def gathered(ours: Point, team: Team) -> Point:
    return ours if team.size == 1 else Point.join(team.gather(ours))
