"""A generator's matrix. For H it is L_H, which takes τ's coefficients to those of [H, τ] / i.

Most of its rows hold one entry. Such lone rows only add to the diagonal of C_H, so they are kept
apart from the matrix, by the owner of their column.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from liouv.algebra.combination import Combination
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.rows import Csr, DividedRows, Piece, order_by_key
from liouv.linalg.products.records import (
    BATCH,
    BUCKET,
    ProductSource,
    column_of,
    distribute,
    joined,
    numbered_from,
    other_of,
    pack_tag,
)
from liouv.runtime.kernels.jit import kernel
from liouv.runtime.ranks.layout import Layout, tagged
from liouv.runtime.ranks.selection import largest_rows
from liouv.runtime.ranks.team import cut


class Liouvillian:
    """L for one or several generators, stacked. Collective.

    Attributes
    ----------
    rows
        Our rows of L, without the lone ones unless `whole`.
    lone_squares
        For each of our columns, the sum of the squares of its lone rows and of what a source drops.
    origins
        For each row, the tag of one of its products; `other` counts through all sources.
    """

    def __init__(
        self,
        sources: Sequence[ProductSource],
        basis: Basis,
        *,
        labelled: bool = True,
        whole: bool = False,
        passes: int = 1,
    ) -> None:
        """Unless `labelled`, the rows forget their strings, which only an expansion needs.

        Several `passes` each make all products and keep a share, which takes less memory.
        """
        layout = basis.layout
        self._sources, self._first_layout = sources, layout
        self._first_others = [0, *itertools.accumulate(source.other_count for source in sources)]
        self._columns_now = np.arange(layout.owned)
        self.lone_squares = np.zeros(layout.owned)
        pieces, lone_rows = [], [np.zeros((0, 2), np.int64)]
        for source, first_other in zip(sources, self._first_others, strict=False):
            buckets = _buckets(source, layout, passes)
            # Several buckets at a time make one message of what they send.
            while found := [
                _rows(bucket, source.values(bucket), pack_tag(0, first_other, 0), whole)
                for bucket in itertools.islice(buckets, BATCH // BUCKET)
            ]:
                lone = layout.to_owners(joined([item[0] for item in found]))
                _add_squares(lone, self.lone_squares)
                if labelled:
                    lone_rows.append(lone)
                pieces += [Piece(*item[1:]) for item in found]
            self.lone_squares += source.dropped
        self._lone = joined(lone_rows)
        rows, origins = Csr.joined(pieces)
        self.rows = DividedRows.of(rows, layout)
        self.origins = origins if labelled else origins[:0].copy()

    def restrict(self, kept: np.ndarray, rows: DividedRows) -> None:
        """Go to our `kept` columns, to which these `rows` have been cut down."""
        places = np.full(len(self.lone_squares) + 1, -1)  # the last serves those dropped earlier
        places[kept] = np.arange(len(kept))
        self._columns_now = places[self._columns_now]
        self.rows, self.lone_squares = rows, self.lone_squares[kept]

    def largest_terms(
        self, residual: np.ndarray, coefficients: np.ndarray, count: int
    ) -> list[Combination]:
        """Our piece of each generator's image of τ, cut to the `count` largest rows of them all.

        `residual` is `rows` times the `coefficients`.
        """
        layout = self._first_layout
        values = _row_values(residual, self._lone, self._columns_now, coefficients)
        chosen = largest_rows(np.abs(values), count, layout.team)
        rows, lones = cut(chosen, np.array([chosen.searchsorted(len(residual)), len(chosen)]))
        arrived = layout.to_owners(tagged(self.origins[rows], residual[rows]))
        lone_tags = self._lone[lones - len(residual), 0]
        kept = self._columns_now[column_of(lone_tags)] >= 0
        tags = np.concatenate((arrived[:, 0], lone_tags[kept]))
        values = np.concatenate((arrived[:, 1].view(float), values[lones[kept]]))
        others, images = other_of(tags), []
        for source, first in zip(self._sources, self._first_others, strict=False):
            ours = (first <= others) & (others < first + source.other_count)
            strings, signs = source.strings(tags[ours] - pack_tag(0, first, 0))
            images.append(Combination(strings, signs * values[ours]))
        return images


def _buckets(source: ProductSource, layout: Layout, passes: int) -> Iterator[np.ndarray]:
    for turn in range(passes):
        batches = numbered_from(layout.first, source.batches())
        if passes > 1:
            batches = _share(batches, turn, passes)
        yield from distribute(batches, source.width, source.expected / passes, layout.team)


def _share(batches: Iterator[np.ndarray], turn: int, passes: int) -> Iterator[np.ndarray]:
    for records in batches:
        yield records.compress((records[:, 0] >> 32) % passes == turn, axis=0)


@kernel
def _rows(
    records: np.ndarray, entries: np.ndarray, other_shift: int, whole: bool
) -> tuple[np.ndarray, ...]:
    """Rows of L_H, each from the records of one key: the lone ones, tagged, and a `Piece`."""
    order, lengths = order_by_key(records)
    lone_count = 0
    while not whole and lone_count < len(lengths) and lengths[lone_count] == 1:
        lone_count += 1
    lone = np.empty((len(lengths), 2), np.int64)
    lone_values = lone.view(np.float64)
    for k in range(lone_count):
        lone[k, 0], lone_values[k, 1] = records[order[k], 1] + other_shift, entries[order[k]]
    new_lengths = np.empty(len(lengths) - lone_count, np.int32)
    origins = np.empty(len(new_lengths), np.int64)
    columns, values = np.empty(len(order) - lone_count, np.int32), np.empty(len(order) - lone_count)
    start = lone_count
    row = count = 0
    for length in lengths[start:]:
        origin = records[order[start], 1] + other_shift
        begin, last = count, -1
        for k in order[start : start + length]:
            column = column_of(records[k, 1])
            if column == last:  # two terms lead into one orbit
                values[np.uint32(count - 1)] += entries[k]
            else:
                columns[np.uint32(count)], values[np.uint32(count)] = column, entries[k]
                count += 1
                last = column
        start += length
        if count == begin + 1 and not whole:  # lone after all
            lone[lone_count, 0], lone_values[lone_count, 1] = origin, values[begin]
            lone_count += 1
            count = begin
            continue
        for k in range(begin + 1, count):  # in order already, unless several ranks sent them
            while k > begin and columns[k] < columns[k - 1]:
                columns[k], columns[k - 1] = columns[k - 1], columns[k]
                values[k], values[k - 1] = values[k - 1], values[k]
                k -= 1
        new_lengths[row], origins[row] = count - begin, origin
        row += 1
    return lone[:lone_count], new_lengths[:row], columns[:count], values[:count], origins[:row]


@kernel
def _add_squares(lone: np.ndarray, squares: np.ndarray) -> None:
    """Add the square of each lone row's entry to its column's sum."""
    values = lone.view(np.float64)
    for k in range(len(lone)):
        squares[column_of(lone[k, 0])] += values[k, 1] ** 2


@kernel
def _row_values(
    residual: np.ndarray, lone: np.ndarray, columns_now: np.ndarray, coefficients: np.ndarray
) -> np.ndarray:
    """L_H c: the `residual`, and then the entry of each lone row, whose column may be gone."""
    entries, values = lone.view(np.float64), np.empty(len(residual) + len(lone))
    for k in range(len(residual)):
        values[k] = residual[k]
    for k in range(len(lone)):
        column = columns_now[column_of(lone[k, 0])]
        values[len(residual) + k] = entries[k, 1] * coefficients[column] if column >= 0 else 0.0
    return values
