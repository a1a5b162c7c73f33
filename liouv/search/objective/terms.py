"""What a term of an objective provides, before and after it is assembled in a basis."""

from abc import ABC, abstractmethod
from contextlib import closing
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.commutant import Triangle
from liouv.linalg.products.generator import Symmetry
from liouv.linalg.products.sums import Image
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.symmetry.orbits import Orbits


class Figure(NamedTuple):
    """A measured value and its standard error, which is 0 if the value is exact."""

    value: float
    error: float = 0.0


class Plan(NamedTuple):
    """How many `pairs` a screened term keeps, and whether the basis may yet be expanded.

    `fineness` lowers the floors under the entries of long columns by that factor.
    """

    pairs: float
    expandable: bool = True
    fineness: float = 1.0


class Footprint(NamedTuple):
    """What a term takes for each unknown: at its peak, and in its largest matrix."""

    bytes: float
    entries: float = 0.0


Assembled = TypeVar("Assembled", bound="AssembledTerm", covariant=True)


class Term(ABC, Generic[Assembled]):
    """`weight` times a sum of squares. Its `name` only labels it in reports."""

    name: str
    weight: float

    @abstractmethod
    def assemble(
        self, basis: Basis, coefficients: np.ndarray, backend: Backend, plan: Plan
    ) -> Assembled:
        """The term in `basis`. Screening goes by the `coefficients`."""

    @abstractmethod
    def footprint(self, pairs_per_string: float, sites_per_string: float) -> Footprint:
        """A guess, before anything is assembled."""

    def is_kept_by(self, symmetry: Symmetry) -> bool:
        """Whether the symmetry leaves the term unchanged. Saying no only costs time."""
        return False

    def measure_alone(self, plain: Combination, backend: Backend) -> float:
        """The term, without weight, at our piece of any normalised operator. Collective."""
        basis = Basis.of(plain.strings, Orbits(), backend.team)
        with closing(
            self.assemble(basis, plain.coefficients, backend, Plan(np.inf, False))
        ) as term:
            term.evaluate(plain.coefficients)
            return term.measure(plain.coefficients)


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

    def sparse_hessian(self) -> tuple[float, Triangle] | None:
        """The Hessian as a factor and a matrix, if it is sparse."""
        return None

    @abstractmethod
    def measure(self, coefficients: np.ndarray) -> float:
        """The term, without weight, at normalised coefficients."""

    @abstractmethod
    def outside_gradient(self, wanted: int) -> list[Image]:
        """The gradient outside the basis, screened for finding the `wanted` best strings."""

    @abstractmethod
    def curvature(self, strings: Strings) -> np.ndarray | float:
        """Roughly the Hessian's diagonal, for strings outside the basis. Not collective."""

    def footprint(self, guess: Footprint) -> Footprint:
        """The term's `guess`, corrected by what it has come to hold."""
        return guess

    def can_restrict(self) -> bool:
        return False

    def restrict(self, kept: np.ndarray, basis: Basis) -> None:
        """Become the term in a `basis` of our `kept` columns."""
        raise NotImplementedError

    def close(self) -> None:
        """Release the backend's matrices."""
        return
