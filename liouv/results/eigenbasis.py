"""Exact l-bits, kept as H's eigenvectors. On twelve sites each has millions of strings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from liouv.algebra.matrix import terms_of
from liouv.algebra.operator import Operator, arrays_of, wrap
from liouv.lattice import Lattice
from liouv.results.axes import nearest_axes, renamed, spin_on
from liouv.results.base import package_versions
from liouv.results.result import Expansion, Result
from liouv.results.trees import storable

_ROUNDING = 1e-15  # of a coefficient
_KEPT_UP_TO = 10  # sites; the l-bits of more are written out each time that they are asked for


def spin_values(states: np.ndarray, site_count: int, fermionic: bool) -> np.ndarray:
    """σᶻ, or 2n - 1, of each site (a row) in each product state (a column)."""
    values = 1.0 - 2 * (states >> np.arange(site_count)[::-1, None] & 1)
    return -values if fermionic else values


@storable
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Eigenbasis(Sequence[Result]):
    """For each site of H, the `Result` of τ = U σᶻ U†. U takes each product state to an eigenstate.

    Attributes
    ----------
    blocks
        For each product state, the number of the block of H's matrix that it lies in.
    vectors
        Each block's eigenvectors, as the columns of a matrix, flattened one block after the other.
    labels
        The product state of each eigenvector. A block's eigenvectors take the places of its states.
    energies
        For each product state, the energy of its eigenstate.
    axis
        As for a search. The product states are those along the nearest axes.
    """

    hamiltonian: Operator
    lattice: Lattice | None
    blocks: np.ndarray
    vectors: np.ndarray
    labels: np.ndarray
    energies: np.ndarray
    axis: str

    def __len__(self) -> int:
        return len(self.hamiltonian.sites)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(place := range(len(self))[index], range):
            return tuple(map(self.__getitem__, place))
        result = self._written.get(place) or self._result(place)
        if len(self) <= _KEPT_UP_TO:
            self._written[place] = result
        return result

    @cached_property
    def _written(self) -> dict[int, Result]:
        return {}

    def _blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        sizes = np.bincount(self.blocks)
        states = np.split(np.argsort(self.blocks, kind="stable"), np.cumsum(sizes)[:-1])
        for ours, flat in zip(
            states, np.split(self.vectors, np.cumsum(sizes**2)[:-1]), strict=True
        ):
            yield ours, flat.reshape(len(ours), -1)

    def _result(self, place: int) -> Result:
        sites, fermionic = self.hamiltonian.sites, self.hamiltonian.fermionic
        tau, binarity = np.zeros((len(self.blocks),) * 2, self.vectors.dtype), 0.0
        for states, vectors in self._blocks():
            signs = spin_values(self.labels[states], len(sites), fermionic)[place]
            block = tau[np.ix_(states, states)] = vectors * signs @ vectors.conj().T
            binarity += float(np.linalg.norm(block @ block - np.eye(len(block)))) ** 2 / len(tau)
        axes = nearest_axes(self.hamiltonian, sites, self.axis)
        terms, values = arrays_of(self.hamiltonian)
        matrix = wrap(renamed(terms.renumbered(sites), axes), values).to_sparse(len(sites))
        product = (matrix if np.iscomplexobj(tau) else matrix.real) @ tau
        commutator_norm = np.linalg.norm(product - product.conj().T) ** 2 / len(tau)
        strings, coefficients = terms_of(tau, fermionic, _ROUNDING)
        operator = wrap(renamed(strings, axes, back=True).placed_on(sites), coefficients)
        parameters = {"kind": "exact", "alpha": 1.0, "beta": 1.0, "axis": self.axis}
        weights = np.bincount(strings.factor_sites, np.repeat(coefficients**2, strings.lengths))
        figures: dict[str, Any] = {
            "index": 0,
            "operator": operator,
            "commutator_norm": float(commutator_norm),
            "binarity": float(binarity),
            "binarity_error": 0.0,
            "penalties": {},
            "objective": float(commutator_norm + binarity),
            "norm": 1.0,
            "basis_size": len(operator),
            "converged": True,
        }
        effort: Any = dict.fromkeys(
            ("newton_steps", "krylov_iterations", "pairs_per_string", "seconds"), 0
        )
        return Result(
            **figures,
            history=(Expansion(**figures, **effort),),
            stop_reason="exact",
            drifted=bool(place >= len(weights) or weights[place] < weights.max() - 1e-9),
            first_guess="none",
            start=spin_on(sites[place], self.hamiltonian, parameters),
            site=int(sites[place]),
            hamiltonian=self.hamiltonian,
            lattice=self.lattice,
            parameters=parameters,
            versions=package_versions(),
            solver="diagonalisation",
            ranks=1,
            seconds=0.0,
        )
