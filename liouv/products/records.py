"""A product of two strings as a record of 64-bit words, and how equal products meet.

Word 0 is the key of the product's orbit. Word 1 is the tag ``column << 32 | other << 3 | code``:
which two strings were multiplied, and which of `SCALES` the product carries. Further words are
the sender's own. The key decides a record's bucket, and each bucket is summed alone, in cache and
on one rank.

A product's sign refers to the string i**(q & 1) M, which spares the kernels from building it.
`ProductSource.strings` converts to the usual i**q M.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np

from liouv.algebra.jit import inline, kernel
from liouv.algebra.strings import Strings
from liouv.algebra.turn import representatives
from liouv.ranks.team import Team

# Twice the ratio of the orbits' normalisations. An odd code is the negative of the one before.
SCALES = np.outer([2, 2 * math.sqrt(2), math.sqrt(2), 1], [1, -1]).ravel()
PLAIN, RAISED, LOWERED, HALVED = 0, 2, 4, 6
MAX_OTHERS = 2**29
BATCH = 1 << 18  # records that are generated, sorted and sent at a time
BUCKET = 16_000  # records whose hash table fits a level-2 cache


class ProductSource(ABC):
    """Commutators or anticommutators of our strings, the columns, with a fixed operator."""

    expected: float  # roughly how many records there are
    other_count: int  # a tag's `other` is below this
    width = 2  # words in a record

    @abstractmethod
    def batches(self) -> Iterator[np.ndarray]:
        """The records, by ascending column."""

    @abstractmethod
    def values(self, records: np.ndarray) -> np.ndarray:
        """Each record's matrix entry. Any rank's records will do."""

    @abstractmethod
    def strings(self, tags: np.ndarray) -> tuple[Strings, np.ndarray]:
        """The representatives of our products, and the signs that make their sums coefficients."""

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
        return self.own.times(tags >> 32, self.others, other_of(tags))

    def strings(self, tags: np.ndarray) -> tuple[Strings, np.ndarray]:
        strings = representatives(self.members(tags), self.turned_sites)
        return strings, 1.0 - (strings.phases & 2)


@inline
def orbit_key(own: np.uint64, image: np.uint64) -> np.int64:
    """The smaller fingerprint. The lowest bit says whether the orbit has two strings."""
    return np.int64((min(own, image) & ~np.uint64(1)) | np.uint64(own != image))


def other_of(tags: np.ndarray) -> np.ndarray:
    return (tags & 0xFFFFFFFF) >> 3


def numbered_from(first_column: int, batches: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    for records in batches:
        if first_column:
            records[:, 1] += first_column << 32
        yield records


def summands(source: ProductSource, coefficients: np.ndarray) -> Iterator[np.ndarray]:
    """The records for given coefficients of the columns, each with its value as word 2."""
    for records in source.batches():
        yield _with_values(records, source.values(records), coefficients)


def dealt(
    batches: Iterable[np.ndarray], width: int, expected: float, team: Team
) -> Iterator[np.ndarray]:
    """Our buckets of all ranks' records; at least one. Collective until the first is yielded."""
    total = team.sum(expected) / team.size
    count = 1 if total < 3 * BUCKET else math.ceil(total / BUCKET)  # dealing has a cost too
    nothing = np.zeros((0, width), np.int64)
    if count == team.size == 1:
        yield joined([nothing, *batches])
        return
    batches, segments = iter(batches), [(nothing, [0] * (count + 1))]
    while team.any((records := next(batches, nothing)) is not nothing):
        records, sizes = _by_bucket(records, count * team.size)
        sizes = sizes.reshape(team.size, count)
        records = team.exchange(np.split(records, np.cumsum(sizes.sum(axis=1))[:-1]))[0]
        starts = [0, *np.cumsum(team.exchange(list(sizes))[0]).tolist()]
        segments += [(records, starts[k * count : (k + 1) * count + 1]) for k in range(team.size)]
    for bucket in range(count):
        yield joined([records[starts[bucket] : starts[bucket + 1]] for records, starts in segments])


