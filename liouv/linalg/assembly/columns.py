"""New numbers for a matrix's columns, found from one bit for each global column."""

from collections.abc import Iterable

import numpy as np

from liouv.algebra.strings import lowest_bit
from liouv.runtime.kernels.jit import kernel, popcount
from liouv.runtime.ranks.layout import Layout
from liouv.runtime.ranks.team import cut

_ONE = np.uint64(1)


class LocalNumbers:
    """Numbers our columns from 0, and after them the ghosts: the others that some rows use."""

    def __init__(self, columns: Iterable[np.ndarray], layout: Layout) -> None:
        self._span = (layout.first, layout.owned)
        self._marks = np.zeros(layout.total // 64 + 1, np.uint64)  # one bit for each column
        self.outside_entries = sum(_mark(part, *self._span, self._marks) for part in columns)
        self.ghosts, self._before = _marked(self._marks)

    def renumber(self, words: np.ndarray, shift: int = 0) -> None:
        """In place, the global column that each word holds above its lowest `shift` bits."""
        _renumber(words, shift, *self._span, self._marks, self._before)

    def of(self, columns: np.ndarray) -> np.ndarray:
        """The local numbers of a few global columns; -1 for those that have none."""
        first, owned = self._span
        places = self.ghosts.searchsorted(columns.astype(np.int32))
        theirs = np.where(np.append(self.ghosts, -1)[places] == columns, owned + places, -1)
        return np.where((first <= columns) & (columns < first + owned), columns - first, theirs)


class KeptColumns:
    """The numbers that columns have in a new `layout`, when each rank keeps some.

    `ours` holds those of our columns, counted from our first. A dropped column has -1.
    """

    def __init__(self, kept: np.ndarray, old: Layout, layout: Layout) -> None:
        self.layout, self._old = layout, old
        self.ours = np.full(old.owned, -1, np.int32)
        self.ours[kept] = np.arange(len(kept))

    def numbers(self, columns: np.ndarray) -> np.ndarray:
        """The new global numbers of some ascending columns, as their owners tell. Collective."""
        old, team = self._old, self.layout.team
        ends = columns.searchsorted(old.bounds[1:])
        asked = np.diff(ends, prepend=0)
        asking = team.transposed(asked)
        ours = self.ours[team.exchange(cut(columns, ends), asking) - old.first]
        answers = np.where(ours < 0, ours, ours + self.layout.first)
        return team.exchange(cut(answers, asking.cumsum()), asked)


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
def _marked(marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The marked columns, ascending, and how many of them come before each word."""
    before = np.zeros(len(marks) + 1, np.int32)
    for k, word in enumerate(marks):
        before[k + 1] = before[k] + np.int32(popcount(word))
    columns = np.empty(before[-1], np.int32)
    for k, word in enumerate(marks):
        for place in range(before[k], before[k + 1]):
            columns[place] = 64 * k + np.int64(lowest_bit(word))
            word &= word - _ONE
    return columns, before


@kernel
def _renumber(
    words: np.ndarray, shift: int, first: int, owned: int, marks: np.ndarray, before: np.ndarray
) -> None:
    """Replace global columns by local ones: ours from 0, and the marked ghosts after them."""
    for k in range(len(words)):
        column = words[k] >> shift
        word, lower = np.uint64(column >> 6), (_ONE << np.uint64(column & 63)) - _ONE
        ghost = owned + before[word] + np.int64(popcount(marks[word] & lower))
        local = column - first if np.uint64(column - first) < np.uint64(owned) else ghost
        words[k] += (local - column) << shift
