"""Exact l-bits of a small system, by diagonalisation."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator, arrays_of, wrap
from liouv.algebra.strings import Strings
from liouv.errors import SearchWarning
from liouv.results import LbitSet
from liouv.results.axes import spin_on
from liouv.results.eigenbasis import Eigenbasis, spin_values
from liouv.runtime.kernels.compiling import clock
from liouv.search.calls.inputs import checked_hamiltonian, lattice_of
from liouv.search.driver.options import OPTIONS
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.setting import Setting

_MOST_SITES = 12  # one more makes each l-bit a list of gigabytes
_SETTLED = 1e-6  # a gain of weight that ends the relabelling
_DEGENERATE = 1e-12  # of the largest energy


def exact_lbits(
    hamiltonian: Any, *, like: LbitSet | None = None, lattice: Any = None, axis: str = "auto"
) -> LbitSet:
    """An exact l-bit for every site of a system of up to 12, by diagonalising H.

    Each eigenstate is given the label of one product state, within its block of H's matrix. The
    labels first maximise the overlaps with the sites' spins. They are then changed for as long as
    the l-bits gain weight on those and on H's own terms, which makes them more local where spins
    resonate. Under MPI every rank does the whole work.

    Parameters
    ----------
    hamiltonian, lattice, axis
        As for `find_lbit`.
    like
        What `find_lbits` returned for all sites. The labels then maximise the overlap with those
        l-bits, across all blocks. Use it to compare couplings, since these depend on the labels.

    Returns
    -------
    LbitSet
        The l-bits commute and are orthonormal by construction. Each is written out in strings only
        when it is asked for.
    """
    from scipy.sparse.csgraph import connected_components

    began, operator = clock(), checked_hamiltonian(hamiltonian)
    if (count := len(operator.sites)) > _MOST_SITES:
        raise ValueError(
            f"exact_lbits diagonalises up to {_MOST_SITES} sites, and H has {count}; "
            "find_lbits takes any number"
        )
    axis, lattice = OPTIONS["axis"].check("axis", axis), lattice_of(hamiltonian, operator, lattice)
    # Along the fields H falls into blocks, and in each of them a conserved part is only a number.
    numbering = Numbering([operator])
    own = [spin_on(site, operator, {"axis": axis}) for site in operator.sites]
    setting = Setting.of(operator, numbering, axis, own)

    def matrix_of(item: Any) -> Any:
        encoded = numbering.encode(item)
        return encoded.to_operator().to_sparse(count)

    matrix = matrix_of(setting.rest)
    matrix = matrix if matrix.data.imag.any() else matrix.real
    blocks = connected_components(matrix != 0, directed=False)[1]
    members = [np.flatnonzero(blocks == block) for block in range(blocks.max() + 1)]
    levels, columns = zip(
        *(np.linalg.eigh(matrix[s][:, s].toarray()) for s in members), strict=True
    )
    spins = spin_values(np.arange(len(blocks)), count, operator.fermionic)

    def expectations(probes: Iterable[Operator]) -> np.ndarray:
        """Of each probe in each eigenstate. A block's eigenstates take its members' places."""
        rows = []
        for probe in probes:
            sparse, row = matrix_of(probe), np.zeros(len(blocks))
            sparse = sparse if np.iscomplexobj(matrix) else sparse.real
            for states, vectors in zip(members, columns, strict=True):
                row[states] = (vectors.conj() * (sparse[states][:, states] @ vectors)).sum(0).real
            rows.append(row)
        return np.array(rows)

    if like is None:
        strings = Strings.join([arrays_of(item)[0] for item in (operator, *own)])
        strings = strings.distinct()[0]
        probes = expectations(
            wrap(strings.take(np.array([k])), np.ones(1)) for k in range(len(strings))
        )
        order = _local_labels(spins, expectations(own), probes, members)
    else:
        order = _labels(spins, expectations(_checked(like, operator)), [np.arange(len(blocks))])
    energies = np.zeros(len(blocks))
    energies[np.concatenate(members)] = np.concatenate(levels)
    energies, least_gap = energies[order], min(np.diff(each).min(initial=np.inf) for each in levels)
    is_degenerate = least_gap <= _DEGENERATE * np.abs(energies).max()
    if setting.charges is not None:
        energies += matrix_of(numbering.decode(setting.charges.part)).diagonal().real[order]
    texts: tuple[str, ...] = ()
    if is_degenerate:
        texts = ("H has degenerate levels, so these l-bits are one choice among many",)
        warnings.warn(texts[0], SearchWarning, stacklevel=2)
    return LbitSet(
        results=Eigenbasis(
            hamiltonian=operator,
            lattice=lattice,
            blocks=blocks,
            vectors=np.concatenate([block.ravel() for block in columns]),
            labels=np.argsort(order),
            energies=energies,
            axis=axis,
        ),
        mutual_commutators=np.zeros((count, count)),
        mutual_errors=np.zeros((count, count)),
        overlaps=np.eye(count),
        duplicates=[],
        warnings=texts,
        seconds=clock() - began,
    )


def _labels(spins: np.ndarray, guides: np.ndarray, members: list[np.ndarray]) -> np.ndarray:
    """Each product state's eigenstate, so that Σ_i spin_i ⟨guide_i⟩ is largest in each block."""
    from scipy.optimize import linear_sum_assignment

    order = np.empty(spins.shape[1], int)
    for states in members:
        gains = spins[:, states].T @ guides[:, states]
        order[states] = states[linear_sum_assignment(gains, maximize=True)[1]]
    return order


def _local_labels(
    spins: np.ndarray, guides: np.ndarray, probes: np.ndarray, members: list[np.ndarray]
) -> np.ndarray:
    """Each l-bit's projection on the `probes` is its next guide, so that weight never falls."""
    weight = -1.0
    while True:
        order = _labels(spins, guides, members)
        projections = spins @ probes[:, order].T / len(order)
        if (reached := (projections**2).sum()) < weight + _SETTLED:
            return order
        weight, guides = reached, projections @ probes


def _checked(like: LbitSet, hamiltonian: Operator) -> list[Operator]:
    if not isinstance(like, LbitSet):
        raise TypeError(f"like must be the result of find_lbits, not {type(like).__name__}")
    if like.results[0].hamiltonian != hamiltonian:
        raise ValueError("the l-bits given as like belong to another Hamiltonian")
    if [result.site for result in like.results] != hamiltonian.sites.tolist():
        raise ValueError("like needs one l-bit for each site of H, in the order of the sites")
    return like.operators
