"""`Generator`: a linear map on strings, whose image a search makes small or which moves them.

Assembly, scoring, symmetry, the memory model, certificates and dynamics ask it, and know nothing of
where it comes from. `Bracket` is a Hamiltonian's, and `Period` a circuit's. `Ladders` is a
Hamiltonian's in ladder strings, and `Lindbladian` adds noise to that.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.linalg.products.index import Index, numbers_of
from liouv.linalg.products.records import ProductSource, column_of
from liouv.linalg.products.screening import SizeHistogram, screening_threshold
from liouv.linalg.products.sums import Image, squared_norm
from liouv.runtime.ranks.team import Team

if TYPE_CHECKING:
    from liouv.linalg.assembly.basis import Basis
    from liouv.linalg.symmetry.orbits import Orbits

PLACE_BITS = np.uint64(20)  # of a sort key, the lowest: they order a string within its block
UNREACHED = 1e-200  # the weight of a string that a motion has not come to
TYPICAL_PRODUCTS = 80  # of a screened column, in the circuits of bench/circuits.py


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

    All methods but `transposed` follow from its `products`, and may be replaced by quicker ones. A
    method that is given a team or a basis is collective, and takes our piece of an operator.
    """

    name = "H"  # its matrices are called L_H and C_H
    has_long_columns = False  # if so, C is nearly dense, and L's rows do not know their strings
    is_approximate = False  # if so, it only stands for the true map, and every norm is an estimate
    is_antisymmetric = False
    is_discrete = False  # if so, τ moves to τ + G τ in each step, and else at the rate G τ
    parts = 1  # the unknowns of an orbit, in `projected`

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

    def transposed(self) -> "Generator":
        """Gᵀ. Dynamics does without it."""
        raise NotImplementedError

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

    def squared_norms(self, strings: Strings) -> np.ndarray:
        """Roughly ‖G O_a‖² for each string, and rather too much. It ranks new strings."""
        columns, _, values = _entries(self.products(strings))
        return np.bincount(columns, values**2, len(strings))

    def typical_products(self, sites_per_string: float) -> float:
        """Roughly how many entries the column of such a string has, for the memory model."""
        return TYPICAL_PRODUCTS

    def entry_sizes(self, strings: Strings) -> tuple[np.ndarray, np.ndarray]:
        """Sizes that the entries of these columns have, and about how many have each."""
        return np.ones(1), np.array([self.typical_products(1) * len(strings)])

    def projected(self, basis: "Basis", weights: np.ndarray, fineness: float = 1.0) -> Any:
        """G within a basis: a sparse matrix, with the image of each of our unknowns as a row.

        For a discrete one it is the function that takes our slice of a vector through one step. The
        `weights` that our orbits will hold tell what that may leave out; less with `fineness`.
        """
        rows, keys, values = _entries(basis.orbits.products(self, basis.strings))
        columns = numbers_of(keys, Index.of(basis))
        values *= 1 - (basis.team.concatenate(basis.strings.phases)[columns] & 2)
        inside, shape = columns >= 0, (basis.layout.owned, basis.layout.total)
        return sparse.csr_array((values[inside], (rows[inside], columns[inside])), shape)

    def on_unknowns(self, rows: sparse.csr_array, odd: bool = False) -> sparse.csr_array:
        """Rows of coefficients of our orbits, as they pair with an even or an `odd` power of G."""
        return rows

    def leak_rates(self, basis: "Basis") -> np.ndarray:
        """The rate at which each of our orbits would decay into those outside the basis.

        It is the golden rule, for a Gaussian spectrum with the orbit's own second moment.
        """
        rows, keys, values = _entries(basis.orbits.products(self, basis.strings))
        is_outside = numbers_of(keys, Index.of(basis)) < 0
        moments = np.bincount(rows, values**2, len(basis.strings))
        leaks = np.bincount(rows, is_outside * values**2, len(basis.strings))
        return leaks * np.sqrt(math.pi / 2 / np.maximum(moments, UNREACHED))

    def spread(
        self, weighted: Combination, known: np.ndarray, room: int, team: Team
    ) -> list[Image]:
        """The weights that strings may come to hold, if ours hold theirs.

        Only the best that fill a `room` matter, and none that has one of our `known` keys.
        """
        shares = weighted.coefficients / np.maximum(self.squared_norms(weighted.strings), UNREACHED)
        return [Image(Squared(self.products(weighted.strings)), shares + UNREACHED)]


class Squared(ProductSource):
    """A source with its entries squared, which moves weights as if no two paths interfered."""

    def __init__(self, source: ProductSource) -> None:
        self._source, self.expected, self.other_count = source, source.expected, source.other_count

    def batches(self) -> Iterator[np.ndarray]:
        return self._source.batches()

    def values(self, records: np.ndarray) -> np.ndarray:
        return self._source.values(records) ** 2

    def strings(self, tags: np.ndarray) -> tuple[Strings, np.ndarray]:
        return self._source.strings(tags)[0], np.ones(len(tags))


def _entries(source: ProductSource) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The column, the key and the value of each."""
    records = np.concatenate([np.zeros((0, source.width), np.int64), *source.batches()])
    return column_of(records[:, 1]), records[:, 0].copy(), source.values(records)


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
