"""`Hamiltonian`: an operator that carries its lattice, through arithmetic too."""

import warnings
from collections.abc import Sequence

import numpy as np

from liouv.algebra.operator import Operator
from liouv.errors import FallbackWarning
from liouv.lattice.geometry import Lattice, common_lattice


class Hamiltonian(Operator):
    """An `Operator` that knows its lattice. The functions of `liouv.models` return one.

    Sums, multiples and products keep the lattice. If they cannot, because a term lies outside it
    or two lattices disagree, they warn and give a plain `Operator`.

    Attributes
    ----------
    lattice
        Where its sites are. Searches take their start and their distances from it.
    fields
        The model's on-site fields, in the order of the sites; None after arithmetic.

    Examples
    --------
    >>> from liouv.models import heisenberg
    >>> (-heisenberg((3, 3), 5, seed=1) / 2 + Operator({"X4": 0.1})).lattice
    <Lattice hypercubic 3x3 periodic: 9 sites, 18 bonds>
    """

    lattice: Lattice
    fields: np.ndarray | None

    @classmethod
    def _inherit(cls, result: Operator, operands: Sequence[Operator]) -> Operator:
        lattices = [one.lattice for one in operands if hasattr(one, "lattice")]
        if not lattices:
            return result
        lattice = common_lattice(lattices)
        if lattice is None:
            cause = "the operands are on different lattices"
        elif len(outside := np.setdiff1d(result.sites, lattice.sites, assume_unique=True)):
            cause = f"site {outside[0]} is not on the lattice {lattice.name}"
        else:
            return on_lattice(result, lattice)
        text = f"{cause}, so the result has no lattice; give a search one with lattice="
        warnings.warn(text, FallbackWarning, 5)
        return result


def on_lattice(
    operator: Operator, lattice: Lattice, fields: np.ndarray | None = None
) -> Hamiltonian:
    hamiltonian = Hamiltonian(operator)
    hamiltonian.lattice, hamiltonian.fields = lattice, fields
    return hamiltonian
