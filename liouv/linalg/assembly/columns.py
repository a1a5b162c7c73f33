"""New numbers for a matrix's columns, found from one bit for each global column."""

from collections.abc import Iterable

import numpy as np

from liouv.runtime.kernels.internals import popcount
from liouv.runtime.kernels.jit import inline, kernel
from liouv.runtime.ranks.layout import Layout

_ONE = np.uint64(1)


class LocalNumbers:
    """Numbers our columns from 0, and after them the ghosts: the others that some rows use."""

    def __init__(self, columns: Iterable[np.ndarray], layout: Layout) -> None:
        self._span = (layout.first, layout.owned)
        self._marks = np.zeros(layout.total // 64 + 1, np.uint64)  # one bit for each column
        self.outside_entries = sum(_mark(part, *self._span, self._marks) for part in columns)
        self._before = _counts_before(self._marks)
        self.ghosts = _marked(self._marks, self._before)

    def renumber(self, words: np.ndarray, shift: int = 0) -> None:
        """In place, the global column that each word holds above its lowest `shift` bits."""
        _renumber(words, shift, *self._span, self._marks, self._before)

    def of(self, columns: np.ndarray) -> np.ndarray:
        """The local numbers of a few global columns; -1 for those that have none."""
        first, owned = self._span
        ghosts = _ranks_of_marked(columns, self._marks, self._before)
        ours = (first <= columns) & (columns < first + owned)
        return np.where(ours, columns - first, np.where(ghosts < 0, -1, owned + ghosts))


class KeptColumns:
    """The numbers that columns have in a new `layout`, when each rank keeps some. Collective.

    `ours` holds those of our columns, counted from our first. A dropped column has -1.
    """

    def __init__(self, kept: np.ndarray, old: Layout, layout: Layout) -> None:
        self.layout, team = layout, layout.team
        self.ours = np.full(old.owned, -1, np.int32)
        self.ours[kept] = np.arange(len(kept))
        if team.size > 1:
            pieces = team.concatenate(np.packbits(self.ours >= 0, bitorder="little"))
            self._marks = _joined_bits(pieces, old.bounds)
            self._before = _counts_before(self._marks)

    def numbers(self, columns: np.ndarray) -> np.ndarray:
        """The new global numbers of any ranks' columns."""
        return _ranks_of_marked(columns, self._marks, self._before)


@kernel
def _mark(columns: np.ndarray, first: int, owned: int, marks: np.ndarray) -> np.int64:
    """Set the bit of each column that another rank owns, and count such entries."""
    count = np.uint64(0)
    for column in columns:
        outside = np.uint64(np.uint64(column - first) >= np.uint64(owned))
        marks[np.uint32(column) >> np.uint32(6)] |= outside << np.uint64(column & 63)
        count += outside
    return np.int64(count)


@kernel
def _counts_before(marks: np.ndarray) -> np.ndarray:
    """How many marked columns come before each word."""
    before = np.zeros(len(marks) + 1, np.int32)
    for k, word in enumerate(marks):
        before[k + 1] = before[k] + np.int32(popcount(word))
    return before


@inline
def _marked_before(column: int, marks: np.ndarray, before: np.ndarray) -> int:
    """How many marked columns come before this one."""
    word, lower = np.uint64(column >> 6), (_ONE << np.uint64(column & 63)) - _ONE
    return before[word] + np.int64(popcount(marks[word] & lower))


@kernel
def _marked(marks: np.ndarray, before: np.ndarray) -> np.ndarray:
    """The marked columns, ascending."""
    columns = np.empty(before[-1], np.int32)
    for k, word in enumerate(marks):
        for place in range(before[k], before[k + 1]):
            columns[place] = 64 * k + np.int64(popcount((word - _ONE) & ~word))
            word &= word - _ONE
    return columns


@kernel
def _renumber(
    words: np.ndarray, shift: int, first: int, owned: int, marks: np.ndarray, before: np.ndarray
) -> None:
    """Replace global columns by local ones: ours from 0, and the marked ghosts after them."""
    for k in range(len(words)):
        column = words[k] >> shift
        ghost = owned + _marked_before(column, marks, before)
        local = column - first if np.uint64(column - first) < np.uint64(owned) else ghost
        words[k] += (local - column) << shift


@kernel
def _joined_bits(pieces: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """One run of words from the ranks' bits, each of which fill whole bytes."""
    marks, byte = np.zeros(bounds[-1] // 64 + 2, np.uint64), 0
    for rank in range(len(bounds) - 1):
        for column in range(bounds[rank], bounds[rank + 1], 8):
            bits, shift = np.uint64(pieces[byte]), np.uint64(column & 63)
            marks[column >> 6] |= bits << shift
            marks[(column >> 6) + 1] |= bits >> _ONE >> np.uint64(63) - shift
            byte += 1
    return marks


@kernel
def _ranks_of_marked(columns: np.ndarray, marks: np.ndarray, before: np.ndarray) -> np.ndarray:
    """How many marked columns come before each column, or -1 if it is not marked."""
    numbers = np.empty(len(columns), np.int32)
    for k, column in enumerate(columns):
        marked = marks[np.uint64(column >> 6)] >> np.uint64(column & 63) & _ONE
        numbers[k] = _marked_before(column, marks, before) if marked else -1
    return numbers
