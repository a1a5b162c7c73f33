"""How much memory a basis needs, and how large an index, from what its terms say of themselves."""

from collections.abc import Sequence
from dataclasses import dataclass

from liouv.linalg.assembly.basis import MAX_UNKNOWNS
from liouv.linalg.assembly.rows import MAX_ENTRIES
from liouv.search.objective.terms import Footprint

# Fitted to the peaks of bench/large_bases.py.
_PER_UNKNOWN = 600  # bytes for the strings, the vectors and the candidates
_DIVISION = 1.12  # on several ranks: ghosts, and rows on their way to their owners
_WHOLE_RESULT = 250  # bytes per string, on each rank that receives the history whole
_FIXED = 40e6  # compiled kernels, batches of records and the libraries' buffers
_IMBALANCE = 1.5  # a margin for the rank that holds most


@dataclass(frozen=True)
class MemoryModel:
    """A search's needs, summed over the ranks.

    Attributes
    ----------
    footprints
        One for each term.
    peak_factor
        The largest basis met during an expansion, over the one that it ends with.
    orbit_size
        The strings per unknown.
    whole_copies
        How many of several ranks receive the whole result.
    """

    footprints: Sequence[Footprint]
    peak_factor: float
    orbit_size: float
    ranks: int
    whole_copies: int = 0

    @property
    def bytes_per_string(self) -> float:
        unknown = _PER_UNKNOWN + sum(term.bytes for term in self.footprints)
        searching = self.peak_factor * unknown / self.orbit_size
        return max(
            searching * (_DIVISION if self.ranks > 1 else 1), _WHOLE_RESULT * self.whole_copies
        )

    def needed(self, size: float) -> float:
        return self.ranks * _FIXED + size * self.bytes_per_string

    def largest_basis(self, available: float) -> int:
        return int(max(0, available - self.ranks * _FIXED) / self.bytes_per_string)

    def largest_indexed(self) -> tuple[int, str]:
        """The largest basis whose matrices can be indexed, and what would allow more."""
        entries = max(1.0, *(term.entries for term in self.footprints))
        unknowns, remedy = min(
            (MAX_UNKNOWNS, "lower max_basis"), (self.most_entries / entries, "use more ranks")
        )
        return int(unknowns * self.orbit_size / self.peak_factor), remedy

    @property
    def most_entries(self) -> float:
        """Of one matrix, on all ranks together."""
        return self.ranks * MAX_ENTRIES / _IMBALANCE
