"""Consecutive numbers for the columns that one rank's rows use."""

import numpy as np

from liouv.algebra.strings import lowest_bit
from liouv.runtime.kernels.jit import kernel, popcount
from liouv.runtime.ranks.team import Team

_ONE = np.uint64(1)
_DENSE = 4  # entries for each column, which leave so few unused that all are taken


class LocalNumbers:
    """Numbers the `columns` that occur, and the first so many that are `always` needed, in order.

    `used` lists them. All are below `width`.
    """

    def __init__(self, columns: np.ndarray, width: int, team: Team, always: int = 0) -> None:
        if team.size == 1 or len(columns) >= _DENSE * width:
            self.used = np.arange(width, dtype=np.int32)
        else:
            self._marks = np.zeros(width // 64 + 1, np.uint64)  # one bit for each column
            _mark(columns, self._marks)
            _mark(np.arange(always, dtype=np.int32), self._marks)
            self.used, self._before = _marked(self._marks)
        self._changes_nothing = len(self.used) == width

    def renumber(self, words: np.ndarray, shift: int = 0) -> None:
        """In place, the column that each word holds above its lowest `shift` bits."""
        if not self._changes_nothing:
            _renumber(words, shift, self._marks, self._before)

    def of(self, columns: np.ndarray) -> np.ndarray:
        """The local numbers of a few columns; -1 for those that have none."""
        if self._changes_nothing:
            return columns
        places = self.used.searchsorted(columns.astype(np.int32))
        return np.where(np.append(self.used, -1)[places] == columns, places, -1)


@kernel
def _mark(columns: np.ndarray, marks: np.ndarray) -> None:
    for column in columns:
        marks[np.uint32(column) >> np.uint32(6)] |= _ONE << np.uint64(column & 63)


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
def _renumber(words: np.ndarray, shift: int, marks: np.ndarray, before: np.ndarray) -> None:
    """A column's new number is the count of the marked ones before it."""
    for k in range(len(words)):
        column = words[k] >> shift
        word, lower = np.uint64(column >> 6), (_ONE << np.uint64(column & 63)) - _ONE
        local = before[word] + np.int64(popcount(marks[word] & lower))
        words[k] += (local - column) << shift
