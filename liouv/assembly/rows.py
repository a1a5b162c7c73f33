"""One rank's rows of L_H and of the anticommutator matrix, in compressed sparse row form."""

import numpy as np
from scipy import sparse

from liouv.algebra.jit import kernel
from liouv.algebra.strings import Strings
from liouv.assembly.buckets import Buckets, Share, order_by_key, product_strings
from liouv.assembly.local_products import LocalProducts, TermTable
from liouv.assembly.pair_products import PairProducts
from liouv.assembly.screening import screening_threshold


class CommutatorRows:
    """The map from coefficients c to those of [A, τ] / i, or of {A, τ}."""

    def __init__(
        self,
        table: TermTable,
        basis: Strings,
        share: Share,
        magnitudes: np.ndarray | None = None,
        threshold: float = 0.0,
    ) -> None:
        self.table, self._basis = table, basis
        expected = table.visits(basis) if threshold == 0 else 100 * len(basis)
        buckets = Buckets.holding(expected, share)
        source = LocalProducts(table, basis, buckets, magnitudes, threshold)
        pieces = []
        for number in buckets.ours:
            products = source.bucket(number)
            order, lengths = order_by_key(products.keys)
            pieces.append(
                (lengths, *_commutator_entries(*products[1:], order, lengths, table.coefficients))
            )
        del source
        lengths, columns, values, self._terms = _joined(pieces)
        self.matrix = csr_from_lengths(values, columns, lengths, len(basis))

    def strings(self, rows: np.ndarray) -> tuple[Strings, np.ndarray]:
        """The strings of some rows, and the signs that turn their values into coefficients."""
        columns = self.matrix.indices[self.matrix.indptr[rows]]
        return product_strings(self._basis, columns, self.table.strings, self._terms[rows])


