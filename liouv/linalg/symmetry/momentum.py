"""The orbits of a `Group`, as a basis uses them: one unknown for each component of an orbit.

A second component, the sine beside a cosine, is labelled by the representative with one more
factor, on the spare site after the lattice's last.
"""

import math
from collections.abc import Iterator

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings, Y
from liouv.linalg.products.generator import Generator
from liouv.linalg.products.records import ProductSource, code_of, column_of, other_of, pack_tag
from liouv.linalg.symmetry.group import Group, Located
from liouv.linalg.symmetry.orbits import Orbits
from liouv.linalg.symmetry.translates import sum_of_translates

_SECOND = np.uint64(0x9E3779B97F4A7C14)  # turns the key of a first component into the second's
_CANCELLED = 1e-13  # a cosine that is zero but for rounding


class SectorOrbits(Orbits):
    """Every component counts as one string, so that no size depends on the lattice's."""

    name = "sector"

    def __init__(self, group: Group) -> None:
        self.group, self._spare = group, len(group.cells.places)

    def keys(self, representatives: Strings) -> np.ndarray:
        strings, components = self.unmarked(representatives)
        return _keys(self.group.locate(strings).keys, components)

    def sizes(self, representatives: Strings) -> np.ndarray:
        return np.ones(len(representatives), np.int8)

    def fold(self, plain: Combination) -> Combination:
        """Every component of each orbit that `plain` meets is listed, if only at zero."""
        located = self.group.locate(plain.strings)
        rows, components = np.nonzero(located.weights.any(axis=2))
        overlaps = plain.coefficients[rows] * located.weights[rows, components, 0]
        keys = _keys(located.keys[rows], components)
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        labels = self.labels(plain.strings, located, rows[first], components[first])
        scale = math.sqrt(self.group.dimension / self.group.order)
        return Combination(labels, scale * np.bincount(which, overlaps, len(first)))

    def unfold(self, folded: Combination) -> Combination:
        return sum_of_translates(self.density(folded), self.group.translations)

    def products(
        self, generator: Generator, representatives: Strings, floors: np.ndarray | None = None
    ) -> ProductSource:
        return _SectorProducts(self, generator, representatives, floors)

    def density(self, folded: Combination) -> Combination:
        """The q of which the operator is the Hermitian part of Σ_r exp(i k·r) q_r / √cells."""
        group, translations = self.group, self.group.translations
        strings, directions = self.directions(folded.strings)
        scale = math.sqrt(group.dimension / len(group.point_elements))
        parts = []
        for index, element in enumerate(group.point_elements):
            images, signs = group.moved(strings, index)
            steps = translations.locate(images).steps
            images, shift_signs = translations.moved(images, 0, steps)
            values = directions @ (np.array([1, 1j]) * element.rho)[: group.dimension]
            values *= group.cells.phases(group.windings, steps)
            values *= scale * signs * shift_signs * folded.coefficients
            parts.append(Combination(images, values))
        return Combination.sum(parts)

    def labels(
        self, strings: Strings, located: Located, rows: np.ndarray, components: np.ndarray
    ) -> Strings:
        """The representatives of some `rows` of the located strings, marked by component."""
        moved = self.group.moved(strings.take(rows), located.elements[rows], located.steps[rows])[0]
        if not components.any():
            return moved
        markers = Strings.from_factors([0, 0, 1], self._spare, [Y], strings.fermionic)
        return moved.times(np.arange(len(rows)), markers, components)

    def unmarked(self, labels: Strings) -> tuple[Strings, np.ndarray]:
        """The representatives, and the component that each label names."""
        markers = labels.factor_sites >= self._spare
        if not markers.any():
            return labels, np.zeros(len(labels), np.int64)
        components = labels.sum_over_factors(markers)
        offsets = labels.offsets - np.append(0, np.cumsum(components))
        return Strings(offsets, labels.factors[~markers], labels.fermionic), components

    def directions(self, labels: Strings) -> tuple[Strings, np.ndarray]:
        """The representatives, and each u over the root of the number of elements that keep it."""
        strings, components = self.unmarked(labels)
        weights = self.group.locate(strings).weights[np.arange(len(strings)), components]
        return strings, weights / (weights**2).sum(axis=1, keepdims=True)


class _SectorProducts(ProductSource):
    """A record's code is the component of its row, and its third word is the matrix entry."""

    width = 3

    def __init__(
        self, orbits: SectorOrbits, generator: Generator, labels: Strings, floors: np.ndarray | None
    ) -> None:
        strings, self._directions = orbits.directions(labels)
        self._orbits, self._plain = orbits, generator.products(strings, 0, floors)
        self.expected = self._plain.expected * orbits.group.dimension
        self.other_count = self._plain.other_count

    def batches(self) -> Iterator[np.ndarray]:
        for plain in self._plain.batches():
            tags = np.ascontiguousarray(plain[:, 1])
            products, signs = self._plain.strings(tags)
            located = self._orbits.group.locate(products)
            factors = np.einsum("rcd,rd->rc", located.weights, self._directions[column_of(tags)])
            rows, components = np.nonzero(np.abs(factors) > _CANCELLED)
            entries = (signs * self._plain.values(plain))[rows] * factors[rows, components]
            keys = _keys(located.keys[rows], components)
            tags = pack_tag(column_of(tags[rows]), other_of(tags[rows]), components)
            yield np.column_stack([keys.view(np.int64), tags, entries.view(np.int64)])

    def values(self, records: np.ndarray) -> np.ndarray:
        return records[:, 2].copy().view(float)

    def strings(self, tags: np.ndarray) -> tuple[Strings, np.ndarray]:
        products = self._plain.strings(tags)[0]
        located, rows = self._orbits.group.locate(products), np.arange(len(tags))
        return self._orbits.labels(products, located, rows, code_of(tags)), np.ones(len(tags))


def _keys(orbit_keys: np.ndarray, components: np.ndarray) -> np.ndarray:
    """The lowest bit is clear, as for every orbit that counts as one string."""
    return (orbit_keys & ~np.uint64(1)) ^ (_SECOND * components.astype(np.uint64))
