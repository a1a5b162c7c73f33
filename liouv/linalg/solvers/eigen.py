"""What an eigensolver is asked, and the interface behind which SLEPc and SciPy sit."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from liouv.errors import SolverError
from liouv.linalg.solvers.backend import Matrix, Product
from liouv.runtime.ranks.layout import Layout

Form = Literal["lowest", "inverse"]
_TINY = 4  # no library iterates on so few unknowns


class MethodFailed(SolverError):
    """Raised on all ranks at the same point, so that they can go on to another method."""


class NotConverged(MethodFailed):
    """An iteration reached its limit."""


@dataclass(frozen=True, eq=False)
class Eigenproblem:
    """`count` eigenvectors of a symmetric matrix, from the rows of `initial`. Vectors are slices.

    Attributes
    ----------
    form
        "lowest" asks for the smallest eigenvalues of a matrix whose entries are near 1, to an
        absolute `tolerance`. "inverse" asks for the largest, to a relative one.
    product, entries
        The matrix times a vector, and a function that gives our rows of it. Without a `product`
        the entries are the matrix; beside one they only serve a user's preconditioner.
    preconditioner
        For "lowest". Without one the matrix must be small.
    """

    form: Form
    product: Product | None
    layout: Layout
    count: int
    initial: np.ndarray
    tolerance: float = 1e-8
    max_iterations: int = 2000
    preconditioner: Product | None = None
    entries: Callable[[], sparse.csr_array] | None = None


class Eigensolver(ABC):
    """A library's eigensolvers. Collective.

    Attributes
    ----------
    has_options, chosen_form
        Whether the user has set any option of the eigensolver, and the form that the method
        which they named needs.
    needs_entries
        Whether that method factorises the matrix.
    """

    has_options = needs_entries = False
    chosen_form: Form | None = None

    @abstractmethod
    def eigenvectors(self, problem: Eigenproblem) -> np.ndarray:
        """As rows. Of an "inverse", fewer than `count` may converge; none is `NotConverged`."""


def lowest_vector(matrix: Matrix, initial: np.ndarray, solver: Eigensolver) -> np.ndarray:
    """One row with the lowest eigenvector of a small C_H, or none if it does not converge."""
    layout = matrix.rows.layout
    if layout.total <= _TINY and solver.chosen_form:
        return dense_lowest(matrix.apply, layout, 1)
    # The wanted eigenvalue may be zero, so the mean one is the unit of residuals.
    rows = matrix.rows.to_scipy()
    trace = layout.team.sum(rows.diagonal(layout.first).sum())
    unit = trace / layout.total if trace else 1.0
    problem = Eigenproblem("lowest", None, layout, 1, initial, entries=lambda: rows / unit)
    try:
        return solver.eigenvectors(problem)
    except NotConverged:
        return initial[:0]


def dense_lowest(product: Product, layout: Layout, count: int) -> np.ndarray:
    """The `count` lowest eigenvectors by LAPACK, as rows. Collective."""
    ours = slice(layout.first, layout.first + layout.owned)
    columns = np.array([product(unit[ours].copy()) for unit in np.eye(layout.total)])
    whole = layout.team.concatenate(columns.T)
    # One rank decides, since within a degenerate level any rotation would be right.
    vectors = np.linalg.eigh(whole)[1] if layout.team.rank == 0 else whole[:0]
    return layout.team.concatenate(vectors[:, :count])[ours].T.copy()
