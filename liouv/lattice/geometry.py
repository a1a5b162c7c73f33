"""`Lattice`: what models and observables know of space."""

import hashlib
import itertools
import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from liouv.errors import check_integer

# In the order in which `fingerprint` reads them, which stored studies rely on.
_GEOMETRY = ("sites", "bonds", "coordinates", "periods", "cells", "periodic")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Lattice:
    """Sites and bonds. The functions of `liouv.lattice` build one.

    Attributes
    ----------
    sites
        The site numbers, ascending. Every per-site array is in this order.
    bonds
        One row of two site numbers per bond. No bond is a loop, and none is repeated.
    coordinates
        One row per site, or None; distance is then the number of bonds between two sites.
    periods
        The translations under which a periodic lattice repeats, as rows.
    cells, periodic
        Each site's unit cell, with one column per direction, and which directions are periodic.
    centre
        The site at which searches start by default.
    modes
        How many of the `sites` are modes of one physical site; see `with_modes`.
    weights
        One number per bond, if the graph's edges had weights. A model takes them as its couplings.
    fields
        One number per site, if weighted edges joined sites to themselves.
    other_attributes
        What else the graph's edges had. A model then needs to be told its couplings.
    is_directed
        Whether the order of each bond's two sites was chosen.
    nodes
        The name of each site in the graph that it came from, if that was not its number. Files
        keep neither these names nor the three attributes before them.
    name
        What results and reports call it.
    """

    name: str
    sites: np.ndarray
    bonds: np.ndarray
    centre: int
    coordinates: np.ndarray | None = None
    periods: np.ndarray | None = None
    cells: np.ndarray | None = None
    periodic: np.ndarray | None = None
    weights: np.ndarray | None = None
    nodes: tuple[Hashable, ...] | None = None
    fields: np.ndarray | None = None
    is_directed: bool = True
    other_attributes: tuple[str, ...] = ()
    modes: int = 1

    def __len__(self) -> int:
        return len(self.sites)

    def __repr__(self) -> str:
        return f"<Lattice {self.name}: {len(self)} sites, {len(self.bonds)} bonds>"

    @property
    def dimension(self) -> int | None:
        """The number of directions in which the lattice extends; None if that is not known."""
        if self.cells is not None:
            return max(1, int(np.count_nonzero(self.cells.max(axis=0))))
        if self.coordinates is None:
            return None
        # Sites in a line or a plane may have been given three coordinates.
        extents = np.linalg.svd(self.coordinates - self.coordinates[0], compute_uv=False)
        return max(1, int(np.count_nonzero(extents > 1e-6 * extents[0])))

    def positions(self, sites: Any) -> np.ndarray:
        """Where an array of site numbers stands in `sites`, and so in every per-site array."""
        wanted = np.asarray(sites)
        if wanted.dtype.kind == "f" and np.any(wanted % 1):
            raise ValueError(f"site numbers are whole, unlike {wanted[wanted % 1 != 0][0]}")
        wanted = wanted.astype(np.int64, copy=False)
        found = np.minimum(np.searchsorted(self.sites, wanted), len(self) - 1)
        if len(missing := wanted[self.sites[found] != wanted]):
            raise ValueError(f"the lattice has no site {missing[0]}")
        return found

    def displacements(self, origins: Any, targets: Any) -> np.ndarray:
        """The shortest vector from each of `origins` (first axis) to each of `targets` (second).

        Both are lists of site numbers, and the lattice needs coordinates.
        """
        if self.coordinates is None:
            raise ValueError("this lattice has no coordinates")
        ends = [self.coordinates[self.positions(sites)] for sites in (origins, targets)]
        return shortest_images(self, ends[1][None, :] - ends[0][:, None])

    def distances(self, origins: Any, targets: Any) -> np.ndarray:
        """A row for each of `origins` and a column for each of `targets`, which list sites.

        Distance is measured in space if there are coordinates, and else in bonds.
        """
        if self.coordinates is not None:
            vectors = self.displacements(origins, targets)
            return np.sqrt(np.einsum("abd,abd->ab", vectors, vectors))
        from scipy.sparse import csgraph

        links = adjacency(self)
        columns = self.positions(targets)
        rows = [
            csgraph.dijkstra(links, False, chunk, unweighted=True)[:, columns]
            for chunk in np.array_split(self.positions(origins), len(origins) // 64 + 1)
        ]
        return np.concatenate(rows)

    def with_modes(self, count: int) -> "Lattice":
        """Split each site into `count` modes, as for fermions with spin.

        Site s becomes the sites ``count * s + mode``, all at its place.
        """
        count = check_integer("count", count, 1)
        modes = np.arange(count)
        sites = (count * self.sites[:, None] + modes).reshape(-1, count)
        between = [count * self.bonds + pair for pair in itertools.product(modes, repeat=2)]
        within = [sites[:, pair] for pair in itertools.combinations(modes, 2)]
        places: dict[str, Any] = {
            name: np.repeat(getattr(self, name), count, axis=0)
            for name in ("coordinates", "cells")
            if getattr(self, name) is not None
        }
        return replace(
            self,
            name=f"{self.name}, {count} modes a site",
            sites=sites.ravel(),
            bonds=np.concatenate(between + within),
            centre=count * self.centre,
            modes=count * self.modes,
            weights=None,
            fields=None,
            nodes=self.nodes and tuple(node for node in self.nodes for _ in modes),
            **places,
        )

    @cached_property
    def _images(self) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Short periods, the map to their multiples, and the shifts worth trying after rounding."""
        assert self.periods is not None
        periods = self.periods.astype(float)
        pairs = list(itertools.permutations(range(len(periods)), 2))
        shortened = True
        while shortened:
            shortened = False
            for a, b in pairs:
                ratio = periods[a] @ periods[b] / (periods[b] @ periods[b])
                if abs(ratio) > 0.5 + 1e-9:
                    periods[a] -= np.rint(ratio) * periods[b]
                    shortened = True
        skew = any(abs(periods[a] @ periods[b]) > 1e-9 for a, b in pairs)
        steps = itertools.product((-1, 0, 1), repeat=len(periods)) if skew else ()
        return periods, np.linalg.pinv(periods), [np.array(step) @ periods for step in steps]


def shortest_images(lattice: Lattice, vectors: np.ndarray) -> np.ndarray:
    """Each of `vectors` (the last axis), moved by periods of the lattice until it is shortest."""
    if lattice.periods is None or not len(lattice.periods):
        return vectors
    periods, inverse, shifts = lattice._images
    nearest = vectors = vectors - np.rint(vectors @ inverse) @ periods
    for shift in shifts:
        closer = ((vectors + shift) ** 2).sum(axis=-1) < (nearest**2).sum(axis=-1) - 1e-9
        nearest = np.where(closer[..., None], vectors + shift, nearest)
    return nearest


def short_periods(lattice: Lattice) -> np.ndarray:
    """Translations that span the same periods and are as short as can be; none if it is open."""
    if lattice.periods is None or not len(lattice.periods):
        return np.zeros((0, 0 if lattice.coordinates is None else lattice.coordinates.shape[1]))
    return lattice._images[0]


def adjacency(lattice: Lattice) -> Any:
    """A sparse matrix with a 1 for each bond, in one direction, by the positions of its sites."""
    from scipy.sparse import csr_matrix

    ends = lattice.positions(lattice.bonds).T.astype(np.int32)
    return csr_matrix((np.ones(len(lattice.bonds)), tuple(ends)), (len(lattice), len(lattice)))


def grid_of(lattice: Lattice) -> tuple[tuple[int, ...], np.ndarray] | None:
    """The shape of an array with one entry a site, and each site's index in it, if there is one.

    The axes are those of the unit cells, and then one for the sites of a cell if it has several.
    A graph has them if its nodes, or else its coordinates, are the points of a box from the origin.
    """
    if lattice.cells is not None:
        per_cell = len(lattice) // math.prod((lattice.cells[-1] + 1).tolist())
        within = [np.arange(len(lattice)) % per_cell] if per_cell > 1 else []
        points = np.column_stack([lattice.cells, *within])
    else:
        indexed = lattice.nodes is not None and isinstance(lattice.nodes[0], tuple)
        try:
            points = np.array(lattice.nodes if indexed else lattice.coordinates, float)
        except (TypeError, ValueError):
            return None
    return box_of(points)


def box_of(points: np.ndarray) -> tuple[tuple[int, ...], np.ndarray] | None:
    """The shape and the indices of an array, if the rows of `points` name each entry once."""
    if points.ndim != 2 or not np.all((points >= 0) & (points < len(points)) & (points % 1 == 0)):
        return None
    indices = points.astype(np.int64)
    shape = tuple((indices.max(axis=0) + 1).tolist())
    if math.prod(shape) != len(points):
        return None
    taken = np.bincount(np.ravel_multi_index(tuple(indices.T), shape))
    return (shape, indices) if taken.max() == 1 else None


def fields_of(lattice: Lattice) -> dict[str, Any]:
    """The keywords from which `Lattice` builds `lattice` again, but for the names of its nodes."""
    fields = {name: getattr(lattice, name) for name in ("name", "centre", *_GEOMETRY)}
    if lattice.weights is not None:
        fields["weights"] = lattice.weights
    if lattice.modes > 1:
        fields["modes"] = lattice.modes
    return fields


def stored_lattice(fields: Mapping[str, Any]) -> Lattice:
    """The lattice whose `fields_of` a file holds. Up to format 3, only its name had its modes."""
    modes = math.prod(map(int, re.findall(r", (\d+) modes a site", fields["name"])))
    return Lattice(**{"modes": modes, **fields})


def fingerprint(lattice: Lattice) -> str:
    """A digest that tells geometries apart. Weights count for the model that uses them."""
    digest = hashlib.sha256()
    for value in (getattr(lattice, name) for name in _GEOMETRY):
        if isinstance(value, np.ndarray):
            digest.update((np.round(value.astype("<f8"), 6) + 0.0).tobytes())
    return digest.hexdigest()[:12]


def simple_bonds(bonds: np.ndarray) -> np.ndarray:
    """`bonds` without loops and repeats, in their order and direction."""
    bonds = bonds[bonds[:, 0] != bonds[:, 1]]
    low, high = np.minimum(*bonds.T), np.maximum(*bonds.T)
    order = np.lexsort((high, low))
    first = (np.diff(low[order], prepend=-1) != 0) | (np.diff(high[order], prepend=-1) != 0)
    return bonds[np.sort(order[first])]


def common_lattice(lattices: Sequence[Lattice]) -> Lattice | None:
    """The lattice with the bonds of all, if they have the same sites at the same places."""
    placed = [lattice for lattice in lattices if lattice.coordinates is not None]
    first = (placed or lattices)[0]
    others = [lattice for lattice in lattices if lattice is not first]
    for other in others:
        same_places = other.coordinates is None or (
            np.array_equal(np.asarray(first.coordinates), other.coordinates)
            and np.array_equal(short_periods(first), short_periods(other))
        )
        if not (same_places and np.array_equal(first.sites, other.sites)):
            return None
    if all(np.array_equal(other.bonds, first.bonds) for other in others):
        return first
    bonds = simple_bonds(np.concatenate([lattice.bonds for lattice in (first, *others)]))
    return first if len(bonds) == len(first.bonds) else replace(first, bonds=bonds, weights=None)
