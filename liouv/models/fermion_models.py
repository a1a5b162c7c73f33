"""Models of fermions, in Majorana strings and without their constant terms."""

import warnings
from typing import Any

import numpy as np

from liouv.errors import FallbackWarning, check_real
from liouv.models.hamiltonian import Hamiltonian
from liouv.models.sample import Sample, Terms, refuse_parameters, terms_on


def t_v(
    lattice: Any, strength: float | None = None, *, interaction: float = 1.0, **shared: Any
) -> Hamiltonian:
    """-Σ J (c†_i c_j + h.c.) + `interaction` Σ (n_i - ½)(n_j - ½) + Σ h_i (n_i - ½).

    The other arguments are as for `heisenberg`.
    """
    refuse_parameters(shared, "pairing")
    return kitaev(lattice, strength, pairing=0.0, interaction=interaction, **shared)


def kitaev(
    lattice: Any,
    strength: float | None = None,
    *,
    pairing: float = 1.0,
    interaction: float = 0.0,
    **shared: Any,
) -> Hamiltonian:
    """As `t_v` with its `interaction`, plus `pairing` Σ (c_i c_j + h.c.) over the bonds (i, j).

    The chemical potential is minus `mean_field`. The other arguments are as for `heisenberg`.
    """
    sample = Sample(lattice, strength, **shared)
    bonds = sample.lattice.bonds
    if pairing and not sample.lattice.is_directed:
        text = (
            "the pairing changes sign with a bond's direction, which an undirected graph, or one "
            "with edges both ways, leaves to their order; give each edge once, in a directed graph "
            "or as a list to lattice.graph"
        )
        warnings.warn(text, FallbackWarning, 2)
    # c_i c_j + h.c. = i (A_i B_j + B_i A_j) / 2, which changes sign with the bond's direction.
    pairs = check_real("pairing", pairing) / 2 * np.sign(bonds[:, 1] - bonds[:, 0])
    return sample.hamiltonian(
        *_hopping(sample.pairs, sample.couplings()),
        terms_on("AB", bonds, pairs),
        terms_on("BA", bonds, pairs),
        _repulsion(bonds, interaction),
        terms_on("N", sample.lattice.sites, sample.fields / 2),
    )


def anderson_hubbard(
    lattice: Any,
    strength: float | None = None,
    *,
    interaction: float = 1.0,
    magnetic_disorder: float = 0.0,
    **shared: Any,
) -> Hamiltonian:
    """-Σ J (c†_is c_js + h.c.) + `interaction` Σ (n_i↑ - ½)(n_i↓ - ½) + Σ (h_i ± b_i)(n_is - ½).

    Site i has the modes 2i (up, plus sign) and 2i + 1. The Zeeman field b is uniform in
    ±`magnetic_disorder`. The other arguments are as for `heisenberg`.
    """
    sample = Sample(lattice, strength, **shared)
    bonds, up = 2 * sample.pairs, 2 * sample.lattice.sites
    couplings = sample.couplings()
    zeeman = sample.uniform(check_real("magnetic_disorder", magnetic_disorder), len(up))
    return sample.hamiltonian(
        *_hopping(bonds, couplings),
        *_hopping(bonds + 1, couplings),
        _repulsion(np.column_stack([up, up + 1]), interaction),
        terms_on("N", up, (sample.fields + zeeman) / 2),
        terms_on("N", up + 1, (sample.fields - zeeman) / 2),
        lattice=sample.lattice.with_modes(2),
    )


def _hopping(bonds: np.ndarray, couplings: np.ndarray) -> tuple[Terms, Terms]:
    """c†_i c_j + h.c. = i (A_i B_j - B_i A_j) / 2."""
    return terms_on("AB", bonds, -couplings / 2), terms_on("BA", bonds, couplings / 2)


def _repulsion(pairs: np.ndarray, interaction: float) -> Terms:
    """The Hermitian string A_i B_i A_j B_j is -(2n_i - 1)(2n_j - 1)."""
    return terms_on("NN", pairs, -check_real("interaction", interaction) / 4)
