"""Lattices made by repeating a unit cell."""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np

from liouv.errors import check_integer, plain_number
from liouv.lattice.geometry import Lattice, simple_bonds
from liouv.lattice.sizes import LATTICE_BYTES, check_shape_fits

Shape = int | Sequence[int]
Periodic = bool | Sequence[bool]
_TRIANGULAR = np.array([[1, 0], [0.5, math.sqrt(3) / 2]])


def unit_cell(
    vectors: Any,
    positions: Any,
    bonds: Iterable[tuple[int, int, Sequence[int]]],
    shape: Shape,
    periodic: Periodic = True,
    name: str = "unit cell",
) -> Lattice:
    """Repeat a cell along the rows of `vectors`. `shape` and `periodic` are as for `hypercubic`.

    The cell holds a site at each row of `positions`. Each of its `bonds` ``(a, b, step)`` joins
    site a of every cell to site b of the cell `step` further on. Sites are numbered within a cell
    first, then along the first vector, and so on. Bonds that a short period would repeat, or close
    into a loop, stand once or not at all. `name` is what results and reports call the lattice.

    >>> unit_cell([[2, 0]], [[0, 0], [1, 1]], [(0, 1, [0]), (1, 0, [1])], shape=5, name="zigzag")
    <Lattice zigzag 5 periodic: 10 sites, 10 bonds>
    """
    vectors, positions = (np.array(rows, float, ndmin=2) for rows in (vectors, positions))
    sides = sides_of(shape, len(vectors))
    if vectors.shape[1] != positions.shape[1] or not np.isfinite([*vectors, *positions]).all():
        raise ValueError("vectors and positions must be finite and have equally many components")
    if np.linalg.matrix_rank(vectors) < len(vectors):
        raise ValueError("the lattice vectors are linearly dependent")
    wraps = np.array(periodic, ndmin=1)
    if wraps.dtype != bool or len(wraps) not in (1, len(sides)):
        raise TypeError(f"periodic must be True, False or one of them per side, not {periodic!r}")
    wraps = np.broadcast_to(wraps, len(sides)).copy()
    per_cell, count = len(positions), math.prod(sides)
    bonds = list(bonds)
    check_shape_fits("the lattice", sides, per_cell, (per_cell + len(bonds)) * LATTICE_BYTES)

    cells = np.array(np.unravel_index(np.arange(count), sides, order="F")).T
    strides = per_cell * np.cumprod([1, *sides[:-1]])
    pairs = [np.zeros((0, 2), np.int64)]
    for first, second, step in bonds:
        ends = [check_integer("a bond's site", end) for end in (first, second)]
        if max(ends) >= per_cell or np.shape(step) != (len(sides),) or np.any(np.mod(step, 1)):
            raise ValueError(
                f"the bond {(first, second, step)} needs two sites below {per_cell} and a step "
                f"of {len(sides)} integers"
            )
        others = cells + np.array(step, np.int64)
        inside = np.all(wraps | ((others >= 0) & (others < sides)), axis=1)
        pairs.append(np.column_stack([cells @ strides, others % sides @ strides])[inside] + ends)
    if wraps.all():
        middle, edges = per_cell * (count // 2), "periodic"
    else:
        middle, edges = np.array(sides) // 2 @ strides, "partly periodic" if wraps.any() else "open"
    return Lattice(
        name=f"{name} {'x'.join(map(str, sides))} {edges}",
        sites=np.arange(per_cell * count),
        bonds=simple_bonds(np.concatenate(pairs)),
        centre=int(middle),
        coordinates=((cells @ vectors)[:, None] + positions).reshape(per_cell * count, -1),
        periods=(vectors * np.array(sides)[:, None])[wraps],
        cells=np.repeat(cells, per_cell, axis=0),
        periodic=wraps,
    )


def hypercubic(shape: Shape, periodic: Periodic = True) -> Lattice:
    """A chain, square, cubic or higher lattice. The site at (x, y, z) is x + Lx y + Lx Ly z.

    `shape` has the number of unit cells along each side, and `periodic` is True, False, or one of
    them for each side.
    """
    steps = np.eye(len(sides_of(shape)), dtype=int)
    bonds = [(0, 0, step) for step in steps]
    return unit_cell(steps, 0 * steps[0], bonds, shape, periodic, "hypercubic")


def ladder(length: Shape, periodic: Periodic = True, legs: int = 2) -> Lattice:
    """`legs` chains, joined by `length` rungs, and closed into rings if `periodic`.

    Site ``legs * x + leg`` is at (x, leg).
    """
    legs = check_integer("legs", legs, 1)
    check_shape_fits(f"a ladder with legs={legs}", sides_of(length), legs, 3 * legs * LATTICE_BYTES)
    positions = [(0, leg) for leg in range(legs)]
    bonds = [(leg, leg, [1]) for leg in range(legs)]
    bonds += [(leg, leg + 1, [0]) for leg in range(legs - 1)]
    lattice = unit_cell([[1, 0]], positions, bonds, length, periodic, "ladder")
    return replace(lattice, name=f"{legs}-leg {lattice.name}")


def triangular(shape: Shape, periodic: Periodic = True) -> Lattice:
    """Six neighbours per site, at distance 1. `shape` and `periodic` are as for `hypercubic`."""
    bonds = [(0, 0, step) for step in ((1, 0), (0, 1), (1, -1))]
    return unit_cell(_TRIANGULAR, [0, 0], bonds, shape, periodic, "triangular")


def honeycomb(shape: Shape, periodic: Periodic = True) -> Lattice:
    """Two sites per cell and three neighbours per site, at distance 1.

    `shape` and `periodic` are as for `hypercubic`.
    """
    vectors = math.sqrt(3) * _TRIANGULAR
    bonds = [(1, 0, step) for step in ((0, 0), (1, 0), (0, 1))]
    positions = [[0, 0], vectors.sum(axis=0) / 3]
    return unit_cell(vectors, positions, bonds, shape, periodic, "honeycomb")


def kagome(shape: Shape, periodic: Periodic = True) -> Lattice:
    """Three sites per cell and four neighbours per site, at distance 1.

    `shape` and `periodic` are as for `hypercubic`.
    """
    within = [(0, 1, (0, 0)), (0, 2, (0, 0)), (1, 2, (0, 0))]
    between = [(1, 0, (1, 0)), (2, 0, (0, 1)), (1, 2, (1, -1))]
    positions = [[0, 0], *_TRIANGULAR]
    return unit_cell(2 * _TRIANGULAR, positions, within + between, shape, periodic, "kagome")


def heavy_hex(shape: Shape, periodic: Periodic = True) -> Lattice:
    """The honeycomb with a further site on each bond: five sites per cell, with neighbours at 1.

    Its centre has three neighbours. `shape` and `periodic` are as for `hypercubic`.
    """
    vectors = 2 * math.sqrt(3) * _TRIANGULAR
    corner = vectors.sum(axis=0) / 3
    positions = [[0, 0], corner / 2, corner, *(corner + vectors) / 2]
    within = [(first, second, (0, 0)) for first, second in ((0, 1), (1, 2), (2, 3), (2, 4))]
    bonds = [*within, (3, 0, (1, 0)), (4, 0, (0, 1))]
    return unit_cell(vectors, positions, bonds, shape, periodic, "heavy_hex")


NAMED = {
    kind.__name__: kind for kind in (hypercubic, ladder, triangular, honeycomb, kagome, heavy_hex)
}


def sides_of(shape: Any, count: int | None = None) -> list[int]:
    """The sides of a shape, of which there must be `count` if that is given."""
    if isinstance(shape, Mapping | Set) or hasattr(shape, "nodes"):
        raise TypeError(f"a shape is a number or a tuple of sides, not {type(shape).__name__}")
    single = isinstance(shape, str) or plain_number(shape) is not None
    given = shape if isinstance(shape, Iterable) and not single else [shape]
    sides = [check_integer("a side of the lattice", side, 1) for side in given]
    if not sides or (count is not None and len(sides) != count):
        raise ValueError(f"this lattice needs a shape of {count or 'one or more'} sides: {shape}")
    return sides
