"""Lists of Pauli or Majorana strings, stored by their factors.

A site has two generators: X and Z for a spin, the Majoranas A and B for a fermion. A factor is
``4 * site + letter``, where the letter's two bits say which generators are present. The
monomial M of a string is the product of its generators in ascending order, and the string
itself is the Hermitian operator i**q M. Letter 3 is thus Y for a spin and 2n - 1 for a fermion.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from liouv.runtime.kernels.jit import inline, kernel

POWERS_OF_I = np.array([1, 1j, -1, -1j])

# The letters of a spin, and those of a fermion: its two Majoranas, and 2n - 1 = iAB.
X, Z, Y = 1, 2, 3
MAJORANA_A, MAJORANA_B, OCCUPATION = 1, 2, 3


@dataclass(frozen=True, eq=False)
class Strings:
    """String k has the factors ``factors[offsets[k]:offsets[k + 1]]``, in ascending order."""

    offsets: np.ndarray
    factors: np.ndarray
    fermionic: bool = False

    @classmethod
    def from_factors(
        cls,
        offsets: ArrayLike,
        sites: ArrayLike,
        letters: ArrayLike,
        fermionic: bool = False,
    ) -> "Strings":
        """From the site and the letter of each factor. Within a string the sites must ascend."""
        factors = 4 * np.asarray(sites, np.int64) + np.asarray(letters, np.int64)
        return cls(np.asarray(offsets, np.int64), factors.ravel(), fermionic)

    @classmethod
    def single(cls, site: int, letter: int, fermionic: bool = False) -> "Strings":
        """One string, of one factor."""
        return cls.from_factors([0, 1], [site], [letter], fermionic)

    @classmethod
    def from_lists(cls, rows: Sequence[Sequence[int]], fermionic: bool = False) -> "Strings":
        lengths = np.fromiter(map(len, rows), np.int64, len(rows))
        factors = np.array([factor for row in rows for factor in row], np.int64)
        return cls(offsets_of(lengths), factors, fermionic)

    @classmethod
    def join(cls, parts: Sequence["Strings"]) -> "Strings":
        return cls(
            offsets_of(np.concatenate([part.lengths for part in parts])),
            np.concatenate([part.factors for part in parts]),
            any(part.fermionic for part in parts),
        )

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> np.ndarray:
        """The number of sites that each string acts on."""
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def factor_sites(self) -> np.ndarray:
        """The site of each factor."""
        return self.factors >> 2

    @property
    def letters(self) -> np.ndarray:
        """The letter of each factor."""
        return self.factors & 3

    @property
    def diagonal_letter(self) -> int:
        """The letter of Z, or of 2n - 1."""
        return OCCUPATION if self.fermionic else Z

    @cached_property
    def sites(self) -> np.ndarray:
        """The sites that any string acts on, ascending."""
        sites = self.factor_sites
        if len(sites) and sites.max() < 8 * len(sites):
            return np.flatnonzero(np.bincount(sites))
        return np.unique(sites)

    @cached_property
    def fingerprints(self) -> np.ndarray:
        """64-bit hashes with h(PQ) = h(P) ^ h(Q); the identity has 0."""
        return _fingerprints(self.offsets, self.factors)

    @cached_property
    def phases(self) -> np.ndarray:
        """The q, modulo 4, for which each string is i**q times its monomial."""
        return _phases(self.offsets, self.factors, self.fermionic)

    @property
    def odd(self) -> np.ndarray:
        """Which strings have odd fermion parity."""
        if not self.fermionic:
            return np.zeros(len(self), bool)
        return self.sum_over_factors(self.letters != OCCUPATION) % 2 == 1

    def sum_over_factors(self, values: np.ndarray) -> np.ndarray:
        """For each string, the sum of one integer per factor."""
        return _sum_over_factors(self.offsets, values.astype(np.int64, copy=False))

    def take(self, rows: np.ndarray) -> "Strings":
        offsets, factors = _take(self.offsets, self.factors, np.ascontiguousarray(rows, np.int64))
        return Strings(offsets, factors, self.fermionic)

    def renumbered(self, sites: np.ndarray) -> "Strings":
        """The strings with each site replaced by its position in the ascending `sites`."""
        if not len(sites) or sites[-1] < len(sites):
            return self
        positions = np.searchsorted(sites, self.factor_sites)
        return Strings(self.offsets, 4 * positions + self.letters, self.fermionic)

    def placed_on(self, sites: np.ndarray) -> "Strings":
        """The inverse of `renumbered`."""
        factors = 4 * sites[self.factor_sites] + self.letters
        return Strings(self.offsets, factors, self.fermionic)

    def first_occurrences(self) -> np.ndarray:
        """For each string, the first row that holds it. Compares factors, not only hashes."""
        return _first_occurrences(self.offsets, self.factors, self.fingerprints)

    def positions_of(self, others: "Strings") -> np.ndarray:
        """For each of `others`, its row here, or -1."""
        first = Strings.join([self, others]).first_occurrences()[len(self) :]
        return np.where(first < len(self), first, -1)

    def times(self, rows: np.ndarray, others: "Strings", other_rows: np.ndarray) -> "Strings":
        """The strings of the products ``self[rows] * others[other_rows]``, without phase."""
        offsets, factors = _multiply(
            self.offsets,
            self.factors,
            np.ascontiguousarray(rows, np.int64),
            others.offsets,
            others.factors,
            np.ascontiguousarray(other_rows, np.int64),
        )
        return Strings(offsets, factors, self.fermionic or others.fermionic)

    def swap_parities(self, others: "Strings") -> np.ndarray:
        """The table of s with M_a M_b = (-1)**s M_(a^b), for a here and b in `others`."""
        fermionic = self.fermionic or others.fermionic
        return _swap_table(self.offsets, self.factors, others.offsets, others.factors, fermionic)


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    lengths.cumsum(out=offsets[1:])
    return offsets


@inline
def site_of(factor: int) -> int:
    return factor >> 2


@inline
def letter_of(factor: int) -> int:
    return factor & 3


@inline
def random_word(key: int) -> np.uint64:
    """The SplitMix64 hash of an integer."""
    word = (np.uint64(key) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def hermitian_phase(length: int, doubles: int, fermionic: bool) -> int:
    """The q of a string with so many factors, of which `doubles` hold both generators."""
    return ((length + doubles) >> 1) & 1 if fermionic else doubles & 3


@inline
def swap_parity(left: np.ndarray, right: np.ndarray, fermionic: bool) -> int:
    """The s with M_left M_right = (-1)**s M_product, for two lists of factors."""
    swaps = 0
    passed = 0  # generators of `right` on earlier sites, modulo 2
    j = 0
    for factor in left:
        while j < len(right) and right[j] >> 2 < factor >> 2:
            passed ^= (right[j] ^ (right[j] >> 1)) & 1
            j += 1
        if j < len(right) and right[j] >> 2 == factor >> 2:
            swaps ^= (factor >> 1) & right[j] & 1
        if fermionic:
            swaps ^= passed & (factor ^ (factor >> 1))
    return swaps


@inline
def fingerprint_of(offsets: np.ndarray, factors: np.ndarray, row: int) -> np.uint64:
    """The XOR of one random word for each generator of a string."""
    word = np.uint64(0)
    for k in range(offsets[row], offsets[row + 1]):
        site = factors[k] >> 2
        word ^= random_word(2 * site) * np.uint64(factors[k] & 1)
        word ^= random_word(2 * site + 1) * np.uint64((factors[k] >> 1) & 1)
    return word


@kernel
def _fingerprints(offsets: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """`fingerprint_of` each string."""
    result = np.empty(len(offsets) - 1, np.uint64)
    for row in range(len(result)):
        result[row] = fingerprint_of(offsets, factors, row)
    return result


@kernel
def _phases(offsets: np.ndarray, factors: np.ndarray, fermionic: bool) -> np.ndarray:
    """`hermitian_phase` of each string."""
    result = np.empty(len(offsets) - 1, np.int8)
    for row in range(len(result)):
        doubles = 0
        for k in range(offsets[row], offsets[row + 1]):
            doubles += (factors[k] & 3) == 3
        result[row] = hermitian_phase(offsets[row + 1] - offsets[row], doubles, fermionic)
    return result


@kernel
def _sum_over_factors(offsets: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each string, the sum of its factors' `values`."""
    totals = np.empty(len(offsets) - 1, np.int64)
    for row in range(len(totals)):
        total = 0
        for k in range(offsets[row], offsets[row + 1]):
            total += values[k]
        totals[row] = total
    return totals


