"""Ladder strings as bit masks on a window of at most 64 sites, from plain strings and back.

A rotation multiplies each of its terms with thousands of others, for which masks are far quicker
than lists of factors. A row has three words. The first marks the flipped sites. The second marks
those of them that are raised, and the other sites that hold σᶻ. The third is the number of the
string's rest outside the window, which no rotation changes. Plain strings pass through the same
form, with Y or B in place of a raised site.
"""

from typing import NamedTuple

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import (
    MAJORANA_B,
    POWERS_OF_I,
    Strings,
    X,
    Y,
    factor_of,
    lowest_bit,
    offsets_of,
)
from liouv.errors import BasisTooLargeError
from liouv.runtime.kernels.jit import kernel, popcount

WIDTH = 64
FLIPS, MARKS, REST = range(3)
MOST_FLIPS = 24  # of a string, which has 2 to this power strings of the other kind
_ROUNDING = 1e-15  # of the largest coefficient in a block
_ONE = np.uint64(1)


class Ladders(NamedTuple):
    """The Hermitian Σ values[k] S_k + h.c. The first flipped site of each S_k is raised."""

    words: np.ndarray
    values: np.ndarray

    def take(self, rows: np.ndarray) -> "Ladders":
        return Ladders(self.words.take(rows, axis=0), self.values[rows])


class Window:
    """An operator as `ladders` on some ascending `sites`, and the way back to plain strings."""

    def __init__(self, sites: np.ndarray, operator: Combination) -> None:
        strings = operator.strings
        self._sites, self._fermionic = sites, strings.fermionic
        self._second = MAJORANA_B if strings.fermionic else Y
        # X and A are σ⁻ + σ⁺. Y is i (σ⁻ - σ⁺), and B is the negative of that.
        turn = -1j if strings.fermionic else 1j
        self._to_ladders = np.array([[1, turn], [1, -turn]]) / np.sqrt(2)

        is_inside = np.isin(strings.factor_sites, sites)
        identity = Strings.from_lists([[]], strings.fermionic)  # so that it has the number 0
        rests = Strings.join([identity, _only(strings, ~is_inside)])
        firsts, numbers = np.unique(rests.first_occurrences(), return_inverse=True)
        self._rests = rests.take(firsts)
        bits = is_inside.astype(np.int64) << sites.searchsorted(strings.factor_sites) % WIDTH
        is_diagonal = strings.letters == strings.diagonal_letter
        flips = strings.sum_over_factors(bits * ~is_diagonal)
        marks = strings.sum_over_factors(bits * (is_diagonal | (strings.letters == self._second)))
        words = np.column_stack([flips, marks, numbers[1:]]).view(np.uint64)
        values = operator.coefficients * self._phases(strings) + 0j
        words, values = _in_other_strings(Ladders(words, values), self._to_ladders, False)
        values[words[:, FLIPS] == 0] /= 2  # such a string is its own adjoint
        self.ladders = Ladders(words, values)

    def plain(self, ladders: Ladders, floors: np.ndarray | float, most: float) -> Combination:
        """In at most `most` plain strings, without the blocks that lie below all their `floors`.

        A block has the strings that differ only in X and Y. Dropping it whole keeps a conserved
        charge exactly.
        """
        words, values = ladders
        if self._fermionic:  # the coefficient of a Hermitian string is then the real part
            majoranas = bit_counts(words[:, FLIPS])
            values = values * np.where(majoranas & 2, -1j, 1)
        to_plain = self._to_ladders.conj().T.copy()
        words, values = _in_other_strings(Ladders(words, 2 * values), to_plain, True, floors, most)
        diagonal = self._rests.diagonal_letter
        offsets, factors = _factors(words, self._sites, self._second, diagonal)
        strings = Strings(offsets, factors, self._fermionic)
        if len(self._rests.factors):
            strings = strings.times(np.arange(len(strings)), self._rests, words[:, REST])
        if self._fermionic:
            values = values * np.where(bit_counts(words[:, FLIPS]) & 2, 1j, 1)
            values /= self._phases(strings)
        return Combination(strings, values.real.copy())

    def _phases(self, strings: Strings) -> np.ndarray | float:
        """Each string is its phase times its factors in the window, times its Hermitian rest."""
        if not self._fermionic:
            return 1.0
        is_inside = np.isin(strings.factor_sites, self._sites)
        is_odd = strings.letters != strings.diagonal_letter
        rests = _only(strings, ~is_inside)
        # A Majorana in the window moves to the front, past those of the rest on earlier sites.
        passed = offsets_of(is_odd & ~is_inside)
        passed = passed[:-1] - np.repeat(passed[strings.offsets[:-1]], strings.lengths)
        swaps = strings.sum_over_factors(passed * (is_odd & is_inside))
        occupations = strings.sum_over_factors(is_inside & ~is_odd)  # A B is -i (2n - 1)
        both_odd = rests.odd & ~strings.odd  # then i times the rest takes its place
        return POWERS_OF_I[(strings.phases - rests.phases + 2 * swaps - occupations - both_odd) % 4]


