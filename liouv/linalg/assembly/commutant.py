"""The commutant matrix C_H = L_Hᵀ L_H of the paper's Eq. (S2), for short, scattered rows of L_H.

A rank forms the rows of C_H that belong to its strings, from a copy of each row of L_H that holds
one of them. It forms the upper triangle, and mirrors that. A general sparse product would wait for
memory at every row of L_H; fetching rows ahead is several times quicker once L_H outgrows the
cache.
"""

from collections.abc import Sequence

import numpy as np

from liouv.linalg.assembly.columns import LocalNumbers
from liouv.linalg.assembly.rows import Csr, DividedRows, Piece
from liouv.linalg.products.records import joined
from liouv.runtime.kernels.internals import allow_interrupt, prefetch
from liouv.runtime.kernels.jit import inline, kernel
from liouv.runtime.process.heap import make_room
from liouv.runtime.ranks.layout import Layout
from liouv.runtime.ranks.team import cut

_AHEAD = 12  # rows that are on their way from memory; chosen


class RowCopies:
    """The rows of L that hold one of our columns, from whichever rank owns them."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._received: list[list[np.ndarray]] = [[], [], []]

    def send(self, pieces: Sequence[Piece]) -> None:
        """Collective."""
        team = self._layout.team
        if team.size == 1:
            return
        fields = (joined(list(field)) for field in list(zip(*pieces, strict=True))[:3])
        ends, *arrays = _copies(*fields, self._layout.bounds)
        counts = team.transposed(np.diff(ends, prepend=0).T)
        for received, array, k in zip(self._received, arrays, (0, 1, 1), strict=True):
            received.append(team.exchange(cut(array, ends[k]), counts[:, k]))

    def rows(self) -> Csr:
        make_room(sum(values.nbytes for values in self._received[-1]))
        return Csr.from_lengths(*(joined(self._received.pop(0)) for _ in Csr._fields))


def commutant_rows(copies: RowCopies, rows: DividedRows, diagonal: np.ndarray) -> DividedRows:
    """Our rows of Lᵀ L plus a `diagonal`, which is stored even where it is zero."""
    layout = rows.layout
    if layout.team.size == 1:
        own = _gram(rows.own, diagonal, layout.owned)[0]
        return DividedRows(own, rows.other, rows.ghosts, layout)
    copied = copies.rows()
    numbers = LocalNumbers([copied.columns], layout)
    numbers.renumber(copied.columns)
    _ours_first(copied, layout.owned)
    own, other = _gram(copied, diagonal, layout.owned + len(numbers.ghosts))
    del copied
    make_room(other.values.nbytes)  # for PETSc's share
    return DividedRows(own, other, numbers.ghosts, layout)


def _gram(rows: Csr, diagonal: np.ndarray, width: int) -> tuple[Csr, Csr]:
    owned = len(diagonal)
    starts, spans, reached = _rows_by_column(rows.starts, rows.columns, owned)
    bound = int(np.minimum(reached, width).sum())
    own, other = (Csr.with_room(owned, n) for n in (2 * bound + owned + 1, bound * (width > owned)))
    lower = _upper_triangle(
        starts, spans, diagonal, rows, width, reached.max(initial=0), own, other
    )
    del starts, spans
    make_room(8 * own.starts[-1])  # the lower triangle takes their place
    _mirror(own, lower)
    return own.trimmed(), other.trimmed()


@kernel
def _copies(
    lengths: np.ndarray, columns: np.ndarray, values: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Where each rank's rows and entries end, and each row once for every owner in it."""
    ranks = len(bounds) - 1
    owners = np.empty(len(columns), np.uint32)
    guess = ranks / max(1, bounds[-1])
    for k, column in enumerate(columns):
        owner = min(int(column * guess), ranks - 1)
        while not bounds[owner] <= column < bounds[owner + 1]:
            owner += 1 if column >= bounds[owner] else -1
        owners[k] = owner
    cursor = np.zeros((2, ranks + 1), np.int64)
    starts = np.empty((len(columns) + 1, 2), np.uint32)  # of the copies: the first entry, the owner
    sizes, start, count = np.empty(len(columns) + 1, np.int32), 0, 0
    for length in lengths:
        last = np.uint32(ranks)
        for k in range(np.uint32(start), np.uint32(start + length)):
            starts[count, 0], starts[count, 1], sizes[count] = start, owners[k], length
            count, last = count + (owners[k] != last), owners[k]
        start += length
    for copy in range(count):
        cursor[0, starts[copy, 1] + 1] += 1
        cursor[1, starts[copy, 1] + 1] += sizes[copy]
    for rank in range(ranks):
        cursor[:, rank + 1] += cursor[:, rank]
    new_lengths = np.empty(count, np.int32)
    new_columns, new_values = np.empty(cursor[1, -1], np.int32), np.empty(cursor[1, -1])
    for copy in range(count):
        begin, owner = starts[copy, 0], starts[copy, 1]
        new_lengths[cursor[0, owner]], place = sizes[copy], np.uint64(cursor[1, owner])
        for k in range(np.uint64(sizes[copy])):
            new_columns[place + k], new_values[place + k] = columns[begin + k], values[begin + k]
        cursor[0, owner] += 1
        cursor[1, owner] += sizes[copy]
    return cursor[:, :-1].copy(), new_lengths, new_columns, new_values


