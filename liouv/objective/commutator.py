"""The term Σ_A ‖[A, τ]‖², for a Hamiltonian, symmetries or other l-bits; or with {A, τ}."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from liouv.algebra.strings import Strings
from liouv.assembly.buckets import Buckets
from liouv.assembly.gram import gram_matrix
from liouv.assembly.local_products import LocalProducts, TermTable, visit_threshold
from liouv.assembly.rows import CommutatorRows
from liouv.objective.terms import Figure, Part, Point, Pull, Term, gathered, largest_rows
from liouv.solvers.backend import Backend

_VISITS_PER_PAIR = 3.0  # all of a term's operators share them
_ROWS_PER_WANTED = 2.0
_VISITS_PER_WANTED = 30.0


@dataclass(frozen=True, eq=False)
class CommutatorTerm(Term):
    """With `screened`, only the largest products enter the search and its reported figure."""

    name: str
    weight: float
    tables: Sequence[TermTable]
    screened: bool = False

    def assemble(self, point: Point, backend: Backend, pairs: float) -> "CommutatorPart":
        visits = _VISITS_PER_PAIR * pairs if self.screened else np.inf
        return CommutatorPart(self, point, backend, visits)


class CommutatorPart(Part):
    """`rows` holds our rows of L for each operator, and `commutant` our share of 2 w Lᵀ L."""

    def __init__(self, term: CommutatorTerm, point: Point, backend: Backend, visits: float) -> None:
        self.weight, self._team = term.weight, backend.team
        magnitudes = np.abs(point.coefficients)
        threshold = visit_threshold(term.tables, point.basis, magnitudes, visits)
        self.rows = [
            CommutatorRows(table, point.basis, self._team.share, magnitudes, threshold)
            for table in term.tables
        ]
        matrices = [rows.matrix for rows in self.rows]
        self._bounds = np.cumsum([0] + [matrix.shape[0] for matrix in matrices])
        stacked = matrices[0] if len(matrices) == 1 else sparse.vstack(matrices, format="csr")
        self.commutant = gram_matrix(stacked)
        self.commutant.data *= 2 * self.weight
        self._diagonal = self.commutant.diagonal()
        self.entries = stacked.nnz + self.commutant.nnz
        self._liouvillian = backend.matrix(stacked)
        self._hessian = backend.matrix(self.commutant)

    def evaluate(self, coefficients: np.ndarray) -> float:
        # Summing squares stays accurate where cᵀ C c would cancel to noise.
        self._residual = self._liouvillian.apply(coefficients)
        return float(self._residual @ self._residual)

    def gradient_share(self) -> np.ndarray:
        return 2 * self.weight * self._liouvillian.apply_transpose(self._residual)

    def hessian_share(self, vector: np.ndarray, exact: bool) -> np.ndarray:
        return self._hessian.apply(vector)

    def diagonal_share(self) -> np.ndarray:
        return self._diagonal

    def sparse_share(self) -> sparse.csr_array:
        return self.commutant

    def measure(self, point: Point, exact: bool | None) -> Figure:
        residual = self._liouvillian.apply(point.coefficients)
        return Figure(self._team.sum(residual @ residual))

    def largest_residuals(self, count: int) -> list[Point]:
        """For each operator, its image of τ, cut to the `count` largest terms of them all."""
        chosen = largest_rows(np.abs(self._residual), count, self._team)
        cuts = np.searchsorted(chosen, self._bounds)
        images = []
        for index, rows in enumerate(self.rows):
            ours = chosen[cuts[index] : cuts[index + 1]]
            strings, signs = rows.strings(ours - self._bounds[index])
            images.append(gathered(Point(strings, signs * self._residual[ours]), self._team))
        return images

    def pulls(self, buckets: Buckets, wanted: int) -> list[Pull]:
        images = self.largest_residuals(int(_ROWS_PER_WANTED * wanted))
        total = sum(map(len, images))
        return [
            self.pull(rows.table, image, buckets, _VISITS_PER_WANTED * wanted * len(image) / total)
            for rows, image in zip(self.rows, images, strict=True)
            if len(image)
        ]

    def pull(self, table: TermTable, image: Point, buckets: Buckets, visits: float) -> Pull:
        """2 w Lᵀ `image`, on all strings. L is antisymmetric for commutators, else symmetric."""
        magnitudes = np.abs(image.coefficients)
        threshold = visit_threshold([table], image.basis, magnitudes, visits)
        source = LocalProducts(table, image.basis, buckets, magnitudes, threshold)
        scale = (4 if table.anticommutator else -4) * self.weight
        return Pull(source, scale * image.coefficients, table.coefficients)

    def curvature(self, strings: Strings) -> np.ndarray | float:
        return 2 * self.weight * sum(rows.table.rough_norms(strings) for rows in self.rows)

    def close(self) -> None:
        self._liouvillian.close()
        self._hessian.close()