def bits_of(masks: np.ndarray) -> np.ndarray:
    """A row of 64 zeros and ones for each mask."""
    return np.unpackbits(masks.astype("<u8")[:, None].view(np.uint8), axis=1, bitorder="little")


def bit_counts(masks: np.ndarray) -> np.ndarray:
    return bits_of(masks).sum(axis=1, dtype=np.int64)


def _only(strings: Strings, is_kept: np.ndarray) -> Strings:
    offsets = offsets_of(strings.sum_over_factors(is_kept))
    return Strings(offsets, strings.factors[is_kept], strings.fermionic)


def _in_other_strings(
    terms: Ladders,
    matrix: np.ndarray,
    to_plain: bool,
    floors: np.ndarray | float = 0.0,
    most: float = np.inf,
) -> Ladders:
    """Apply a 2 × 2 matrix on every flipped site, block by block."""
    flips, marks, rests = terms.words.T
    keys = np.column_stack([flips, marks & ~flips, rests])
    order = np.lexsort(keys.T)
    terms, keys = terms.take(order), keys.take(order, axis=0)
    is_first = np.ones(len(keys), bool)
    is_first[1:] = (keys[1:] != keys[:-1]).any(axis=1)
    begins = np.flatnonzero(is_first)
    ends = np.append(begins[1:], len(keys))[: len(begins)]

    sizes = 2.0 ** bit_counts(keys[begins, FLIPS])
    mean_squares = np.add.reduceat(np.abs(terms.values) ** 2, begins) / sizes
    is_kept = mean_squares > np.broadcast_to(floors, len(keys))[order[begins]] ** 2
    sizes = sizes[is_kept]
    if sizes.max(initial=0) > 2**MOST_FLIPS:
        raise BasisTooLargeError(f"a string that flips over {MOST_FLIPS} sites cannot be rotated")
    if sizes.sum() > 2 * most:  # with real couplings half of them vanish
        raise BasisTooLargeError(f"it has over {int(most):,} strings")
    spans = np.column_stack([begins, ends])[is_kept]
    room, largest = int(sizes.sum()), int(sizes.max(initial=1))
    return Ladders(*_by_block(*terms, spans, matrix, to_plain, room, largest))


@kernel
def _by_block(
    words: np.ndarray,
    values: np.ndarray,
    spans: np.ndarray,
    matrix: np.ndarray,
    to_plain: bool,
    room: int,
    largest: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Plain strings keep their real part, and of a ladder string and its adjoint one is kept."""
    new_words, new_values = np.empty((room, 3), np.uint64), np.empty(room, np.complex128)
    table, count = np.empty(largest, np.complex128), 0
    for block in range(len(spans)):
        first = spans[block, 0]
        flips = words[first, FLIPS]
        size, top = 1 << np.int64(popcount(flips)), 0.0
        for place in range(size):
            table[place] = 0
        for row in range(first, spans[block, 1]):
            place, step, left = 0, 1, flips
            while left:
                place += step if (words[row, MARKS] >> lowest_bit(left)) & _ONE else 0
                step *= 2
                left &= left - _ONE
            table[place] += values[row]
            top = max(top, abs(values[row].real), abs(values[row].imag))
        step = 1
        while step < size:
            for begin in range(0, size, 2 * step):
                for low in range(np.uint64(begin), np.uint64(begin + step)):
                    high = low + np.uint64(step)
                    a, b = table[low], table[high]
                    table[low] = matrix[0, 0] * a + matrix[0, 1] * b
                    table[high] = matrix[1, 0] * a + matrix[1, 1] * b
            step *= 2
        marked = np.uint64(0)  # runs through the subsets of the flipped sites, in ascending order
        for place in range(size):
            value = complex(table[place].real) if to_plain else table[place]
            is_wanted = to_plain or size == 1 or place % 2 == 1
            if is_wanted and abs(value.real) + abs(value.imag) > _ROUNDING * top:
                new_words[count, FLIPS], new_words[count, REST] = flips, words[first, REST]
                new_words[count, MARKS] = words[first, MARKS] & ~flips | marked
                new_values[count] = value
                count += 1
            marked = (marked - flips) & flips
    return new_words[:count], new_values[:count]


@kernel
def _factors(
    words: np.ndarray, sites: np.ndarray, second: int, diagonal: int
) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and factors of plain strings, within the window."""
    offsets = np.zeros(len(words) + 1, np.int64)
    for row in range(len(words)):
        offsets[row + 1] = offsets[row] + np.int64(popcount(words[row, FLIPS] | words[row, MARKS]))
    factors = np.empty(offsets[-1], np.int64)
    for row in range(len(words)):
        flips, marks = words[row, FLIPS], words[row, MARKS]
        left = flips | marks
        for k in range(offsets[row], offsets[row + 1]):
            place = lowest_bit(left)
            flipped = second if (marks >> place) & _ONE else X
            factors[k] = factor_of(sites[place], flipped if (flips >> place) & _ONE else diagonal)
            left &= left - _ONE
    return offsets, factors
