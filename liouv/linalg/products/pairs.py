"""Anticommutators of our strings with a list of partners.

Both lists are split into groups by the top bits of a linear hash, so the products of group k come
from groups i and i ^ k. Within a group the partners fall in magnitude, so screening ends a loop.

The partners are sliced into bits, so that one XOR serves 64 of them. Whether two strings
anticommute, and the sign of their product, are linear in the factors of either. So each factor has
three words for each 64 partners: which of them it clashes with, which it changes the product's sign
with, and the same for the images under the quarter turn. A string's words are the XOR of its
factors' words and of the words of its phases.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings, factor_of, letter_of, lowest_bit, site_of
from liouv.algebra.turn import Sides, sides_of, turned, turned_letter
from liouv.linalg.products.records import (
    BATCH,
    HALVED,
    LOWERED,
    PLAIN,
    RAISED,
    SCALES,
    StringProducts,
    code_of,
    orbit_key,
    other_of,
    pack_tag,
)
from liouv.runtime.kernels.jit import inline, kernel

_ONE, _TWO, _THREE, _BLOCK = map(np.uint64, (1, 2, 3, 64))  # unsigned indices need no check of sign
_ALL = ~np.uint64(0)
_PRINT, _IMAGE, _TAG = map(np.uint64, range(3))  # the words of a partner's row
# Slices 0 to 15 belong to a string's two phases, and mark the partners that it commutes with.
_UNTURNED, _NOTHING, _FIRST_FACTOR = 16, 17, 18  # the first marks the partners that are no images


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
        self.other_coefficients = partners.coefficients.repeat(2)
        self.other_count = 2 * len(partners)
        self._partners, self._rule, self.group = partners.strings, rule, 0
        self._folded, self._depth = bool(turned_sites) and not rule.unfolded, depth
        own, other = (sides_of(item, turned_sites) for item in (strings, self._partners))
        self._own = (own.offsets, own.factors, own.fingerprints, own.phases, magnitudes)
        self._groups, groups = self.groups_of(own), self.groups_of(other)
        kind = (turned_sites, self._folded, strings.fermionic)
        self._table = _sliced(other, partner_magnitudes, groups, 2**depth, own.factors, kind)
        starts = self._table[0]
        self._longest = int((starts[1:] - starts[:-1]).max())

    @cached_property
    def others(self) -> Strings:  # type: ignore[override]
        twice = self._partners.take(np.arange(2 * len(self._partners)) >> 1)
        return turned(twice, self.turned_sites, np.arange(len(twice)) % 2 == 1)

    def groups_of(self, strings: Sides) -> np.ndarray:
        if not self._depth:
            return np.zeros(len(strings.fingerprints), np.int64)
        return groups_of(group_keys(strings, self._folded), self._depth)

    def batches(self) -> Iterator[np.ndarray]:
        return self._listed(np.zeros(0), 2)

    def summands(self, coefficients: np.ndarray) -> Iterator[np.ndarray]:
        return self._listed(coefficients, 3)

    def weighted(self, coefficients: np.ndarray) -> Iterator[np.ndarray]:
        """Records that hold, in place of the tag, their value for our strings' coefficients."""
        return self._listed(coefficients, 2)

    def _listed(self, coefficients: np.ndarray, width: int) -> Iterator[np.ndarray]:
        rule = (self._rule.threshold, self._rule.within, self._folded, self._rule.anticommuting)
        values = (coefficients, self.other_coefficients)
        row, capacity = 0, int(min(2 * self.expected + 1000, BATCH))
        while row < len(self.own):
            records = np.empty((capacity + self._longest, width), np.int64)
            span = (self.group, row, capacity)
            count, row = _products(
                self._own, self._groups, self._table, rule, span, values, records
            )
            yield records[:count]


def group_keys(sides: Sides, folded: bool) -> np.ndarray:
    """A linear hash. For representatives it must not tell a string from its image."""
    own, image = sides.fingerprints.T
    return own ^ image if folded else own


def groups_of(keys: np.ndarray, depth: int) -> np.ndarray:
    """The top `depth` bits. It takes two shifts, since one by 64 is undefined."""
    return ((keys >> np.uint64(1)) >> np.uint64(63 - depth)).view(np.int64)


