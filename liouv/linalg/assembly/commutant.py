"""The commutant matrix C_H = L_Hᵀ L_H of the paper's Eq. (S2), for short, scattered rows of L_H.

A rank forms the rows of C_H that belong to its strings, from a copy of each row of L_H that holds
one of them. It forms the upper triangle, and mirrors that. A general sparse product would wait for
memory at every row of L_H; fetching rows ahead is several times quicker once L_H outgrows the
cache.
"""

from collections.abc import Sequence

import numpy as np

from liouv.algebra.strings import take_runs
from liouv.linalg.assembly.columns import LocalNumbers
from liouv.linalg.assembly.rows import Csr, DividedRows, Piece, check_entries
from liouv.linalg.products.records import joined
from liouv.runtime.kernels.jit import inline, kernel, prefetch
from liouv.runtime.process.heap import make_room
from liouv.runtime.ranks.layout import Layout
from liouv.runtime.ranks.team import cut

_AHEAD = 12  # rows that are on their way from memory; chosen


class RowCopies:
    """The rows of L that hold one of our columns, from whichever rank owns them."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._received: list[list[np.ndarray]] = [[], [], []]  # lengths, columns and values

    def send(self, pieces: Sequence[Piece]) -> None:
        """Collective."""
        team = self._layout.team
        if team.size == 1:
            return
        lengths, columns, values, _ = zip(*pieces, strict=True)
        rows = Csr.from_lengths(joined(lengths), joined(columns), joined(values))
        copies, owners = _owners(rows.starts, rows.columns, self._layout.bounds)
        order, row_ends = team.by_rank(owners)
        starts, new_columns = take_runs(rows.starts, rows.columns, copies[order])
        _, new_values = take_runs(rows.starts, rows.values, copies[order])
        new_lengths, ends = np.diff(starts).astype(np.int32), starts[row_ends]
        counts = team.transposed(np.diff([row_ends, ends], prepend=0).T)
        self._received[0].append(team.exchange(cut(new_lengths, row_ends), counts[:, 0]))
        self._received[1].append(team.exchange(cut(new_columns, ends), counts[:, 1]))
        self._received[2].append(team.exchange(cut(new_values, ends), counts[:, 1]))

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
    own = Csr.with_room(owned, 2 * bound + owned + 1)
    other = Csr.with_room(owned, bound if width > owned else 0)
    longest = reached.max(initial=0)
    lower = _upper_triangle(starts, spans, diagonal, rows, width, longest, own, other)
    del starts, spans
    make_room(8 * own.starts[-1])  # the lower triangle takes their place
    diagonals = _spread(own, lower)
    check_entries(int(own.starts[-1]))
    # A reflection arrives in ascending order, so reflecting back sorts the upper triangle too.
    bounds, uppers = own.starts.astype(np.uint32), diagonals + np.uint32(1)
    _reflect(own.columns, own.values, uppers, bounds[1:], bounds[:-1].copy())
    _reflect(own.columns, own.values, bounds[:-1], diagonals, uppers)
    return own.trimmed(), other.trimmed()


@kernel
def _owners(
    starts: np.ndarray, columns: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row once for every rank that owns one of its ascending columns, and those ranks."""
    ranks = len(bounds) - 1
    rows, owners = np.empty(len(columns) + 1, np.int64), np.empty(len(columns) + 1, np.int64)
    count, guess = np.uint64(0), ranks / max(1, bounds[-1])  # the ranks own about equally many
    for row in range(len(starts) - 1):
        last = -1
        for k in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            owner = min(int(columns[k] * guess), ranks - 1)
            while not bounds[owner] <= columns[k] < bounds[owner + 1]:
                owner += 1 if columns[k] >= bounds[owner] else -1
            rows[count], owners[count] = row, owner
            count += np.uint64(owner != last)
            last = owner
    return rows[:count], owners[:count]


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
    spans = np.zeros((cursor[owned + 1] + _AHEAD, 2), np.uint32)
    for row in range(len(offsets) - 1):
        end = np.uint32(offsets[row + 1])
        for k in range(np.uint32(offsets[row]), end):
            ours = np.uint32(min(columns[k], owned))  # the ghosts all write to one spare
            place = np.uint32(cursor[ours + 1])
            spans[place, 0], spans[place, 1] = k, end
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
        square, count = diagonal[column], np.uint32(0)
        for entry in range(np.uint32(starts[column]), np.uint32(starts[column + 1])):
            prefetch(columns, spans[entry + _AHEAD, 0])
            prefetch(values, spans[entry + _AHEAD, 0])
            begin, end = spans[entry, 0], spans[entry, 1]
            ours = values[begin]
            square += ours * ours
            for k in range(np.uint32(begin + 1), end):
                found[count] = partner = np.uint32(columns[k])
                before = sums[partner]
                sums[partner] = before + ours * values[k]
                count = np.uint32(count + (before == 0))  # a partner is listed when it is new
        place = np.uint64(own.starts[column])
        own.columns[place], own.values[place] = column, square
        place += np.uint64(1)
        ghosts = np.uint32(0)
        for k in range(count):
            partner = found[k]
            if partner >= owned:
                found[ghosts] = partner
                ghosts = np.uint32(ghosts + 1)
                continue
            value = sums[partner]
            sums[partner] = 0.0
            own.columns[place], own.values[place] = partner, value
            lower[partner] += value != 0
            place += np.uint64(value != 0)
        own.starts[column + 1] = place
        place = np.uint64(other.starts[column])
        _sort(found, ghosts)
        for k in range(ghosts):
            if sums[found[k]] != 0:
                other.columns[place], other.values[place] = found[k] - owned, sums[found[k]]
                sums[found[k]] = 0.0
                place += np.uint64(1)
        other.starts[column + 1] = place
    return lower


@inline
def _sort(numbers: np.ndarray, count: int) -> None:
    """Shell's sort of the first few."""
    gap = np.int64(count)
    while gap > 1:
        gap = gap // 3 + 1
        for k in range(gap, count):
            number, place = numbers[k], np.int64(k)
            while place >= gap and numbers[place - gap] > number:
                numbers[place] = numbers[place - gap]
                place -= gap
            numbers[place] = number


@kernel
def _spread(own: Csr, lower: np.ndarray) -> np.ndarray:
    """Move each row back to leave room for its `lower` part. Returns where the diagonals are."""
    diagonals, shift = np.empty(len(lower), np.uint32), np.uint64(0)
    for count in lower:
        shift += count
    for row in range(len(lower) - 1, -1, -1):
        first, end = np.uint64(own.starts[row]), np.uint64(own.starts[row + 1])
        diagonals[row], own.starts[row + 1] = first + shift, end + shift
        while end != first:
            end -= np.uint64(1)
            own.columns[end + shift], own.values[end + shift] = own.columns[end], own.values[end]
        shift -= lower[row]
    return diagonals


@kernel
def _reflect(
    columns: np.ndarray, values: np.ndarray, begins: np.ndarray, ends: np.ndarray, free: np.ndarray
) -> None:
    """Copy a span of each row across the diagonal, to each target row's next `free` place."""
    for row in range(len(free)):
        for k in range(begins[row], ends[row]):
            target = np.uint32(columns[k])
            place = free[target]
            columns[place], values[place] = row, values[k]
            free[target] = place + 1
