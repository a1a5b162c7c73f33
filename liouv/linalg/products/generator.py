"""`Generator`: the linear map on strings whose image a search makes small.

Assembly, scoring, symmetry, the preconditioner and the memory model ask it, and know nothing of
where it comes from. `brackets.Bracket` is the generator of a Hamiltonian.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.linalg.products.records import ProductSource
from liouv.linalg.products.screening import SizeHistogram, screening_threshold
from liouv.runtime.ranks.team import Team

PLACE_BITS = np.uint64(20)  # of a sort key, the lowest: they order a string within its block


class Symmetry(Protocol):
    def keeps(self, operator: Combination) -> bool:
        """Whether it leaves the operator unchanged, to the last bit."""


class Generator(ABC):
    """A real linear map G on strings, whose matrix a search calls L. No method is collective."""

    @abstractmethod
    def products(
        self, strings: Strings, turned_sites: int = 0, floors: np.ndarray | None = None
    ) -> ProductSource:
        """The columns of L for these strings. An entry below its column's floor may be dropped.

        `turned_sites` is 0 unless `is_kept_by` has accepted the quarter turn. The strings are then
        representatives, and so are the rows.
        """

    @abstractmethod
    def adjoint(self) -> "Generator":
        """The map whose matrix is Lᵀ. It takes a residual back to the strings that would help."""

    def is_kept_by(self, symmetry: Symmetry) -> bool:
        """Whether G commutes with the symmetry. Saying no only costs time."""
        return False

    def sort_keys(self, strings: Strings) -> np.ndarray:
        """A 64-bit hash of each string, whose bits above `PLACE_BITS` name its block.

        The preconditioner inverts Lᵀ L within each block, and one rank owns it. Here each string
        is a block of its own. A symmetry that keeps G must keep each block too.
        """
        return strings.fingerprints

    @abstractmethod
    def squared_norms(self, strings: Strings) -> np.ndarray:
        """Roughly ‖G O_a‖² for each string, and rather too much. It ranks new strings."""

    @abstractmethod
    def typical_products(self, sites_per_string: float) -> float:
        """Roughly how many entries the column of such a string has, for the memory model."""

    def entry_sizes(self, strings: Strings) -> tuple[np.ndarray, np.ndarray]:
        """Sizes that the entries of these columns have, and about how many have each."""
        return np.ones(1), np.array([self.typical_products(1) * len(strings)])


def entry_threshold(
    generators: Sequence[Generator],
    strings: Strings,
    sizes: SizeHistogram,
    budget: float,
    team: Team,
) -> float:
    """The |entry × coefficient| that about `budget` of the strings' products exceed. Collective."""
    magnitudes, counts = zip(*(item.entry_sizes(strings) for item in generators), strict=True)
    per_string = np.concatenate(counts) / max(1, team.sum(len(strings)))
    entries = SizeHistogram.of(np.concatenate(magnitudes), per_string, team)
    return screening_threshold(sizes, entries, budget)