@kernel
def _take(
    offsets: np.ndarray, factors: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and factors of the strings in `rows`."""
    new_offsets = np.zeros(len(rows) + 1, np.int64)
    for k, row in enumerate(rows):
        new_offsets[k + 1] = new_offsets[k] + offsets[row + 1] - offsets[row]
    new_factors = np.empty(new_offsets[-1], np.int64)
    for k, row in enumerate(rows):
        for step in range(offsets[row + 1] - offsets[row]):
            new_factors[new_offsets[k] + step] = factors[offsets[row] + step]
    return new_offsets, new_factors


@kernel
def _first_occurrences(
    offsets: np.ndarray, factors: np.ndarray, fingerprints: np.ndarray
) -> np.ndarray:
    """For each string the first row that holds it, from a hash table with linear probing."""
    size = 2
    while size < 2 * len(fingerprints):
        size *= 2
    table = np.empty(size, np.int64)
    table[:] = -1
    first = np.empty(len(fingerprints), np.int64)
    for row in range(len(first)):
        length = offsets[row + 1] - offsets[row]
        slot = np.int64(fingerprints[row] >> np.uint64(1)) & (size - 1)
        while table[slot] >= 0:
            other = table[slot]
            if fingerprints[other] == fingerprints[row]:
                same = offsets[other + 1] - offsets[other] == length
                for step in range(length):
                    same = same and factors[offsets[row] + step] == factors[offsets[other] + step]
                if same:
                    break
            slot = (slot + 1) & (size - 1)
        if table[slot] < 0:
            table[slot] = row
        first[row] = table[slot]
    return first


@kernel
def _multiply(
    left_offsets: np.ndarray,
    left: np.ndarray,
    left_rows: np.ndarray,
    right_offsets: np.ndarray,
    right: np.ndarray,
    right_rows: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and factors of each product: the two lists merged by site, with letters XORed."""
    capacity = 0
    for k in range(len(left_rows)):
        capacity += left_offsets[left_rows[k] + 1] - left_offsets[left_rows[k]]
        capacity += right_offsets[right_rows[k] + 1] - right_offsets[right_rows[k]]
    offsets = np.zeros(len(left_rows) + 1, np.int64)
    factors = np.empty(capacity, np.int64)
    count = 0
    for k in range(len(left_rows)):
        i, left_end = left_offsets[left_rows[k]], left_offsets[left_rows[k] + 1]
        j, right_end = right_offsets[right_rows[k]], right_offsets[right_rows[k] + 1]
        while i < left_end or j < right_end:
            if j == right_end or (i < left_end and left[i] >> 2 < right[j] >> 2):
                factor = left[i]
                i += 1
            elif i == left_end or right[j] >> 2 < left[i] >> 2:
                factor = right[j]
                j += 1
            else:
                factor = left[i] ^ (right[j] & 3)
                i += 1
                j += 1
            factors[count] = factor
            count += (factor & 3) != 0
        offsets[k + 1] = count
    return offsets, factors[:count]


@kernel
def _swap_table(
    left_offsets: np.ndarray,
    left: np.ndarray,
    right_offsets: np.ndarray,
    right: np.ndarray,
    fermionic: bool,
) -> np.ndarray:
    """`swap_parity` of every left string with every right one."""
    table = np.empty((len(left_offsets) - 1, len(right_offsets) - 1), np.int8)
    for a in range(table.shape[0]):
        first = left[left_offsets[a] : left_offsets[a + 1]]
        for b in range(table.shape[1]):
            second = right[right_offsets[b] : right_offsets[b + 1]]
            table[a, b] = swap_parity(first, second, fermionic)
    return table
