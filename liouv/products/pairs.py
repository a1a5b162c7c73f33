"""Anticommutators of our strings with a list of partners, on packed bit masks.

Both lists are split into groups by the top bits of a linear hash, so the products of group k come
from groups i and i ^ k. Within a group the partners fall in magnitude, so screening ends a loop.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.jit import inline, kernel, popcount
from liouv.algebra.strings import Strings
from liouv.algebra.turn import Sides, sides_of, turned
from liouv.products.records import (
    BATCH,
    HALVED,
    LOWERED,
    PLAIN,
    RAISED,
    SCALES,
    StringProducts,
    orbit_key,
)

_SIZE, _RANK, _PRINT, _IMAGE, _NOTES, _MASKS = range(6)  # the words of a row of the partners' table
_ONE, _LOW_BITS = np.uint64(1), np.uint64(0x5555555555555555)


class PairRule(NamedTuple):
    """Which pairs count.

    threshold
        The least product of two magnitudes.
    within
        Both lists are parts of one operator, and each pair of it is listed once: with the larger
        string as the partner.
    unfolded
        The lists hold every string of their orbits, not representatives. Products that are not
        representatives are then left out.
    anticommuting
        List the anticommuting pairs, for a commutator, in place of the commuting ones.
    """

    threshold: float = 0.0
    within: bool = False
    unfolded: bool = False
    anticommuting: bool = False


class PairProducts(StringProducts):
    """The products of `strings` with `partners`, in the one of 2**`depth` groups that is selected.

    A tag's `other` is 2 a for partner a, and 2 a + 1 for its image.
    """

    def __init__(
        self,
        strings: Strings,
        magnitudes: np.ndarray,
        partners: Combination,
        partner_magnitudes: np.ndarray,
        turned_sites: int,
        rule: PairRule,
        expected: float,
        depth: int = 0,
    ) -> None:
        self.own, self.turned_sites, self.expected = strings, turned_sites, expected / 2**depth
        self.other_coefficients = np.repeat(partners.coefficients, 2)
        self.other_count = 2 * len(partners)
        self._partners, self._rule, self.group = partners.strings, rule, 0
        self._folded, self._depth = bool(turned_sites) and not rule.unfolded, depth
        own, other = (sides_of(item, turned_sites) for item in (strings, self._partners))
        # A spin commutes with all that is elsewhere, so only the partners' sites matter.
        slots = _slots(other.factors, own.factors if strings.fermionic else own.factors[:0])
        self._own = (own.prints, own.phases, magnitudes, self.groups_of(own), _packed(own, slots))
        self._table = _partner_table(
            other,
            _packed(other, slots),
            partner_magnitudes,
            np.argsort(-partner_magnitudes),
            self.groups_of(other),
            (2**depth, np.count_nonzero(slots[:turned_sites] >= 0)),
            (self._folded, strings.fermionic),
        )

    @cached_property
    def others(self) -> Strings:  # type: ignore[override]
        twice = self._partners.take(np.arange(2 * len(self._partners)) >> 1)
        return turned(twice, self.turned_sites, np.arange(len(twice)) % 2 == 1)

    def groups_of(self, strings: Sides) -> np.ndarray:
        return groups_of(group_keys(strings, self._folded), self._depth)

    def batches(self) -> Iterator[np.ndarray]:
        return self._listed(np.zeros(0))

    def weighted(self, coefficients: np.ndarray) -> Iterator[np.ndarray]:
        """Records that hold, in place of the tag, their value for our strings' coefficients."""
        return self._listed(coefficients)

    def _listed(self, coefficients: np.ndarray) -> Iterator[np.ndarray]:
        starts, table, longest = self._table
        rule = (self._rule.threshold, self._rule.within, self._folded, self._rule.anticommuting)
        values = (coefficients, self.other_coefficients)
        row, capacity = 0, int(min(2 * self.expected + 1000, BATCH))
        while row < len(self.own):
            records = np.empty((capacity + longest, 2), np.int64)
            span = (self.group, row, capacity)
            count, row = _products(self._own, starts, table, rule, span, records)
            yield _weighted(records[:count], *values) if len(coefficients) else records[:count]


def group_keys(sides: Sides, folded: bool) -> np.ndarray:
    """A linear hash. For representatives it must not tell a string from its image."""
    return sides.prints[:, 0] ^ sides.prints[:, 1] if folded else sides.prints[:, 0]


