"""Whether an operator feels the size of its lattice."""

import numpy as np

from liouv.algebra.operator import Operator, arrays_of
from liouv.lattice import Lattice

_NEGLIGIBLE = 1e-24  # the square of a coefficient that is zero to rounding


def boundary_contact(lattice: Lattice, sites: np.ndarray, weights: np.ndarray) -> tuple[float, str]:
    """The weight that meets a boundary, and a warning if there is any.

    Along an open direction that is the weight in the first and last layer of cells. Along a
    periodic one it is the weight of the lightest layer, which is zero unless τ closes the ring.
    """
    if lattice.cells is None or lattice.periodic is None:
        return 0.0, ""
    cells, contact, how = lattice.cells[lattice.positions(sites)], 0.0, ""
    for axis, periodic in enumerate(lattice.periodic):
        side = lattice.cells[-1, axis] + 1
        layers = np.bincount(cells[:, axis], weights, side)
        weight = float(layers.min() if periodic else layers[0] + layers[-1])
        if side > 1 and weight > max(contact, _NEGLIGIBLE):
            contact, how = weight, "around the lattice" if periodic else "an open edge"
    if not how:
        return 0.0, ""
    return contact, f"the operator reaches {how}, with weight {contact:.1e} there"


def feels_boundary(
    lattice: Lattice | None, hamiltonian: Operator, sites: np.ndarray
) -> bool | None:
    """Whether [H, O], for an O on these sites, could differ on a larger lattice. None if unknown.

    It cannot while the sites stay further from an open edge than H's terms reach, and leave a gap
    around a ring that terms from its two sides do not meet in.
    """
    if lattice is None or lattice.cells is None or lattice.periodic is None:
        return None
    strings = arrays_of(hamiltonian)[0]
    places = lattice.cells[lattice.positions(strings.factor_sites)]
    firsts = np.repeat(strings.offsets[:-1], strings.lengths)
    for axis, periodic in enumerate(lattice.periodic):
        side = lattice.cells[-1, axis] + 1
        steps = places[:, axis] - places[firsts, axis]
        if periodic:
            steps = (steps + side // 2) % side - side // 2
        starts = strings.offsets[:-1][strings.lengths > 0]
        reach = np.max(np.maximum.reduceat(steps, starts) - np.minimum.reduceat(steps, starts))
        # A side that H's terms span, such as one of a single cell, cuts off the longer ones.
        if side <= 2 * reach + 1:
            return True
        layers = np.unique(lattice.cells[lattice.positions(sites), axis])
        if periodic:
            is_clear = np.diff(layers, append=layers[0] + side).max() > 2 * reach
        else:
            is_clear = min(layers[0], side - 1 - layers[-1]) >= reach
        if not is_clear:
            return True
    return False
