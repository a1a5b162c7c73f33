"""Anticommutators between two lists of strings, on packed bit masks.

Both lists are split into groups by their fingerprints' top bits, so bucket k takes the pairs
from groups i and i ^ k. Within a group strings fall in magnitude, so screening ends a loop.
"""

from typing import Any

import numpy as np

from liouv.algebra.jit import kernel, popcount
from liouv.algebra.strings import Strings
from liouv.assembly.buckets import Buckets, Products


class PairProducts:
    """The products of the commuting pairs with ``|a| |b| >= threshold``.

    Without `right`, the unordered pairs of distinct strings in `left`.
    """

    def __init__(
        self,
        left: Strings,
        left_magnitudes: np.ndarray,
        buckets: Buckets,
        threshold: float = 0.0,
        right: tuple[Strings, np.ndarray] | None = None,
    ) -> None:
        self.left = left
        self.right = left if right is None else right[0]
        self._threshold = threshold
        self._within = right is None
        sites = np.union1d(left.sites, self.right.sites)
        slots = np.zeros(sites[-1] + 1 if len(sites) else 0, np.int64)
        slots[sites] = np.arange(len(sites))
        words = len(sites) // 32 + 1
        self._outer = _grouped(left, left_magnitudes, buckets, slots, words)
        self._inner = self._outer if right is None else _grouped(*right, buckets, slots, words)
        self._masks = _swap_masks(self._outer[-1], left.fermionic)
        self._capacity = 1024

    def bucket(self, number: int) -> Products:
        while True:
            count, *arrays = _pair_products(
                self._outer,
                self._inner,
                self._masks,
                number,
                self._threshold,
                self._within,
                self._capacity,
            )
            if count >= 0:
                return Products(*(array[:count] for array in arrays))
            self._capacity = max(4 * self._capacity, 1 << 17)


def _grouped(
    strings: Strings, magnitudes: np.ndarray, buckets: Buckets, slots: np.ndarray, words: int
) -> tuple[np.ndarray, ...]:
    groups = buckets.of(strings.fingerprints)
    order = np.argsort(-magnitudes)
    order = order[
        np.argsort(groups[order].astype(np.min_scalar_type(buckets.count)), kind="stable")
    ]
    return (
        buckets.offsets(groups),
        order.astype(np.int32),
        magnitudes[order],
        strings.fingerprints[order],
        strings.phases[order],
        _pack(strings.offsets, strings.factors, order, slots, words),
    )


@kernel
def _pack(
    offsets: np.ndarray, factors: np.ndarray, order: np.ndarray, slots: np.ndarray, words: int
) -> np.ndarray:
    """Two bits per touched site, one for each generator."""
    bits = np.zeros((len(order), words), np.uint64)
    for row, string in enumerate(order):
        for factor in factors[offsets[string] : offsets[string + 1]]:
            slot = slots[factor >> 2]
            bits[row, slot >> 5] |= np.uint64(factor & 3) << np.uint64(2 * (slot & 31))
    return bits


@kernel
def _swap_masks(bits: np.ndarray, fermionic: bool) -> tuple[np.ndarray, np.ndarray]:
    """For each string a, the generators that swap with it and those that anticommute with it.

    The parity of a mask's overlap with b gives the sign of M_a M_b, and whether a and b
    anticommute. Also returns the range of words in which a's masks are not zero.
    """
    count, words = bits.shape
    masks = np.empty((count, words, 2), np.uint64)
    spans = np.zeros((count, 2), np.int32)
    low_bits = np.uint64(0x5555555555555555)
    one = np.uint64(1)
    for a in range(count):
        total = np.uint64(0)
        for word in bits[a]:
            total ^= word
        odd = np.uint64(0) - (popcount(total) & one)
        carry = np.uint64(0)
        for w in range(words):
            word = bits[a, w]
            if fermionic:
                upto = word  # bit g: parity of a's generators up to and including g
                for shift in (1, 2, 4, 8, 16, 32):
                    upto ^= upto << np.uint64(shift)
                upto ^= carry
                carry = np.uint64(0) - (upto >> np.uint64(63))
                masks[a, w, 0] = upto ^ odd
                masks[a, w, 1] = word ^ odd
            else:
                masks[a, w, 0] = (word >> one) & low_bits
                masks[a, w, 1] = masks[a, w, 0] | ((word & low_bits) << one)
            if masks[a, w, 0] | masks[a, w, 1]:
                if spans[a, 1] == 0:
                    spans[a, 0] = w
                spans[a, 1] = w + 1
    return masks, spans


@kernel
def _pair_products(
    outer: tuple[np.ndarray, ...],
    inner: tuple[np.ndarray, ...],
    swap_masks: tuple[np.ndarray, np.ndarray],
    bucket: int,
    threshold: float,
    within: bool,
    capacity: int,
) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The number of products, or -1 if `capacity` is too small, and their arrays."""
    starts, rows, magnitudes, fingerprints, phases, _ = outer
    other_starts, other_rows, other_magnitudes, other_fingerprints, other_phases, bits = inner
    masks, spans = swap_masks
    keys = np.empty(capacity, np.uint64)
    left = np.empty(capacity, np.int32)
    right = np.empty(capacity, np.int32)
    signs = np.empty(capacity, np.int8)
    count = np.uint64(0)
    for group in range(len(starts) - 1):
        begin, end = other_starts[group ^ bucket], other_starts[(group ^ bucket) + 1]
        for a in range(starts[group], starts[group + 1]):
            size = magnitudes[a]
            # Within one list, a pair belongs to its larger string, or else to the earlier one.
            while (
                within
                and begin < end
                and (
                    other_magnitudes[begin] > size
                    or (other_magnitudes[begin] == size and begin <= a)
                )
            ):
                begin += 1
            if begin == end or size * other_magnitudes[begin] < threshold:
                break
            first_word, last_word = np.uint64(spans[a, 0]), np.uint64(spans[a, 1])
            key, phase, row = fingerprints[a], phases[a], rows[a]
            for b in range(np.uint64(begin), np.uint64(end)):
                if size * other_magnitudes[b] < threshold:
                    break
                if count == capacity:
                    return -1, keys, left, right, signs
                swaps = np.uint64(0)
                clashes = np.uint64(0)
                w = first_word
                while w < last_word:
                    swaps ^= bits[b, w] & masks[np.uint64(a), w, 0]
                    clashes ^= bits[b, w] & masks[np.uint64(a), w, 1]
                    w += np.uint64(1)
                keys[count] = key ^ other_fingerprints[b]
                left[count] = row
                right[count] = other_rows[b]
                signs[count] = 1 - ((phase + other_phases[b] + 2 * np.int64(popcount(swaps))) & 2)
                count += ~popcount(clashes) & np.uint64(1)
    return np.int64(count), keys, left, right, signs
