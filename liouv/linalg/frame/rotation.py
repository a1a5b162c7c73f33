"""O → exp(G) O exp(-G) as a Lie series of ladder strings, without the products below a cut.

G is Σ θ S - h.c., and is held as the `Ladders` with these θ.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import lowest_bit, random_word
from liouv.errors import BasisTooLargeError
from liouv.linalg.frame.window import FLIPS, MARKS, REST, WIDTH, Ladders, Window, bit_counts
from liouv.runtime.kernels.jit import inline, kernel, popcount

_BATCH = 1 << 14  # products that are made before they are summed
_FINER_ON_THE_WAY = 3.0
_ONE = np.uint64(1)


class Cut(NamedTuple):
    """A term is dropped if its coefficient times its importance is below the `size`.

    Its importance is the largest of its factors'. `importance` has a row for the flipped sites of
    the window, and one for those with σᶻ.
    """

    size: float
    importance: np.ndarray = np.ones((2, WIDTH))

    def floors(self, ladders: Ladders) -> np.ndarray:
        """The least coefficient that each string may have."""
        with np.errstate(divide="ignore", invalid="ignore"):
            importances = _importances(ladders.words, self.importance)
            return np.where(importances > 0, self.size / importances, 0.0)

    def applied(self, ladders: Ladders) -> Ladders:
        return ladders.take(np.flatnonzero(np.abs(ladders.values) > self.floors(ladders)))


class Sum:
    """Ladder strings that add up in a hash table. It refuses to hold more than `most`."""

    def __init__(self, most: float) -> None:
        self._most, self._count = most, 0
        self._words, self._values = np.empty((0, 3), np.uint64), np.empty(0, complex)

    @property
    def ladders(self) -> Ladders:
        return Ladders(self._words[: self._count], self._values[: self._count])

    def add(self, terms: Ladders) -> None:
        if not len(terms.values):
            return
        if (needed := self._count + len(terms.values)) > len(self._values):
            held, room = self.ladders, 1 << (2 * needed).bit_length()
            self._words, self._values = np.empty((room, 3), np.uint64), np.empty(room, complex)
            self._slots = np.zeros(2 * room, np.uint32)
            _add(self._slots, self._words, self._values, 0, *held)
        self._count = _add(self._slots, self._words, self._values, self._count, *terms)
        if self._count > self._most:
            raise BasisTooLargeError(f"it has over {int(self._most):,} strings")


class Rotating(Sum):
    """An operator, which takes one rotation after another in a window of some `sites`."""

    def __init__(self, operator: Combination, sites: np.ndarray, cut: Cut, most: float) -> None:
        super().__init__(most)
        self._window, self._cut = Window(sites, operator), cut
        self._fermionic = operator.strings.fermionic
        self.add(self._window.ladders)

    def plain(self, coarser: float = 1.0) -> Combination:
        """The operator as it is now."""
        floors = coarser * self._cut.floors(self.ladders)
        return self._window.plain(self.ladders, floors, self._most)

    def rotate(self, angles: Ladders) -> None:
        generator = self._with_adjoints(angles)
        sizes, cut = np.abs(generator.values), self._cut
        own = (*generator, sizes, _importances(generator.words, cut.importance))
        term = self.ladders
        for order in itertools.count(1):
            products, row, leaks = Sum(self._most), 0, np.zeros(len(term.values))
            while row < len(term.values):
                words, values, row = _commutators(
                    own, *term, row, cut.size * order, cut.importance, self._fermionic, leaks
                )
                products.add(Ladders(words, values / order))
            if order == 1:
                # The next order takes from each string what it has given away. Those products are
                # tiny but all of one sign, so dropping them would be the largest error by far.
                self._values[: len(leaks)] *= 1 - leaks / 2
            term = cut.applied(products.ladders)
            if not len(term.values):
                return
            self.add(term)

    def _with_adjoints(self, angles: Ladders) -> Ladders:
        """All terms of G, from the largest down."""
        words, values = angles.words.copy(), -angles.values.conj()
        words[:, MARKS] ^= words[:, FLIPS]
        if self._fermionic:  # reversing k fermions gives the sign of k (k - 1) / 2
            values[bit_counts(words[:, FLIPS]) & 2 > 0] *= -1
        both = Ladders(np.vstack([angles.words, words]), np.concatenate([angles.values, values]))
        return both.take(np.argsort(-np.abs(both.values), kind="stable"))


def rotated(
    operator: Combination, sites: np.ndarray, layers: Sequence[Ladders], cut: Cut, most: float
) -> Combination:
    """U O U†, where the first of the `layers` is U's rightmost factor."""
    rotating = Rotating(operator, sites, cut, most)
    for angles in layers:
        rotating.rotate(angles)
    return rotating.plain()


def rotated_back(
    operator: Combination, sites: np.ndarray, layers: Sequence[Ladders], cut: float, most: float
) -> Combination:
    """U† O U. The errors of the layers add up, so they work more finely than the last cut does."""
    rotating = Rotating(operator, sites, Cut(cut / _FINER_ON_THE_WAY), most)
    for angles in inverse(layers):
        rotating.rotate(angles)
    return rotating.plain(_FINER_ON_THE_WAY)


def inverse(layers: Sequence[Ladders]) -> list[Ladders]:
    return [Ladders(words, -angles) for words, angles in reversed(layers)]


