"""One rank's rows of a sparse matrix, stored as PETSc stores a parallel AIJ matrix."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from liouv.errors import BasisTooLargeError
from liouv.linalg.assembly.columns import KeptColumns, LocalNumbers
from liouv.linalg.products.records import joined, number_keys
from liouv.runtime.kernels.jit import kernel
from liouv.runtime.process.heap import make_room
from liouv.runtime.ranks.layout import Layout

MAX_ENTRIES = 2**31 - 1  # on one rank, whose row starts have 32 bits
_SHAPES = 16  # rows are ordered by their lengths up to this, which makes loops predictable


class Csr(NamedTuple):
    """Compressed sparse rows, with ascending 32-bit columns."""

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
    """Some rows with global columns. `origins` holds the tag of one product of each."""

    lengths: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    origins: np.ndarray


@dataclass(eq=False)
class DividedRows:
    """Our rows: `own` holds the columns that we own, and `other` those of other ranks.

    Column k of `other` is the global column ``ghosts[k]``. On one rank `other` has no rows at all.
    """

    own: Csr
    other: Csr
    ghosts: np.ndarray
    layout: Layout  # of the columns

    def __len__(self) -> int:
        return len(self.own.starts) - 1

    @property
    def entries(self) -> int:
        return len(self.own.columns) + len(self.other.columns)

    def scale(self, first: int, factors: np.ndarray) -> None:
        """Multiply each of the rows from the `first` on, in place."""
        for part in (self.own, self.other):
            if len(part.values):
                starts = part.starts[first : first + len(factors) + 1]
                part.values[starts[0] : starts[-1]] *= np.repeat(factors, np.diff(starts))

    def diagonal(self) -> np.ndarray:
        """Of a square matrix that stores all of it."""
        return _diagonal(*self.own)

    def column_squares(self) -> np.ndarray:
        """Our rows' part of the squared norms of our columns, and then of the ghosts."""
        squares, owned = np.zeros(self.layout.owned + len(self.ghosts)), self.layout.owned
        _add_column_squares(self.own.columns, self.own.values, squares)
        _add_column_squares(self.other.columns, self.other.values, squares[owned:])
        return squares

    def global_other(self) -> Csr:
        """`other`, with a copy of its columns in global numbers."""
        return self.other._replace(columns=self.ghosts[self.other.columns])

    def to_scipy(self) -> sparse.csr_array:
        """A copy with global columns."""
        own, total = self.own, self.layout.total
        matrix = Csr(own.starts, own.columns + self.layout.first, own.values).to_scipy(total)
        if not len(self.other.columns):
            return matrix.copy()
        return matrix + self.global_other().to_scipy(total)

    def cut_down(self, kept: KeptColumns, rows: np.ndarray | None = None) -> "DividedRows":
        """The `kept` columns, and some of the `rows`. This matrix is spent. Collective."""
        rows = np.arange(len(self)) if rows is None else rows
        own = self.own.cut_down(rows, kept.ours)
        if self.layout.team.size == 1:
            return DividedRows(own, self.other, self.ghosts, kept.layout)
        theirs = kept.numbers(self.ghosts)
        used = _used(*self.other[:2], rows, len(theirs)) & (theirs >= 0)
        places = np.where(used, np.cumsum(used) - 1, -1).astype(np.int32)
        return DividedRows(own, self.other.cut_down(rows, places), theirs[used], kept.layout)


def divided_rows(
    pieces: list[Piece], layout: Layout, values_name_columns: bool = False, reorder: bool = True
) -> tuple[DividedRows, np.ndarray]:
    """The rows of `pieces`, which it empties, and their origins.

    With `values_name_columns` a value is the lower half of a tag, and its `other` is a column that
    is given its local number. Rows may change places if we may `reorder` them.
    """
    if layout.team.size == 1:
        fields = list(zip(*pieces, strict=True))
        pieces.clear()
        # Each field's parts are freed before the next is joined.
        lengths, columns, values, origins = (joined(fields.pop(0)) for _ in Piece._fields)
        own = Csr.from_lengths(lengths, columns, values)
        return DividedRows(own, Csr.empty(0), np.zeros(0, np.int32), layout), origins
    numbers = LocalNumbers((piece.columns for piece in pieces), layout)
    count = sum(len(piece.lengths) for piece in pieces)
    entries = check_entries(sum(len(piece.columns) for piece in pieces))
    own, other = (
        Csr(np.zeros(count + 1, np.int32), np.empty(size, np.int32), np.empty(size))
        for size in (entries - numbers.outside_entries, numbers.outside_entries)
    )
    origins, row = np.empty(count, np.int64), 0
    while pieces:
        piece = pieces.pop(-1 if reorder else 0)
        numbers.renumber(piece.columns)
        if values_name_columns:
            numbers.renumber(piece.values.view(np.int64), 3)
        rows, order = Csr.from_lengths(*piece[:3]), np.arange(len(piece.lengths))
        if reorder:
            order = np.argsort(_shapes(rows.starts, rows.columns, layout.owned), kind="stable")
        _split(rows, order, layout.owned, own, other, row)
        origins[row : row + len(order)] = piece.origins[order]
        row += len(order)
    return DividedRows(own, other, numbers.ghosts, layout), origins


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
def _diagonal(starts: np.ndarray, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each row's diagonal entry, which must be stored."""
    diagonal = np.empty(len(starts) - 1)
    for row in range(len(diagonal)):
        place = starts[row]
        for k in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            place += columns[k] < row
        diagonal[row] = values[place]
    return diagonal


@kernel
def _add_column_squares(columns: np.ndarray, values: np.ndarray, squares: np.ndarray) -> None:
    for k in range(len(columns)):
        squares[np.uint32(columns[k])] += values[k] ** 2


@kernel
def _shapes(starts: np.ndarray, columns: np.ndarray, owned: int) -> np.ndarray:
    """For each row, one number for how many of its entries are in our columns and in others."""
    shapes = np.empty(len(starts) - 1, np.uint8)
    for row in range(len(shapes)):
        ours = 0
        for k in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            ours += columns[k] < owned
        theirs = starts[row + 1] - starts[row] - ours
        shapes[row] = min(ours, _SHAPES - 1) * _SHAPES + min(theirs, _SHAPES - 1)
    return shapes


@kernel(allocates=False)
def _split(rows: Csr, order: np.ndarray, owned: int, own: Csr, other: Csr, first_row: int) -> None:
    """Append `rows` with local columns to `own` and `other`, in this `order`."""
    inner, outer = np.uint64(own.starts[first_row]), np.uint64(other.starts[first_row])
    for place, row in enumerate(order):
        for k in range(np.uint32(rows.starts[row]), np.uint32(rows.starts[row + 1])):
            column, value = rows.columns[k], rows.values[k]
            if column < owned:
                own.columns[inner], own.values[inner] = column, value
                inner += np.uint64(1)
            else:
                other.columns[outer], other.values[outer] = column - owned, value
                outer += np.uint64(1)
        own.starts[first_row + place + 1], other.starts[first_row + place + 1] = inner, outer


@kernel
def _used(starts: np.ndarray, columns: np.ndarray, rows: np.ndarray, width: int) -> np.ndarray:
    """Which columns have an entry in one of the `rows`."""
    used = np.zeros(width, np.bool_)
    for row in rows:
        for k in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            used[np.uint32(columns[k])] = True
    return used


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
