"""The generators [A, ·] / i and {A, ·} of an operator. For A = H the first is the paper's L_H."""

import copy
from functools import cached_property

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings, X, letter_of, random_word, site_of
from liouv.linalg.products.commutators import CommutatorProducts
from liouv.linalg.products.generator import PLACE_BITS, Generator, Symmetry
from liouv.linalg.products.terms import TermTable
from liouv.runtime.kernels.jit import kernel


class Bracket(Generator):
    """The commutator with a Hermitian operator, over i; or else its `anticommutator`."""

    def __init__(
        self, operator: Combination, site_count: int, anticommutator: bool, as_listed: bool = False
    ) -> None:
        self.table = TermTable(operator, site_count, anticommutator, as_listed)
        self._coefficients, self.is_antisymmetric = self.table.coefficients, not anticommutator

    def products(
        self, strings: Strings, turned_sites: int = 0, floors: np.ndarray | None = None
    ) -> CommutatorProducts:
        return CommutatorProducts(self.table, self._coefficients, strings, turned_sites, floors)

    def transposed(self) -> "Bracket":
        """The matrix of an anticommutator is symmetric, and that of a commutator antisymmetric."""
        return self if self.table.anticommutator else self._negative

    @cached_property
    def _negative(self) -> "Bracket":
        negative = copy.copy(self)
        negative._coefficients = -self._coefficients
        return negative

    def is_kept_by(self, symmetry: Symmetry) -> bool:
        return symmetry.keeps(self.table.operator)

    def sort_keys(self, strings: Strings) -> np.ndarray:
        """A block holds the strings with the same flipped sites and the same diagonal sites.

        Fields along z, the large entries of C_H at strong disorder, connect only such strings.
        """
        return _sort_keys(strings.offsets, strings.factors, strings.diagonal_letter)

    def squared_norms(self, strings: Strings) -> np.ndarray:
        return self.table.rough_norms(strings)

    def typical_products(self, sites_per_string: float) -> float:
        table = self.table
        if not table.local:
            return len(table.strings)
        per_factor = len(table.terms) / max(1, 3 * len(table.strings.sites))
        return min(sites_per_string * per_factor, len(table.strings))

    def entry_sizes(self, strings: Strings) -> tuple[np.ndarray, np.ndarray]:
        return self.table.visit_counts(strings)


@kernel
def _sort_keys(offsets: np.ndarray, factors: np.ndarray, diagonal_letter: int) -> np.ndarray:
    """Hashes of the flipped sites, of the block and of the string, in one word to sort by."""
    keys = np.empty(len(offsets) - 1, np.uint64)
    for row in range(len(keys)):
        key = np.uint64(0)
        for k in range(offsets[row], offsets[row + 1]):
            word, letter = random_word(site_of(factors[k])), letter_of(factors[k])
            if letter == diagonal_letter:  # the top 16 bits are left to the flipped sites
                key ^= word << PLACE_BITS & np.uint64(2**48 - 1)
            else:
                key ^= word if letter == X else word >> PLACE_BITS << PLACE_BITS
        keys[row] = key
    return keys
