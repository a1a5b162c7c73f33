"""The anticommutator matrix L̄_O, which takes v to the coefficients of {τ, Σ v_a O_a}.

Its pattern is fixed by the screened pairs of strings, and its values follow τ: a pair (a, b) puts
c_b in column a, and c_a in column b. So each entry remembers its partner. The identity's row,
2 c, would hold every column, and is left to the caller unless it is asked for.

The binarity's Hessian is L̄ᵀ L̄ + Σ_k R_k f̄ᵏ, and its second part needs to know the pairs. One pass
over them gives both parts, and reads a quarter of the bytes that the matrix's entries would take.
"""

import itertools
from typing import NamedTuple

import numpy as np

from liouv.algebra.combination import Combination
from liouv.errors import BasisTooLargeError
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.columns import LocalNumbers
from liouv.linalg.assembly.rows import Csr, DividedRows, Piece, order_by_key
from liouv.linalg.products.records import (
    HALVED,
    MAX_OTHERS,
    SCALES,
    code_of,
    column_of,
    distribute,
    joined,
    numbered_from,
    other_of,
    pack_tag,
)
from liouv.linalg.products.squares import ScreenedSquare
from liouv.runtime.kernels.jit import inline, kernel, prefetch
from liouv.runtime.process.heap import make_room
from liouv.runtime.ranks.layout import tagged

_PEAK_BYTES_PER_RECORD = 64  # the record, its pair, and its two entries with their partners
# For the Hessian a column's numbers lie side by side, so that one cache line brings them all.
_COEFFICIENT, _VECTOR, _RESULT, _SLOT = map(np.uint64, range(4))
_ONE, _AHEAD = np.uint64(1), 32


class Partners(NamedTuple):
    """For each entry of a `Csr`, the lower half of a tag whose `other` is a local column.

    An orbit can reach a row by each of its two strings. `seconds` lists such further partners,
    each as its entry and that word.
    """

    firsts: np.ndarray
    seconds: np.ndarray


class Anticommutator:
    """Our rows of L̄_O, with about `budget` pairs of strings on all ranks. Collective."""

    def __init__(
        self, basis: Basis, magnitudes: np.ndarray, budget: float, identity_row: bool = False
    ) -> None:
        self._layout = layout = basis.layout
        self.square = ScreenedSquare(
            basis.strings, magnitudes, basis.orbits.turned_sites, budget, basis.team
        )
        source = self.square.source()
        make_room(int(_PEAK_BYTES_PER_RECORD * source.expected))
        heavy = basis.team.concatenate(layout.first + self.square.heavy_rows)
        records = numbered_from(layout.first, source.batches())
        if identity_row:  # only without screening, when every string is heavy
            columns = layout.first + np.arange(layout.owned)
            tags = pack_tag(columns, 2 * columns, HALVED)
            records = itertools.chain(records, [np.column_stack([0 * tags, tags])])
        self.source, self._has_identity_row = source, identity_row
        pieces, pairs = [], []
        for bucket in distribute(records, 2, source.expected, basis.team):
            order, lengths = order_by_key(bucket)
            pairs.append(_listed_pairs(bucket, order, lengths))
            pieces.append(Piece(*_rows(bucket, order, lengths, heavy)))
        rows, self.origins = Csr.joined(pieces)
        lengths, tags = map(joined, zip(*pairs, strict=True))
        pairs.clear()

        numbers = LocalNumbers(rows.columns, layout.total, basis.team)
        if len(numbers.used) > MAX_OTHERS:
            raise BasisTooLargeError("one rank cannot index so many columns; use more ranks")
        numbers.renumber(rows.columns)
        numbers.renumber(rows.values.view(np.int64), 3)  # the partners' words
        numbers.renumber(tags, 32)
        self.pairs = PairList(lengths, tags, numbers.of(heavy), len(numbers.used))
        rows, self._partners = _with_partners(rows)
        self.rows = DividedRows(rows, numbers.used, layout)

    @property
    def identity_row(self) -> np.ndarray:
        """The row of the identity, if it is stored and ours."""
        if not self._has_identity_row:
            return np.zeros(0, int)
        return np.flatnonzero(code_of(self.origins) == HALVED)

    def refresh(self, local_coefficients: np.ndarray) -> None:
        """Write τ's coefficients into the values, in place."""
        self.pairs.refresh(local_coefficients)
        _refresh(self.rows.local.values, *self._partners, local_coefficients)

    def scale(self, factor: float) -> None:
        """As `refresh`, for `factor` times the last coefficients."""
        self.pairs.scale(factor)
        self.rows.local.values[:] *= factor

    def terms(self, rows: np.ndarray, values: np.ndarray) -> Combination:
        """Our piece of the operator that has these `values` in some rows. Collective."""
        arrived = self._layout.to_owners(tagged(self.origins[rows], values))
        strings, signs = self.source.strings(arrived[:, 0])
        return Combination(strings, signs * arrived[:, 1].view(float))


