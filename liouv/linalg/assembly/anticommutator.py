"""The anticommutator matrix L̄_O, which takes v to the coefficients of {τ, Σ v_a O_a}.

Its pattern is fixed by the screened pairs of strings, and its values follow τ: a pair (a, b) puts
c_b in column a, and c_a in column b. So each entry remembers its partner. The identity's row,
2 c, would hold every column, and is left to the caller unless it is asked for.
"""

import itertools
from typing import NamedTuple

import numpy as np

from liouv.algebra.combination import Combination
from liouv.errors import BasisTooLargeError
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.liouvillian import tagged
from liouv.linalg.assembly.pair_list import PairList, listed_pairs
from liouv.linalg.assembly.rows import Csr, Piece, divided_rows, order_by_key
from liouv.linalg.products.records import HALVED, MAX_OTHERS, SCALES, distribute, numbered_from
from liouv.linalg.products.squares import ScreenedSquare
from liouv.runtime.kernels.jit import inline, kernel
from liouv.runtime.process.heap import make_room

_PEAK_BYTES_PER_RECORD = 64  # the record, its pair, and its two entries with their partners


class Partners(NamedTuple):
    """``column << 3 | code`` for each entry of a `Csr`, in local numbers.

    An orbit can reach a row by each of its two strings. `seconds` lists such further partners,
    each as its entry and that word.
    """

    firsts: np.ndarray
    seconds: np.ndarray


class Anticommutator:
    """Our rows of L̄_O, with about `budget` pairs of strings on all ranks. Collective.

    Local vectors hold our columns and then `rows.ghosts`.
    """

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
            tags = columns << 32 | 2 * columns << 3 | HALVED
            records = itertools.chain(records, [np.column_stack([0 * tags, tags])])
        self.source, self._has_identity_row = source, identity_row
        pieces, pairs = [], []
        for bucket in distribute(records, 2, source.expected, basis.team):
            order, lengths = order_by_key(bucket)
            pairs.append(listed_pairs(bucket, order, lengths))
            pieces.append(Piece(*_rows(bucket, order, lengths, heavy)))
        self.rows, self.origins = divided_rows(pieces, layout, values_name_columns=True)
        if layout.owned + len(self.rows.ghosts) > MAX_OTHERS:
            raise BasisTooLargeError("one rank cannot index so many columns; use more ranks")
        self.pairs = PairList(pairs, heavy, self.rows.ghosts, layout)
        self.rows.own, own = _with_partners(self.rows.own)
        self.rows.other, other = _with_partners(self.rows.other)
        self._partners = (own, other)

    @property
    def identity_row(self) -> np.ndarray:
        """The row of the identity, if it is stored and ours."""
        if not self._has_identity_row:
            return np.zeros(0, int)
        return np.flatnonzero(self.origins & 7 == HALVED)

    def refresh(self, local_coefficients: np.ndarray) -> None:
        """Write τ's coefficients into the values, in place."""
        self.pairs.refresh(local_coefficients)
        for part, partners in zip((self.rows.own, self.rows.other), self._partners, strict=True):
            if len(part.values):
                _refresh(part.values, *partners, local_coefficients)

    def scale(self, factor: float) -> None:
        """As `refresh`, for `factor` times the last coefficients."""
        self.pairs.scale(factor)
        for values in (self.rows.own.values, self.rows.other.values):
            values *= factor

    def column_norms(self) -> np.ndarray:
        """Our rows' part of each column's squared norm, as a local vector."""
        rows = self.rows
        widths = ((rows.own, self._layout.owned), (rows.other, len(rows.ghosts)))
        return np.concatenate([_column_norms(part, width) for part, width in widths])

    def terms(self, rows: np.ndarray, values: np.ndarray) -> Combination:
        """Our piece of the operator that has these `values` in some rows. Collective."""
        arrived = self._layout.to_owners(tagged(self.origins[rows], values))
        strings, signs = self.source.strings(arrived[:, 0])
        return Combination(strings, signs * arrived[:, 1].view(float))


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
        origins[row], length = records[order[start], 1], np.uint64(2 * pairs)
        for k in range(np.uint64(pairs)):
            tag = records[order[start + k], 1]
            first, second = np.uint64(2) * k, np.uint64(2) * k + np.uint64(1)
            # The low half makes repeated columns differ.
            ranked[first] = tag >> 32 << 32 | np.int64(first)
            ranked[second] = heavy_columns[np.uint32(tag) >> np.uint32(4)] << 32 | np.int64(second)
            codes[k] = tag & 7
        for k in range(length):
            place = np.uint64(2) * start  # counting has no branches, and vectorises
            for rival in range(length):
                place += np.uint64(ranked[rival] < ranked[k])
            columns[place] = ranked[k] >> 32
            partners[place] = ranked[k ^ np.uint64(1)] >> 32 << 3 | codes[k >> np.uint64(1)]
        start += np.uint64(pairs)
    return 2 * lengths, columns, partners.view(np.float64), origins


@kernel
def _merge_repeats(
    starts: np.ndarray, columns: np.ndarray, words: np.ndarray
) -> tuple[int, np.ndarray, np.ndarray]:
    """Keep one entry for each column of a row, in place; the entries left, and their `Partners`."""
    firsts = np.empty(len(columns), np.uint32)
    seconds = np.empty((len(columns), 2), np.uint32)
    count, repeats, begin = np.uint32(0), np.uint32(0), np.uint32(0)
    for row in range(len(starts) - 1):
        last, end = -1, np.uint32(starts[row + 1])
        for k in range(begin, end):
            column, word = columns[k], words[k]
            columns[count], firsts[count] = column, word
            seconds[repeats, 0], seconds[repeats, 1] = count - 1, word
            repeats = np.uint32(repeats + (column == last))
            count, last = np.uint32(count + (column != last)), column
        starts[row + 1], begin = count, end
    return int(count), firsts[:count], seconds[:repeats].copy()


@inline
def _of_partner(word: np.uint32, vector: np.ndarray) -> float:
    """f̄ᵏ_ab c_b, for the partner b and the scale that `word` names."""
    return SCALES[word & np.uint32(7)] * vector[word >> np.uint32(3)]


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
def _column_norms(part: Csr, width: int) -> np.ndarray:
    """Σ_k (L̄_O)_ka² for each column a: the diagonal of L̄_Oᵀ L̄_O."""
    result = np.zeros(width)
    for k in range(len(part.columns)):
        result[np.uint32(part.columns[k])] += part.values[k] ** 2
    return result
