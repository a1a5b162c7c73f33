"""Whether an operator feels the size of its lattice."""

import numpy as np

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
