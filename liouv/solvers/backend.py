"""The interface behind which the linear algebra libraries sit."""

import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from liouv.assembly.blocks import Layout
from liouv.ranks.team import Team

Product = Callable[[np.ndarray], np.ndarray]


class Matrix(Protocol):
    """One rank's rows of a sparse matrix. It shares its values with the array it was made from."""

    def apply(self, vector: np.ndarray) -> np.ndarray: ...
    def apply_transpose(self, vector: np.ndarray) -> np.ndarray: ...
    def close(self) -> None: ...


class Step(NamedTuple):
    """An approximate solution; `direction` is None if the matrix proved indefinite."""

    direction: np.ndarray | None
    iterations: int
    converged: bool = True


class KrylovSolver(Protocol):
    def __call__(self, product: Product, right_side: np.ndarray, tolerance: float) -> Step:
        """Solve A x = `right_side`, where `product` gives this rank's share of A v."""


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """M = the sum over ranks of `matrix`, plus `diagonal`."""

    matrix: sparse.csr_array
    diagonal: np.ndarray
    layout: Layout

    def owned_rows(self, team: Team, *, blocks_only: bool) -> sparse.csr_array:
        """Our rows of M, or of its block diagonal."""
        share = self.layout.block_diagonal(self.matrix) if blocks_only else self.matrix
        owned = self.layout.owned(team.rank)
        shape = (owned.stop - owned.start, self.layout.size)
        rows = np.arange(shape[0] + 1, dtype=np.int32)
        diagonal = sparse.csr_array((self.diagonal[owned], rows[:-1] + owned.start, rows), shape)
        return sum_owned_rows(share, self.layout, team) + diagonal


def sum_owned_rows(share: sparse.csr_array, layout: Layout, team: Team) -> sparse.csr_array:
    """Our rows of the sum over ranks of a square matrix."""
    if team.size == 1:
        return share
    parts = team.exchange([share[layout.owned(rank)] for rank in range(team.size)])
    return sum(parts[1:], parts[0])


@dataclass(frozen=True, eq=False)
class Eigenproblem:
    """The `count` lowest eigenvectors of the sum over ranks of `matrix`.

    They are sought orthogonal to the orthonormal rows of `excluded`, from the rows of `initial`.
    """

    matrix: sparse.csr_array
    layout: Layout
    initial: np.ndarray
    count: int = 1
    excluded: np.ndarray | None = None
    tolerance: float = 1e-8


class Backend(ABC):
    """Sparse products, Krylov solves and eigenvectors on a team, with a clock per phase."""

    name: str

    def __init__(self, team: Team) -> None:
        self.team = team
        self.seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds[name] += time.perf_counter() - began

    @abstractmethod
    def matrix(self, rows: sparse.csr_array) -> Matrix: ...

    @abstractmethod
    def krylov(self, preconditioner: Preconditioner) -> AbstractContextManager[KrylovSolver]: ...

    @abstractmethod
    def lowest(self, problem: Eigenproblem) -> np.ndarray:
        """Eigenvectors as rows, on every rank; fewer than asked for if some did not converge."""