@inline
def _importance(flips: np.uint64, marks: np.uint64, importance: np.ndarray) -> float:
    largest, left = 0.0, flips | marks
    while left:
        place = lowest_bit(left)
        largest = max(largest, importance[(~flips >> place) & _ONE, place])
        left &= left - _ONE
    return largest


@kernel
def _importances(words: np.ndarray, importance: np.ndarray) -> np.ndarray:
    found = np.empty(len(words))
    for row in range(len(words)):
        found[row] = _importance(words[row, FLIPS], words[row, MARKS], importance)
    return found


@kernel(allocates=False)
def _add(
    slots: np.ndarray,
    words: np.ndarray,
    values: np.ndarray,
    count: int,
    new_words: np.ndarray,
    new_values: np.ndarray,
) -> int:
    """A slot holds one more than its row, so that 0 is empty. Returns the number of rows."""
    mask = np.uint64(len(slots) - 1)
    for k in range(len(new_values)):
        flips, marks, rest = new_words[k, FLIPS], new_words[k, MARKS], new_words[k, REST]
        slot = random_word(random_word(flips) + marks + (rest << np.uint64(32))) & mask
        while slots[slot]:
            row = np.uint64(slots[slot] - 1)
            if (words[row, FLIPS], words[row, MARKS], words[row, REST]) == (flips, marks, rest):
                values[row] += new_values[k]
                break
            slot = (slot + _ONE) & mask
        else:
            words[count, FLIPS], words[count, MARKS], words[count, REST] = flips, marks, rest
            values[count] = new_values[k]
            count += 1
            slots[slot] = count
    return count


@inline
def _after_odd_count(flips: np.uint64) -> np.uint64:
    """The sites that have an odd number of flipped ones before them."""
    for shift in (1, 2, 4, 8, 16, 32):
        flips ^= flips << np.uint64(shift)
    return flips << _ONE


@kernel
def _commutators(
    generator: tuple[np.ndarray, ...],
    words: np.ndarray,
    values: np.ndarray,
    row: int,
    floor: float,
    importance: np.ndarray,
    fermionic: bool,
    leaks: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, int]:
    """A batch of the terms of [G, O], from O's `row` on; and the next row.

    `leaks` gains the squared entries of the products whose way back would fall below the `floor`.

    On one site, Z σ± = ±σ± = -σ± Z and σ±σ∓ = 1 ± Z. The two orders of a product differ by a sign
    for each Z that is met or made in this way, and for fermions by one more for each σ±σ∓.
    """
    own_words, angles, sizes, importances = generator
    found, found_values = np.empty((2 * _BATCH, 3), np.uint64), np.empty(2 * _BATCH, np.complex128)
    count = 0
    while row < len(values) and count < _BATCH:
        value, flips, marks = 2 * values[row], words[row, FLIPS], words[row, MARKS]
        least = floor / np.sqrt(value.real**2 + value.imag**2)
        row += 1
        if sizes[0] < least:
            continue
        ours, diagonal = _importance(flips, marks, importance), marks & ~flips
        passing = _after_odd_count(flips) if fermionic else np.uint64(0)
        for j in range(len(sizes)):
            if sizes[j] < least:
                break
            g_flips, g_marks = own_words[j, FLIPS], own_words[j, MARKS]
            met, g_diagonal = g_flips & flips, g_marks & ~g_flips
            clashing = (g_diagonal & flips) | (diagonal & g_flips)
            vanishes = met & ~(g_marks ^ marks)
            if not (met | clashing) or vanishes or sizes[j] * max(ours, importances[j]) < least:
                continue
            while count + (1 << np.int64(popcount(met))) > len(found_values):
                found = np.concatenate((found, found))
                found_values = np.concatenate((found_values, found_values))

            negative = (g_diagonal & flips & ~marks) | (g_flips & g_marks & diagonal)
            product = angles[j] * value
            if popcount(negative ^ (g_flips & passing)) & _ONE:
                product = -product
            new_flips = g_flips ^ flips
            new_marks = ((g_marks & g_flips) | (marks & flips)) & new_flips
            new_marks |= (g_diagonal ^ diagonal) & ~(g_flips | flips)
            if not new_flips:
                product = complex(product.real)
            elif not (new_marks >> lowest_bit(new_flips)) & _ONE:  # its adjoint stands for it
                new_marks ^= new_flips
                is_negated = fermionic and popcount(new_flips) & np.uint64(2) > 0
                product = -product.conjugate() if is_negated else product.conjugate()

            swaps = popcount(clashing | met) if fermionic else popcount(clashing)
            leak = 4 * sizes[j] ** 2 if sizes[j] ** 2 * max(ours, importances[j]) < least else 0.0
            made = met  # runs through the sets of meetings that give Z, and not 1
            while True:
                if (swaps + popcount(made)) & _ONE:  # else the two orders cancel
                    found[count, FLIPS], found[count, MARKS] = new_flips, new_marks | made
                    found[count, REST] = words[row - 1, REST]
                    found_values[count] = -product if popcount(made & marks) & _ONE else product
                    leaks[row - 1] += leak
                    count += 1
                if not made:
                    break
                made = (made - _ONE) & met
    return found[:count], found_values[:count], row
