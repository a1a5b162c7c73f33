"""The commutant matrix C_H = L_Hᵀ L_H of the paper's Eq. (S2), for short, scattered rows of L_H.

Of the two equal entries (a, b) and (b, a), only one is formed and stored. Within a rank that is
the one above the diagonal. Between ranks, the columns are laid around a circle, and the entry goes
to the owner of a if b lies less than half a turn ahead. That gives every rank an equal share.

A general sparse product would wait for memory at every row of L_H. Fetching rows ahead is several
times quicker once L_H outgrows the cache.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from liouv.linalg.assembly.columns import LocalNumbers
from liouv.linalg.assembly.rows import Csr, DividedRows, check_entries
from liouv.runtime.kernels.jit import inline, kernel, prefetch
from liouv.runtime.process.heap import make_room
from liouv.runtime.ranks.layout import tagged
from liouv.runtime.ranks.team import cut

_AHEAD = 12  # rows that are on their way from memory; chosen
_ONE = np.uint64(1)  # unsigned indices need no check of sign


@dataclass(eq=False)
class Triangle(DividedRows):
    """Our share of a symmetric matrix, which is the sum of all ranks' mirrored triangles.

    Our own columns come first, and each has a row. That begins with its diagonal entry, and holds
    the others in no order.
    """

    def diagonal(self) -> np.ndarray:
        return self.local.values[self.local.starts[:-1]]

    def row_lengths(self) -> np.ndarray:
        """Of our whole rows. Collective."""
        counts = np.bincount(self.local.columns, minlength=len(self.numbers)).astype(float)
        places, counts = self.layout.to_owners(tagged(self.numbers.astype(int) << 32, counts)).T
        below = np.bincount(places >> 32, counts.copy().view(float), minlength=len(self))
        return below + np.diff(self.local.starts) - 1

    def blocks(self, ends: np.ndarray, factor: float, diagonal: np.ndarray) -> Csr:
        """`factor` times the blocks plus a `diagonal`. `ends` says where each row's block ends."""
        return Csr(*_mirrored(self.local, ends, factor, diagonal))

    def to_scipy(self) -> sparse.csr_array:
        """Our whole rows, with global columns. Collective."""
        layout, width = self.layout, len(self.numbers)
        check_entries(2 * self.entries)
        whole = self.blocks(np.full(width, width, np.int32), 1.0, np.zeros(width))
        if layout.team.size == 1:
            return whole.to_scipy(width)
        matrix = DividedRows(whole, self.numbers, layout).to_scipy()
        theirs = matrix[layout.owned :].tocoo()
        places = (self.numbers[layout.owned + theirs.row].astype(np.int64) << 32) | theirs.col
        places, values = layout.to_owners(tagged(places, theirs.data)).T
        entries = (values.copy().view(float), (places >> 32, places & 0xFFFFFFFF))
        matrix = matrix[: layout.owned] + sparse.csr_array(entries, (layout.owned, layout.total))
        matrix.sort_indices()
        return matrix


