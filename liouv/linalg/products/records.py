"""A product of two strings as a record of 64-bit words, and how equal products meet.

Word 0 is the key of the product's orbit. Word 1 is a tag, made by `pack_tag`, which says
which two strings were multiplied, and which of `SCALES` the product carries. Further words are
the sender's own. The key decides a record's bucket, and each bucket is summed alone, in cache and
on one rank.

A product's sign refers to the string i**(q & 1) M, which spares the kernels from building it.
`ProductSource.strings` converts to the usual i**q M.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numba.extending import register_jitable

from liouv.algebra.strings import Strings
from liouv.algebra.turn import representatives
from liouv.runtime.kernels.jit import inline, kernel
from liouv.runtime.ranks.team import Team, cut

# Twice the ratio of the orbits' normalisations. An odd code is the negative of the one before.
SCALES = np.outer([2, 2 * math.sqrt(2), math.sqrt(2), 1], [1, -1]).ravel()
PLAIN, RAISED, LOWERED, HALVED = 0, 2, 4, 6
MAX_OTHERS = 2**29  # the bits that a tag has for it
BATCH = 1 << 17  # records that are generated, sorted and sent at a time
BUCKET = 16_000  # records whose hash table fits a level-2 cache
_MOST_PIECES = 4096  # of a batch


@register_jitable
def pack_tag(column: Any, other: Any, code: Any) -> Any:
    return (column << 32) | (other << 3) | code


@register_jitable
def column_of(tag: Any) -> Any:
    return (tag >> 32) & 0xFFFFFFFF  # the mask shows the compiler an index that is not negative


@register_jitable
def other_of(tag: Any) -> Any:
    return (tag & 0xFFFFFFFF) >> 3


@register_jitable
def code_of(tag: Any) -> Any:
    return tag & 7


@register_jitable
def product_sign(phase: Any, swaps: Any) -> Any:
    """1 if i**phase (-1)**swaps M is the negative of i**(phase & 1) M. It adds to a code."""
    return ((phase >> 1) ^ swaps) & 1


@inline
def quotient(number: np.uint32, divisor: int) -> int:
    """``number // divisor``. In a loop the one real division is done only once."""
    return int((number + 0.5) * (1 / divisor))


@inline
def orbit_key(own: np.uint64, image: np.uint64) -> np.int64:
    """The smaller fingerprint. The lowest bit says whether the orbit has two strings."""
    return np.int64((min(own, image) & ~np.uint64(1)) | np.uint64(own != image))


class ProductSource(ABC):
    """The entries of a linear map in the columns of our strings, such as their commutators."""

    expected: float  # roughly how many records there are
    other_count: int  # a tag's `other` is below this
    width = 2  # words in a record
    dropped: np.ndarray | float = 0.0  # the squared norm that `batches` has left out of each column

    @abstractmethod
    def batches(self) -> Iterator[np.ndarray]:
        """The records, by ascending column."""

    @abstractmethod
    def values(self, records: np.ndarray) -> np.ndarray:
        """Each record's matrix entry. Any rank's records will do."""

    @abstractmethod
    def strings(self, tags: np.ndarray) -> tuple[Strings, np.ndarray]:
        """The representatives of our products, and the signs that make their sums coefficients."""

    def summands(self, coefficients: np.ndarray) -> Iterator[np.ndarray]:
        """The records for given coefficients of the columns, each with its value as word 2."""
        for records in self.batches():
            yield _with_values(records, self.values(records), coefficients)

    def members(self, tags: np.ndarray) -> Strings:
        """For each of our products a string of its orbit, which may be cheaper to build."""
        return self.strings(tags)[0]


class StringProducts(ProductSource):
    """A source whose products are those of `own` strings with `others`, under the quarter turn."""

    own: Strings
    others: Strings
    other_coefficients: np.ndarray
    turned_sites: int

    def values(self, records: np.ndarray) -> np.ndarray:
        return _values(records, self.other_coefficients)

    def members(self, tags: np.ndarray) -> Strings:
        return self.own.times(column_of(tags), self.others, other_of(tags))

    def strings(self, tags: np.ndarray) -> tuple[Strings, np.ndarray]:
        strings = representatives(self.members(tags), self.turned_sites)
        return strings, 1.0 - (strings.phases & 2)