class SquareRows:
    """The map from v to the coefficients of {τ, Σ v_a O_a}; `refresh` sets τ.

    It holds the pairs of strings with the largest products of `magnitudes`, about `budget` of
    them before the anticommuting ones drop out. The identity is row 0 of rank 0.
    """

    def __init__(self, basis: Strings, share: Share, magnitudes: np.ndarray, budget: float) -> None:
        size = len(basis)
        self._basis = basis
        self.threshold = screening_threshold(magnitudes, magnitudes, budget, 0.5)
        self.has_identity = share.rank == 0
        # Even a string at zero keeps its product with the largest one, so that it can grow.
        self.magnitudes = np.maximum(magnitudes, 1.000001 * self.threshold / magnitudes.max())
        buckets = Buckets.holding(min(budget, size * size / 2) / 2, share)
        source = PairProducts(basis, self.magnitudes, buckets, self.threshold)
        pieces: list[tuple[np.ndarray, ...]] = []
        if self.has_identity:
            everything = np.arange(size, dtype=np.int32)
            pieces.append((np.array([size], np.int32), everything, 2 * everything))
        for number in buckets.ours:
            products = source.bucket(number)
            order, lengths = order_by_key(products.keys)
            pieces.append((2 * lengths, *_square_entries(*products[1:], order, lengths)))
        del source
        # An entry's partner is twice the other string of its pair, plus one for a minus sign.
        lengths, columns, self._partners = _joined(pieces)
        self.matrix = csr_from_lengths(np.zeros(len(columns)), columns, lengths, size)

    def refresh(self, coefficients: np.ndarray) -> None:
        _gather(self._partners, _with_both_signs(coefficients), self.matrix.data)

    def second_order(self, residual: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """Σ_k residual_k f^k applied to `vector`, where {O_a, O_b} = Σ_k f^k_ab O_k."""
        return _second_order(
            self.matrix.indptr,
            self.matrix.indices,
            self._partners,
            residual,
            _with_both_signs(vector),
        )

    def column_norms(self) -> np.ndarray:
        """The squared norm of each column."""
        return _column_norms(self.matrix.indices, self.matrix.data, len(self._basis))

    def strings(self, rows: np.ndarray) -> tuple[Strings, np.ndarray]:
        """The strings of some rows, and the signs that turn their values into coefficients."""
        first = self.matrix.indptr[rows]
        left, right = self.matrix.indices[first], self._partners[first] >> 1
        return product_strings(self._basis, left, self._basis, right)


def _joined(pieces: list[tuple[np.ndarray, ...]]) -> list[np.ndarray]:
    """Concatenate field by field, releasing each field's pieces at once."""
    fields = list(zip(*pieces, strict=True))
    pieces.clear()
    return [np.concatenate(fields.pop(0)) for _ in range(len(fields))]


def csr_from_lengths(
    values: np.ndarray, columns: np.ndarray, lengths: np.ndarray, width: int
) -> sparse.csr_array:
    if len(values) > np.iinfo(np.int32).max:
        raise MemoryError(f"one rank cannot index {len(values):,} matrix entries; use more ranks")
    starts = np.zeros(len(lengths) + 1, np.int32)
    np.cumsum(lengths, out=starts[1:])
    return sparse.csr_array((values, columns, starts), shape=(len(lengths), width))


def _with_both_signs(vector: np.ndarray) -> np.ndarray:
    table = np.empty(2 * len(vector))
    np.multiply(vector, 2.0, out=table[0::2])
    np.multiply(vector, -2.0, out=table[1::2])
    return table


@kernel
def _commutator_entries(
    left: np.ndarray,
    right: np.ndarray,
    signs: np.ndarray,
    order: np.ndarray,
    lengths: np.ndarray,
    coefficients: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    columns = np.empty(len(order), np.int32)
    values = np.empty(len(order))
    for k, entry in enumerate(order):
        columns[k] = left[entry]
        values[k] = 2 * signs[entry] * coefficients[right[entry]]
    first_terms = np.empty(len(lengths), np.int32)
    start = 0
    for row, length in enumerate(lengths):
        first_terms[row] = right[order[start]]
        start += length
    return columns, values, first_terms


@kernel
def _square_entries(
    left: np.ndarray, right: np.ndarray, signs: np.ndarray, order: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair enters two columns. PETSc wants a row's columns ascending."""
    columns = np.empty(2 * len(order), np.int32)
    partners = np.empty(2 * len(order), np.int32)
    row_columns = np.empty(2 * lengths[-1] if len(lengths) else 0, np.int32)
    start = 0
    for length in lengths:
        for k in range(length):
            row_columns[2 * k] = left[order[start + k]]
            row_columns[2 * k + 1] = right[order[start + k]]
        for k in range(2 * length):
            # Counting smaller columns has no branches and vectorises; rows are short.
            column = row_columns[k]
            smaller = np.int32(0)
            for other in range(np.uint32(2 * length)):
                smaller += np.int32(row_columns[other] < column)
            columns[2 * start + smaller] = column
            negative = signs[order[start + (k >> 1)]] < 0
            partners[2 * start + smaller] = 2 * row_columns[k ^ 1] + negative
        start += length
    return columns, partners


@kernel
def _gather(indices: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(indices)):
        out[k] = table[np.uint32(indices[k])]


@kernel
def _second_order(
    starts: np.ndarray,
    columns: np.ndarray,
    partners: np.ndarray,
    residual: np.ndarray,
    table: np.ndarray,
) -> np.ndarray:
    result = np.zeros(len(table) // 2)
    for row in range(len(residual)):
        value = residual[row]
        for k in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            result[np.uint32(columns[k])] += value * table[np.uint32(partners[k])]
    return result


@kernel
def _column_norms(columns: np.ndarray, values: np.ndarray, width: int) -> np.ndarray:
    result = np.zeros(width)
    for k in range(len(columns)):
        result[np.uint32(columns[k])] += values[k] ** 2
    return result