def groups_of(keys: np.ndarray, depth: int) -> np.ndarray:
    return ((keys >> np.uint64(1)) >> np.uint64(63 - depth)).view(np.int64)


@kernel
def _slots(factors: np.ndarray, more_factors: np.ndarray) -> np.ndarray:
    """Each site's place among those that the factors touch, or -1. The last entry is -1."""
    last = 0
    for group in (factors, more_factors):
        for factor in group:
            last = max(last, factor >> 2)
    slots = np.zeros(last + 2, np.int64)
    for group in (factors, more_factors):
        for factor in group:
            slots[factor >> 2] = 1
    count = 0
    for site, touched in enumerate(slots):
        slots[site] = count if touched else -1
        count += touched
    return slots


@kernel
def _packed(strings: Sides, slots: np.ndarray) -> np.ndarray:
    """Two bits per slot, one for each generator, in at least two words."""
    offsets, factors = strings.offsets, strings.factors
    bits = np.zeros((len(offsets) - 1, max(2, slots.max() // 32 + 1)), np.uint64)
    for row in range(len(bits)):
        for k in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            slot = slots[np.uint64(min(factors[k] >> 2, len(slots) - 1))]
            letter = np.uint64((factors[k] & 3) * (slot >= 0))
            bits[row, np.uint64(max(slot, 0) >> 5)] |= letter << np.uint64(2 * (slot & 31))
    return bits


@inline
def _turned_word(word: np.uint64, turning: np.uint64, fermionic: bool) -> np.uint64:
    """The packed image. `turning` has the lower bit of each slot that turns."""
    change = ((word ^ word >> _ONE) if fermionic else word) & turning
    return word ^ change << _ONE ^ (change if fermionic else np.uint64(0))


@kernel
def _partner_table(
    partners: Sides,
    bits: np.ndarray,
    magnitudes: np.ndarray,
    order: np.ndarray,
    groups: np.ndarray,
    counts: tuple[int, int],
    kind: tuple[bool, bool],
) -> tuple[np.ndarray, np.ndarray, int]:
    """Where each group starts, a row for each partner and each image, and the longest group.

    After the words `_SIZE` to `_NOTES`, a row has three masks for each packed word. The parity of
    a mask's overlap with a string b says whether the two anticommute, gives the sign of their
    monomials' product, and gives that sign for their images.
    """
    (group_count, turned_slots), (folded, fermionic) = counts, kind
    prints, phases, words = partners.prints, partners.phases, bits.shape[1]
    cursor, longest = np.zeros(group_count + 2, np.int64), 0
    for a, group in enumerate(groups):
        cursor[group + 2] += 1 + (folded and prints[a, 0] != prints[a, 1])
    for group in range(group_count):
        longest = max(longest, cursor[group + 2])
        cursor[group + 2] += cursor[group + 1]
    turning = np.zeros(words, np.uint64)
    for slot in range(turned_slots):
        turning[slot >> 5] |= _ONE << np.uint64(2 * (slot & 31))
    table, sizes = np.empty((cursor[-1], _MASKS + 3 * words), np.uint64), magnitudes.view(np.uint64)
    for a in order:
        long = folded and prints[a, 0] != prints[a, 1]
        for side in range(1 + long):
            row = cursor[groups[a] + 1]
            cursor[groups[a] + 1] += 1
            table[row, _SIZE], table[row, _RANK] = sizes[a], prints[a, 0] + np.uint64(side)
            table[row, _PRINT], table[row, _IMAGE] = prints[a, side], prints[a, 1 - side]
            notes = phases[a, side] | phases[a, 1 - side] << 4 | long << 8 | side << 9
            table[row, _NOTES] = notes | (2 * a + side) << 35
            total = np.uint64(0)
            for w in range(words):
                total ^= bits[a, w]
            carry = odd = np.uint64(0) - (popcount(total) & _ONE)
            for w in range(words):
                turned_bits = _turned_word(bits[a, w], turning[w], fermionic)
                word, image = (turned_bits, bits[a, w]) if side else (bits[a, w], turned_bits)
                if fermionic:
                    swaps, turned_swaps = _prefix_parities(word), _prefix_parities(image)
                    clashes, parity = word ^ odd, np.uint64(0) - (swaps >> np.uint64(63))
                    # The mask goes with b, not with b's image, so it is turned back.
                    turned_swaps = _turned_word(turned_swaps ^ carry, turning[w], True)
                    swaps, carry = swaps ^ carry, carry ^ parity
                else:
                    swaps, turned_swaps = word >> _ONE & _LOW_BITS, image >> _ONE & _LOW_BITS
                    clashes = swaps | (word & _LOW_BITS) << _ONE
                table[row, _MASKS + 3 * w] = clashes
                table[row, _MASKS + 3 * w + 1] = swaps
                table[row, _MASKS + 3 * w + 2] = turned_swaps
    return cursor, table, longest


@inline
def _prefix_parities(word: np.uint64) -> np.uint64:
    """Bit g is the parity of the bits up to and including g."""
    for shift in (1, 2, 4, 8, 16, 32):
        word ^= word << np.uint64(shift)
    return word


@kernel(_nrt=False)
def _products(
    ours: tuple[np.ndarray, ...],
    starts: np.ndarray,
    table: np.ndarray,
    rule: tuple[float, bool, bool, bool],
    span: tuple[int, int, int],
    records: np.ndarray,
) -> tuple[Any, Any]:
    """Fill `records` for a group, from a row on, up to a capacity; the count and the next row."""
    prints, phases, magnitudes, groups, bits = ours
    (threshold, within, folded, anticommuting), (group, first_row, capacity) = rule, span
    wanted, count, b = np.uint64(anticommuting), np.uint64(0), np.uint64(first_row)
    while np.int64(b) < len(magnitudes) and np.int64(count) < capacity:
        size, plain, image = magnitudes[b], prints[b, 0], prints[b, 1]
        # Magnitudes are ordered as their bits are.
        floor = max(threshold / size if threshold else 0.0, size * within)
        least = np.float64(floor).view(np.int64)
        tie = np.float64(size).view(np.int64) if within else -1
        twin = plain if within and folded else np.uint64(0)  # b times its own image counts half
        own_turns, image_turns = phases[b, 0] - anticommuting, phases[b, 1] - anticommuting
        turns = np.uint64(own_turns & 3 | (image_turns & 3) << 4)
        # Only an orbit of two strings has another product with a partner's image.
        skipped = np.uint64(0 if plain != image else 1 << 9)
        both = np.uint64(1 << 8 if plain != image else 0)
        long_code = np.uint64(PLAIN if folded else RAISED)
        first, second, tag = bits[b, 0], bits[b, 1], b << np.uint64(32)
        theirs = np.uint64(groups[b] ^ group)
        for a in range(np.uint64(starts[theirs]), np.uint64(starts[theirs + _ONE])):
            if np.int64(table[a, _SIZE]) < least:
                break
            product, turn = plain ^ table[a, _PRINT], image ^ table[a, _IMAGE]
            flip, notes = np.uint64(turn < product), table[a, _NOTES]
            mask = np.uint64(_MASKS + 1) + flip
            clashes = wanted ^ first & table[a, _MASKS] ^ second & table[a, _MASKS + 3]
            swaps = first & table[a, mask] ^ second & table[a, mask + np.uint64(3)]
            for w in range(2, bits.shape[1]):
                clashes ^= bits[b, w] & table[a, np.uint64(_MASKS + 3 * w)]
                swaps ^= bits[b, w] & table[a, mask + np.uint64(3 * w)]
            short_code = np.uint64(HALVED if table[a, _IMAGE] == twin else PLAIN)
            code = np.uint64(LOWERED) if notes & both else long_code
            code = short_code if product == turn else code
            sign = ((notes + turns) >> (np.uint64(4) * flip + _ONE) ^ popcount(swaps)) & _ONE
            records[count, 0] = orbit_key(product, turn)
            records[count, 1] = tag | notes >> np.uint64(32) | code | sign
            ordered = (np.int64(table[a, _SIZE]) > tie) | (table[a, _RANK] > plain)
            listed = ordered & (notes & skipped == 0) & (folded | (flip == 0))
            count += ~popcount(clashes) & np.uint64(listed)
        b += _ONE
    return np.int64(count), np.int64(b)


@kernel
def _weighted(records: np.ndarray, coefficients: np.ndarray, others: np.ndarray) -> np.ndarray:
    numbers = records.view(np.float64)
    for k in range(len(records)):
        low, column = np.uint32(records[k, 1]), np.uint32(records[k, 1] >> 32)
        numbers[k, 1] = (
            SCALES[low & np.uint32(7)] * others[low >> np.uint32(3)] * coefficients[column]
        )
    return records