def commutant_of(rows: DividedRows, diagonal: np.ndarray) -> Triangle:
    """Lᵀ L plus a `diagonal`, which is stored even where it is zero. Collective."""
    layout = rows.layout
    circle = layout.total | 1  # odd, so that no two columns lie opposite each other
    copies = rows.local if layout.team.size == 1 else _copies(rows, circle)
    starts, spans, reached = _spans(copies.starts, copies.columns, layout.owned, circle // 2)

    width = layout.total if layout.team.size == 1 else min(circle, layout.owned + circle // 2)
    numbers = LocalNumbers(copies.columns, width, layout.team, always=layout.owned)
    numbers.renumber(copies.columns)
    width = len(numbers.used)

    upper = Csr.with_room(layout.owned, int(np.minimum(reached, width).sum()) + layout.owned + 1)
    _upper_triangle(starts, spans, diagonal, copies, width, reached.max(initial=0), upper)
    # The place that makes the circle odd has no entry, so any column may stand for it.
    places = np.minimum((numbers.used + np.int64(layout.first)) % circle, layout.total - 1)
    return Triangle(upper.trimmed(), places.astype(np.int32), layout)


def _copies(rows: DividedRows, circle: int) -> Csr:
    """What we need of all ranks' rows, with the columns counted around from our first."""
    team, whole, bounds = rows.layout.team, rows.with_global_columns(), rows.layout.bounds
    runs, sizes = _runs(whole.starts, whole.columns, bounds, circle)
    ends = sizes.cumsum(axis=0)
    count, entries = ends[-1]
    make_room(8 * entries)
    sent: list[np.ndarray] = [np.empty(count, "i4"), np.empty(entries, "i4"), np.empty(entries)]
    _copy_runs(whole, runs, bounds, circle, ends - sizes, *sent)
    del whole, runs
    counts = team.transposed(sizes)
    # Each array is freed before the next one arrives.
    received = [team.exchange(cut(sent.pop(0), ends[:, k]), counts[:, k]) for k in (0, 1, 1)]
    return Csr.from_lengths(*received)


@inline
def _ahead(column: int, origin: int, circle: int) -> int:
    return column - origin + (circle if column < origin else 0)


@kernel
def _runs(
    starts: np.ndarray, columns: np.ndarray, bounds: np.ndarray, circle: int
) -> tuple[np.ndarray, np.ndarray]:
    """What each rank needs of a row: its own entries, and then those that are within their reach.

    A run is (rank, row, first entry, length). Also returns each rank's count of runs and entries.
    """
    ranks = len(bounds) - 1
    guess = ranks / max(1, bounds[-1])  # the ranks own about equally many columns
    runs, sizes = np.empty((len(columns), 4), np.uint32), np.zeros((ranks, 2), np.int64)
    count = np.uint64(0)
    for row in range(len(starts) - 1):
        begin, end = np.uint64(starts[row]), np.uint64(starts[row + 1])
        first = begin
        while first != end:
            owner = min(int(columns[first] * guess), ranks - 1)
            while not bounds[owner] <= columns[first] < bounds[owner + 1]:
                owner += 1 if columns[first] >= bounds[owner] else -1
            origin, owned = bounds[owner], bounds[owner + 1] - bounds[owner]

            last = first  # of the owner's entries, which are adjacent
            while last + _ONE != end and columns[last + _ONE] < origin + owned:
                last += _ONE
            reach = max(owned - 1, columns[last] - origin + circle // 2)
            length, k = 0, begin
            while k != end:
                length += _ahead(columns[k], origin, circle) <= reach
                k += _ONE

            runs[count, 0], runs[count, 1] = owner, row
            runs[count, 2], runs[count, 3] = first, length
            count += _ONE
            sizes[owner, 0] += 1
            sizes[owner, 1] += length
            first = last + _ONE
    return runs[:count], sizes


@kernel(allocates=False)
def _copy_runs(
    rows: Csr,
    runs: np.ndarray,
    bounds: np.ndarray,
    circle: int,
    cursors: np.ndarray,
    lengths: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    """Each rank's `cursors` say where its next run and its next entry go."""
    for run in range(len(runs)):
        owner, row, k, length = runs[run, 0], runs[run, 1], np.uint64(runs[run, 2]), runs[run, 3]
        begin, end = np.uint64(rows.starts[row]), np.uint64(rows.starts[row + 1])
        lengths[cursors[owner, 0]] = length
        place = np.uint64(cursors[owner, 1])
        cursors[owner, 0] += 1
        cursors[owner, 1] += length
        stop = place + length
        while place != stop:
            columns[place] = _ahead(rows.columns[k], bounds[owner], circle)
            values[place] = rows.values[k]
            k = begin if k + _ONE == end else k + _ONE  # a run goes on around the circle
            place += _ONE


@kernel
def _spans(
    offsets: np.ndarray, columns: np.ndarray, owned: int, reach: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each of our columns, every row from its entry to the last within `reach`.

    Returns where each column's spans begin, the spans, and each column's count of partners.
    """
    cursor, reached = np.zeros(owned + 3, np.int32), np.zeros(owned, np.int64)
    for k in range(len(columns)):
        cursor[np.uint32(min(columns[k], owned)) + 2] += 1
    for column in range(1, len(cursor)):
        cursor[column] += cursor[column - 1]
    spans = np.zeros((cursor[owned + 1] + _AHEAD, 2), np.uint32)
    for row in range(len(offsets) - 1):
        row_end = np.uint32(offsets[row + 1])
        for k in range(np.uint32(offsets[row]), row_end):
            ours, end = np.uint32(columns[k]), row_end
            if ours >= owned:
                break
            while columns[np.uint32(end - 1)] > max(owned - 1, ours + reach):
                end = np.uint32(end - 1)
            place = np.uint32(cursor[ours + 1])
            spans[place, 0], spans[place, 1] = k, end
            cursor[ours + 1] += 1
            reached[ours] += np.int64(end) - np.int64(k) - 1
    return cursor, spans, reached


@kernel
def _upper_triangle(
    starts: np.ndarray,
    spans: np.ndarray,
    diagonal: np.ndarray,
    rows: Csr,
    width: int,
    longest: int,
    upper: Csr,
) -> None:
    """(C_H)_ab = Σ_k (L_H)_ka (L_H)_kb, as in the paper's Eq. (S2), for our columns a.

    Exact zeros, which symmetry makes many of, are left out.
    """
    columns, values = rows.columns, rows.values
    sums, found = np.zeros(width), np.empty(longest + 1, np.uint32)
    for column in range(len(diagonal)):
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
        place = np.uint64(upper.starts[column])
        upper.columns[place], upper.values[place] = column, square
        place += np.uint64(1)
        for k in range(count):
            partner = found[k]
            value = sums[partner]
            sums[partner] = 0.0
            upper.columns[place], upper.values[place] = partner, value
            place += np.uint64(value != 0)
        upper.starts[column + 1] = place


@kernel
def _mirrored(
    upper: Csr, ends: np.ndarray, factor: float, diagonal: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both triangles, with ascending columns, of the entries before each row's end."""
    size, stored = len(ends), len(upper.starts) - 1
    free, starts = np.zeros(size, np.int32), np.zeros(size + 1, np.int32)
    for row in range(stored):
        for k in range(np.uint32(upper.starts[row] + 1), np.uint32(upper.starts[row + 1])):
            if upper.columns[k] < ends[row]:
                free[row] += 1
                free[np.uint32(upper.columns[k])] += 1
    for row in range(size):
        starts[row + 1] = starts[row] + free[row] + 1
        free[row] = starts[row]
    columns, values = np.empty(starts[size], np.int32), np.empty(starts[size])

    # Reflected entries arrive in ascending order, so reflecting back sorts the upper triangle too.
    for row in range(size):
        lower_end = free[row]
        for k in range(np.uint32(starts[row]), np.uint32(lower_end)):
            above = np.uint32(columns[k])
            columns[free[above]], values[free[above]] = row, values[k]
            free[above] += 1
        columns[lower_end], values[lower_end] = row, diagonal[row]
        free[row] += 1
        if row >= stored:
            continue
        values[lower_end] += factor * upper.values[upper.starts[row]]
        for k in range(np.uint32(upper.starts[row] + 1), np.uint32(upper.starts[row + 1])):
            below = np.uint32(upper.columns[k])
            if below < ends[row]:
                columns[free[below]], values[free[below]] = row, factor * upper.values[k]
                free[below] += 1
    return starts, columns, values
