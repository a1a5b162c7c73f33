"""Lists of Pauli or Majorana strings, stored by their factors.

A site has two generators: X and Z for a spin, the Majoranas A and B for a fermion. A factor is
``4 * site + letter``, where the letter's two bits say which generators are present. The
monomial M of a string is the product of its generators in ascending order, and the string
itself is the Hermitian operator i**q M. Letter 3 is thus Y for a spin and 2n - 1 for a fermion.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import ArrayLike

from liouv.runtime.kernels.jit import inline, kernel, popcount

POWERS_OF_I = np.array([1, 1j, -1, -1j])

# The letters of a spin, and those of a fermion: its two Majoranas, and 2n - 1 = iAB.
X, Z, Y = 1, 2, 3
MAJORANA_A, MAJORANA_B, OCCUPATION = 1, 2, 3


@dataclass(eq=False)  # and not frozen, which would make the many small ones dearer
class Strings:
    """String k has the factors ``factors[offsets[k]:offsets[k + 1]]``, in ascending order."""

    offsets: np.ndarray
    factors: np.ndarray
    fermionic: bool = False

    @classmethod
    def from_factors(
        cls, offsets: ArrayLike, sites: ArrayLike, letters: ArrayLike, fermionic: bool = False
    ) -> "Strings":
        """From the site and the letter of each factor. Within a string the sites must ascend."""
        factors = factor_of(np.asarray(sites, np.int64), np.asarray(letters, np.int64))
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
        return site_of(self.factors)

    @property
    def letters(self) -> np.ndarray:
        """The letter of each factor."""
        return letter_of(self.factors)

    @property
    def diagonal_letter(self) -> int:
        """The letter of Z, or of 2n - 1."""
        return OCCUPATION if self.fermionic else Z

    @property
    def is_flip(self) -> np.ndarray:
        """For each factor, whether it changes σᶻ or n."""
        return self.letters != self.diagonal_letter

    @property
    def factor_rows(self) -> np.ndarray:
        """The string of each factor."""
        return np.repeat(np.arange(len(self)), self.lengths)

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
        return self.sum_over_factors(self.is_flip) % 2 == 1

    def sum_over_factors(self, values: np.ndarray) -> np.ndarray:
        """For each string, the sum of one value per factor. Flags are counted."""
        kind = np.float64 if values.dtype.kind == "f" else np.int64
        return _sums_of_runs(self.offsets, values.astype(kind, copy=False))

    def take(self, rows: np.ndarray) -> "Strings":
        rows = np.ascontiguousarray(rows, np.int64)
        offsets, factors = take_runs(self.offsets, self.factors, rows)
        return Strings(offsets, factors, self.fermionic)

    def renumbered(self, sites: np.ndarray) -> "Strings":
        """The strings with each site replaced by its position in the ascending `sites`."""
        if not len(sites) or sites[-1] < len(sites):
            return self
        positions = np.searchsorted(sites, self.factor_sites)
        return Strings(self.offsets, factor_of(positions, self.letters), self.fermionic)

    def placed_on(self, sites: np.ndarray) -> "Strings":
        """The inverse of `renumbered`."""
        factors = factor_of(sites[self.factor_sites], self.letters)
        return Strings(self.offsets, factors, self.fermionic)

    def first_occurrences(self) -> np.ndarray:
        """For each string, the first row that holds it. Compares factors, not only hashes."""
        return _first_occurrences(self.offsets, self.factors, self.fingerprints)

    def distinct(self) -> tuple["Strings", np.ndarray]:
        """Each string once, in the order in which they first occur; and each row's place there."""
        firsts, places = np.unique(self.first_occurrences(), return_inverse=True)
        return self.take(firsts), places

    def touch(self, sites: ArrayLike) -> np.ndarray:
        """Which strings act on any of the `sites`."""
        return self.sum_over_factors(np.isin(self.factor_sites, sites)) > 0

    def with_letters(self, letters: ArrayLike) -> "Strings":
        """On the same sites."""
        return Strings.from_factors(self.offsets, self.factor_sites, letters, self.fermionic)

    def positions_of(self, others: "Strings") -> np.ndarray:
        """For each of `others`, its row here, or -1."""
        first = Strings.join([self, others]).first_occurrences()[len(self) :]
        return np.where(first < len(self), first, -1)

    def times(self, rows: np.ndarray, others: "Strings", other_rows: np.ndarray) -> "Strings":
        """The strings of the products ``self[rows] * others[other_rows]``, without phase."""
        rows, other_rows = (np.ascontiguousarray(item, np.int64) for item in (rows, other_rows))
        offsets, factors = _multiply(
            self.offsets, self.factors, rows, others.offsets, others.factors, other_rows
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


# What is marked `register_jitable` serves both kernels and Python, where it also takes arrays.
@register_jitable
def factor_of(site: Any, letter: Any) -> Any:
    return 4 * site + letter


@register_jitable
def site_of(factor: Any) -> Any:
    return factor >> 2


@register_jitable
def letter_of(factor: Any) -> Any:
    return factor & 3


@register_jitable
def is_odd(letter: int) -> int:
    """1 if the letter holds one generator, and 0 if it holds both or none."""
    return (letter ^ (letter >> 1)) & 1


@register_jitable
def site_swap(left: int, right: int) -> int:
    """1 if, on one site, the second generator of `left` has to pass the first of `right`."""
    return (left >> 1) & right & 1


@inline
def run_of(offsets: np.ndarray, row: int) -> tuple[np.uint64, np.uint64]:
    """Where a row begins and ends. Numba need not check the sign of an unsigned index."""
    return np.uint64(offsets[row]), np.uint64(offsets[row + 1])


@inline
def lowest_bit(word: np.uint64) -> np.uint64:
    """The place of the lowest bit that is set."""
    return popcount((word - np.uint64(1)) & ~word)


@inline
def position_in(ascending: np.ndarray, value: int) -> int:
    """Of the last entry that is at most `value`. NumPy's search is slow to compile."""
    first, length = 0, len(ascending)
    while length > 1:
        half = length // 2
        first += half if ascending[first + half] <= value else 0
        length -= half
    return first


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
    if fermionic:  # reversing n Majoranas gives the sign of n (n - 1) / 2
        return ((length + doubles) >> 1) & 1
    return doubles & 3  # each Y is i X Z


@inline
def swap_parity(left: np.ndarray, right: np.ndarray, fermionic: bool) -> int:
    """The s with M_left M_right = (-1)**s M_product, for two lists of factors."""
    swaps = 0
    passed = 0  # generators of `right` on earlier sites, modulo 2
    j = 0
    for factor in left:
        while j < len(right) and site_of(right[j]) < site_of(factor):
            passed ^= is_odd(letter_of(right[j]))
            j += 1
        if j < len(right) and site_of(right[j]) == site_of(factor):
            swaps ^= site_swap(letter_of(factor), letter_of(right[j]))
        if fermionic:
            swaps ^= passed & is_odd(letter_of(factor))
    return swaps


@inline
def factor_word(site: int, letter: int) -> np.uint64:
    """The XOR of one random word for each generator of a factor."""
    first = random_word(2 * site) * np.uint64(letter & 1)
    return first ^ random_word(2 * site + 1) * np.uint64(letter >> 1)


@inline
def fingerprint_of(offsets: np.ndarray, factors: np.ndarray, row: int) -> np.uint64:
    word = np.uint64(0)
    for k in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
        word ^= factor_word(site_of(factors[k]), letter_of(factors[k]))
    return word


@kernel
def _fingerprints(offsets: np.ndarray, factors: np.ndarray) -> np.ndarray:
    result = np.empty(len(offsets) - 1, np.uint64)
    for row in range(len(result)):
        result[row] = fingerprint_of(offsets, factors, row)
    return result


@kernel
def _phases(offsets: np.ndarray, factors: np.ndarray, fermionic: bool) -> np.ndarray:
    result = np.empty(len(offsets) - 1, np.int8)
    for row in range(len(result)):
        doubles = 0
        for k in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            doubles += letter_of(factors[k]) == Y
        result[row] = hermitian_phase(offsets[row + 1] - offsets[row], doubles, fermionic)
    return result


@kernel
def _sums_of_runs(offsets: np.ndarray, values: np.ndarray) -> np.ndarray:
    totals = np.zeros(len(offsets) - 1, values.dtype)
    for row in range(len(totals)):
        total = totals[row]
        for k in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            total += values[k]
        totals[row] = total
    return totals


@kernel
def take_runs(offsets: np.ndarray, values: np.ndarray, rows: np.ndarray) -> tuple[Any, Any]:
    """The offsets and values of some `rows`, each a run ``values[offsets[k]:offsets[k + 1]]``."""
    new_offsets = np.zeros(len(rows) + 1, np.int64)
    for k, row in enumerate(rows):
        new_offsets[k + 1] = new_offsets[k] + offsets[row + 1] - offsets[row]
    new_values = np.empty(new_offsets[-1], values.dtype)
    for k, row in enumerate(rows):
        source, target = np.uint64(offsets[row]), np.uint64(new_offsets[k])
        for step in range(np.uint64(offsets[row + 1]) - source):
            new_values[target + step] = values[source + step]
    return new_offsets, new_values


@kernel
def _first_occurrences(
    offsets: np.ndarray, factors: np.ndarray, fingerprints: np.ndarray
) -> np.ndarray:
    """For each string the first row that holds it, from a hash table with linear probing."""
    size = 2
    while size < 2 * len(fingerprints):
        size *= 2
    table = np.full(size, -1)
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
    count, one = np.uint64(0), np.uint64(1)
    for k in range(len(left_rows)):
        i, left_end = run_of(left_offsets, left_rows[k])
        j, right_end = run_of(right_offsets, right_rows[k])
        while i < left_end or j < right_end:
            if j == right_end or (i < left_end and site_of(left[i]) < site_of(right[j])):
                factor = left[i]
                i += one
            elif i == left_end or site_of(right[j]) < site_of(left[i]):
                factor = right[j]
                j += one
            else:
                factor = left[i] ^ letter_of(right[j])
                i += one
                j += one
            factors[count] = factor
            count += np.uint64(letter_of(factor) != 0)  # equal letters cancel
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
