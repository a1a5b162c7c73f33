"""`Generator`: the linear map on strings whose image a search makes small.

Assembly, scoring, symmetry, the preconditioner, the memory model and the certificates ask it, and
know nothing of where it comes from. `Bracket` is a Hamiltonian's, and `Period` a circuit's.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.linalg.products.records import ProductSource
from liouv.linalg.products.screening import SizeHistogram, screening_threshold
from liouv.linalg.products.sums import Image, squared_norm
from liouv.runtime.ranks.team import Team

if TYPE_CHECKING:
    from liouv.linalg.assembly.basis import Basis
    from liouv.linalg.symmetry.orbits import Orbits

PLACE_BITS = np.uint64(20)  # of a sort key, the lowest: they order a string within its block


class Symmetry(Protocol):
    def keeps(self, operator: Combination) -> bool:
        """Whether it leaves the operator unchanged, to the last bit."""


class Norm(NamedTuple):
    """‖G τ‖², its estimated `error`, and a proved upper `bound` on it. The error may be 0."""

    value: float
    error: float
    bound: float

    @classmethod
    def exact(cls, value: float) -> "Norm":
        return cls(value, 0.0, value)


class Effort(NamedTuple):
    """What a norm may cost: a `share` of the usual work, and so many `bytes` on each rank."""

    share: float = 1.0
    bytes: float = math.inf


class Generator(ABC):
    """A real linear map G on strings. It need be neither symmetric nor antisymmetric.

    A method that is given a team or a basis is collective, and takes our piece of an operator.
    """

    name = "H"  # its matrices are called L_H and C_H
    has_long_columns = False  # if so, C is nearly dense, and L's rows do not know their strings
    is_approximate = False  # if so, it only stands for the true map, and every norm is an estimate

    @abstractmethod
    def products(
        self, strings: Strings, turned_sites: int = 0, floors: np.ndarray | None = None
    ) -> ProductSource:
        """The columns of a matrix L with Lᵀ L = Gᵀ G. Entries below a column's floor may go.

        `turned_sites` is 0 unless `is_kept_by` has accepted the quarter turn. The strings are then
        representatives, and so are the rows.
        """

    def columns(self, basis: "Basis", coefficients: np.ndarray, fineness: float) -> ProductSource:
        """L in a basis. Long columns are screened by the `coefficients`, less with `fineness`."""
        return basis.orbits.products(self, basis.strings)

    @abstractmethod
    def transposed(self) -> "Generator":
        """Gᵀ."""

    def apply(self, piece: Combination, orbits: "Orbits", team: Team) -> Image:
        """G τ, exactly, for a folded τ."""
        return Image(orbits.products(self, piece.strings), piece.coefficients)

    def apply_transpose(self, piece: Combination, orbits: "Orbits", team: Team) -> Image:
        return self.transposed().apply(piece, orbits, team)

    def gradient(self, piece: Combination, wanted: int, team: Team) -> Image:
        """Gᵀ G τ, well enough to find its `wanted` largest terms. Only for long columns."""
        raise NotImplementedError

    def norm(self, piece: Combination, team: Team, effort: Effort | None = None) -> Norm:
        """‖G τ‖² of a plain τ, without a matrix. It is exact unless that takes more `effort`."""
        source = self.products(piece.strings)
        ours = squared_norm(source.summands(piece.coefficients), 3, source.expected, team)
        return Norm.exact(team.sum(ours))

    def folded_norm(self, piece: Combination, orbits: "Orbits", team: Team, effort: Effort) -> Norm:
        """As `norm`, for a folded τ."""
        return self.norm(orbits.unfold(piece), team, effort)

    def summands(self, piece: Combination, team: Team) -> float:
        """The norm of all that is summed in G τ, of which its rounding error is a share."""
        return team.sum(float(self.squared_norms(piece.strings) @ piece.coefficients**2)) ** 0.5

    def light_cone(self, sites: np.ndarray) -> np.ndarray:
        """The sites whose own terms decide the image of an operator on these."""
        return sites

    def check_start(self, start: Combination) -> None:
        """Refuse a search in which L could not hold even the column of its whole start."""
        return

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
