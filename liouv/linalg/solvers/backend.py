"""The interface behind which the linear algebra libraries sit. Vectors are one rank's slices."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from liouv.linalg.assembly.commutant import Triangle
from liouv.linalg.assembly.rows import DividedRows
from liouv.linalg.solvers.preconditioner import Preconditioner
from liouv.runtime.kernels.compiling import clock
from liouv.runtime.ranks.layout import Layout
from liouv.runtime.ranks.team import Team

if TYPE_CHECKING:
    from liouv.linalg.solvers.eigen import Eigensolver

MAX_ITERATIONS = 500  # of one Krylov solve; a Newton step usually takes about ten
Product = Callable[[np.ndarray], np.ndarray]


class Matrix(ABC):
    """A sparse matrix on all ranks, on the arrays of our `rows`. Every method is collective.

    A rank fetches the entries of a vector that its rows need, multiplies them as one rank on its
    own would, and hands any sums for other ranks' columns back to those.
    """

    name: str
    rows: DividedRows

    def apply(self, vector: np.ndarray) -> np.ndarray:
        image = self._multiply(self.to_local(vector))
        return self.to_owners(image) if isinstance(self.rows, Triangle) else image

    def apply_transpose(self, vector: np.ndarray) -> np.ndarray:
        return self.to_owners(self._multiply_transpose(vector))

    def to_local(self, vector: np.ndarray) -> np.ndarray:
        """From our slice of a vector, its entries in the columns `rows.numbers`."""
        return vector

    def to_owners(self, local: np.ndarray) -> np.ndarray:
        """The transpose of `to_local`: our slice of the sum of all ranks' local vectors."""
        return local

    @abstractmethod
    def _multiply(self, local: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _multiply_transpose(self, vector: np.ndarray) -> np.ndarray: ...

    def values_changed(self) -> None:
        """To be called after writing to the values of `rows`."""
        return

    @abstractmethod
    def close(self) -> None: ...


class Step(NamedTuple):
    """An approximate solution; `direction` is None if the matrix proved indefinite."""

    direction: np.ndarray | None
    iterations: int
    converged: bool = True


class KrylovSolver(Protocol):
    def __call__(self, product: Product, right_side: np.ndarray, tolerance: float) -> Step:
        """Solve A x = `right_side`, where `product` gives A v."""


class Backend(ABC):
    """Sparse products, Krylov solves and eigenvectors on a team, with a clock per phase."""

    name: str
    eigensolver: "Eigensolver"
    blocks_only = True  # whether `krylov` needs no more of a preconditioner than its blocks

    def __init__(self, team: Team) -> None:
        self.team = team
        self.seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """A block whose time is added to ``seconds[name]``."""
        began = clock()
        try:
            yield
        finally:
            self.seconds[name] += clock() - began

    @abstractmethod
    def matrix(self, rows: DividedRows, name: str, filled: bool = True) -> Matrix:
        """Unless `filled`, the values mean nothing before the first `values_changed`."""

    def cut_down(
        self, matrix: Matrix, kept: np.ndarray, layout: Layout, square: bool = False
    ) -> Matrix:
        """With our `kept` columns, and if it is `square` those rows. The `matrix` is spent."""
        rows = matrix.rows
        numbers = np.full(rows.layout.owned, -1.0)
        numbers[kept] = np.arange(layout.first, layout.first + layout.owned)
        numbers = matrix.to_local(numbers)
        matrix.close()
        rows = rows.cut_down(numbers, layout, kept if square else np.arange(len(rows)))
        return self.matrix(rows, matrix.name)

    @abstractmethod
    def krylov(
        self, preconditioner: Preconditioner, most: int = MAX_ITERATIONS
    ) -> AbstractContextManager[KrylovSolver]:
        """A solver that takes at `most` so many iterations."""

    def curvature_test(
        self, preconditioner: Preconditioner
    ) -> AbstractContextManager[KrylovSolver]:
        """Conjugate gradients, whatever method the user has chosen for Newton's steps."""
        return self.krylov(preconditioner)
