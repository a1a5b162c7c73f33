"""Models of spins 1/2, with S = σ / 2."""

from typing import Any

import numpy as np

from liouv.errors import check_choice, check_real
from liouv.lattice.geometry import Lattice, shortest_images
from liouv.lattice.neighbours import estimated_pairs, pairs_within
from liouv.lattice.sizes import MODEL_BYTES, check_fits
from liouv.models.arguments import bond_couplings, lattice_or_shape, refuse_weights
from liouv.models.hamiltonian import Hamiltonian
from liouv.models.sample import Sample, refuse_parameters, terms_on


def heisenberg(lattice: Any, strength: float | None = None, **shared: Any) -> Hamiltonian:
    """Σ J S_i·S_j + Σ h_i Sᶻ_i, with h uniform in ±`strength`.

    Parameters
    ----------
    lattice
        A `Lattice`, a networkx graph, or the shape of a hypercubic lattice.
    strength
        The strength of the random fields h; leave it out to give `fields`.
    **shared
        `seed`, `fields`, `disorder`, `coupling` and the other arguments that all models share, as
        in docs/models.md.

    Examples
    --------
    >>> heisenberg(2, fields=[1, -3])
    Operator({'X0 X1': 0.25, 'Y0 Y1': 0.25, 'Z0 Z1': 0.25, 'Z0': 0.5, 'Z1': -1.5})
    """
    return xyz(lattice, strength, **shared)


def xxz(
    lattice: Any, strength: float | None = None, *, delta: float = 1.0, **shared: Any
) -> Hamiltonian:
    """Σ J (Sˣ Sˣ + Sʸ Sʸ + `delta` Sᶻ Sᶻ) + Σ h_i Sᶻ_i.

    The other arguments are as for `heisenberg`.
    """
    refuse_parameters(shared, "jz")
    return xyz(lattice, strength, jz=check_real("delta", delta), **shared)


def xyz(
    lattice: Any,
    strength: float | None = None,
    *,
    jx: float = 1.0,
    jy: float = 1.0,
    jz: float = 1.0,
    **shared: Any,
) -> Hamiltonian:
    """Σ J (`jx` Sˣ Sˣ + `jy` Sʸ Sʸ + `jz` Sᶻ Sᶻ) + Σ h_i Sᶻ_i.

    The other arguments are as for `heisenberg`.
    """
    sample = Sample(lattice, strength, **shared)
    axes = check_real("jx", jx), check_real("jy", jy), check_real("jz", jz)
    return _exchange(sample, sample.pairs, sample.couplings(), axes)


def hard_core_bosons(lattice: Any, strength: float | None = None, **shared: Any) -> Hamiltonian:
    """-Σ J (a†_i a_j + h.c.) + Σ h_i (n_i - 1/2), with Gaussian h of full width `strength`.

    The other arguments are as for `heisenberg`.
    """
    refuse_parameters(shared, "jx", "jy", "jz")
    return xyz(lattice, strength, jx=-2, jy=-2, jz=0, **{"disorder": "gaussian"} | shared)


