"""The term Σ_A ‖[A, τ]‖², for a Hamiltonian, symmetries or other l-bits; or with {A, τ}."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.liouvillian import Liouvillian
from liouv.linalg.assembly.rows import DividedRows
from liouv.linalg.products.records import ProductSource
from liouv.linalg.products.screening import Spectrum
from liouv.linalg.products.terms import TermTable, visit_threshold
from liouv.linalg.solvers.backend import Backend, Matrix
from liouv.linalg.symmetry.orbits import Orbits
from liouv.runtime.ranks.team import Team
from liouv.search.objective.terms import AssembledTerm, OutsideGradient, Plan, Term

_VISITS_PER_PAIR = 3.0  # all of a term's operators share them
_ROWS_PER_WANTED = 1.0  # more rows cost time, and choose no better strings
_VISITS_PER_WANTED = 25.0


@dataclass(frozen=True, eq=False)
class CommutatorNorm(Term):
    """With `screened`, only the largest products enter the search and its reported figure."""

    name: str
    weight: float
    tables: Sequence[TermTable]
    screened: bool = False

    def assemble(
        self, basis: Basis, coefficients: np.ndarray, backend: Backend, plan: Plan
    ) -> "AssembledCommutatorNorm":
        visits = _VISITS_PER_PAIR * plan.pairs if self.screened else np.inf
        piece = Combination(basis.strings, coefficients)
        sources = _sources(self.tables, piece, basis.orbits, visits, basis.team)
        liouvillian = Liouvillian(sources, basis, labelled=plan.expandable)
        return AssembledCommutatorNorm(self, basis, liouvillian, backend)

    def operators(self) -> Sequence[Combination]:
        return [table.operator for table in self.tables]


class AssembledCommutatorNorm(AssembledTerm):
    """‖L_H c‖², with the Hessian 2 C_H.

    Attributes
    ----------
    liouvillian, commutant
        L_H, without its lone rows, and C_H, as the backend's matrices.
    lone_squares
        What the lone rows add to ‖L_H c‖², per squared coefficient.
    """

    def __init__(
        self, term: CommutatorNorm, basis: Basis, assembled: Liouvillian, backend: Backend
    ) -> None:
        self.weight, self._term, self._backend = term.weight, term, backend
        self._matrices: list[Matrix] = []
        self._take(basis, assembled)

    @property
    def tables(self) -> Sequence[TermTable]:
        return self._term.tables

    def evaluate(self, coefficients: np.ndarray) -> float:
        # Summing squares stays accurate where cᵀ C c would cancel to noise.
        self._coefficients, self._residual = coefficients, self.liouvillian.apply(coefficients)
        self._value = float(self._residual @ self._residual + self.lone_squares @ coefficients**2)
        return self._value

    def rescale(self, coefficients: np.ndarray, factor: float) -> float:
        self._coefficients, self._value = coefficients, factor**2 * self._value
        self._residual *= factor
        return self._value

    def gradient(self) -> np.ndarray:
        image = self.liouvillian.apply_transpose(self._residual)
        return 2 * self.weight * (image + self.lone_squares * self._coefficients)

    def hessian_product(self, vector: np.ndarray, exact: bool) -> np.ndarray:
        image = self.commutant.apply(vector)
        image *= 2 * self.weight
        return image

    def diagonal(self) -> np.ndarray:
        return 2 * self.weight * self._diagonal

    def sparse_hessian(self) -> tuple[float, DividedRows]:
        return 2 * self.weight, self.commutant.rows

    def measure(self, coefficients: np.ndarray) -> float:
        residual = self.liouvillian.apply(coefficients)
        return self._basis.team.sum(
            float(residual @ residual + self.lone_squares @ coefficients**2)
        )

    def largest_terms(self, count: int) -> list[Combination]:
        """Our piece of each operator's image of τ, cut to the `count` largest orbits of all."""
        return self._assembled.largest_terms(self._residual, self._coefficients, count)

    def outside_gradient(self, wanted: int) -> list[OutsideGradient]:
        images = self.largest_terms(self._basis.in_unknowns(_ROWS_PER_WANTED * wanted))
        counts = self._basis.team.sum(np.array([len(image) for image in images], float))
        return [
            self.pulled_back(table, image, _VISITS_PER_WANTED * wanted * count / counts.sum())
            for table, image, count in zip(self.tables, images, counts, strict=True)
            if count
        ]

    def pulled_back(self, table: TermTable, image: Combination, visits: float) -> OutsideGradient:
        """2 w Lᵀ `image`, on all strings. L is antisymmetric for commutators, else symmetric."""
        (source,) = _sources([table], image, self._basis.orbits, visits, self._basis.team)
        scale = (2 if table.anticommutator else -2) * self.weight
        return OutsideGradient(source, scale * image.coefficients)

    def curvature(self, strings: Strings) -> np.ndarray | float:
        return 2 * self.weight * sum(table.rough_norms(strings) for table in self.tables)

    def can_restrict(self) -> bool:
        return not self._term.screened

    def restrict(self, kept: np.ndarray, basis: Basis) -> None:
        self.close()
        self._assembled.restrict(kept, basis)
        self._take(basis, self._assembled)

    def close(self) -> None:
        while self._matrices:
            self._matrices.pop().close()

    def _take(self, basis: Basis, assembled: Liouvillian) -> None:
        self._basis, self._assembled, self.lone_squares = basis, assembled, assembled.lone_squares
        self._diagonal = assembled.commutant.diagonal()
        self.entries = assembled.rows.entries + assembled.commutant.entries
        letter = "H" if self._term.name == "commutator" else self._term.name
        for name, rows in ((f"L_{letter}", assembled.rows), (f"C_{letter}", assembled.commutant)):
            self._matrices.append(self._backend.matrix(rows, name))
        self.liouvillian, self.commutant = self._matrices


def _sources(
    tables: Sequence[TermTable], piece: Combination, orbits: Orbits, visits: float, team: Team
) -> list[ProductSource]:
    """The tables' maps on a folded operator's orbits, screened to about so many `visits`."""
    floors = None
    if np.isfinite(visits):
        lengths = orbits.lengths(piece.strings)
        sizes = np.abs(piece.coefficients) / np.sqrt(lengths, dtype=float)
        spectrum = Spectrum.of(sizes, lengths, team)
        if threshold := visit_threshold(tables, piece.strings, spectrum, visits, team):
            with np.errstate(divide="ignore", over="ignore"):
                floors = threshold / sizes
    return [orbits.commutators(table, piece.strings, floors) for table in tables]