class ListedStrings(ProductSource):
    """The map that takes column k to representative k, whose orbit has ``keys[k]``."""

    other_count = 1

    def __init__(self, representatives: Strings, keys: np.ndarray) -> None:
        self._strings, self._keys, self.expected = representatives, keys, len(keys)

    def batches(self) -> Iterator[np.ndarray]:
        tags = pack_tag(
            np.arange(len(self._keys)), 0, HALVED + product_sign(self._strings.phases, 0)
        )
        yield np.column_stack([self._keys.view(np.int64), tags])

    def values(self, records: np.ndarray) -> np.ndarray:
        return SCALES[code_of(records[:, 1])]

    def strings(self, tags: np.ndarray) -> tuple[Strings, np.ndarray]:
        return self._strings.take(column_of(tags)), SCALES[code_of(tags)]


def numbered_from(first_column: int, batches: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    for records in batches:
        if first_column:
            records[:, 1] += pack_tag(first_column, 0, 0)
        yield records


def distribute(
    batches: Iterable[np.ndarray], width: int, expected: float, team: Team, depth: int = 64
) -> Iterator[np.ndarray]:
    """Our buckets of all ranks' records; at least one. Collective until the first is yielded.

    With a `depth`, the owner is the number in so many top bits of the key, modulo the ranks.
    """
    total = team.sum(expected) / team.size
    count = 1 if total < 3 * BUCKET else math.ceil(total / BUCKET)  # splitting has a cost too
    nothing = np.zeros((0, width), np.int64)
    if count == team.size == 1:
        yield joined([nothing, *batches])
        return
    # The sender's one pass can sort by bucket too, unless the pieces would be tiny.
    presorted = team.size == 1 or team.size * count <= _MOST_PIECES
    segments = [(nothing, [0] * (count + 1))]
    # Ours come first. That spreads the work, since the maker of a key's first record gets it.
    senders = [*range(team.rank, team.size), *range(team.rank)]
    for batch in itertools.chain(batches, itertools.repeat(nothing)):
        records, sizes = _by_bucket(batch, count if presorted else 1, team.size, depth, True)
        has_more = np.full(team.size, batch is not nothing)
        table = team.transposed(np.column_stack([sizes, has_more]))
        if not table[:, -1].any():  # all ranks have run out
            break
        sizes, arriving = sizes.sum(axis=1), table[:, :-1]
        records = team.exchange(cut(records, sizes.cumsum()), arriving.sum(axis=1))
        if presorted:
            starts = [0, *arriving.cumsum().tolist()]
            segments += [(records, starts[k * count : (k + 1) * count + 1]) for k in senders]
        else:
            records = np.roll(records, -arriving[: team.rank].sum(), axis=0)
            records, sizes = _by_bucket(records, count, team.size, depth, False)
            segments.append((records, [0, *sizes.cumsum().tolist()]))
    for bucket in range(count):
        yield joined([records[starts[bucket] : starts[bucket + 1]] for records, starts in segments])


def joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """As `numpy.concatenate`, with no copy if only one array has rows."""
    filled = [array for array in arrays if len(array)] or arrays[:1]
    return filled[0] if len(filled) == 1 else np.concatenate(filled)


@inline
def _empty_index(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A hash table of complemented row numbers, so that zero is empty, and each row's key."""
    size = 4
    while size < 3 * len(records):
        size *= 2
    return np.zeros(size, np.uint32), np.empty(len(records) + 1, np.int64)


@inline
def _row_of(key: np.int64, table: np.ndarray, keys: np.ndarray, count: np.uint32) -> np.uint32:
    """The key's row, which is `count` if it is new."""
    # Writing the key ahead lets one rarely taken branch serve both new and known keys.
    keys[count] = key
    mask = np.uint64(len(table) - 1)
    slot = np.uint64(key >> 1) & mask
    row = min(np.uint32(~table[slot]), count)
    while keys[row] != key:
        slot = (slot + np.uint64(1)) & mask
        row = min(np.uint32(~table[slot]), count)
    table[slot] = ~row
    return row


@kernel
def number_keys(records: np.ndarray) -> tuple[np.ndarray, int]:
    """The number of each record's key, in order of appearance, and how many keys there are."""
    table, keys = _empty_index(records)
    count = np.uint32(0)
    rows = np.empty(len(records), np.uint32)
    for k in range(len(records)):
        rows[k] = row = _row_of(records[k, 0], table, keys, count)
        count = np.uint32(count + (row == count))
    return rows, int(count)


@kernel
def summed(records: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each key its first record, the sum of the records' last words, and their number."""
    table, keys = _empty_index(records)
    count = np.uint32(0)
    values, last = records.view(np.float64), np.uint64(records.shape[1] - 1)
    first, totals = np.empty(len(keys), np.uint32), np.zeros((len(keys), 2))
    for k in range(len(records)):
        first[count] = k  # which stays only if the key is new
        row = _row_of(records[k, 0], table, keys, count)
        totals[row, 0] += values[k, last]
        totals[row, 1] += 1
        count = np.uint32(count + (row == count))
    return first[:count], totals[:count, 0], totals[:count, 1]


@kernel(fastmath={"reassoc", "contract"})
def squared_sums(records: np.ndarray) -> float:
    """The squared norm of `summed`'s sums, in half its time."""
    table, keys = _empty_index(records)
    count = np.uint32(0)
    values, last = records.view(np.float64), np.uint64(records.shape[1] - 1)
    sums, total = np.zeros(len(keys)), 0.0
    for k in range(len(records)):
        row = _row_of(records[k, 0], table, keys, count)
        sums[row] += values[k, last]
        count = np.uint32(count + (row == count))
    for place in range(np.int64(count)):
        total += sums[place] ** 2
    return total


@kernel
def _values(records: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Each record's matrix entry: its signed scale, times the coefficient of its other string."""
    values = np.empty(len(records))
    for k in range(len(records)):
        values[k] = SCALES[code_of(records[k, 1])] * coefficients[other_of(records[k, 1])]
    return values


@kernel
def _with_values(records: np.ndarray, values: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """The records with a third word: the entry times its column's coefficient."""
    wider = np.empty((len(records), 3), np.int64)
    numbers = wider.view(np.float64)
    for k in range(len(records)):
        wider[k, 0], wider[k, 1] = records[k, 0], records[k, 1]
        numbers[k, 2] = values[k] * coefficients[column_of(records[k, 1])]
    return wider


@kernel
def _by_bucket(
    records: np.ndarray, count: int, ranks: int, depth: int, by_owner: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The records in a stable order of their owners, if asked, and buckets; and the sizes."""
    buckets, half = np.empty(len(records), np.uint32), np.uint64(32)
    sizes = np.zeros((ranks if by_owner else 1) * count, np.int64)
    by_number = depth < 64 and ranks > 1
    stride = np.uint64(count if by_owner else 0)
    for k in range(len(records)):
        # Mixing first, since the keys of one group share their top bits. The hash is then a
        # fraction: times the ranks, its whole part is the owner, and the rest picks the bucket.
        key = np.uint64(records[k, 0])
        mixed = (key * np.uint64(0x9E3779B97F4A7C15) >> half) * np.uint64(ranks)
        owner = mixed >> half
        if by_number:
            number = np.uint32(key >> np.uint64(1) >> np.uint64(63 - depth))
            owner = np.uint64(number - ranks * quotient(number, ranks))
        buckets[k] = bucket = owner * stride + (np.uint32(mixed) * np.uint64(count) >> half)
        sizes[bucket] += 1
    cursor = np.zeros(len(sizes), np.int64)
    for k in range(1, len(sizes)):
        cursor[k] = cursor[k - 1] + sizes[k - 1]
    result, last = np.empty(records.shape, np.int64), records.shape[1] - 1
    for k, bucket in enumerate(buckets):
        place = np.uint64(cursor[bucket])
        cursor[bucket] += 1
        result[place, 0], result[place, 1] = records[k, 0], records[k, 1]
        result[place, last] = records[k, last]
    return result, sizes.reshape(-1, count)