def joined(arrays: list[np.ndarray]) -> np.ndarray:
    """As `numpy.concatenate`, with no copy if only one array has rows."""
    filled = [array for array in arrays if len(array)] or arrays[:1]
    return filled[0] if len(filled) == 1 else np.concatenate(filled)


@kernel
def number_keys(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The number of each record's key, in order of appearance, and each key's first record."""
    size = 4
    while size < 3 * len(records):
        size *= 2
    mask = np.uint64(size - 1)
    table = np.full(size, -1, np.int32)
    distinct = np.empty(len(records) + 1, np.int64)
    first = np.empty(len(records) + 1, np.int32)
    rows = np.empty(len(records), np.int32)
    count = np.uint32(0)
    for k in range(len(records)):
        key = records[k, 0]
        # Writing the key ahead lets one rarely taken branch serve both new and known keys.
        distinct[count] = key
        first[count] = k
        slot = np.uint64(key >> 1) & mask
        row = min(np.uint32(table[slot]), count)
        while distinct[row] != key:
            slot = (slot + np.uint64(1)) & mask
            row = min(np.uint32(table[slot]), count)
        table[slot] = row
        rows[k] = row
        count = np.uint32(count + (row == count))
    return rows, first[:count]


@kernel
def summed(records: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each key its first record, the sum of the records' last words, and their number."""
    rows, first = number_keys(records)
    values, last = records.view(np.float64), records.shape[1] - 1
    totals, counts = np.zeros(len(first)), np.zeros(len(first), np.int32)
    for k in range(len(rows)):
        totals[np.uint32(rows[k])] += values[k, last]
        counts[np.uint32(rows[k])] += 1
    return first, totals, counts


@kernel(fastmath={"reassoc", "contract"})
def squared_sums(records: np.ndarray) -> float:
    """The squared norm of `summed`'s sums, in one pass."""
    size = 4
    while size < 3 * len(records):
        size *= 2
    mask, table = np.uint64(size - 1), np.zeros(size, np.uint32)
    keys, sums = np.empty(len(records) + 1, np.int64), np.zeros(len(records) + 1)
    values, last = records.view(np.float64), np.uint64(records.shape[1] - 1)
    count = np.uint32(0)  # the table counts down from the top, so that zero means empty
    for k in range(len(records)):
        keys[count] = key = records[k, 0]
        slot = np.uint64(key >> 1) & mask
        row = min(np.uint32(~table[slot]), count)
        while keys[row] != key:
            slot = (slot + np.uint64(1)) & mask
            row = min(np.uint32(~table[slot]), count)
        table[slot] = ~row
        sums[row] += values[k, last]
        count = np.uint32(count + (row == count))
    total = 0.0
    for row in range(count):
        total += sums[row] ** 2
    return total


@kernel
def _values(records: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    values = np.empty(len(records))
    for k in range(len(records)):
        low = np.uint32(records[k, 1])
        values[k] = SCALES[low & np.uint32(7)] * coefficients[low >> np.uint32(3)]
    return values


@kernel
def _with_values(records: np.ndarray, values: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    wider = np.empty((len(records), 3), np.int64)
    numbers = wider.view(np.float64)
    for k in range(len(records)):
        wider[k, 0], wider[k, 1] = records[k, 0], records[k, 1]
        numbers[k, 2] = values[k] * coefficients[np.uint32(records[k, 1] >> 32)]
    return wider


@kernel
def _by_bucket(records: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The records in a stable order of their buckets, and each bucket's size."""
    buckets = np.empty(len(records), np.uint32)
    sizes = np.zeros(count, np.int64)
    for k in range(len(records)):
        # Mixing first, since the keys of one group share their top bits.
        mixed = np.uint64(records[k, 0]) * np.uint64(0x9E3779B97F4A7C15)
        buckets[k] = (mixed >> np.uint64(32)) * np.uint64(count) >> np.uint64(32)
        sizes[buckets[k]] += 1
    cursor = np.cumsum(sizes) - sizes
    result, last = np.empty_like(records), records.shape[1] - 1
    for k, bucket in enumerate(buckets):
        place = np.uint64(cursor[bucket])
        cursor[bucket] += 1
        result[place, 0], result[place, 1] = records[k, 0], records[k, 1]
        result[place, last] = records[k, last]
    return result, sizes
