"""The pairs of strings behind each row of L̄_O, from which the binarity's Hessian is applied.

That Hessian is L̄ᵀ L̄ + Σ_k R_k f̄ᵏ, and its second part needs to know the pairs. One pass over them
gives both parts, and reads a quarter of the bytes that the matrix's entries would take.
"""

import numpy as np

from liouv.linalg.assembly.columns import LocalNumbers
from liouv.linalg.products.records import SCALES, joined
from liouv.runtime.kernels.internals import prefetch
from liouv.runtime.kernels.jit import inline, kernel
from liouv.runtime.ranks.layout import Layout

# A column's numbers lie side by side, so that one cache line brings them all.
_COEFFICIENT, _VECTOR, _RESULT, _SLOT = map(np.uint64, range(4))
_ONE, _AHEAD = np.uint64(1), 32


class PairList:
    """Our rows' pairs. Each joins any column with one of the few `heavy` ones.

    `pieces`, which it empties, come from `listed_pairs`. Local vectors hold our columns and then
    the `ghosts`.
    """

    def __init__(
        self,
        pieces: list[tuple[np.ndarray, ...]],
        heavy: np.ndarray,
        ghosts: np.ndarray,
        layout: Layout,
    ) -> None:
        lengths, pairs = (joined(list(field)) for field in zip(*pieces, strict=True))
        pieces.clear()
        if layout.team.size > 1:
            numbers = LocalNumbers([ghosts], layout)
            numbers.renumber(pairs, 32)
            heavy = numbers.of(heavy)
        slots = (np.zeros(int(_SLOT) * size) for size in (layout.owned + len(ghosts), len(heavy)))
        self._arrays = (lengths, pairs, heavy, *slots)  # a plain tuple reaches a kernel sooner
        self._coefficients = self._arrays[3][:: int(_SLOT)]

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


@kernel
def listed_pairs(
    records: np.ndarray, order: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows' lengths, and their tags in `order`. The identity's row, of key 0, is left empty."""
    kept, pairs = np.empty(len(lengths), np.uint32), np.empty(len(order), np.int64)
    start = count = np.uint64(0)
    for row, length in enumerate(lengths):
        kept[row] = length if records[order[start], 0] else 0
        for k in range(np.uint64(kept[row])):
            pairs[count + k] = records[order[start + k], 1]
        start, count = start + np.uint64(length), count + kept[row]
    return kept, pairs[:count]


@inline
def _unpacked(pair: np.int64) -> tuple[np.uint64, np.uint64, float]:
    """The slots of the two columns, and the pair's scale."""
    tag = np.uint64(pair)
    heavy = np.uint64(np.uint32(tag)) >> np.uint64(4)
    return _SLOT * (tag >> np.uint64(32)), _SLOT * heavy, SCALES[tag & np.uint64(7)]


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
        for part in range(_SLOT if heavy[b] >= 0 else np.uint64(0)):
            heavy_slots[_SLOT * b + part] = slots[_SLOT * np.uint64(heavy[b]) + part]
    # Rows are short, and `while` keeps the compiler from preparing for long ones.
    begin, last = np.uint64(0), np.uint64(len(pairs) - 1)
    for row in range(len(lengths)):
        k, end, image, residual = begin, begin + lengths[row], 0.0, 0.0
        while k != end:
            ahead = pairs[min(k + np.uint64(_AHEAD), last)] >> 32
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
