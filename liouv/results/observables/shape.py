"""Where an operator sits and how far it reaches, from its moments."""

import math
from typing import Any, NamedTuple

import numpy as np

from liouv.algebra.operator import Operator
from liouv.algebra.weights import heaviest_site
from liouv.lattice import Lattice
from liouv.results import DividedOperator
from liouv.results.observables.boundary import boundary_contact
from liouv.results.observables.decay import fit_decay
from liouv.results.observables.moments import Moments, Places, moments_of

NO_START = np.zeros(0, np.int64)


class WeightMap(NamedTuple):
    """Each weight with its distance and, if there are coordinates, its vector from the centre."""

    weights: Any
    distances: Any
    displacements: Any
    dimension: int | None


def shape_of(moments: Moments, places: Places, start_sites: np.ndarray) -> dict[str, Any]:
    """The fields of `Observables` that need only the operator and where it started."""
    rows = moments.on_site.nonzero()[0]
    if not len(rows):
        raise ValueError("an operator that is zero or the identity has no place")
    weights = moments.on_site[rows] / moments.on_site.sum()
    start_rows = places.sites.searchsorted(start_sites // places.modes)
    centre, mode = heaviest_site(rows, weights, start_rows), 0
    if places.modes > 1:
        started = start_sites - places.first_modes[centre]
        mode = heaviest_site(np.arange(places.modes), moments.on_mode[centre], started)
    sites, from_centre = places.first_modes[rows] + mode, places.distances[centre]
    decay = fit_decay(places.distances[_core(centre, start_rows)].min(axis=0)[rows], weights)
    return {
        "centre": int(places.first_modes[centre] + mode),
        "overlap": float(moments.diagonal[centre, mode] / moments.total),
        "drifted": len(start_rows) > 0 and centre not in start_rows.tolist(),
        "drift": min(from_centre[start_rows].tolist(), default=math.nan),
        "range": float(moments.extent / moments.total),
        "locality": float(moments.length / moments.total),
        "ipr": float(1 / (weights @ weights)),
        "correlation_length": decay.length,
        "fit_r_squared": decay.r_squared,
        "fit_failure": decay.failure,
        "boundary_weight": boundary_contact(places.lattice, sites, weights)[0],
        "sites": sites,
        "weights": weights,
    }


def map_of(
    operator: Operator | DividedOperator, lattice: Lattice, start_sites: np.ndarray
) -> WeightMap:
    places = Places(lattice, np.concatenate([operator.sites, start_sites]))
    shape = shape_of(moments_of(operator, places), places, start_sites)
    centre, sites = [shape["centre"]], shape["sites"]
    vectors = (
        None if lattice.coordinates is None else lattice.displacements(centre, sites)[0].tolist()
    )
    core = _core(centre[0] // places.modes, start_sites // places.modes) * places.modes
    distances = lattice.distances(core, sites).min(axis=0)
    return WeightMap(shape["weights"].tolist(), distances.tolist(), vectors, lattice.dimension)


def _core(centre: int, start: np.ndarray) -> np.ndarray:
    """Where distance is measured from: the start's sites, unless the centre has left them."""
    return start if centre in start else np.array([centre])
