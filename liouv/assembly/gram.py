"""The product LᵀL, for rows that are short and scattered over all columns.

A general sparse product waits for memory at every row of L. Fetching rows ahead, and leaving out
those with one entry, is several times quicker once L outgrows the cache.
"""

import numpy as np
from scipy import sparse

from liouv.algebra.jit import kernel, prefetch
from liouv.assembly.rows import csr_from_lengths

_AHEAD = 12
_SHORT_ROW = 200


def gram_matrix(matrix: sparse.csr_array) -> sparse.csr_array:
    """matrixᵀ matrix, with sorted rows and a stored diagonal."""
    size = matrix.shape[1]
    starts, spans, diagonal = _rows_by_column(matrix.indptr, matrix.indices, matrix.data, size)
    values, columns, offsets = _products(starts, spans, diagonal, matrix.indices, matrix.data)
    lengths = np.diff(offsets)
    product = csr_from_lengths(values, columns, lengths, size)
    if lengths.max(initial=0) > _SHORT_ROW:
        product.sort_indices()
    return product


@kernel
def _rows_by_column(
    offsets: np.ndarray, columns: np.ndarray, values: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each column the span of every longer row that holds it, and the rest's squares."""
    cursor = np.zeros(size + 2, np.int32)
    diagonal = np.zeros(size)
    for row in range(len(offsets) - 1):
        begin, end = offsets[row], offsets[row + 1]
        if end - begin == 1:
            diagonal[np.uint32(columns[begin])] += values[begin] ** 2
        else:
            for k in range(np.uint32(begin), np.uint32(end)):
                cursor[np.uint32(columns[k] + 2)] += 1
    for column in range(1, len(cursor)):
        cursor[column] += cursor[column - 1]
    spans = np.zeros(cursor[-1] + _AHEAD, np.int64)
    last = len(columns) - 1
    for row in range(len(offsets) - 1):
        begin, end = offsets[row], offsets[row + 1]
        for k in range(begin, end if end - begin > 1 else begin):
            prefetch(spans, cursor[np.uint32(columns[min(k + _AHEAD, last)] + 1)])
            place = np.uint32(columns[k] + 1)
            spans[np.uint32(cursor[place])] = (np.int64(begin) << 32) | end
            cursor[place] += 1
    return cursor, spans, diagonal


@kernel
def _products(
    starts: np.ndarray,
    spans: np.ndarray,
    diagonal: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    size = len(diagonal)
    bound = 0
    for column in range(size):
        reached = 1
        for span in spans[starts[column] : starts[column + 1]]:
            reached += (span & 0xFFFFFFFF) - (span >> 32) - 1
        bound += min(reached, size)
    # The pages of the surplus are never touched, so they take no memory.
    new_values, new_columns = np.empty(bound), np.empty(bound, np.int32)
    offsets = np.zeros(size + 1, np.int64)
    places = np.zeros(size, np.uint32)
    found, sums = np.zeros(size + 1, np.int32), np.zeros(size + 1)
    for column in range(size):
        found[0], sums[0], places[column], count = column, diagonal[column], 0, np.uint32(1)
        for entry in range(starts[column], starts[column + 1]):
            prefetch(columns, spans[entry + _AHEAD] >> 32)
            prefetch(values, spans[entry + _AHEAD] >> 32)
            begin, end = np.uint32(spans[entry] >> 32), np.uint32(spans[entry])
            own = begin
            for k in range(begin, end):
                own = np.uint32(k) if columns[k] == column else own
            for k in range(begin, end):
                # A place left by an earlier row holds another column, or lies beyond the count.
                other = np.uint32(columns[k])
                found[count] = other
                place = min(places[other], count)
                place = place if found[place] == other else count
                places[other] = place
                sums[place] += values[own] * values[k]
                count = np.uint32(count + (place == count))
        kept = np.uint32(1)
        for k in range(np.uint32(1), count):  # symmetry cancels many entries exactly
            value, sums[k] = sums[k], 0.0
            found[kept], sums[kept] = found[k], value
            kept = np.uint32(kept + (value != 0))
        first = offsets[column]
        for k in range(kept):
            smaller = np.int32(0 if kept <= _SHORT_ROW else k)
            for rival in range(kept if kept <= _SHORT_ROW else np.uint32(0)):
                smaller += np.int32(found[rival] < found[k])
            new_columns[first + smaller], new_values[first + smaller] = found[k], sums[k]
            sums[k] = 0.0
        offsets[column + 1] = first + kept
    return new_values[: offsets[-1]], new_columns[: offsets[-1]], offsets
