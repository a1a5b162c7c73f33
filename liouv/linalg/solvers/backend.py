"""The interface behind which the linear algebra libraries sit. Vectors are one rank's slices."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from liouv.linalg.assembly.rows import DividedRows
from liouv.linalg.solvers.preconditioner import Preconditioner
from liouv.runtime.kernels.compiling import clock
from liouv.runtime.ranks.team import Team

if TYPE_CHECKING:
    from liouv.linalg.solvers.eigen import Eigensolver

MAX_ITERATIONS = 500  # of one Krylov solve; a Newton step usually takes about ten
Product = Callable[[np.ndarray], np.ndarray]


class Matrix(ABC):
    """A sparse matrix on all ranks, on the arrays of our `rows`. Every method is collective."""

    rows: DividedRows

    @abstractmethod
    def apply(self, vector: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def apply_transpose(self, vector: np.ndarray) -> np.ndarray: ...

    def with_ghosts(self, vector: np.ndarray) -> np.ndarray:
        """Our slice of a vector, followed by its values in the columns `rows.ghosts`."""
        return vector

    def to_owners(self, local: np.ndarray) -> np.ndarray:
        """The transpose of `with_ghosts`: each ghost's value is added to its owner's."""
        return local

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
    largest_index = 2**63 - 1  # of a matrix's rows, over all ranks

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
