"""How much memory a basis needs."""

from dataclasses import dataclass

from liouv.assembly.local_products import TermTable

# Peak bytes per string of the largest basis met; docs/performance.md checks them against runs.
_REPLICATED = 600
_PER_ENTRY = 26
_PER_PAIR = 24
_TYPICAL_SITES_PER_STRING = 7
_FIXED = 60e6  # compiled kernels and the libraries' buffers


@dataclass(frozen=True)
class MemoryModel:
    """`entries` is the number of entries of L_H and C_H per string."""

    entries: float
    pairs_per_string: float
    peak_factor: float
    ranks: int

    @classmethod
    def guessed(
        cls, table: TermTable, pairs_per_string: float, peak_factor: float, ranks: int
    ) -> "MemoryModel":
        """Before anything is assembled, from the terms that a typical string meets."""
        visits = _TYPICAL_SITES_PER_STRING * len(table.terms) / (3 * len(table.strings.sites))
        return cls(2 * min(visits, len(table.coefficients)), pairs_per_string, peak_factor, ranks)

    @property
    def bytes_per_string(self) -> float:
        """Summed over the ranks."""
        divided = _PER_ENTRY * self.entries + _PER_PAIR * self.pairs_per_string
        return self.peak_factor * (self.ranks * _REPLICATED + divided)

    def needed(self, size: float) -> float:
        return self.ranks * _FIXED + size * self.bytes_per_string

    def largest_basis(self, available: float) -> int:
        return int(max(0, available - self.ranks * _FIXED) / self.bytes_per_string)
