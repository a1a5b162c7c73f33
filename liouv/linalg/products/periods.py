"""The generator of a circuit.

For a period U = U₂U₁, the residual ‖U†τU - s τ‖ equals ‖U₂†τU₂ - s U₁τU₁†‖. The second form has
half the depth, so that a string makes far fewer others.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from liouv.algebra.propagation import ROUNDING, Blocks, Program, columns
from liouv.algebra.strings import Strings
from liouv.linalg.products.generator import Generator
from liouv.linalg.products.records import BATCH, ProductSource
from liouv.runtime.kernels.jit import kernel

_TYPICAL_PRODUCTS = 80  # of a screened column, in the circuits of bench/circuits.py
# A column that has more terms raises its own floor. Together they take no more than the last.
_LEAST_TERMS, _MOST_TERMS, _ALL_TERMS = 256, 8192, 2e7


class Period(Generator):
    """τ → U₂†τU₂ - `sign` U₁τU₁†. The `blocks` are those of O → U O U†.

    Attributes
    ----------
    halves
        The maps of the two terms.
    unit
        The size of the gates that join sites, if they are weak, and else 1.
    """

    def __init__(self, blocks: Blocks, sign: float, unit: float) -> None:
        self.forward, self.sign, self.unit = blocks, sign, unit
        levels = blocks.levels()
        self.depth = int(levels.max(initial=0)) + 1
        is_early = levels < self.depth // 2
        self.halves = blocks.take(~is_early).inverse(), blocks.take(is_early)

    @cached_property
    def backward(self) -> Blocks:
        """O → U†OU."""
        return self.forward.inverse()

    @cached_property
    def returns(self) -> tuple[Blocks, Blocks]:
        """The transposes of the `halves`."""
        return self.halves[0].inverse(), self.halves[1].inverse()

    def products(
        self,
        strings: Strings,
        turned_sites: int = 0,
        floors: np.ndarray | None = None,
        total: int = 0,
    ) -> "PeriodProducts":
        """`total` is the number of strings on all ranks."""
        most = int(np.clip(_ALL_TERMS / max(1, total, len(strings)), _LEAST_TERMS, _MOST_TERMS))
        return PeriodProducts(
            self, strings, np.zeros(len(strings)) if floors is None else floors, most
        )

    def adjoint(self) -> Generator:
        raise NotImplementedError("a circuit's residual is taken back as one vector")

    def squared_norms(self, strings: Strings) -> np.ndarray:
        """2 - 2 s ⟨P, U†PU⟩, from the path on which the string P never changes."""
        staying = _staying(
            strings.offsets, strings.factors, self.forward.sites, self._diagonals, *self._by_site
        )
        return np.maximum(2 - 2 * self.sign * staying, ROUNDING)

    def typical_products(self, sites_per_string: float) -> float:
        return _TYPICAL_PRODUCTS

    @cached_property
    def _diagonals(self) -> np.ndarray:
        return self.forward.matrices.diagonal(axis1=1, axis2=2).copy()

    @cached_property
    def _by_site(self) -> tuple[np.ndarray, np.ndarray]:
        sites = self.forward.sites.ravel()
        order = np.argsort(sites, kind="stable")
        return np.searchsorted(sites[order], np.arange(sites.max(initial=0) + 2)), order // 2


class PeriodProducts(ProductSource):
    """Its records carry their values, and its rows forget their strings."""

    width, other_count = 3, 1
    dropped: np.ndarray

    def __init__(self, period: Period, strings: Strings, floors: np.ndarray, most: int) -> None:
        self._sign, self._strings, self._most = period.sign, strings, most
        self._floors = np.maximum(floors, 100 * ROUNDING)
        late, early = (Program.of(half, strings.sites) for half in period.halves)
        self._programs, self.dropped = (late, early), np.zeros(len(strings))
        self.expected = _TYPICAL_PRODUCTS * len(strings)

    def batches(self) -> Iterator[np.ndarray]:
        arrays, row = (self._strings.offsets, self._strings.factors), 0
        self.dropped[:] = 0
        while row < len(self._strings):
            records, row = columns(
                self._programs,
                self._sign,
                arrays,
                self._floors,
                self._most,
                row,
                BATCH,
                self.dropped,
            )
            yield records

    def values(self, records: np.ndarray) -> np.ndarray:
        return records[:, 2].copy().view(float)

    def strings(self, tags: np.ndarray) -> tuple[Strings, np.ndarray]:
        raise NotImplementedError("a circuit's residual is formed as one vector")


@kernel
def _staying(
    offsets: np.ndarray,
    factors: np.ndarray,
    sites: np.ndarray,
    diagonals: np.ndarray,
    starts: np.ndarray,
    blocks: np.ndarray,
) -> np.ndarray:
    """For each string, the product of its diagonal entries in the `blocks` on its sites."""
    letters, products = np.zeros(len(starts), np.int64), np.ones(len(offsets) - 1)
    for row in range(len(products)):
        string = factors[offsets[row] : offsets[row + 1]]
        for factor in string:
            letters[min(factor >> 2, len(starts) - 1)] = (
                factor & 3 if factor >> 2 < len(starts) - 1 else 0
            )
        for factor in string:
            site = min(factor >> 2, len(starts) - 1)
            for k in range(starts[site], starts[min(site + 1, len(starts) - 1)]):
                first, second = sites[blocks[k]]
                if first == site or not letters[first]:  # once for each block
                    products[row] *= diagonals[blocks[k], letters[first] + 4 * letters[second]]
        for factor in string:
            letters[min(factor >> 2, len(starts) - 1)] = 0
    return products
