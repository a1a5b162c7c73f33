"""A list of strings, sliced into bits so that one XOR serves 64 of them.

Whether two strings anticommute, and the sign of their product, are linear in the factors of
either. So each factor has three words for each 64 partners: which of them it clashes with, which
it changes the product's sign with, and the same for the images under the quarter turn. A string's
words are the XOR of its factors' words and of the words of its phases.
"""

from typing import NamedTuple

import numpy as np

from liouv.algebra.turn import Sides, turned_letter
from liouv.linalg.products.records import LOWERED, RAISED
from liouv.runtime.kernels.jit import kernel

PRINT, IMAGE, TAG = map(np.uint64, range(3))  # the words of a row
# Slices 0 to 15 belong to a string's two phases, and mark the partners that it commutes with.
UNTURNED, _NOTHING, _FIRST_FACTOR = 16, 17, 18  # the first marks the partners that are no images
_ONE, _ALL = np.uint64(1), ~np.uint64(0)


class Partners(NamedTuple):
    """Rows for the partners, and if they are folded for their images, by group and falling size.

    Attributes
    ----------
    starts, sizes
        Where each group begins, and each row's magnitude.
    rows
        The fingerprints of a row's string and of its image, and its share of a product's tag.
    slices, slice_of
        The three words are ``slices[row // 64, slice_of[factor]]``.
    """

    starts: np.ndarray
    sizes: np.ndarray
    rows: np.ndarray
    slices: np.ndarray
    slice_of: np.ndarray


def sliced(
    partners: Sides,
    magnitudes: np.ndarray,
    groups: np.ndarray,
    group_count: int,
    own_factors: np.ndarray,
    kind: tuple[int, bool, bool],
) -> Partners:
    """For products with strings of `own_factors`. `kind` is (turned sites, folded, fermionic)."""
    order = np.argsort(-magnitudes)
    starts, sizes, rows = _rows(
        partners.fingerprints, magnitudes, order, groups, group_count, kind[1]
    )
    sites, slice_of = _sites(partners.factors, own_factors, kind[2])
    slices = _slices(partners.offsets, partners.factors, partners.phases, rows, sites, kind)
    return Partners(starts, sizes, rows, slices, slice_of)


@kernel
def _rows(
    fingerprints: np.ndarray,
    magnitudes: np.ndarray,
    order: np.ndarray,
    groups: np.ndarray,
    group_count: int,
    folded: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `starts`, `sizes` and `rows` of `Partners`, by a counting sort on the groups."""
    cursor = np.zeros(group_count + 2, np.int64)
    for a, group in enumerate(groups):
        cursor[group + 2] += 1 + (folded and fingerprints[a, 0] != fingerprints[a, 1])
    for group in range(group_count):
        cursor[group + 2] += cursor[group + 1]
    sizes, rows = np.zeros(cursor[-1] + 1), np.empty((cursor[-1], 3), np.uint64)
    for a in order:
        long = folded and fingerprints[a, 0] != fingerprints[a, 1]
        for side in range(1 + long):
            row = cursor[groups[a] + 1]
            cursor[groups[a] + 1] += 1
            sizes[row] = magnitudes[a]
            rows[row, PRINT], rows[row, IMAGE] = fingerprints[a, side], fingerprints[a, 1 - side]
            rows[row, TAG] = (2 * a + side) << 3 | (LOWERED * long if folded else RAISED)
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
    touched = np.zeros(last // 4 + 1, np.uint32)
    for group in (factors, own_factors if fermionic else own_factors[:0]):
        for k in range(len(group)):
            touched[np.uint64(group[k] >> 2)] = 1
    sites, slice_of = np.empty(len(touched), np.int64), np.empty(4 * len(touched), np.uint32)
    slot = 0
    for site in range(len(touched)):
        for letter in range(4):
            is_used = letter > 0 and touched[site] > 0
            slice_of[4 * site + letter] = (
                _FIRST_FACTOR + 3 * slot + letter - 1 if is_used else _NOTHING
            )
        sites[slot], slot = site, slot + (touched[site] > 0)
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
    """The `slices` of `Partners`: each block of 64 rows is transposed into one bit for each."""
    turned_sites, _, fermionic = kind
    slices = np.empty(((len(rows) + 63) // 64, _FIRST_FACTOR + 3 * len(sites), 3), np.uint64)
    slots = np.empty(sites[-1] + 1 if len(sites) else 0, np.uint64)
    for number in range(len(sites)):
        slots[sites[number]] = number
    held = np.empty((len(sites), 2, 2), np.uint64)  # by site, side and generator
    phase_bits = np.empty((2, 2), np.uint64)  # by side and bit of the phase
    for block, words in enumerate(slices):
        held[:], phase_bits[:], words[UNTURNED], words[_NOTHING] = 0, 0, 0, 0
        for row in range(64 * block, min(64 * block + 64, len(rows))):
            other, place = np.int64(rows[row, TAG]) >> 3, np.uint64(row & 63)
            a, swap = other >> 1, np.uint64(other & 1)
            words[UNTURNED, 0] |= (swap ^ _ONE) << place
            for side in (np.uint64(0), _ONE):
                phase_bits[side ^ swap, 0] |= np.uint64(phases[a, side] & 1) << place
                phase_bits[side ^ swap, 1] |= np.uint64(phases[a, side] >> 1) << place
            for k in range(np.uint64(offsets[a]), np.uint64(offsets[a + 1])):
                site, letter = factors[k] >> 2, factors[k] & 3
                image = turned_letter(letter, fermionic) if site < turned_sites else letter
                slot = slots[np.uint64(site)]
                for side, shown in ((swap, letter), (swap ^ _ONE, image)):
                    held[slot, side, 0] |= np.uint64(shown & 1) << place
                    held[slot, side, 1] |= np.uint64(shown >> 1) << place
        for own in range(16):
            words[own, 0] = _ALL
            for half in range(2):
                low, high = np.uint64(own >> 2 * half & 1), np.uint64(own >> 2 * half + 1 & 1)
                words[own, 1 + half] = phase_bits[half, 1] ^ high * _ALL ^ low * phase_bits[half, 0]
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
