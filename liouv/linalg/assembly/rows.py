"""One rank's rows of a sparse matrix, on the columns that they use, as in PETSc's MATIS."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from liouv.errors import BasisTooLargeError
from liouv.linalg.assembly.columns import LocalNumbers
from liouv.linalg.products.records import joined, number_keys
from liouv.runtime.kernels.jit import kernel
from liouv.runtime.process.heap import make_room
from liouv.runtime.ranks.layout import Layout

MAX_ENTRIES = 2**31 - 1  # on one rank, whose row starts have 32 bits


class Csr(NamedTuple):
    """Compressed sparse rows, with 32-bit columns."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def from_lengths(cls, lengths: np.ndarray, columns: np.ndarray, values: np.ndarray) -> "Csr":
        check_entries(len(columns))
        starts = np.zeros(len(lengths) + 1, np.int32)
        lengths.cumsum(out=starts[1:])
        return cls(starts, columns, values)

    @classmethod
    def joined(cls, pieces: list["Piece"]) -> tuple["Csr", np.ndarray]:
        """The rows of `pieces`, which it empties, and their origins."""
        fields = list(zip(*pieces, strict=True))
        pieces.clear()
        arrays = []
        while fields:  # each field's parts are freed before the next is joined
            make_room(sum(part.nbytes for part in fields[0]))
            arrays.append(joined(fields.pop(0)))
        make_room(arrays[2].nbytes)
        lengths, columns, values, origins = arrays
        return cls.from_lengths(lengths, columns, values), origins

    @classmethod
    def empty(cls, rows: int) -> "Csr":
        return cls(np.zeros(rows + 1, np.int32), np.zeros(0, np.int32), np.zeros(0))

    @classmethod
    def with_room(cls, rows: int, entries: int) -> "Csr":
        """For a kernel to fill, and then to be `trimmed`."""
        make_room(8 * entries)
        return cls(np.zeros(rows + 1, np.int64), np.empty(entries, np.int32), np.empty(entries))

    def trimmed(self) -> "Csr":
        """Gives the unused room back. No view of the arrays may exist."""
        count = check_entries(int(self.starts[-1]))
        return Csr(self.starts.astype(np.int32), *(_shortened(array, count) for array in self[1:]))

    def cut_down(self, rows: np.ndarray, new_columns: np.ndarray) -> "Csr":
        """Some ascending `rows`, without the columns whose new number is negative.

        The entries move within the arrays, so this matrix is spent. No view of them may exist.
        """
        starts = np.zeros(len(rows) + 1, np.int32)
        _restrict(*self, rows, new_columns, starts)
        return self._replace(starts=starts).trimmed()

    def to_scipy(self, width: int) -> sparse.csr_array:
        """On the same arrays; SciPy's constructor would copy some."""
        matrix = sparse.csr_array((len(self.starts) - 1, width))
        matrix.indptr, matrix.indices, matrix.data = self
        return matrix


class Piece(NamedTuple):
    """Some rows with ascending global columns. `origins` holds the tag of one product of each."""

    lengths: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    origins: np.ndarray


@dataclass(eq=False)
class DividedRows:
    """Our rows. Column k of `local` is the global column ``numbers[k]``, whoever owns that."""

    local: Csr
    numbers: np.ndarray
    layout: Layout  # of the columns

    @classmethod
    def of(cls, rows: Csr, layout: Layout) -> Self:
        """From rows with global columns, which are renumbered in place."""
        numbers = LocalNumbers(rows.columns, layout.total, layout.team)
        numbers.renumber(rows.columns)
        return cls(rows, numbers.used, layout)

    def __len__(self) -> int:
        return len(self.local.starts) - 1

    @property
    def entries(self) -> int:
        return len(self.local.columns)

    def column_squares(self) -> np.ndarray:
        """Our rows' part of the squared norm of each local column."""
        return _column_squares(self.local.columns, self.local.values, len(self.numbers))

    def with_global_columns(self) -> Csr:
        """It shares the values."""
        if np.array_equal(self.numbers, np.arange(len(self.numbers))):
            return self.local
        return self.local._replace(columns=self.numbers[self.local.columns])

    def to_scipy(self) -> sparse.csr_array:
        """With global columns. It shares the values."""
        return self.with_global_columns().to_scipy(self.layout.total)

    def cut_down(self, numbers: np.ndarray, layout: Layout, rows: np.ndarray) -> Self:
        """Some `rows`, with new global `numbers` for the local columns. This matrix is spent.

        A column whose number is negative is dropped.
        """
        is_kept = numbers >= 0
        places = np.where(is_kept, is_kept.cumsum() - 1, -1).astype(np.int32)
        local = self.local.cut_down(rows, places)
        return replace(self, local=local, numbers=numbers[is_kept].astype(np.int32), layout=layout)


def _shortened(array: np.ndarray, length: int) -> np.ndarray:
    if not array.flags.owndata:  # a kernel made it
        return array[:length].copy()
    array.resize(length, refcheck=False)
    return array


def check_entries(count: int) -> int:
    if count > MAX_ENTRIES:
        raise BasisTooLargeError(f"one rank cannot index {count:,} matrix entries; use more ranks")
    return count


@kernel
def order_by_key(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A stable order that makes equal keys adjacent, and the length of each run, ascending."""
    rows, count = number_keys(records)
    lengths, longest = np.zeros(count, np.uint32), 0
    for row in rows:
        lengths[np.uint32(row)] += 1
    for length in lengths:
        longest = max(longest, int(length))
    # A counting sort of the runs by length tells where each one starts.
    next_row = np.zeros(longest + 2, np.uint32)
    for length in lengths:
        next_row[length + 1] += 1
    sorted_lengths = np.empty(count, np.int32)
    next_entry = np.zeros(longest + 2, np.uint32)
    for length in range(longest + 1):
        next_entry[length + 1] = next_entry[length] + length * next_row[length + 1]
        next_row[length + 1] += next_row[length]
        sorted_lengths[next_row[length] : next_row[length + 1]] = length
    cursor = lengths  # each is overwritten as soon as it has been read
    for row, length in enumerate(lengths):
        cursor[row] = next_entry[length]
        next_entry[length] += length
    order = np.empty(len(rows), np.uint32)
    for k, row in enumerate(rows):
        order[cursor[np.uint32(row)]] = k
        cursor[np.uint32(row)] += 1
    return order, sorted_lengths


@kernel
def _column_squares(columns: np.ndarray, values: np.ndarray, width: int) -> np.ndarray:
    squares = np.zeros(width)
    for k in range(len(columns)):
        squares[np.uint32(columns[k])] += values[k] ** 2
    return squares


@kernel
def _restrict(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    new: np.ndarray,
    new_starts: np.ndarray,
) -> None:
    """Move the entries of the `rows` forward in place, in their `new` columns; -1 drops one."""
    count = np.uint32(0)
    for place, row in enumerate(rows):
        for k in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            column = new[np.uint32(columns[k])]
            columns[count], values[count] = column, values[k]
            count = np.uint32(count + (column >= 0))
        new_starts[place + 1] = count
