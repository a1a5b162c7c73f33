"""Operators of one momentum, kept as densities because written out they grow with the lattice."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator, arrays_of, check_same_kind, wrap
from liouv.errors import BasisTooLargeError
from liouv.lattice import Lattice
from liouv.linalg.symmetry.cells import Cells
from liouv.linalg.symmetry.group import Group

MAX_FACTORS = 3e8  # of an operator that is written out; each takes about 30 bytes meanwhile


@dataclass(frozen=True, eq=False, repr=False)
class Translates(Sequence[Operator]):
    """Item j is the Hermitian part of Σ_r exp(i k·r) ``densities[j]``_r / √cells.

    It is written out each time that it is asked for.
    """

    densities: tuple[Operator, ...]
    lattice: Lattice
    momentum: list[float]

    def __len__(self) -> int:
        return len(self.densities)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Translates(self.densities[index], self.lattice, self.momentum)
        whole = sum_of_translates(self._numbered(self.densities[index]), self._group)
        return wrap(whole.strings.placed_on(self.lattice.sites), whole.coefficients)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sequence):
            return NotImplemented
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=True))

    def __repr__(self) -> str:
        return f"<{len(self)} operators of one momentum on {self.lattice.name}>"

    def overlaps(self, operator: Operator) -> np.ndarray:
        """Each item's inner product with `operator`, without writing the items out."""
        check_same_kind(operator, *self.densities)
        strings, coefficients = arrays_of(operator)
        outside = strings.sum_over_factors(~np.isin(strings.factor_sites, self.lattice.sites))
        rows = np.flatnonzero(outside == 0)
        theirs = self._group.locate(strings.take(rows).renumbered(self.lattice.sites))
        keys, which = np.unique(theirs.keys, return_inverse=True)
        sums = np.zeros((len(keys) + 1, self._group.dimension), coefficients.dtype)
        np.add.at(sums, which, coefficients[rows, None] * theirs.weights[:, :, 0])
        overlaps = []
        for density in map(self._numbered, self.densities):
            ours, values = self._group.locate(density.strings), density.coefficients
            parts = np.column_stack([values.real, values.imag])[:, : self._group.dimension]
            places = np.where(np.isin(ours.keys, keys), np.searchsorted(keys, ours.keys), -1)
            overlaps.append(np.einsum("sc,scd,sd->", sums[places], ours.weights, parts))
        return np.array(overlaps) / math.sqrt(self._group.order)

    @cached_property
    def _group(self) -> Group:
        cells = Cells.of(self.lattice)
        return Group(cells, cells.windings(self.momentum))

    def _numbered(self, density: Operator) -> Combination:
        strings, coefficients = arrays_of(density)
        return Combination(strings.renumbered(self.lattice.sites), coefficients)


def sum_of_translates(density: Combination, group: Group) -> Combination:
    """The Hermitian part of Σ_r exp(i k·r) `density`_r / √cells, on the sites of `group`."""
    strings, coefficients, cells = density.strings, density.coefficients, group.cells
    if len(strings.factors) * cells.count > MAX_FACTORS:
        raise BasisTooLargeError(
            f"written out on {cells.count:,} cells, this operator has "
            f"{len(strings) * cells.count:,} terms; use the result's `densities` or `overlaps`"
        )
    steps = cells.all_steps()
    phases = cells.phases(group.windings, steps) / math.sqrt(cells.count)
    parts = []
    for batch in np.array_split(np.arange(cells.count), len(strings) * cells.count // 10**6 + 1):
        copies = strings.take(np.tile(np.arange(len(strings)), len(batch)))
        images, signs = group.moved(copies, 0, np.repeat(steps[batch], len(strings), axis=0))
        parts.append(
            Combination(images, signs * np.outer(phases[batch], coefficients).real.ravel())
        )
    return Combination.sum(parts)
