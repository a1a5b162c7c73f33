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

    def scale(self, factors: np.ndarray) -> None:
        """Multiply each row, in place."""
        for part in (self.own, self.other):
            if len(part.values):
                part.values[:] *= np.repeat(factors, np.diff(part.starts))

    def diagonal(self) -> np.ndarray:
        """Of a square matrix that stores all of it."""
        return _diagonal(*self.own)

    def global_other(self) -> Csr:
        """`other`, with a copy of its columns in global numbers."""
        return self.other._replace(columns=_looked_up(self.ghosts, self.other.columns))

    def to_scipy(self) -> sparse.csr_array:
        """A copy with global columns."""
        own, total = self.own, self.layout.total
        matrix = Csr(own.starts, own.columns + self.layout.first, own.values).to_scipy(total)
        if not len(self.other.columns):
            return matrix.copy()
        return matrix + self.global_other().to_scipy(total)

    def cut_down(self, kept: KeptColumns, rows: np.ndarray | None = None) -> "DividedRows":
        """The `kept` columns, and some of the `rows`. This matrix is spent."""
        rows = np.arange(len(self)) if rows is None else rows
        own = self.own.cut_down(rows, kept.ours)
        if self.layout.team.size == 1:
            return DividedRows(own, self.other, self.ghosts, kept.layout)
        theirs = kept.numbers(self.ghosts)
        used = _used(*self.other[:2], rows, len(theirs)) & (theirs >= 0)
        places = np.where(used, np.cumsum(used) - 1, -1).astype(np.int32)
        return DividedRows(own, self.other.cut_down(rows, places), theirs[used], kept.layout)


def divided_rows(
    pieces: list[Piece], layout: Layout, values_name_columns: bool = False
) -> tuple[DividedRows, np.ndarray]:
    """The rows of `pieces`, which it empties, and their origins.

    With `values_name_columns` a value is ``column << 3 | code``, and is given its local number.
    """
    if layout.team.size == 1:
        fields = [list(field) for field in zip(*pieces, strict=True)]
        pieces.clear()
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
        piece = pieces.pop()
        numbers.renumber(piece.columns)
        if values_name_columns:
            numbers.renumber(piece.values.view(np.int64), 3)
        _split(*piece, layout.owned, own, other, origins, row)
        row += len(piece.lengths)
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
    next_row = np.zeros(longest + 2, np.uint32)
    for length in lengths:
        next_row[length + 1] += 1
    sorted_lengths = np.empty(count, np.int32)
    next_entry = np.zeros(longest + 2, np.uint32)
    for length in range(longest + 1):
        next_entry[length + 1] = next_entry[length] + length * next_row[length + 1]
        next_row[length + 1] += next_row[length]
        sorted_lengths[next_row[length] : next_row[length + 1]] = length
    cursor = lengths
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
def _looked_up(table: np.ndarray, places: np.ndarray) -> np.ndarray:
    """``table[places]``, for which NumPy would first widen the places to 64 bits."""
    found = np.empty(len(places), table.dtype)
    for k in range(len(places)):
        found[k] = table[np.uint32(places[k])]
    return found


@kernel
def _split(
    lengths: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    origins: np.ndarray,
    owned: int,
    own: Csr,
    other: Csr,
    new_origins: np.ndarray,
    first_row: int,
) -> None:
    """Append rows with local columns, ordered by how many entries they have on each side."""
    starts, shapes = np.zeros(len(lengths) + 1, np.uint32), np.empty(len(lengths), np.uint32)
    cursor = np.zeros(_SHAPES**2 + 1, np.uint32)
    for row, length in enumerate(lengths):
        starts[row + 1], inside = starts[row] + length, 0
        for k in range(starts[row], starts[row + 1]):
            inside += columns[k] < owned
        shapes[row] = min(inside, _SHAPES - 1) * _SHAPES + min(length - inside, _SHAPES - 1)
        cursor[shapes[row] + 1] += 1
    cursor, order = np.cumsum(cursor), np.empty(len(lengths), np.uint32)
    for row, shape in enumerate(shapes):
        order[cursor[shape]] = row
        cursor[shape] += 1
    inner, outer = own.starts[first_row], other.starts[first_row]
    spare_columns, spare_values = (
        np.empty((2, len(columns) + 1), np.int32),
        np.empty((2, len(columns) + 1)),
    )
    ends = np.zeros(2, np.uint32)
    for place, row in enumerate(order):
        for k in range(starts[row], starts[row + 1]):
            side = np.uint32(columns[k] >= owned)
            spare_columns[side, ends[side]] = columns[k] - owned * side
            spare_values[side, ends[side]] = values[k]
            ends[side] += 1
        own.starts[first_row + place + 1] = inner + ends[0]
        other.starts[first_row + place + 1] = outer + ends[1]
        new_origins[first_row + place] = origins[row]
    for half, (part, begin) in enumerate(((own, inner), (other, outer))):
        for k in range(ends[half]):
            part.columns[np.uint32(begin + k)] = spare_columns[half, k]
            part.values[np.uint32(begin + k)] = spare_values[half, k]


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