@inline
def _end_of_large(sizes: np.ndarray, begin: np.uint64, end: np.uint64, floor: float) -> np.uint64:
    """Where the falling `sizes` between `begin` and `end` go below `floor`."""
    if sizes[max(end, _ONE) - _ONE] >= floor:
        return end
    if sizes[begin] < floor:
        return begin
    length = end - begin
    while length > _ONE:
        half = length >> _ONE
        begin += half * np.uint64(sizes[begin + half] >= floor)
        length -= half
    return begin + length


@inline
def _between(begin: np.uint64, end: np.uint64, first: np.uint64) -> np.uint64:
    """The bits of the rows from `begin` to `end`, in the block of 64 that starts at `first`."""
    skipped, spare = max(begin, first) - first, first + _BLOCK - min(end, first + _BLOCK)
    return (_ALL << skipped) & (_ALL >> spare)


@kernel(allocates=False)
def _products(
    ours: tuple[np.ndarray, ...],
    groups: np.ndarray,
    partners: tuple[np.ndarray, ...],
    rule: tuple[float, bool, bool, bool],
    span: tuple[int, int, int],
    values: tuple[np.ndarray, np.ndarray],
    records: np.ndarray,
) -> tuple[Any, Any]:
    """The products f̄ᵏ_ab of commuting pairs, which make up τ² in the paper's Eq. (S3).

    For our string b, an XOR over its factors tells for 64 partners at once which commute with it,
    and with what sign. Fills `records` for a group, from a row on, up to a capacity; returns their
    count and the next row.
    """
    offsets, factors, fingerprints, phases, magnitudes = ours
    starts, sizes, rows, slices, slice_of = partners
    threshold, within, folded, anticommuting = rule
    group, first_row, capacity = span
    coefficients, other_coefficients = values
    weighted = len(coefficients) > 0
    words, fields, written = slices.flat, rows.flat, records.flat
    width, stride = np.uint64(3 * slices.shape[1]), np.uint64(records.shape[1])
    count = np.uint64(0)
    for b in range(np.uint64(first_row), np.uint64(len(magnitudes))):
        size, theirs = magnitudes[b], np.uint64(groups[b] ^ group)
        floor = max(threshold / size if threshold else 0.0, size if within else 0.0)
        begin = np.uint64(starts[theirs])
        end = _end_of_large(sizes, begin, np.uint64(starts[theirs + _ONE]), floor)
        if begin == end:
            continue
        plain, image = fingerprints[b, 0], fingerprints[b, 1]
        # A commutator is divided by i.
        phase_slice = (phases[b, 0] - anticommuting) % 4 + 4 * ((phases[b, 1] - anticommuting) % 4)
        coefficient = coefficients[b] if weighted else 0.0
        has_ties = within and sizes[end - _ONE] == size
        kept_codes = ~LOWERED if plain == image else ~0  # only two long orbits lower the scale
        for block in range(begin // _BLOCK, (end + _BLOCK - _ONE) // _BLOCK):
            first, base = block * _BLOCK, block * width
            place = base + np.uint64(3 * phase_slice)
            commuting, signs, turned_signs = words[place], words[place + _ONE], words[place + _TWO]
            for k in range(np.uint64(offsets[b]), np.uint64(offsets[b + _ONE])):
                place = base + _THREE * slice_of[np.uint64(factors[k])]
                commuting ^= words[place]
                signs ^= words[place + _ONE]
                turned_signs ^= words[place + _TWO]
            wanted = (~commuting if anticommuting else commuting) & _between(begin, end, first)
            if plain == image:  # only an orbit of two strings has another product with an image
                wanted &= words[base + np.uint64(3 * _UNTURNED)]
            while wanted:
                bit = lowest_bit(wanted)
                wanted &= wanted - _ONE
                place = _THREE * (first + bit)
                partner, turned_partner = fields[place + _PRINT], fields[place + _IMAGE]
                product, turned_product = plain ^ partner, image ^ turned_partner
                share = np.int64(fields[place + _TAG]) & kept_codes
                other = other_of(share)
                code = PLAIN if product == turned_product else code_of(share)
                if has_ties and sizes[first + bit] == size:  # the fingerprints pick one order
                    is_image = other % 2 == 1
                    if (turned_partner + _ONE if is_image else partner) <= plain:
                        continue
                    if folded and turned_partner == plain:  # b times its own image counts half
                        code = HALVED
                code += np.int64((turned_signs if turned_product < product else signs) >> bit) & 1
                written[stride * count] = orbit_key(product, turned_product)
                written[stride * count + _ONE] = pack_tag(np.int64(b), other, code)
                if weighted:  # as the last word, which may be the tag's
                    value = SCALES[code] * other_coefficients[other] * coefficient
                    written[stride * count + stride - _ONE] = np.float64(value).view(np.int64)
                count += np.uint64(folded | (turned_product >= product))
        if np.int64(count) >= capacity:
            return np.int64(count), np.int64(b) + 1
    return np.int64(count), len(magnitudes)


def _sliced(
    partners: Sides,
    magnitudes: np.ndarray,
    groups: np.ndarray,
    group_count: int,
    own_factors: np.ndarray,
    kind: tuple[int, bool, bool],
) -> tuple[np.ndarray, ...]:
    """Rows for the partners, and if they are folded for their images, by group and falling size.

    They serve strings of `own_factors`. `kind` is (turned sites, folded, fermionic).

    Returns
    -------
    starts, sizes
        Where each group begins, and each row's magnitude.
    rows
        The fingerprints of a row's string and of its image, and its share of a product's tag.
    slices, slice_of
        The three words are ``slices[row // 64, slice_of[factor]]``.
    """
    _, folded, fermionic = kind
    order, fingerprints = np.argsort(-magnitudes), partners.fingerprints
    starts, sizes, rows = _rows(fingerprints, magnitudes, order, groups, group_count, folded)
    sites, slice_of = _sites(partners.factors, own_factors, fermionic)
    slices = _slices(partners.offsets, partners.factors, partners.phases, rows, sites, kind)
    return starts, sizes, rows, slices, slice_of


@kernel
def _rows(
    fingerprints: np.ndarray,
    magnitudes: np.ndarray,
    order: np.ndarray,
    groups: np.ndarray,
    group_count: int,
    folded: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `starts`, `sizes` and `rows` of `_sliced`, by a counting sort on the groups."""
    cursor = np.zeros(group_count + 2, np.int64)
    for a, group in enumerate(groups):
        cursor[group + 2] += 2 if folded and fingerprints[a, 0] != fingerprints[a, 1] else 1
    for group in range(group_count):
        cursor[group + 2] += cursor[group + 1]
    sizes, rows = np.zeros(cursor[-1] + 1), np.empty((cursor[-1], 3), np.uint64)
    for a in order:
        long = folded and fingerprints[a, 0] != fingerprints[a, 1]
        code = RAISED
        if folded:
            code = LOWERED if long else PLAIN
        for side in range(2 if long else 1):
            row = cursor[groups[a] + 1]
            cursor[groups[a] + 1] += 1
            sizes[row] = magnitudes[a]
            rows[row, _PRINT], rows[row, _IMAGE] = fingerprints[a, side], fingerprints[a, 1 - side]
            rows[row, _TAG] = pack_tag(0, 2 * a + side, code)
    return cursor[:-1], sizes, rows


@kernel
def _sites(
    factors: np.ndarray, own_factors: np.ndarray, fermionic: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The sites that matter, and each factor's slice. Spins elsewhere always commute."""
    last = 0
    for group in (factors, own_factors):
        for k in range(len(group)):
            last = max(last, group[k])
    touched = np.zeros(site_of(last) + 1, np.uint32)
    for group in (factors, own_factors if fermionic else own_factors[:0]):
        for k in range(len(group)):
            touched[np.uint64(site_of(group[k]))] = 1
    sites, slot = np.empty(len(touched), np.int64), 0
    slice_of = np.full(4 * len(touched), _NOTHING, np.uint32)
    for site in range(len(touched)):
        if touched[site]:
            for letter in range(1, 4):
                slice_of[factor_of(site, letter)] = _FIRST_FACTOR + 3 * slot + letter - 1
            sites[slot] = site
            slot += 1
    return sites[:slot], slice_of


@kernel
def _slices(
    offsets: np.ndarray,
    factors: np.ndarray,
    phases: np.ndarray,
    rows: np.ndarray,
    sites: np.ndarray,
    kind: tuple[int, bool, bool],
) -> np.ndarray:
    """The `slices` of `_sliced`: each block of 64 rows is transposed into one bit for each."""
    turned_sites, _, fermionic = kind
    slices = np.empty(((len(rows) + 63) // 64, _FIRST_FACTOR + 3 * len(sites), 3), np.uint64)
    slots = np.empty(sites[-1] + 1 if len(sites) else 0, np.uint64)
    for number in range(len(sites)):
        slots[sites[number]] = number
    held = np.empty((len(sites), 2, 2), np.uint64)  # by site, side and generator
    phase_bits = np.empty((2, 2), np.uint64)  # by side and bit of the phase
    for block, words in enumerate(slices):
        held[:] = phase_bits[:] = words[_UNTURNED] = words[_NOTHING] = 0
        for row in range(64 * block, min(64 * block + 64, len(rows))):
            other, place = other_of(np.int64(rows[row, _TAG])), np.uint64(row & 63)
            a, swap = other >> 1, np.uint64(other & 1)  # an image's sides are swapped
            words[_UNTURNED, 0] |= (swap ^ _ONE) << place
            for side in (np.uint64(0), _ONE):
                phase_bits[side ^ swap, 0] |= np.uint64(phases[a, side] & 1) << place
                phase_bits[side ^ swap, 1] |= np.uint64(phases[a, side] >> 1) << place
            for k in range(np.uint64(offsets[a]), np.uint64(offsets[a + 1])):
                site, letter = site_of(factors[k]), letter_of(factors[k])
                image = turned_letter(letter, fermionic) if site < turned_sites else letter
                slot = slots[np.uint64(site)]
                for side, shown in ((swap, letter), (swap ^ _ONE, image)):
                    held[slot, side, 0] |= np.uint64(shown & 1) << place
                    held[slot, side, 1] |= np.uint64(shown >> 1) << place
        for own in range(16):
            words[own, 0] = _ALL
            for half in range(2):
                # The sign is the upper bit of the sum of two phases, with the carry of the lower.
                phase = (own >> 2 * half) & 3
                upper = _ALL if phase & 2 else np.uint64(0)
                carry = phase_bits[half, 0] if phase & 1 else np.uint64(0)
                words[own, 1 + half] = phase_bits[half, 1] ^ upper ^ carry
        _fill_factors(words[_FIRST_FACTOR:], held, sites, turned_sites, fermionic)
    return slices


@kernel
def _fill_factors(
    words: np.ndarray, held: np.ndarray, sites: np.ndarray, turned_sites: int, fermionic: bool
) -> None:
    """Each factor's three words. A sign comes from each later generator that ours has to pass."""
    later = turned_later = np.uint64(0)
    for slot in range(len(sites) - 1, -1, -1):
        first, second = 3 * slot, 3 * slot + 1
        words[first, 0] = held[slot, 0, 0 if fermionic else 1]
        words[second, 0] = held[slot, 0, 1 if fermionic else 0]
        words[first, 1], words[second, 1] = later ^ held[slot, 0, 1], later
        words[first, 2], words[second, 2] = turned_later ^ held[slot, 1, 1], turned_later
        if fermionic:
            later ^= held[slot, 0, 0] ^ held[slot, 0, 1]
            turned_later ^= held[slot, 1, 0] ^ held[slot, 1, 1]
            if sites[slot] < turned_sites:  # our image holds the other generator
                words[first, 2], words[second, 2] = words[second, 2], words[first, 2]
    for slot in range(len(sites)):
        words[3 * slot, 0] ^= later  # by now the odd partners, which clash with every Majorana
        words[3 * slot + 1, 0] ^= later
        for word in range(3):
            words[3 * slot + 2, word] = words[3 * slot, word] ^ words[3 * slot + 1, word]
