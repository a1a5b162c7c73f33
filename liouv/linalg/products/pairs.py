"""Anticommutators of our strings with a list of partners.

Both lists are split into groups by the top bits of a linear hash, so the products of group k come
from groups i and i ^ k. Within a group the partners fall in magnitude, so screening ends a loop.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.algebra.turn import Sides, sides_of, turned
from liouv.linalg.products.partners import IMAGE, PRINT, TAG, UNTURNED, sliced
from liouv.linalg.products.records import BATCH, HALVED, LOWERED, SCALES, StringProducts, orbit_key
from liouv.runtime.kernels.internals import popcount
from liouv.runtime.kernels.jit import inline, kernel

_ONE, _TWO, _THREE, _CODE = map(np.uint64, (1, 2, 3, 7))  # unsigned indices need no check of sign
_ALL = ~np.uint64(0)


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
        self._groups, kind = self.groups_of(own), (turned_sites, self._folded, strings.fermionic)
        table = sliced(
            other, partner_magnitudes, self.groups_of(other), 2**depth, own.factors, kind
        )
        self._table = tuple(table)  # a plain tuple reaches a kernel sooner
        self._longest = int((table.starts[1:] - table.starts[:-1]).max())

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
    return (
        sides.fingerprints[:, 0] ^ sides.fingerprints[:, 1] if folded else sides.fingerprints[:, 0]
    )


def groups_of(keys: np.ndarray, depth: int) -> np.ndarray:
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
    (threshold, within, folded, anticommuting), (group, first_row, capacity) = rule, span
    words, width = slices.flat, np.uint64(3 * slices.shape[1])
    fields, written, count = rows.flat, records.flat, np.uint64(0)
    (coefficients, others), weighted = values, len(values[0]) > 0
    stride = np.uint64(records.shape[1])
    for b in range(np.uint64(first_row), np.uint64(len(magnitudes))):
        size, theirs = magnitudes[b], np.uint64(groups[b] ^ group)
        floor = max(threshold / size if threshold else 0.0, size * within)
        begin = np.uint64(starts[theirs])
        end = _end_of_large(sizes, begin, np.uint64(starts[theirs + _ONE]), floor)
        if begin == end:
            continue
        plain, image = fingerprints[b, 0], fingerprints[b, 1]
        phase_pair = (phases[b, 0] - anticommuting) & 3 | ((phases[b, 1] - anticommuting) & 3) << 2
        coefficient = coefficients[b] if weighted else 0.0
        has_ties = within and sizes[end - _ONE] == size
        tag, tag_mask = b << np.uint64(32), ~np.uint64(LOWERED if plain == image else 0)
        for block in range(begin >> np.uint64(6), (end + np.uint64(63)) >> np.uint64(6)):
            first, base = block << np.uint64(6), block * width
            place = base + np.uint64(3 * phase_pair)
            wanted, signs, turned_signs = words[place], words[place + _ONE], words[place + _TWO]
            for k in range(np.uint64(offsets[b]), np.uint64(offsets[b + _ONE])):
                place = base + _THREE * slice_of[np.uint64(factors[k])]
                wanted ^= words[place]
                signs ^= words[place + _ONE]
                turned_signs ^= words[place + _TWO]
            wanted = ~wanted if anticommuting else wanted
            wanted &= _ALL << max(begin, first) - first
            wanted &= _ALL >> first + np.uint64(64) - min(end, first + np.uint64(64))
            if plain == image:  # only an orbit of two strings has another product with an image
                wanted &= words[base + np.uint64(3 * UNTURNED)]
            while wanted:
                bit = popcount((wanted - _ONE) & ~wanted)
                wanted &= wanted - _ONE
                place = _THREE * (first + bit)
                partner, turned_partner = fields[place + PRINT], fields[place + IMAGE]
                product, turned_product = plain ^ partner, image ^ turned_partner
                low = fields[place + TAG] & tag_mask
                low = low & ~_CODE if product == turned_product else low
                if has_ties and sizes[first + bit] == size:
                    if (turned_partner + _ONE if low & np.uint64(8) else partner) <= plain:
                        continue
                    if folded and turned_partner == plain:  # b times its own image counts half
                        low |= np.uint64(HALVED)
                sign = (turned_signs if turned_product < product else signs) >> bit & _ONE
                written[stride * count] = orbit_key(product, turned_product)
                written[stride * count + _ONE] = tag | low | sign
                if weighted:  # as the last word, which may be the tag's
                    value = SCALES[low & _CODE | sign] * others[low >> _THREE] * coefficient
                    written[stride * count + stride - _ONE] = np.float64(value).view(np.int64)
                count += np.uint64(folded | (turned_product >= product))
        if np.int64(count) >= capacity:
            return np.int64(count), np.int64(b) + 1
    return np.int64(count), len(magnitudes)
