"""Products of two lists of strings, split into buckets by the top bits of their fingerprints.

Equal products share a bucket, so each bucket is summed alone, in cache and on one rank.

A product's sign refers to the string i**(q & 1) M, which spares the kernels from building it.
`product_strings` converts to the usual i**q M.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from liouv.algebra.jit import kernel
from liouv.algebra.strings import Strings
from liouv.ranks.team import Share

_PRODUCTS_PER_BUCKET = 30_000  # its hash table then fits a level-2 cache


@dataclass(frozen=True)
class Buckets:
    """2**depth buckets, dealt to the ranks in turn."""

    depth: int
    share: Share = Share()

    @classmethod
    def holding(cls, products: float, share: Share) -> "Buckets":
        uneven = share.size & (share.size - 1)
        count = max(products / _PRODUCTS_PER_BUCKET, share.size * (8 if uneven else 1))
        return cls(int(np.ceil(np.log2(count))), share)

    @property
    def count(self) -> int:
        return 1 << self.depth

    @property
    def ours(self) -> range:
        return range(self.share.rank, self.count, self.share.size)

    def of(self, fingerprints: np.ndarray) -> np.ndarray:
        return ((fingerprints >> np.uint64(1)) >> np.uint64(63 - self.depth)).astype(np.int32)

    def offsets(self, bucket_numbers: np.ndarray) -> np.ndarray:
        """Where each bucket starts once `bucket_numbers` is sorted."""
        return np.concatenate([[0], np.cumsum(np.bincount(bucket_numbers, minlength=self.count))])


class Products(NamedTuple):
    """Entry k: ``left[k]`` times ``right[k]`` is ``signs[k]`` times the string ``keys[k]``."""

    keys: np.ndarray
    left: np.ndarray
    right: np.ndarray
    signs: np.ndarray

    def values(self, left_values: np.ndarray, right_values: np.ndarray) -> np.ndarray:
        return _values(self.left, self.right, self.signs, left_values, right_values)


class ProductSource(Protocol):
    """Something that lists products of its `left` and `right` strings, a bucket at a time."""

    left: Strings
    right: Strings

    def bucket(self, number: int) -> Products: ...


def product_strings(
    left: Strings, left_rows: np.ndarray, right: Strings, right_rows: np.ndarray
) -> tuple[Strings, np.ndarray]:
    """The strings of some products, and the signs that turn summed values into coefficients."""
    strings = left.times(left_rows, right, right_rows)
    return strings, 1.0 - (strings.phases & 2)


def sum_by_key(keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each distinct key, its first entry and the sum of its values."""
    rows, first = number_keys(keys)
    return first, _sum_rows(rows, values, len(first))


def order_by_key(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A stable order that makes equal keys adjacent, and the length of each run.

    Runs come by ascending length, which makes the loops of a sparse product predictable.
    """
    rows, first = number_keys(keys)
    return _order_rows(rows, len(first))


@kernel
def _values(
    left: np.ndarray,
    right: np.ndarray,
    signs: np.ndarray,
    left_values: np.ndarray,
    right_values: np.ndarray,
) -> np.ndarray:
    values = np.empty(len(left))
    for k in range(len(left)):
        values[k] = signs[k] * left_values[left[k]] * right_values[right[k]]
    return values


@kernel
def number_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The number of each entry's key, in order of appearance, and each key's first entry."""
    size = 4
    while size < 3 * len(keys):
        size *= 2
    mask = np.uint64(size - 1)
    table = np.full(size, -1, np.int32)
    distinct = np.empty(len(keys) + 1, np.uint64)
    first = np.empty(len(keys) + 1, np.int32)
    rows = np.empty(len(keys), np.int32)
    count = 0
    for k, key in enumerate(keys):
        # Writing the key ahead lets one rarely taken branch serve both new and known keys.
        distinct[count] = key
        first[count] = k
        slot = key & mask
        row = min(np.uint32(table[slot]), np.uint32(count))
        while distinct[row] != key:
            slot = (slot + np.uint64(1)) & mask
            row = min(np.uint32(table[slot]), np.uint32(count))
        table[slot] = row
        rows[k] = row
        count += row == count
    return rows, first[:count]


@kernel
def _sum_rows(rows: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    totals = np.zeros(count)
    for k in range(len(rows)):
        totals[np.uint32(rows[k])] += values[k]
    return totals


@kernel
def _order_rows(rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    lengths = np.zeros(count, np.int32)
    longest = 0
    for row in rows:
        lengths[row] += 1
        longest = max(longest, lengths[row])
    next_row = np.zeros(longest + 2, np.int32)
    for length in lengths:
        next_row[length + 1] += 1
    next_entry = np.zeros(longest + 2, np.int32)
    for length in range(longest + 1):
        next_entry[length + 1] = next_entry[length] + length * next_row[length + 1]
        next_row[length + 1] += next_row[length]
    sorted_lengths = np.empty(count, np.int32)
    cursor = np.empty(count, np.int32)
    for row, length in enumerate(lengths):
        sorted_lengths[next_row[length]] = length
        next_row[length] += 1
        cursor[row] = next_entry[length]
        next_entry[length] += length
    order = np.empty(len(rows), np.int32)
    for k, row in enumerate(rows):
        order[cursor[row]] = k
        cursor[row] += 1
    return order, sorted_lengths