def power_law(
    lattice: Any,
    strength: float | None = None,
    *,
    exponent: float = 3.0,
    delta: float = 1.0,
    cutoff: float | None = None,
    form: str = "exchange",
    direction: Any = None,
    position_disorder: float = 0.0,
    **shared: Any,
) -> Hamiltonian:
    """Spins with the coupling J / distance**`exponent` between all pairs, in fields along z.

    Parameters
    ----------
    form
        "exchange" is as `xxz` with its `delta`, and "ising" has Sˣ Sˣ alone. "dipolar" is the
        exchange times 1 - 3 cos²θ, for the angle θ between the pair and the dipoles.
    direction
        Of the dipoles, with up to three components. By default z, across any plane of sites.
    cutoff
        Only pairs up to this distance are coupled.
    position_disorder
        Each sample moves its sites by a normal distribution of this width along every direction.

    The other arguments are as for `heisenberg`.
    """
    check_choice("form", form, ("exchange", "ising", "dipolar"))
    if direction is not None and form != "dipolar":
        raise ValueError(f'direction is for form="dipolar", not for {form!r}')
    if form == "ising" and delta != 1:
        raise ValueError('form="ising" has no delta')
    refuse_parameters(shared, "further_couplings")
    lattice = lattice_or_shape(lattice, shared.pop("periodic", None))
    cause = "a power law joins pairs of sites and not bonds"
    if shared.get("coupling") is None:
        refuse_weights(lattice, cause)
    sample = Sample(lattice, strength, **shared)
    if isinstance(sample.coupling, np.ndarray):
        raise ValueError(f"{cause}, so coupling is one number")
    sample.displace(check_real("position_disorder", position_disorder))
    reach = None if cutoff is None else check_real("cutoff", cutoff, positive=True)
    count = estimated_pairs(sample.lattice, reach)
    within = "no cutoff" if reach is None else f"cutoff={reach:g}"
    what = f"a power law with {within} joins about {count:.2g} pairs of sites"
    check_fits(what, count * MODEL_BYTES, "give it a smaller cutoff, or a smaller shape")
    pairs, length = pairs_within(sample.lattice, reach)
    if not length.all():
        raise ValueError("a power law needs sites at distinct places")
    couplings = sample.couplings(len(length)) / length ** check_real("exponent", exponent)
    if form == "dipolar":
        couplings *= 1 - 3 * _cosines(sample.lattice, pairs, direction) ** 2
    axes = (1, 0, 0) if form == "ising" else (1, 1, check_real("delta", delta))
    return _exchange(sample, pairs, couplings, axes)


def _cosines(lattice: Lattice, pairs: np.ndarray, direction: Any) -> np.ndarray:
    """Of the angle between each pair and a direction in space."""
    if lattice.coordinates is None or lattice.coordinates.shape[1] > 3:
        raise ValueError("dipoles need sites with one to three coordinates")
    given = [
        check_real("direction", x) for x in np.ravel((0, 0, 1) if direction is None else direction)
    ]
    if len(given) > 3 or not any(given):
        raise ValueError(f"direction is a vector of up to three components, not {direction!r}")
    ends = lattice.coordinates[lattice.positions(pairs.ravel()).reshape(-1, 2)]
    vectors = shortest_images(lattice, ends[:, 1] - ends[:, 0])
    dipole = np.pad(given, (0, 3))[: vectors.shape[1]] / np.linalg.norm(given)
    return vectors @ dipole / np.linalg.norm(vectors, axis=1)


def ising(
    lattice: Any, strength: float | None = None, *, interaction: float = 0.0, **shared: Any
) -> Hamiltonian:
    """-Σ J_ij X_i X_j - Σ h_i Z_i - `interaction` Σ Z_i Z_j, in Pauli matrices.

    Without `coupling`, `bond_disorder` or weights on the edges, J is uniform in ±1, so that the
    free chain is critical at `strength` 1. The other arguments are as for `heisenberg`.
    """
    lattice = lattice_or_shape(lattice, shared.pop("periodic", None))
    if lattice.weights is None and shared.get("coupling") is None and "bond_disorder" not in shared:
        bond_couplings(None, lattice)  # refuses edge attributes that could be meant as J
        shared |= {"coupling": 0.0, "bond_disorder": 1.0}
    sample = Sample(lattice, strength, **shared)
    return sample.hamiltonian(
        terms_on("XX", sample.pairs, -sample.couplings()),
        terms_on("ZZ", sample.lattice.bonds, -check_real("interaction", interaction)),
        terms_on("Z", sample.lattice.sites, -sample.fields),
    )


def _exchange(
    sample: Sample, pairs: np.ndarray, couplings: np.ndarray, axes: tuple[float, float, float]
) -> Hamiltonian:
    exchange = [
        terms_on(2 * letter, pairs, weight * couplings / 4)
        for letter, weight in zip("XYZ", axes, strict=True)
    ]
    return sample.hamiltonian(*exchange, terms_on("Z", sample.lattice.sites, sample.fields / 2))
