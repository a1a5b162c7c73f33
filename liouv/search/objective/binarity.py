"""The term ‖τ² - I‖² of the paper's Eq. (S3), screened while minimising."""

import math
from dataclasses import dataclass

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.linalg.assembly.anticommutator import Anticommutator
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.products.commuting_weight import LEADERS, CommutingWeight
from liouv.linalg.products.generator import Symmetry
from liouv.linalg.products.pairs import PairProducts, PairRule
from liouv.linalg.products.screening import SizeHistogram, screening_threshold
from liouv.linalg.products.sums import Image
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.transport import gathered
from liouv.runtime.kernels.jit import kernel
from liouv.runtime.ranks.selection import largest_rows
from liouv.search.objective.terms import AssembledTerm, Footprint, Plan, Term

# The terms of τ² - I, and their products with τ, that rank each new string that is wanted. Chosen.
_ROWS_PER_WANTED, _PAIRS_PER_WANTED = 0.3, 4.0
_BYTES_PER_PAIR = 20  # fitted to the peaks of bench/large_bases.py


@dataclass(frozen=True, eq=False)
class Binarity(Term["AssembledBinarity"]):
    weight: float
    name: str = "binarity"

    def assemble(
        self, basis: Basis, coefficients: np.ndarray, backend: Backend, plan: Plan
    ) -> "AssembledBinarity":
        assembled = Anticommutator(basis, basis.magnitudes(coefficients), plan.pairs)
        return AssembledBinarity(self.weight, basis, assembled, backend)

    def footprint(self, pairs_per_string: float, sites_per_string: float) -> Footprint:
        return Footprint(_BYTES_PER_PAIR * pairs_per_string, pairs_per_string)

    def is_kept_by(self, symmetry: Symmetry) -> bool:
        """A symmetry keeps products and the identity."""
        return True


class AssembledBinarity(AssembledTerm):
    """‖R‖², with R = L̄_O c / 2 - I. The identity's entry of R, c·c - 1, is kept apart.

    The gradient and the Hessian are those of the paper's Eqs. (S6) and (S7).

    Attributes
    ----------
    anticommutator, pairs
        L̄_O as the backend's matrix, and the pairs behind its rows.
    screened, dropped
        Whether pairs are left out, and an estimate of their squared norm.
    """

    def __init__(
        self, weight: float, basis: Basis, assembled: Anticommutator, backend: Backend
    ) -> None:
        self.weight, self._basis, self._team, self._assembled = weight, basis, basis.team, assembled
        self.screened, self.dropped = assembled.square.threshold > 0, assembled.square.dropped
        self.pairs, self._identity_row = assembled.pairs, assembled.identity_row
        self.anticommutator = backend.matrix(assembled.rows, "Lbar_O", filled=False)

    def evaluate(self, coefficients: np.ndarray) -> float:
        self._coefficients = coefficients
        self._assembled.refresh(self.anticommutator.to_local(coefficients))
        self.anticommutator.values_changed()
        self._residual = self.anticommutator.apply(coefficients / 2)
        self._residual[self._identity_row] = 0
        return self._value()

    def rescale(self, coefficients: np.ndarray, factor: float) -> float:
        self._coefficients = coefficients
        self._assembled.scale(factor)
        self._residual *= factor**2
        return self._value()

    def gradient(self) -> np.ndarray:
        image = self.anticommutator.apply_transpose(self._residual)
        return 2 * self.weight * (image + 2 * self._excess * self._coefficients)

    def hessian_product(self, vector: np.ndarray, exact: bool) -> np.ndarray:
        local = self.anticommutator.to_local(vector)
        image = self.anticommutator.to_owners(self.pairs.hessian_product(local, exact))
        overlap = self._team.sum(float(self._coefficients.dot(vector)))
        bend = self._excess if exact else 0.0
        _add_identity_row(image, self._coefficients, overlap, vector, bend, self.weight)
        return image

    def diagonal(self) -> np.ndarray:
        norms = self.anticommutator.to_owners(self._assembled.rows.column_squares())
        return 2 * self.weight * (norms + 4 * self._coefficients**2)

    def measure(self, coefficients: np.ndarray) -> float:
        """As the screened pairs see it. The coefficients must be a multiple of those evaluated."""
        return self._team.sum(float(self._residual @ self._residual)) / (1 + self._excess) ** 2

    def outside_gradient(self, wanted: int) -> list[Image]:
        """2 β {R, τ}, from the largest terms of R. The identity's acts only within the basis."""
        basis, team = self._basis, self._team
        self._commuting_weight = self._leading_weight()
        count = basis.in_unknowns(_ROWS_PER_WANTED * wanted)
        rows = largest_rows(np.abs(self._residual), count, team)
        residual = self._assembled.terms(rows, 2 * self.weight * self._residual[rows])
        tau, orbit_sizes = (
            Combination(basis.strings, self._coefficients),
            basis.orbits.sizes(residual.strings),
        )
        r_sizes = np.abs(residual.coefficients) / np.sqrt(orbit_sizes, dtype=float)
        tau_sizes = basis.magnitudes(tau.coefficients)
        spectra = (
            SizeHistogram.of(r_sizes, orbit_sizes, team),
            SizeHistogram.of(tau_sizes, basis.orbit_sizes, team),
        )
        if not spectra[0].top:
            return []
        budget = _PAIRS_PER_WANTED * wanted
        threshold = screening_threshold(*spectra, budget)
        # Each pair holds one of the few largest strings of τ, or else one of those of R.
        least = spectra[1].below(2 * math.sqrt(budget))
        heavy = tau_sizes >= least
        light = ~heavy & (tau_sizes * spectra[0].top >= threshold)

        def products(
            ours: Combination, sizes: np.ndarray, few: Combination, few_sizes: np.ndarray
        ) -> Image:
            source = PairProducts(
                ours.strings,
                sizes,
                gathered(few, team),
                team.concatenate(few_sizes),
                basis.orbits.turned_sites,
                PairRule(threshold),
                expected=basis.in_unknowns(budget / 4) / team.size,
            )
            return Image(source, ours.coefficients)

        found = [products(residual, r_sizes, tau.take(np.flatnonzero(heavy)), tau_sizes[heavy])]
        if team.any(light.any()):
            large = r_sizes * least >= threshold
            ours, few = tau.take(np.flatnonzero(light)), residual.take(np.flatnonzero(large))
            found.append(products(ours, tau_sizes[light], few, r_sizes[large]))
        return found

    def curvature(self, strings: Strings) -> np.ndarray:
        return 8 * self.weight * self._commuting_weight.of(strings)

    def close(self) -> None:
        self.anticommutator.close()

    def _value(self) -> float:
        self._excess = self._team.sum(float(self._coefficients @ self._coefficients)) - 1
        return float(self._residual @ self._residual) + self._excess**2 / self._team.size

    def _leading_weight(self) -> CommutingWeight:
        basis = self._basis
        rows = largest_rows(basis.magnitudes(self._coefficients), LEADERS, self._team)
        leaders = Combination(basis.strings, self._coefficients).take(rows)
        return CommutingWeight(basis.orbits.unfold(gathered(leaders, self._team)), 1 + self._excess)


@kernel
def _add_identity_row(
    image: np.ndarray,
    coefficients: np.ndarray,
    overlap: float,
    vector: np.ndarray,
    excess: float,
    weight: float,
) -> None:
    """Add the identity's share 4 (c·v) c + 2 (c·c - 1) v to the product, and apply the weight."""
    for k in range(len(image)):
        image[k] = 2 * weight * (image[k] + 4 * overlap * coefficients[k] + 2 * excess * vector[k])
