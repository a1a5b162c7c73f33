"""The term Σ ‖G τ‖² of some generators. For that of H it is the paper's Eq. (S2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.commutant import Triangle, commutant_of
from liouv.linalg.assembly.liouvillian import Liouvillian
from liouv.linalg.products.generator import Effort, Generator, Norm, Symmetry, entry_threshold
from liouv.linalg.products.records import ProductSource
from liouv.linalg.products.screening import SizeHistogram
from liouv.linalg.products.sums import Image
from liouv.linalg.solvers.backend import Backend, Matrix
from liouv.linalg.symmetry.orbits import Orbits
from liouv.runtime.ranks.team import Team
from liouv.search.objective.terms import (
    AssembledTerm,
    Footprint,
    Plan,
    Term,
)

# Screening, as products for each pair of τ² and for each new string that is wanted. Chosen.
_PRODUCTS_PER_PAIR = 3.0  # all of a term's generators share them
_PRODUCTS_PER_WANTED = 25.0
_ROWS_PER_WANTED = 1.0  # more rows cost time, and choose no better strings
# Fitted to the peaks of bench/large_bases.py.
_BYTES_PER_ENTRY = 21
_ENTRIES_PER_PRODUCT = 0.9  # errs low, since a search that proves larger stops at what fits


@dataclass(frozen=True, eq=False)
class ImageNorm(Term["AssembledImageNorm"]):
    """Its matrices are L_`name` and C_`name`. If `screened`, only the largest products count."""

    name: str
    weight: float
    generators: Sequence[Generator]
    screened: bool = False

    def assemble(
        self, basis: Basis, coefficients: np.ndarray, backend: Backend, plan: Plan
    ) -> "AssembledImageNorm":
        if self.screened:
            piece, budget = (
                Combination(basis.strings, coefficients),
                _PRODUCTS_PER_PAIR * plan.pairs,
            )
            sources = _sources(self.generators, piece, basis.orbits, budget, basis.team)
        else:
            sources = [item.columns(basis, coefficients, plan.fineness) for item in self.generators]
        labelled = plan.expandable and not self.has_long_columns
        liouvillian = Liouvillian(sources, basis, labelled=labelled)
        dropped = np.zeros(len(coefficients))
        for source in sources:
            dropped += source.dropped
        return AssembledImageNorm(self, basis, liouvillian, backend, dropped)

    @property
    def has_long_columns(self) -> bool:
        return any(generator.has_long_columns for generator in self.generators)

    def footprint(self, pairs_per_string: float, sites_per_string: float) -> Footprint:
        products = sum(item.typical_products(sites_per_string) for item in self.generators)
        most = _PRODUCTS_PER_PAIR * pairs_per_string if self.screened else np.inf
        return _footprint(_ENTRIES_PER_PRODUCT * min(products, most))

    def is_kept_by(self, symmetry: Symmetry) -> bool:
        return all(generator.is_kept_by(symmetry) for generator in self.generators)


class AssembledImageNorm(AssembledTerm):
    """‖L c‖², with the gradient 2 C c and the Hessian 2 C of the paper's Eqs. (S4) and (S5).

    Attributes
    ----------
    liouvillian
        L, without its lone rows, as the backend's matrix.
    lone_squares
        What the lone rows add to ‖L c‖², per squared coefficient.
    is_screened
        Whether columns have dropped entries. Their squares are put on the diagonal of C, as if they
        lay in rows of their own.
    """

    scoring_effort = 1.0  # a factor on the products from which `outside_gradient` is made

    def __init__(
        self,
        term: ImageNorm,
        basis: Basis,
        assembled: Liouvillian,
        backend: Backend,
        dropped_squares: np.ndarray,
    ) -> None:
        self._dropped_squares = dropped_squares
        self.is_screened = term.generators[0].is_approximate or (
            term.has_long_columns and basis.team.any(dropped_squares.any())
        )
        self.weight, self._term, self._backend = term.weight, term, backend
        self._basis, self._assembled, self.lone_squares = basis, assembled, assembled.lone_squares
        self.liouvillian = backend.matrix(assembled.rows, f"L_{term.name}")
        self._commutant: Matrix | None = None
        if not term.has_long_columns:
            _ = self.commutant  # now, before L̄_O takes its share of the memory

    @property
    def commutant(self) -> Matrix:
        """C = Lᵀ L, as the backend's matrix. Collective."""
        if self._commutant is None:
            triangle = commutant_of(self.liouvillian.rows, self.lone_squares)
            self._commutant = self._backend.matrix(triangle, f"C_{self._term.name}")
        return self._commutant

    @property
    def triangle(self) -> Triangle:
        """Our share of C. Collective."""
        return cast(Triangle, self.commutant.rows)

    @cached_property
    def _diagonal(self) -> np.ndarray:
        """Of C. Collective."""
        if self._commutant is not None:
            return self.triangle.diagonal()
        squares = self.liouvillian.rows.column_squares()
        return self.lone_squares + self.liouvillian.to_owners(squares)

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
        if self._term.has_long_columns:  # C has several times the entries of L
            image = self.liouvillian.apply_transpose(self.liouvillian.apply(vector))
            image += self.lone_squares * vector
        else:
            image = self.commutant.apply(vector)
        image *= 2 * self.weight
        return image

    def diagonal(self) -> np.ndarray:
        return 2 * self.weight * self._diagonal

    def sparse_hessian(self) -> tuple[float, Triangle] | None:
        """A nearly dense C is formed only for a preconditioner that the user chose."""
        if self._term.has_long_columns and self._backend.blocks_only:
            return None
        return 2 * self.weight, self.triangle

    def measure(self, coefficients: np.ndarray) -> float:
        residual = self.liouvillian.apply(coefficients)
        return self._basis.team.sum(
            float(residual @ residual + self.lone_squares @ coefficients**2)
        )

    def norm(self, coefficients: np.ndarray, effort: Effort) -> Norm:
        """‖G τ‖² as it is reported, which is never the screened value."""
        if not self.is_screened:
            return Norm.exact(self.measure(coefficients))
        basis = self._basis
        piece = Combination(basis.strings, coefficients)
        return self._term.generators[0].folded_norm(piece, basis.orbits, basis.team, effort)

    def summands(self, coefficients: np.ndarray) -> float:
        """As the generator's, but from the true columns where those are whole."""
        if self._term.has_long_columns:
            piece = Combination(self._basis.strings, coefficients)
            return self._term.generators[0].summands(piece, self._basis.team)
        return self._basis.team.sum(float(self._diagonal @ coefficients**2)) ** 0.5

    def dropped(self) -> float:
        """The part of the value that stands in for entries which the matrix lacks."""
        if not self.is_screened:
            return 0.0
        return self._basis.team.sum(float(self._dropped_squares @ self._coefficients**2))

    def largest_terms(self, count: int) -> list[Combination]:
        """Our piece of each generator's image of τ, cut to the `count` largest orbits of all."""
        return self._assembled.largest_terms(self._residual, self._coefficients, count)

    def outside_gradient(self, wanted: int) -> list[Image]:
        if self._term.has_long_columns:
            tau = Combination(self._basis.strings, self._coefficients)
            source, values = self._term.generators[0].gradient(tau, wanted, self._basis.team)
            return [Image(source, 2 * self.weight * values)]
        images = self.largest_terms(self._basis.in_unknowns(_ROWS_PER_WANTED * wanted))
        counts = self._basis.team.sum(np.array([len(image) for image in images], float))
        budgets = self.scoring_effort * _PRODUCTS_PER_WANTED * wanted * counts / (counts.sum() or 1)
        parts = zip(self._term.generators, images, budgets, strict=True)
        return [
            self.pulled_back(generator, image, budget)
            for generator, image, budget in parts
            if budget
        ]

    def pulled_back(self, generator: Generator, image: Combination, budget: float) -> Image:
        """2 w Lᵀ `image`, on all strings, from about `budget` products."""
        basis = self._basis
        (source,) = _sources([generator.transposed()], image, basis.orbits, budget, basis.team)
        return Image(source, 2 * self.weight * image.coefficients)

    def curvature(self, strings: Strings) -> np.ndarray | float:
        return 2 * self.weight * sum(item.squared_norms(strings) for item in self._term.generators)

    def footprint(self, guess: Footprint) -> Footprint:
        entries = self.liouvillian.rows.entries
        if self._commutant is not None:
            entries += self._commutant.rows.entries
        return _footprint(self._basis.team.sum(float(entries)) / self._basis.layout.total)

    def can_restrict(self) -> bool:
        """Screening went by the guess of a larger basis, which a continued search lacks."""
        return not (self._term.screened or self.is_screened)

    def restrict(self, kept: np.ndarray, basis: Basis) -> None:
        self.liouvillian = self._backend.cut_down(self.liouvillian, kept, basis.layout)
        if self._commutant is not None:
            self._commutant = self._backend.cut_down(self._commutant, kept, basis.layout, True)
        self._assembled.restrict(kept, self.liouvillian.rows)
        self._basis, self.lone_squares = basis, self._assembled.lone_squares
        vars(self).pop("_diagonal", None)

    def close(self) -> None:
        self.liouvillian.close()
        if self._commutant is not None:
            self._commutant.close()


def _footprint(entries: float) -> Footprint:
    return Footprint(_BYTES_PER_ENTRY * entries, entries)


def _sources(
    generators: Sequence[Generator], piece: Combination, orbits: Orbits, budget: float, team: Team
) -> list[ProductSource]:
    """The generators' maps on a folded operator's orbits, screened to about `budget` products."""
    floors = None
    if np.isfinite(budget):
        orbit_sizes = orbits.sizes(piece.strings)
        sizes = np.abs(piece.coefficients) / np.sqrt(orbit_sizes, dtype=float)
        histogram = SizeHistogram.of(sizes, orbit_sizes, team)
        if threshold := entry_threshold(generators, piece.strings, histogram, budget, team):
            with np.errstate(divide="ignore", over="ignore"):
                floors = threshold / sizes
    return [orbits.products(generator, piece.strings, floors) for generator in generators]