class PairList:
    """Our rows' pairs. Each joins any of `width` local columns with one of the few `heavy` ones."""

    def __init__(
        self, lengths: np.ndarray, pairs: np.ndarray, heavy: np.ndarray, width: int
    ) -> None:
        slots = np.zeros(int(_SLOT) * width)
        self._coefficients = slots[:: int(_SLOT)]
        # A plain tuple reaches a kernel sooner than a named one.
        self._arrays = (lengths, pairs, heavy, slots, np.zeros(int(_SLOT) * len(heavy)))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._arrays)

    def refresh(self, local_coefficients: np.ndarray) -> None:
        self._coefficients[:] = local_coefficients

    def scale(self, factor: float) -> None:
        self._coefficients *= factor

    def hessian_product(self, local: np.ndarray, exact: bool) -> np.ndarray:
        """Our rows' part of L̄ᵀ L̄ v and, if `exact`, of Σ_k R_k f̄ᵏ v, without the identity's."""
        result = np.empty(len(local))
        _hessian_product(self._arrays, local, float(exact), result)
        return result


def _with_partners(part: Csr) -> tuple[Csr, Partners]:
    """The partners move out of `values`, whose memory is then free for the values."""
    count, firsts, seconds = _merge_repeats(part.starts, part.columns, part.values.view(np.int64))
    return Csr(part.starts, part.columns[:count], part.values[:count]), Partners(firsts, seconds)


