"""The commutant matrix C_H = L_Hᵀ L_H of the paper's Eq. (S2), for short, scattered rows of L_H.

A rank forms the rows of C_H that belong to its strings, from a copy of each row of L_H that holds
one of them. A general sparse product would wait for memory at every row of L_H; fetching rows
ahead is several times quicker once L_H outgrows the cache.
"""

from collections.abc import Sequence

import numpy as np

from liouv.linalg.assembly.columns import LocalNumbers
from liouv.linalg.assembly.rows import Csr, DividedRows, Piece
from liouv.linalg.products.records import joined
from liouv.runtime.kernels.internals import allow_interrupt, prefetch
from liouv.runtime.kernels.jit import kernel
from liouv.runtime.process.heap import make_room
from liouv.runtime.ranks.layout import Layout
from liouv.runtime.ranks.team import cut

_AHEAD = 12  # rows that are on their way from memory; chosen
_SHORT_ROW = 200  # up to here, counting the smaller columns is quicker than sorting them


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
    own, other = _gram(copied, diagonal, layout.owned + len(numbers.ghosts))
    del copied
    make_room(other.values.nbytes)  # for PETSc's share
    return DividedRows(own, other, numbers.ghosts, layout)


def _gram(rows: Csr, diagonal: np.ndarray, width: int) -> tuple[Csr, Csr]:
    starts, spans, bound = _rows_by_column(rows.starts, rows.columns, len(diagonal), width)
    own, other = (Csr.with_room(len(diagonal), n) for n in (bound, bound * (width > len(diagonal))))
    _products(starts, spans, diagonal, rows.columns, rows.values, width, own, other)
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
def _rows_by_column(
    offsets: np.ndarray, columns: np.ndarray, owned: int, width: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """For each of our columns the span of every row that holds it; a bound on C's entries."""
    cursor = np.zeros(owned + 3, np.int32)
    reached = np.ones(owned + 1, np.int64)
    for row in range(len(offsets) - 1):
        begin, end = np.uint32(offsets[row]), np.uint32(offsets[row + 1])
        for k in range(begin, end):
            ours = np.uint32(min(columns[k], owned))
            cursor[ours + 2] += 1
            reached[ours] += end - begin - 1
    for column in range(1, len(cursor)):
        cursor[column] += cursor[column - 1]
    total = cursor[owned + 1]
    spans = np.zeros(total + _AHEAD, np.int64)
    for row in range(len(offsets) - 1):
        begin, end = np.uint32(offsets[row]), np.uint32(offsets[row + 1])
        for k in range(begin, end):
            place = np.uint32(min(columns[k], owned) + 1)  # the ghosts all write to one spare
            spans[np.uint32(cursor[place])] = np.int64(begin) << 32 | np.int64(end)
            cursor[place] += place <= owned
    return cursor, spans, np.minimum(reached[:owned], width).sum()


@kernel
def _products(
    starts: np.ndarray,
    spans: np.ndarray,
    diagonal: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    width: int,
    own: Csr,
    other: Csr,
) -> None:
    """(C_H)_ab = Σ_k (L_H)_ka (L_H)_kb, as in the paper's Eq. (S2), for our columns a.

    Row a is summed over the rows k of L_H that `spans` lists for it. It then loses its exact
    zeros, is sorted, and is split into the columns that we own and the others.
    """
    owned = len(diagonal)
    places = np.zeros(width, np.uint32)
    found, sums = np.zeros(width + 1, np.int32), np.zeros(width + 1)
    order = np.empty(width + 1, np.uint32)
    for column in range(owned):
        if column % 4096 == 4095:
            allow_interrupt()
        found[0], sums[0], places[column], count = column, diagonal[column], 0, np.uint32(1)
        for entry in range(starts[column], starts[column + 1]):
            prefetch(columns, spans[entry + _AHEAD] >> 32)
            prefetch(values, spans[entry + _AHEAD] >> 32)
            begin, end = np.uint32(spans[entry] >> 32), np.uint32(spans[entry])
            ours = begin
            for k in range(begin, end):
                ours = np.uint32(k) if columns[k] == column else ours
            for k in range(begin, end):
                # A place left by an earlier row holds another column, or lies beyond the count.
                partner = np.uint32(columns[k])
                found[count] = partner
                place = min(places[partner], count)
                place = place if found[place] == partner else count
                places[partner] = place
                sums[place] += values[ours] * values[k]
                count = np.uint32(count + (place == count))
        kept, inside = np.uint32(1), 1
        for k in range(np.uint32(1), count):  # symmetry cancels many entries exactly
            value, sums[k] = sums[k], 0.0
            found[kept], sums[kept] = found[k], value
            inside += (value != 0) & (found[k] < owned)
            kept = np.uint32(kept + (value != 0))
        if kept > _SHORT_ROW:
            order[:kept] = np.argsort(found[:kept])
        for k in range(kept if kept <= _SHORT_ROW else np.uint32(0)):
            smaller = np.int32(0)  # counting has no branches, and vectorises
            for rival in range(kept):
                smaller = np.int32(smaller + np.int32(found[rival] < found[k]))
            order[np.uint32(smaller)] = k
        for part, taken, shift in ((own, order[:inside], 0), (other, order[inside:kept], owned)):
            first = np.uint64(part.starts[column])
            for k in range(np.uint64(len(taken))):
                part.columns[first + k] = found[taken[k]] - shift
                part.values[first + k] = sums[taken[k]]
            part.starts[column + 1] = part.starts[column] + len(taken)
        sums[: kept + 1] = 0.0
