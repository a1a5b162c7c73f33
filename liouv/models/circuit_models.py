"""Floquet circuits with disorder. A gate P with an angle is exp(-i angle P / 2).

The `strength` of each is the angle of a gate, so that a sweep runs over it. Gates on bonds go in
layers, by a colouring of the lattice.
"""

import math
from typing import Any

import numpy as np

from liouv.algebra.strings import Strings
from liouv.circuits.circuit import Circuit, circuit_of
from liouv.circuits.colouring import colours_of
from liouv.errors import check_real
from liouv.models.arguments import bond_couplings, lattice_or_shape, refuse_weights
from liouv.models.sample import Sample, Terms, terms_on

_SHARED = ("seed", "periodic", "fields")


def kicked_ising(
    lattice: Any,
    strength: float,
    *,
    coupling: Any = None,
    bond_disorder: float = 0.0,
    field_disorder: float = math.pi,
    **shared: Any,
) -> Circuit:
    """Gates X on all sites, then Z Z on all bonds, and then random gates Z.

    Parameters
    ----------
    lattice
        A `Lattice`, a networkx graph, or the shape of a hypercubic lattice.
    strength
        g, the angle of the kicks X.
    coupling, bond_disorder
        The angles of the gates on the bonds are uniform in `coupling` ± `bond_disorder`. By
        default `coupling` is the weights of a graph's edges, or π/2 if there are none.
    field_disorder
        The angles h of the gates Z are uniform in ± this.
    **shared
        `seed`, `periodic`, and `fields` to give the angles h.

    Examples
    --------
    >>> kicked_ising(2, 0.5, coupling=1, field_disorder=0).gates
    [('X0', 0.5), ('X1', 0.5), ('Z0 Z1', 1.0)]
    """
    lattice = lattice_or_shape(lattice, shared.pop("periodic", None))
    coupling = bond_couplings(coupling, lattice, default=math.pi / 2)
    sample = _sample(lattice, field_disorder, shared, coupling, bond_disorder)
    kicks = terms_on("X", sample.lattice.sites, _angle(strength))
    couplings = sample.couplings()
    bonds = [
        terms_on("ZZ", sample.lattice.bonds[rows], couplings[rows]) for rows in _layers(sample)
    ]
    return _circuit(sample, kicks, *bonds, _phases(sample))


def time_crystal(
    lattice: Any,
    strength: float,
    *,
    coupling: Any = None,
    bond_disorder: float = math.pi / 4,
    field_disorder: float = math.pi,
    **shared: Any,
) -> Circuit:
    """`kicked_ising` with random couplings, as in Mi et al., Nature 601, 531 (2022).

    Without weights on the edges, `coupling` is -π/2 by default. Near a `strength` of π the l-bits
    have the quasienergy π. The other arguments are as for `kicked_ising`.
    """
    lattice = lattice_or_shape(lattice, shared.pop("periodic", None))
    shared["coupling"] = bond_couplings(coupling, lattice, default=-math.pi / 2)
    return kicked_ising(
        lattice, strength, bond_disorder=bond_disorder, field_disorder=field_disorder, **shared
    )


def cz_circuit(
    lattice: Any, strength: float, *, field_disorder: float = math.pi, **shared: Any
) -> Circuit:
    """The circuit of Shtanko et al., Nature Communications 16, 2552 (2025).

    For each colour of bonds it has CZ on those bonds, u(θ, 0, π) on their sites, and then the
    random gates Z on all sites. θ is the `strength`, and at 0 every σᶻ is conserved.
    The other arguments are as for `kicked_ising`.
    """
    sample = _sample(lattice, field_disorder, shared)
    refuse_weights(sample.lattice, "the CZ circuit has the same gate on every bond")
    gates = []
    for rows in _layers(sample):
        bonds = sample.lattice.bonds[rows]
        # Up to a phase, CZ is Z Z by -π/2 and Z by π/2, and u(θ, 0, π) is Z by π and then Y by θ.
        gates += [terms_on("ZZ", bonds, -math.pi / 2), terms_on("Z", bonds, 1.5 * math.pi)]
        gates += [terms_on("Y", bonds, _angle(strength)), _phases(sample)]
    return _circuit(sample, *gates)


def heisenberg_brickwork(
    lattice: Any,
    strength: float,
    *,
    coupling: Any = None,
    bond_disorder: float = 0.0,
    delta: float = 1.0,
    field_disorder: float = math.pi,
    **shared: Any,
) -> Circuit:
    """Random gates Z, and then X X, Y Y and Z Z on the bonds of each colour in turn.

    The angle of X X and Y Y is `strength` times the bond's coupling, which is 1 by default. At
    π/2 the gate swaps two spins. That of Z Z is `delta` times as large.
    The other arguments are as for `kicked_ising`.
    """
    sample = _sample(lattice, field_disorder, shared, coupling, bond_disorder)
    angles = _angle(strength) * sample.couplings()
    factors = {"XX": 1, "YY": 1, "ZZ": check_real("delta", delta)}
    gates = [
        terms_on(letters, sample.lattice.bonds[rows], factor * angles[rows])
        for rows in _layers(sample)
        for letters, factor in factors.items()
    ]
    return _circuit(sample, _phases(sample), *gates)


def _sample(
    lattice: Any,
    field_disorder: float,
    shared: dict[str, Any],
    coupling: Any = 1.0,
    bond_disorder: float = 0.0,
) -> Sample:
    if strange := sorted(shared.keys() - {*_SHARED}):
        raise TypeError(f"this circuit has no parameter {strange[0]!r}")
    if (width := check_real("field_disorder", field_disorder)) < 0:
        raise ValueError(f"field_disorder must not be negative, as {width} is")
    strength = width if shared.get("fields") is None else None
    return Sample(lattice, strength, coupling=coupling, bond_disorder=bond_disorder, **shared)


def _angle(strength: Any) -> float:
    return check_real("strength, the angle of a circuit's gates,", strength)


def _layers(sample: Sample) -> list[np.ndarray]:
    colours = colours_of(sample.lattice.bonds.tolist())
    return [np.flatnonzero(colours == colour) for colour in np.unique(colours)]


def _phases(sample: Sample) -> Terms:
    turned = np.flatnonzero(sample.fields)
    return terms_on("Z", sample.lattice.sites[turned], sample.fields[turned])


def _circuit(sample: Sample, *gates: Terms) -> Circuit:
    if not gates:
        raise ValueError("this circuit needs a lattice with bonds")
    strings, angles = zip(*gates, strict=True)
    return circuit_of(Strings.join(strings), np.concatenate(angles, dtype=float), sample.lattice)