@kernel
def _rows(
    records: np.ndarray, order: np.ndarray, lengths: np.ndarray, heavy_columns: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Rows of L̄_O as a `Piece`: a pair (a, b) gives column a the partner b, and b the partner a.

    The values are the partners' words. PETSc wants a row's columns ascending.
    """
    columns, partners = np.empty(2 * len(order), np.int32), np.empty(2 * len(order), np.int64)
    origins = np.empty(len(lengths), np.int64)
    longest = 2 * lengths[-1] if len(lengths) else 0
    ranked, codes = np.empty(longest, np.int64), np.empty(longest, np.int64)
    start = np.uint64(0)
    for row, pairs in enumerate(lengths):
        origins[row] = records[order[start], 1]
        length = np.uint64(2 * pairs)
        for k in range(np.uint64(pairs)):
            tag = records[order[start + k], 1]
            first, second = np.uint64(2) * k, np.uint64(2) * k + np.uint64(1)
            # Each column is tagged with its place, which makes repeated ones differ.
            ranked[first] = pack_tag(column_of(tag), np.int64(first), 0)
            ranked[second] = pack_tag(heavy_columns[other_of(tag) // 2], np.int64(second), 0)
            codes[k] = code_of(tag)
        for k in range(length):
            place = np.uint64(2) * start  # sorting by counting has no branches, and vectorises
            for rival in range(length):
                place += np.uint64(ranked[rival] < ranked[k])
            partner = ranked[k ^ np.uint64(1)]
            columns[place] = column_of(ranked[k])
            partners[place] = pack_tag(0, column_of(partner), codes[k >> np.uint64(1)])
        start += np.uint64(pairs)
    return 2 * lengths, columns, partners.view(np.float64), origins


@kernel
def _merge_repeats(
    starts: np.ndarray, columns: np.ndarray, words: np.ndarray
) -> tuple[int, np.ndarray, np.ndarray]:
    """Keep one entry for each column of a row, in place; the entries left, and their `Partners`."""
    firsts = np.empty(len(columns), np.uint32)
    seconds = np.empty((len(columns), 2), np.uint32)
    count = repeats = begin = np.uint32(0)
    for row in range(len(starts) - 1):
        last, end = -1, np.uint32(starts[row + 1])
        for k in range(begin, end):
            # An entry is written to both lists and counted in one, which needs no branch.
            column, word = columns[k], words[k]
            columns[count], firsts[count] = column, word
            seconds[repeats, 0], seconds[repeats, 1] = count - 1, word
            repeats = np.uint32(repeats + (column == last))
            count = np.uint32(count + (column != last))
            last = column
        starts[row + 1] = count
        begin = end
    return int(count), firsts[:count], seconds[:repeats].copy()


@inline
def _of_partner(word: np.uint32, vector: np.ndarray) -> float:
    """f̄ᵏ_ab c_b, for the partner b and the scale that `word` names."""
    return SCALES[code_of(word)] * vector[other_of(word)]


@kernel(allocates=False)
def _refresh(
    values: np.ndarray, firsts: np.ndarray, seconds: np.ndarray, coefficients: np.ndarray
) -> None:
    """(L̄_O)_ka = Σ_b f̄ᵏ_ab c_b for every stored entry, as defined below the paper's Eq. (S7)."""
    for k in range(len(firsts)):
        values[k] = _of_partner(firsts[k], coefficients)
    for k in range(len(seconds)):
        values[seconds[k, 0]] += _of_partner(seconds[k, 1], coefficients)


@kernel
def _listed_pairs(
    records: np.ndarray, order: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows' lengths, and their tags in `order`. The identity's row, of key 0, is left empty."""
    kept, pairs = np.empty(len(lengths), np.uint32), np.empty(len(order), np.int64)
    start = count = np.uint64(0)
    for row, length in enumerate(lengths):
        kept[row] = length if records[order[start], 0] else 0
        for k in range(np.uint64(kept[row])):
            pairs[count + k] = records[order[start + k], 1]
        start += np.uint64(length)
        count += kept[row]
    return kept, pairs[:count]


@inline
def _unpacked(pair: np.int64) -> tuple[np.uint64, np.uint64, float]:
    """The slots of the two columns, and the pair's scale."""
    column, heavy = np.uint64(column_of(pair)), np.uint64(other_of(pair) // 2)
    return _SLOT * column, _SLOT * heavy, SCALES[code_of(pair)]


@kernel(fastmath={"contract"}, allocates=False)
def _hessian_product(
    arrays: tuple[np.ndarray, ...], vector: np.ndarray, second_order: float, result: np.ndarray
) -> None:
    """L̄ᵀ L̄ v + `second_order` Σ_k R_k f̄ᵏ v: the paper's Eq. (S7) times v / 2, without the identity.

    For each row k, a first pass over its pairs (a, b) sums (L̄ v)_k and R_k = Σ f̄ᵏ_ab c_a c_b. A
    second pass hands both back to the pairs' columns.
    """
    lengths, pairs, heavy, slots, heavy_slots = arrays
    for column in range(np.uint64(len(vector))):
        slots[_SLOT * column + _VECTOR], slots[_SLOT * column + _RESULT] = vector[column], 0.0
    for b in range(np.uint64(len(heavy))):
        if heavy[b] >= 0:  # else none of our rows holds it
            for part in range(_SLOT):
                heavy_slots[_SLOT * b + part] = slots[_SLOT * np.uint64(heavy[b]) + part]
    # Rows are short, and `while` keeps the compiler from preparing for long ones.
    begin, last = np.uint64(0), np.uint64(len(pairs) - 1)
    for row in range(len(lengths)):
        k, end = begin, begin + lengths[row]
        image = residual = 0.0
        while k != end:
            ahead = column_of(pairs[min(k + np.uint64(_AHEAD), last)])
            prefetch(slots, np.int64(_SLOT) * ahead + np.int64(_VECTOR))
            a, b, scale = _unpacked(pairs[k])
            on_a, on_b = scale * heavy_slots[b + _COEFFICIENT], scale * slots[a + _COEFFICIENT]
            image += on_a * slots[a + _VECTOR] + on_b * heavy_slots[b + _VECTOR]
            residual += on_b * heavy_slots[b + _COEFFICIENT]
            k += _ONE
        residual *= second_order
        while begin != end:
            a, b, scale = _unpacked(pairs[begin])
            first, second = scale * image, scale * residual
            to_a = first * heavy_slots[b + _COEFFICIENT] + second * heavy_slots[b + _VECTOR]
            to_b = first * slots[a + _COEFFICIENT] + second * slots[a + _VECTOR]
            slots[a + _RESULT] += to_a
            heavy_slots[b + _RESULT] += to_b
            begin += _ONE
    for column in range(np.uint64(len(vector))):
        result[column] = slots[_SLOT * column + _RESULT]
    for b in range(np.uint64(len(heavy))):
        if heavy[b] >= 0:
            result[np.uint64(heavy[b])] += heavy_slots[_SLOT * b + _RESULT]
