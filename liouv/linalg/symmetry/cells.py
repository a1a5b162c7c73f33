"""A lattice as its translations see it: cells, the places within a cell, momenta and mirrors.

Sites are numbered here by their position in the lattice's `sites`.
"""

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from liouv.algebra.strings import POWERS_OF_I
from liouv.errors import check_real
from liouv.lattice import Lattice

MIRROR_AXES = {"reflection_x": 0, "reflection_y": 1, "reflection_z": 2}
_MOMENTUM_TOLERANCE = 1e-4  # in radians, so that 3.1416 is π
_PLACE_TOLERANCE = 1e-7  # coordinates closer than this differ by rounding


@dataclass(frozen=True, eq=False)
class Cells:
    """Site s is the place ``places[s]`` of the cell ``cells[s]``, on a torus of `sides` cells."""

    sides: np.ndarray
    cells: np.ndarray
    places: np.ndarray

    @classmethod
    def single(cls, site_count: int) -> "Cells":
        """No translations: one cell holds every site."""
        nowhere = np.zeros((site_count, 0), np.int64)
        return cls(np.zeros(0, np.int64), nowhere, np.arange(site_count))

    @classmethod
    def of(cls, lattice: Lattice) -> "Cells":
        """The periodic directions translate. Along an open one, all sites share a cell."""
        if lattice.cells is None or lattice.periodic is None or not np.any(lattice.periodic):
            raise ValueError(
                f"a momentum needs a lattice of unit cells with a periodic direction, not {lattice}"
            )
        cells = np.ascontiguousarray(lattice.cells[:, np.asarray(lattice.periodic, bool)], np.int64)
        sides = cells.max(axis=0) + 1
        indices = np.ravel_multi_index(tuple(cells.T), tuple(sides))
        counts = np.bincount(indices, minlength=sides.prod())
        if np.any(counts != counts[0]):
            raise ValueError(f"a momentum needs equal cells, and those of {lattice} differ")
        places = np.empty(len(cells), np.int64)
        places[np.argsort(indices, kind="stable")] = np.arange(len(cells)) % counts[0]
        return cls(sides, cells, places)

    @property
    def count(self) -> int:
        return int(self.sides.prod())

    @cached_property
    def sites(self) -> np.ndarray:
        """The site of each cell (rows) and place (columns)."""
        table = np.empty((self.count, len(self.places) // self.count), np.int64)
        table[self._indices(self.cells), self.places] = np.arange(len(self.places))
        return table

    def shifted(self, sites: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Where `sites` go under a translation by `steps` cells, one for all or one for each."""
        return self.sites[self._indices(self.cells[sites] + steps), self.places[sites]]

    def all_steps(self) -> np.ndarray:
        return self.cells[self.sites[:, 0]]

    def windings(self, momentum: Any) -> np.ndarray:
        """The whole turns that the phase of `momentum` makes round each periodic direction."""
        if isinstance(momentum, str):
            raise TypeError(
                f"momentum must be in radians per cell, as in math.pi, not {momentum!r}"
            )
        single = isinstance(momentum, numbers.Number) or not np.iterable(momentum)
        given = [check_real("momentum", part) for part in ([momentum] if single else momentum)]
        if single and given == [0]:
            given *= len(self.sides)
        if len(given) != len(self.sides):
            raise ValueError(
                f"the momentum needs one component for each of the lattice's {len(self.sides)} "
                f"periodic directions, not {len(given)}"
            )
        windings = []
        for part, side in zip(given, self.sides.tolist(), strict=True):
            spacing = 2 * math.pi / side
            nearest = round(part / spacing)
            if abs(part - nearest * spacing) > min(_MOMENTUM_TOLERANCE, spacing / 100):
                raise ValueError(
                    f"a ring of {side} cells does not allow the momentum {part:g}; momenta are in "
                    f"radians per cell, and the nearest is 2π·{nearest}/{side} = "
                    f"{nearest * spacing:.9g}"
                )
            windings.append(nearest % side)
        return np.array(windings, np.int64)

    def phases(self, windings: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """exp(i k·r) for each row r of `steps`, exact where it is real or imaginary."""
        quarters = 4 * (steps * windings % self.sides / self.sides).sum(axis=-1)
        whole = np.rint(quarters)
        return POWERS_OF_I[whole.astype(np.int64) & 3] * np.exp(0.5j * math.pi * (quarters - whole))

    def reflected_steps(self, mirror: np.ndarray) -> np.ndarray | None:
        """The step that `mirror` makes of each unit step; None if it makes no translation."""
        everywhere, images = np.arange(len(mirror)), []
        for step in np.eye(len(self.sides), dtype=np.int64):
            reflected = mirror[self.shifted(everywhere, step)]
            images.append(self.cells[reflected[0]] - self.cells[mirror[0]])
            if np.any(reflected != self.shifted(mirror, images[-1])):
                return None
        return np.array(images, np.int64).reshape(len(self.sides), len(self.sides))

    def _indices(self, cells: np.ndarray) -> np.ndarray:
        strides = np.cumprod([1, *self.sides], dtype=np.int64)[:-1]
        return cells % self.sides @ strides


def mirrors(lattice: Lattice, name: str) -> Iterator[np.ndarray]:
    """The maps of sites that the reflection `name` can be, by how far they move the first site.

    They differ in where the mirror stands: on a ring, first on site 0 and then between 0 and 1.
    """
    if lattice.coordinates is None:
        raise ValueError(f"the sector {name!r} needs a lattice with coordinates")
    points = lattice.coordinates - lattice.coordinates[0]
    periodic = lattice.periods is not None and len(lattice.periods) > 0
    cells = Cells.of(lattice) if periodic and lattice.cells is not None else None
    if cells is None:
        cells, vectors = Cells.single(len(lattice)), np.zeros((0, points.shape[1]))
    else:
        vectors = lattice.periods / cells.sides[:, None]
    motif = _Motif(points[cells.sites[0]], vectors)
    targets = np.flatnonzero(np.all(cells.cells <= 1, axis=1))
    for matrix in _mirror_matrices(lattice, name):
        steps = vectors @ matrix @ motif.inverse
        if not np.allclose(np.rint(steps) @ vectors, vectors @ matrix, atol=_PLACE_TOLERANCE):
            continue
        reflected = motif.points @ matrix
        for target in targets:
            if (found := motif.match(reflected + points[target])) is not None:
                places, offsets = found
                images = cells.cells @ np.rint(steps).astype(np.int64) + offsets[cells.places]
                mirror = cells.shifted(cells.sites[0, places[cells.places]], images)
                if mirror[0] == target and np.all(mirror[mirror] == np.arange(len(mirror))):
                    yield mirror


def _mirror_matrices(lattice: Lattice, name: str) -> list[np.ndarray]:
    assert lattice.coordinates is not None
    identity = np.eye(lattice.coordinates.shape[1])
    if name in MIRROR_AXES:
        if MIRROR_AXES[name] >= len(identity):
            raise ValueError(f"{lattice} has no {name[-1]} axis for the sector {name!r}")
        return [identity - 2 * np.diag(identity[MIRROR_AXES[name]])]
    if lattice.cells is None:
        return [-identity]
    # A ladder's legs stay where they are, if the lattice allows that.
    firsts = [
        np.argmax(np.all(lattice.cells == step, 1)) for step in np.eye(lattice.cells.shape[1])
    ]
    along = lattice.coordinates[firsts] - lattice.coordinates[0]
    return [identity - 2 * np.linalg.pinv(along) @ along, -identity]


class _Motif:
    """The points of one cell, which repeat along the rows of `vectors`."""

    def __init__(self, points: np.ndarray, vectors: np.ndarray) -> None:
        from scipy.spatial import KDTree

        self.points, self._vectors, self.inverse = points, vectors, np.linalg.pinv(vectors)
        # Modes of one site share their coordinates, and a mirror keeps each one's number.
        self._modes = np.zeros(len(points))
        for _, later in KDTree(points).query_pairs(_PLACE_TOLERANCE):
            self._modes[later] += 1
        self._tree = KDTree(self._wound(points))
        self._centre = self._across(points).mean(axis=0)

    def match(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The place and the cell of each of a motif's images, or None if one is no site."""
        if np.abs(self._across(points.mean(axis=0)) - self._centre).max() > _PLACE_TOLERANCE:
            return None
        distances, places = self._tree.query(self._wound(points))
        if distances.max() > _PLACE_TOLERANCE:
            return None
        return places, np.rint((points - self.points[places]) @ self.inverse).astype(np.int64)

    def _across(self, points: np.ndarray) -> np.ndarray:
        return points - points @ self.inverse @ self._vectors

    def _wound(self, points: np.ndarray) -> np.ndarray:
        angles = 2 * math.pi * points @ self.inverse
        return np.column_stack([np.cos(angles), np.sin(angles), self._across(points), self._modes])
