"""Models of spins 1/2, with S = σ / 2."""

from typing import Any

import numpy as np

from liouv.errors import check_real
from liouv.models.sample import Hamiltonian, Sample, terms_on


def heisenberg(lattice: Any, strength: float | None = None, **shared: Any) -> Hamiltonian:
    """Σ J S_i·S_j + Σ h_i Sᶻ_i, with h uniform in ±`strength`.

    >>> heisenberg(2, fields=[1, -3])
    Operator({'X0 X1': 0.25, 'Y0 Y1': 0.25, 'Z0 Z1': 0.25, 'Z0': 0.5, 'Z1': -1.5})
    """
    return xyz(lattice, strength, **shared)


def xxz(
    lattice: Any, strength: float | None = None, *, delta: float = 1.0, **shared: Any
) -> Hamiltonian:
    """Σ J (Sˣ Sˣ + Sʸ Sʸ + `delta` Sᶻ Sᶻ) + Σ h_i Sᶻ_i."""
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
    """Σ J (`jx` Sˣ Sˣ + `jy` Sʸ Sʸ + `jz` Sᶻ Sᶻ) + Σ h_i Sᶻ_i."""
    sample = Sample(lattice, strength, **shared)
    axes = check_real("jx", jx), check_real("jy", jy), check_real("jz", jz)
    return _exchange(sample, sample.lattice.bonds, sample.couplings(), axes)


def hard_core_bosons(lattice: Any, strength: float | None = None, **shared: Any) -> Hamiltonian:
    """-Σ J (a†_i a_j + h.c.) + Σ h_i (n_i - 1/2), with Gaussian h of full width `strength`."""
    return xyz(lattice, strength, jx=-2, jy=-2, jz=0, **{"disorder": "gaussian"} | shared)


def power_law(
    lattice: Any,
    strength: float | None = None,
    *,
    exponent: float = 3.0,
    delta: float = 1.0,
    cutoff: float | None = None,
    **shared: Any,
) -> Hamiltonian:
    """As `xxz`, between all sites up to the distance `cutoff`, with J / distance**`exponent`."""
    sample = Sample(lattice, strength, **shared)
    sites = sample.lattice.sites
    reach = np.finfo(float).max if cutoff is None else check_real("cutoff", cutoff, positive=True)
    pairs, lengths = [], []
    for origins in np.array_split(sites, len(sites) // 256 + 1):
        distances = sample.lattice.distances(origins, sites)
        rows, columns = np.nonzero((origins[:, None] < sites) & (distances - 1e-9 <= reach))
        pairs.append(np.column_stack([origins[rows], sites[columns]]))
        lengths.append(distances[rows, columns])
    length = np.concatenate(lengths)
    if not length.all():
        raise ValueError("a power law needs sites at distinct places")
    couplings = sample.couplings(len(length)) / length ** check_real("exponent", exponent)
    return _exchange(sample, np.concatenate(pairs), couplings, (1, 1, check_real("delta", delta)))


def ising(
    lattice: Any, strength: float | None = None, *, interaction: float = 0.0, **shared: Any
) -> Hamiltonian:
    """-Σ J_ij X_i X_j - Σ h_i Z_i - `interaction` Σ Z_i Z_j, in Pauli matrices.

    Unless `coupling` or `bond_disorder` is given, J is uniform in ±1, so that the free chain is
    critical at `strength` 1.
    """
    if not shared.keys() & {"coupling", "bond_disorder"}:
        shared |= {"coupling": 0.0, "bond_disorder": 1.0}
    sample = Sample(lattice, strength, **shared)
    return sample.hamiltonian(
        terms_on("XX", sample.lattice.bonds, -sample.couplings()),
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
