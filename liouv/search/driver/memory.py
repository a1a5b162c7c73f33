"""How much memory a basis needs, and how large an index."""

from dataclasses import dataclass

from liouv.linalg.assembly.basis import MAX_UNKNOWNS
from liouv.linalg.assembly.rows import MAX_ENTRIES
from liouv.linalg.products.terms import TermTable

# Peak bytes per unknown of the largest basis met; docs/performance.md checks them against runs.
_PER_UNKNOWN = 600
_PER_ENTRY = 21
_PER_PAIR = 20
_DIVISION = 1.12  # on several ranks: ghosts, and rows on their way to their owners
_WHOLE_RESULT = 250  # per string, on each rank that receives the history whole
_TYPICAL_SITES_PER_STRING = 7
_FIXED = 40e6  # compiled kernels, batches of records and the libraries' buffers
_ROWS_PER_ENTRY = 0.1
_PAIRS_PER_ROW = 6
_IMBALANCE = 1.5


@dataclass(frozen=True)
class MemoryModel:
    """A search's needs, summed over the ranks.

    Attributes
    ----------
    entries
        The stored entries of L_H and C_H per unknown.
    orbit_length
        The strings per unknown.
    whole_copies
        How many of several ranks receive the whole result.
    """

    entries: float
    pairs_per_string: float
    peak_factor: float
    orbit_length: float
    ranks: int
    whole_copies: int = 0

    @staticmethod
    def guessed_entries(table: TermTable) -> float:
        """Before anything is assembled, from the terms that a typical string meets.

        It errs low, since a search that proves larger still stops at the basis that fits.
        """
        visits = _TYPICAL_SITES_PER_STRING * len(table.terms) / (3 * len(table.strings.sites))
        return 1.3 * min(visits, len(table.coefficients))

    @property
    def bytes_per_string(self) -> float:
        unknown = _PER_UNKNOWN + _PER_ENTRY * self.entries + _PER_PAIR * self.pairs_per_string
        searching = self.peak_factor * unknown / self.orbit_length
        return max(
            searching * (_DIVISION if self.ranks > 1 else 1), _WHOLE_RESULT * self.whole_copies
        )

    def needed(self, size: float) -> float:
        return self.ranks * _FIXED + size * self.bytes_per_string

    def largest_basis(self, available: float) -> int:
        return int(max(0, available - self.ranks * _FIXED) / self.bytes_per_string)

    def largest_indexed(self, largest_index: int) -> tuple[int, str]:
        """The largest basis whose matrices can be indexed, and what would allow more."""
        rows = max(1.0, _ROWS_PER_ENTRY * self.entries, self.pairs_per_string / _PAIRS_PER_ROW)
        entries = _IMBALANCE * max(self.entries, self.pairs_per_string)
        unknowns, remedy = min(
            (MAX_UNKNOWNS, "lower max_basis"),
            (largest_index / rows, "use a PETSc that is configured --with-64-bit-indices"),
            (self.ranks * MAX_ENTRIES / entries, "use more ranks"),
        )
        return int(unknowns * self.orbit_length / self.peak_factor), remedy

    def most_indexed_pairs(self, largest_index: int) -> float:
        return min(_PAIRS_PER_ROW * largest_index, self.ranks * MAX_ENTRIES / _IMBALANCE)