@kernel
def _ours_first(rows: Csr, owned: int) -> None:
    """Swap each row's own columns, which are adjacent, to its front. They stay ascending."""
    for row in range(len(rows.starts) - 1):
        front = np.uint32(rows.starts[row])
        for k in range(front, np.uint32(rows.starts[row + 1])):
            if rows.columns[k] < owned:
                rows.columns[front], rows.columns[k] = rows.columns[k], rows.columns[front]
                rows.values[front], rows.values[k] = rows.values[k], rows.values[front]
                front = np.uint32(front + 1)


@kernel
def _rows_by_column(
    offsets: np.ndarray, columns: np.ndarray, owned: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each of our columns, the rest of every row from its entry on; and how long those are."""
    cursor, reached = np.zeros(owned + 3, np.int32), np.zeros(owned + 1, np.int64)
    for k in range(len(columns)):
        cursor[np.uint32(min(columns[k], owned)) + 2] += 1
    for column in range(1, len(cursor)):
        cursor[column] += cursor[column - 1]
    spans = np.zeros(cursor[owned + 1] + _AHEAD, np.int64)
    for row in range(len(offsets) - 1):
        end = np.uint32(offsets[row + 1])
        for k in range(np.uint32(offsets[row]), end):
            ours = np.uint32(min(columns[k], owned))  # the ghosts all write to one spare
            spans[np.uint32(cursor[ours + 1])] = np.int64(k) << 32 | np.int64(end)
            cursor[ours + 1] += ours < owned
            reached[ours] += np.int64(end) - np.int64(k) - 1
    return cursor, spans, reached[:owned]


@kernel
def _upper_triangle(
    starts: np.ndarray,
    spans: np.ndarray,
    diagonal: np.ndarray,
    rows: Csr,
    width: int,
    longest: int,
    own: Csr,
    other: Csr,
) -> np.ndarray:
    """(C_H)_ab = Σ_k (L_H)_ka (L_H)_kb, as in the paper's Eq. (S2), for our columns a and b ≥ a.

    Exact zeros, which symmetry makes many of, are left out. Each row of `own` gets its diagonal
    entry, and then the others in no order. Returns how many each row lacks below the diagonal.
    """
    owned, columns, values = len(diagonal), rows.columns, rows.values
    sums, found = np.zeros(width), np.empty(longest + 1, np.uint32)
    lower = np.zeros(owned, np.uint32)
    for column in range(owned):
        if column % 4096 == 4095:
            allow_interrupt()
        square, count = diagonal[column], np.uint32(0)
        for entry in range(np.uint32(starts[column]), np.uint32(starts[column + 1])):
            prefetch(columns, spans[entry + _AHEAD] >> 32)
            prefetch(values, spans[entry + _AHEAD] >> 32)
            begin, end = np.uint32(spans[entry] >> 32), np.uint32(spans[entry])
            ours = values[begin]
            square += ours * ours
            for k in range(np.uint32(begin + 1), end):
                found[count] = partner = np.uint32(columns[k])
                before = sums[partner]
                sums[partner] = before + ours * values[k]
                count = np.uint32(count + (before == 0))
        place = np.uint64(own.starts[column])
        own.columns[place], own.values[place] = column, square
        place, ghosts = place + np.uint64(1), np.uint32(0)
        for k in range(count):
            partner = found[k]
            if partner >= owned:
                found[ghosts] = partner
                ghosts = np.uint32(ghosts + 1)
                continue
            value, sums[partner] = sums[partner], 0.0
            own.columns[place], own.values[place] = partner, value
            lower[partner] += value != 0
            place += np.uint64(value != 0)
        own.starts[column + 1], place = place, np.uint64(other.starts[column])
        _sort(found, ghosts)
        for k in range(ghosts):
            if sums[found[k]] != 0:
                other.columns[place], other.values[place] = found[k] - owned, sums[found[k]]
                sums[found[k]], place = 0.0, place + np.uint64(1)
        other.starts[column + 1] = place
    return lower


@inline
def _sort(numbers: np.ndarray, count: int) -> None:
    """Shell's sort of the first few."""
    gap = count // 3 + 1 if count > 1 else 0
    while gap:
        for k in range(gap, count):
            number, place = numbers[k], np.int64(k)
            while place >= gap and numbers[place - gap] > number:
                numbers[place] = numbers[place - gap]
                place -= gap
            numbers[place] = number
        gap = gap // 3 + 1 if gap > 1 else 0


@kernel
def _mirror(own: Csr, lower: np.ndarray) -> None:
    """Move each row back to leave room for its `lower` part, and fill that from the upper triangle.

    The lower triangle is then copied back, because each copy arrives in ascending order.
    """
    size, shift = len(lower), np.uint64(0)
    cursor, middles = np.empty(size, np.uint32), np.empty(size, np.uint32)
    for row in range(size):
        shift += lower[row]
    for row in range(size - 1, -1, -1):
        first, end = np.uint64(own.starts[row]), np.uint64(own.starts[row + 1])
        own.starts[row + 1], middles[row] = end + shift, first + shift
        while end != first:
            end -= np.uint64(1)
            own.columns[end + shift], own.values[end + shift] = own.columns[end], own.values[end]
        shift -= lower[row]
        cursor[row] = first + shift
    for is_back in range(2):
        for row in range(size):
            begin = np.uint32(own.starts[row]) if is_back else np.uint32(middles[row] + 1)
            for k in range(begin, middles[row] if is_back else np.uint32(own.starts[row + 1])):
                partner = np.uint32(own.columns[k])
                place = cursor[partner]
                own.columns[place], own.values[place], cursor[partner] = (
                    row,
                    own.values[k],
                    place + 1,
                )
            cursor[row] = middles[row] + 1
