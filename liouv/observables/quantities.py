"""The quantities of the paper and its supplement."""

import math
import warnings
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from liouv.algebra.jit import kernel
from liouv.algebra.operator import Operator, arrays_of
from liouv.algebra.weights import heaviest_site, site_weights
from liouv.errors import SearchWarning
from liouv.lattice import Lattice
from liouv.lattice.graphs import interaction_graph
from liouv.observables.boundary import boundary_contact
from liouv.observables.decay import fit_decay
from liouv.results import Result
from liouv.results.result import Figures

_FIGURES = ("commutator_norm", "binarity", "binarity_error", "objective", "norm")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Observables:
    """What is measured on one normalised operator; docs/method.md defines each quantity.

    Those that need a search, such as `commutator_norm` or `drift`, are NaN for a bare operator.
    `weights` are those of `sites`, and are left out of `to_dict`.
    """

    basis_size: int
    commutator_norm: float = math.nan
    binarity: float = math.nan
    binarity_error: float = math.nan
    objective: float = math.nan
    norm: float = math.nan
    centre: int
    overlap: float
    drifted: bool
    drift: float
    range: float
    locality: float
    ipr: float
    correlation_length: float
    fit_r_squared: float
    fit_failure: str
    boundary_weight: float
    start_fidelity: float = math.nan
    final_fidelity: float = math.nan
    added_strings: int = 0
    added_amplitude: float = math.nan
    sites: np.ndarray
    weights: np.ndarray

    def to_dict(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)[:-2]}

    def __repr__(self) -> str:
        return "\n".join(f"{name:<19}{value}" for name, value in self.to_dict().items())


def observe(subject: Result | Operator, lattice: Lattice | None = None) -> Observables:
    """The observables of a result, or of a bare operator on `lattice`.

    A result brings its lattice; if it has none, distance is counted along the terms of H.
    """
    if isinstance(subject, Result):
        return _Observer(subject, lattice).of_record(subject)
    if not isinstance(subject, Operator) or not isinstance(lattice, Lattice):
        raise TypeError("observe needs a result, or an operator and its lattice")
    shape = _Geometry(lattice, subject.sites).measure(subject, np.zeros(0, np.int64))
    if text := boundary_contact(lattice, shape["sites"], shape["weights"])[1]:
        warnings.warn(text, SearchWarning, stacklevel=2)
    return Observables(basis_size=len(subject), norm=subject.norm(), **shape)


def observe_history(result: Result, lattice: Lattice | None = None) -> list[Observables]:
    """The observables after each expansion of a search."""
    observer = _Observer(result, lattice)
    return [observer.of_record(record) for record in result.history]


class WeightMap(NamedTuple):
    """Each weight with its distance and, if there are coordinates, its vector from the centre."""

    weights: Any
    distances: Any
    displacements: Any
    dimension: int | None


def weight_map(subject: Result | Operator, lattice: Lattice | None = None) -> WeightMap:
    if isinstance(subject, Result):
        lattice, subject = lattice or lattice_for(subject), subject.operator
    if lattice is None:
        raise TypeError("a bare operator needs its lattice")
    sites, weights = site_weights(subject)
    centre = [sites[np.argmax(weights)]]
    vectors = (
        None if lattice.coordinates is None else lattice.displacements(centre, sites)[0].tolist()
    )
    distances = lattice.distances(centre, sites)[0]
    return WeightMap(weights.tolist(), distances.tolist(), vectors, lattice.dimension)


def lattice_for(result: Result) -> Lattice:
    return result.lattice or interaction_graph(result.hamiltonian)


class _Geometry:
    """The distances among some sites, looked up once for all operators on them."""

    def __init__(self, lattice: Lattice, sites: np.ndarray) -> None:
        self._lattice, self._sites = lattice, sites
        self._distances = lattice.distances(sites, sites)

    def measure(self, operator: Operator, start_sites: np.ndarray) -> dict[str, Any]:
        strings, coefficients = arrays_of(operator)
        sites, weights = site_weights(operator)
        if not len(sites):
            raise ValueError("an operator that is zero or the identity has no place")
        shares = np.abs(coefficients) ** 2
        shares /= shares.sum()
        centre = heaviest_site(sites, weights, start_sites)
        from_centre = self._distances[np.searchsorted(self._sites, centre)]
        decay = fit_decay(from_centre[np.searchsorted(self._sites, sites)], weights)
        singles = np.flatnonzero(strings.lengths == 1)
        on_centre = (
            strings.factors[strings.offsets[singles]] == 4 * centre + strings.diagonal_letter
        )
        positions = np.searchsorted(self._sites, strings.factors >> 2)
        drift = from_centre[np.searchsorted(self._sites, start_sites)]
        return {
            "centre": centre,
            "overlap": float(shares[singles[on_centre]].sum()),
            "drifted": len(drift) > 0 and centre not in start_sites,
            "drift": float(drift.min()) if len(drift) else math.nan,
            "range": _mean_extent(strings.offsets, positions, shares, self._distances),
            "locality": float(shares @ strings.lengths),
            "ipr": float(1 / (weights @ weights)),
            "correlation_length": decay.length,
            "fit_r_squared": decay.r_squared,
            "fit_failure": decay.failure,
            "boundary_weight": boundary_contact(self._lattice, sites, weights)[0],
            "sites": sites,
            "weights": weights,
        }


class _Observer:
    def __init__(self, result: Result, lattice: Lattice | None) -> None:
        self._result = result
        operators = [record.operator for record in result.history]
        sites = np.unique(np.concatenate([item.sites for item in (result.start, *operators)]))
        self._geometry = _Geometry(lattice or lattice_for(result), sites)
        final = arrays_of(result.operator)[0]
        # Row k: where each string of the final operator stands in expansion k, or -1.
        self._rows = [arrays_of(item)[0].positions_of(final) for item in operators]
        self._added_by = np.argmax(np.array(self._rows) >= 0, axis=0)

    def of_record(self, record: Figures) -> Observables:
        result, index = self._result, record.index
        final, rows = arrays_of(result.operator)[1], self._rows[index]
        shared = np.vdot(final[rows >= 0], arrays_of(record.operator)[1][rows[rows >= 0]])
        added = np.abs(final[(self._added_by == index) & (final != 0)])
        return Observables(
            basis_size=record.basis_size,
            **{name: getattr(record, name) for name in _FIGURES},
            **self._geometry.measure(record.operator, result.start.sites),
            start_fidelity=abs(result.start.inner(record.operator)) ** 2,
            final_fidelity=float(abs(shared) ** 2),
            added_strings=len(added),
            added_amplitude=float(np.exp(np.log(added).mean())) if len(added) else math.nan,
        )


@kernel
def _mean_extent(
    offsets: np.ndarray, positions: np.ndarray, shares: np.ndarray, distances: np.ndarray
) -> float:
    total = 0.0
    for row, share in enumerate(shares):
        extent = 0.0
        for a in range(offsets[row], offsets[row + 1]):
            for b in range(offsets[row], a):
                extent = max(extent, distances[positions[a], positions[b]])
        if share:
            total += share * extent
    return total
