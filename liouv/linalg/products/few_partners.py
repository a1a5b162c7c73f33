"""The products of τ² in groups so small that a string has only a few partners in each.

Bit slices would then serve one partner where they could serve 64. Here each string is a row of
bits instead, and pairs pass through three short loops whose branches are nearly all foreseen.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import letter_of, site_of
from liouv.algebra.turn import Sides, sides_of
from liouv.linalg.products.pairs import groups_of
from liouv.linalg.products.records import (
    BATCH,
    PLAIN,
    RAISED,
    SCALES,
    joined,
    orbit_key,
    product_sign,
)
from liouv.runtime.kernels.jit import inline, kernel, popcount
from liouv.runtime.ranks.team import Team, cut

_PRINT, _IMAGE, _COEFFICIENT, _PHASE, _BITS = map(np.uint64, range(5))  # the words of a row
_ONE, _HALF = np.uint64(1), np.uint64(32)
_PAIRS_AT_ONCE = 1024  # their rows stay in the first cache
_USUAL_PARTNERS = 4  # so many are listed without asking whether they exist
_STRINGS_PER_CHUNK = 400  # chosen: a smaller chunk is not worth a message


def meetings(
    piece: Combination, turned_sites: int, depth: int, groups: np.ndarray, team: Team
) -> Iterator["FewPartners"]:
    """The products of a plain operator in each of some `groups` of 2**`depth`. Collective.

    The strings are first distributed in chunks, by the top bits of their group. Products with the
    top bits s join chunk h with chunk h ^ s. So for each s the ranks swap copies of their chunks,
    and none ever holds more than that.
    """
    # Unless the ranks are a power of two, each needs several chunks for an even load.
    chunks_per_rank = 1 if team.size.bit_count() == 1 else 3
    chunks = min(team.size * chunks_per_rank, team.sum(len(piece)) / _STRINGS_PER_CHUNK)
    chunk_bits = min(depth, math.ceil(math.log2(max(1, chunks))))
    ours = _as_rows(piece, turned_sites, team)
    del piece
    ours = team.send(ours, groups_of(ours[:, 0], chunk_bits) % team.size)
    ours = ours.take(ours[:, 0].argsort(), axis=0)
    sizes = np.bincount(groups_of(ours[:, 0], chunk_bits), minlength=2**chunk_bits)
    by_chunk = cut(ours, sizes.cumsum())

    shifts = groups >> (depth - chunk_bits)
    for shift in sorted(set(shifts.tolist())):
        theirs = ours
        if shift:
            wanted = [range(rank, len(by_chunk), team.size) for rank in range(team.size)]
            parts = [[by_chunk[chunk ^ shift] for chunk in chunks] for chunks in wanted]
            theirs = team.exchange([joined([ours[:0], *part]) for part in parts])
        source = FewPartners(ours, theirs, depth, chunk_bits)
        for source.group in groups[shifts == shift].tolist():
            yield source
        del source.theirs, theirs  # before the next ones arrive


def _as_rows(piece: Combination, turned_sites: int, team: Team) -> np.ndarray:
    """With the same bit for a site on all ranks."""
    sites = np.unique(team.concatenate(piece.strings.sites))
    slots = np.zeros(sites.max(initial=0) + 1, np.int64)
    slots[sites] = np.arange(len(sites))
    fermionic = piece.strings.fermionic
    bits = 2 * len(sites) if fermionic else len(sites)
    sides = sides_of(piece.strings, turned_sites)
    return _rows(sides, piece.coefficients, slots, (bits + 63) // 64, fermionic)


class FewPartners:
    """The products of `ours` with `theirs`, the rows of two parts of one operator, in one `group`.

    The partners of a group must be adjacent. A pair is listed once: from the string whose
    fingerprint is the smaller without its top `chunk_bits`. Of each orbit of products, only the
    representative is listed, with the whole orbit's weight.
    """

    def __init__(self, ours: np.ndarray, theirs: np.ndarray, depth: int, chunk_bits: int) -> None:
        self.ours, self.theirs = ours, theirs
        self.group, self._depth, self._chunk_bits = 0, depth, chunk_bits
        groups = groups_of(theirs[:, 0], depth)
        firsts = np.flatnonzero(np.diff(groups, prepend=-1))
        counts = np.diff(firsts, append=len(groups))
        self._spans = np.zeros((2**depth, 2), np.uint32)  # the first partner, and their number
        self._spans[groups[firsts], 0], self._spans[groups[firsts], 1] = firsts, counts
        longest = counts.max(initial=0)
        self._pairs = np.empty(_PAIRS_AT_ONCE + longest + _USUAL_PARTNERS, np.uint64)

    def weighted(self) -> Iterator[np.ndarray]:
        """Records of a key and a value."""
        row, capacity = 0, min(len(self.ours), BATCH)
        while row < len(self.ours):
            records = np.empty((capacity + len(self._pairs), 2), np.int64)
            span = (self._depth, self._chunk_bits, self.group, row, capacity)
            count, row = _products(self.ours, self.theirs, self._spans, span, self._pairs, records)
            yield records[:count]


@inline
def _bit(place: int) -> np.uint64:
    return _ONE << np.uint64(place & 63)


@kernel
def _rows(
    strings: Sides, coefficients: np.ndarray, slots: np.ndarray, width: int, fermionic: bool
) -> np.ndarray:
    """Each string's row. It ends with two sets of `width` words, L and R.

    They give M_a M_b = (-1)**s M_(a^b), where s counts the bits that L_a and R_b share: R_b holds
    generators of b, and L_a those that the generators of a have to pass.
    """
    rows = np.zeros((len(coefficients), np.int64(_BITS) + 2 * width), np.uint64)
    left, right = np.int64(_BITS), np.int64(_BITS) + width
    for a in range(len(rows)):
        rows[a, _PRINT], rows[a, _IMAGE] = strings.fingerprints[a, 0], strings.fingerprints[a, 1]
        rows[a, _COEFFICIENT] = np.float64(coefficients[a]).view(np.uint64)
        rows[a, _PHASE] = strings.phases[a, 0]
        for k in range(strings.offsets[a], strings.offsets[a + 1]):
            slot, letter = slots[site_of(strings.factors[k])], letter_of(strings.factors[k])
            if not fermionic:  # Z passes only the X on its site
                rows[a, right + (slot >> 6)] ^= np.uint64(letter & 1) * _bit(slot)
                rows[a, left + (slot >> 6)] ^= np.uint64(letter >> 1) * _bit(slot)
                continue
            for second in range(2):
                if (letter >> second) & 1:  # a Majorana passes all earlier ones
                    place = 2 * slot + second
                    rows[a, right + (place >> 6)] ^= _bit(place)
                    rows[a, left + (place >> 6)] ^= _bit(place) - _ONE
                    for word in range(left, left + (place >> 6)):
                        rows[a, word] = ~rows[a, word]
    return rows


@kernel(allocates=False)
def _products(
    ours: np.ndarray,
    theirs: np.ndarray,
    spans: np.ndarray,
    span: tuple[int, int, int, int, int],
    pairs: np.ndarray,
    records: np.ndarray,
) -> tuple[Any, Any]:
    """The terms f̄ᵏ_ab c_a c_b of τ² in the paper's Eq. (S3), for the products k of one group.

    It lists the pairs of the group, keeps those that count, and multiplies those. Fills `records`
    from a row on, up to a capacity; returns their count and the next row.
    """
    depth, chunk, group = np.uint64(span[0]), np.uint64(span[1]), np.uint64(span[2])
    b, count = np.uint64(span[3]), np.uint64(0)
    mask, width = (_ONE << depth) - _ONE, (np.uint64(ours.shape[1]) - _BITS) >> _ONE
    while b < np.uint64(len(ours)) and np.int64(count) < span[4]:
        listed = np.uint64(0)  # a pair has our row in its upper half, and theirs in the lower
        while b < np.uint64(len(ours)) and listed < np.uint64(_PAIRS_AT_ONCE):
            own = (ours[b, _PRINT] >> _ONE) >> (np.uint64(63) - depth)
            other = own ^ group
            pair, length = (b << _HALF) | spans[other, 0], np.uint64(spans[other, 1])
            length *= np.uint64((own << chunk) & mask <= (other << chunk) & mask)
            for step in range(np.uint64(_USUAL_PARTNERS)):
                pairs[listed + step] = pair + step
            more = np.uint64(_USUAL_PARTNERS)
            while more < length:
                pairs[listed + more] = pair + more
                more += _ONE
            listed += length
            b += _ONE
        kept = np.uint64(0)
        for k in range(listed):
            pairs[kept] = pair = pairs[k]
            i, j = pair >> _HALF, np.uint32(pair)
            is_first = ours[i, _PRINT] << chunk < theirs[j, _PRINT] << chunk
            product = ours[i, _PRINT] ^ theirs[j, _PRINT]
            kept += np.uint64(is_first & (product <= ours[i, _IMAGE] ^ theirs[j, _IMAGE]))
        for k in range(kept):
            i, j = pairs[k] >> _HALF, np.uint32(pairs[k])
            forth = back = np.uint64(0)  # the swaps of the product, in either order
            word = _BITS
            while word != _BITS + width:
                forth ^= ours[i, word] & theirs[j, word + width]
                back ^= theirs[j, word] & ours[i, word + width]
                word += _ONE
            product = ours[i, _PRINT] ^ theirs[j, _PRINT]
            turned = ours[i, _IMAGE] ^ theirs[j, _IMAGE]
            sign = product_sign(ours[i, _PHASE] + theirs[j, _PHASE], popcount(forth))
            value = SCALES[(PLAIN if product == turned else RAISED) + sign]
            value *= np.uint64(ours[i, _COEFFICIENT]).view(np.float64)
            value *= np.uint64(theirs[j, _COEFFICIENT]).view(np.float64)
            records[count, 0] = orbit_key(product, turned)
            records[count, 1] = np.float64(value).view(np.int64)
            count += ~popcount(forth ^ back) & _ONE  # only if the two commute
    return np.int64(count), np.int64(b)
