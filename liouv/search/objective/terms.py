"""What a term of an objective provides, before and after it is assembled in a basis."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.rows import DividedRows
from liouv.linalg.products.records import ProductSource
from liouv.linalg.solvers.backend import Backend


class Figure(NamedTuple):
    """A measured value and its standard error, which is 0 if the value is exact."""

    value: float
    error: float = 0.0


class Plan(NamedTuple):
    """How many `pairs` a screened term keeps, and whether the basis may yet be expanded."""

    pairs: float
    expandable: bool = True


class OutsideGradient(NamedTuple):
    """A part of the gradient on all strings: the source's map, applied to these coefficients."""

    source: ProductSource
    coefficients: np.ndarray


class Term(ABC):
    """`weight` times a sum of squares."""

    name: str
    weight: float

    @abstractmethod
    def assemble(
        self, basis: Basis, coefficients: np.ndarray, backend: Backend, plan: Plan
    ) -> "AssembledTerm":
        """The term in `basis`. Screening goes by the `coefficients`."""

    def operators(self) -> Sequence[Combination]:
        """The operators that define the term. A symmetry must keep each of them."""
        return ()


class AssembledTerm(ABC):
    """A term in one basis. Vectors are our slices, and every method is collective.

    Derivatives carry the weight, and refer to the coefficients last given to `evaluate`.
    """

    weight: float

    @abstractmethod
    def evaluate(self, coefficients: np.ndarray) -> float:
        """Our summand of the value, without the weight."""

    def rescale(self, coefficients: np.ndarray, factor: float) -> float:
        """As `evaluate`, for coefficients that are `factor` times the last ones."""
        return self.evaluate(coefficients)

    @abstractmethod
    def gradient(self) -> np.ndarray: ...

    @abstractmethod
    def hessian_product(self, vector: np.ndarray, exact: bool) -> np.ndarray:
        """The Hessian times `vector`; unless `exact`, only its positive semidefinite part."""

    @abstractmethod
    def diagonal(self) -> np.ndarray:
        """The diagonal of that positive semidefinite part."""

    def sparse_hessian(self) -> tuple[float, DividedRows] | None:
        """The Hessian as a factor and a matrix, if it is sparse."""
        return None

    @abstractmethod
    def measure(self, coefficients: np.ndarray) -> float:
        """The term, without weight, at normalised coefficients."""

    def outside_gradient(self, wanted: int) -> list[OutsideGradient]:
        """The gradient outside the basis, screened for finding the `wanted` best strings."""
        return []

    def curvature(self, strings: Strings) -> np.ndarray | float:
        """Roughly the Hessian's diagonal, for strings outside the basis. Not collective."""
        return 0.0

    def can_restrict(self) -> bool:
        return False

    def restrict(self, kept: np.ndarray, basis: Basis) -> None:
        """Become the term in a `basis` of our `kept` columns."""
        raise NotImplementedError

    def close(self) -> None:
        """Release the backend's matrices."""
        return
