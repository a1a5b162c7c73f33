"""Where an operator sits and how far it reaches.

That follows from sums over its strings, so a divided operator needs one small reduction.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from liouv.algebra.operator import Operator, arrays_of
from liouv.algebra.strings import letter_of, position_in, site_of
from liouv.algebra.weights import heaviest_site
from liouv.lattice import Lattice
from liouv.results.divided import DividedOperator, piece_of, team_holding
from liouv.results.observables.boundary import boundary_contact
from liouv.results.observables.decay import fit_decay
from liouv.runtime.kernels.jit import kernel


class Places:
    """The sites that hold some modes, and the distances among them.

    Site k has the modes ``modes * k`` and up. On most lattices a site is one mode.
    """

    def __init__(self, lattice: Lattice, used_modes: np.ndarray) -> None:
        self.lattice, self.modes = lattice, lattice.modes
        lattice.positions(used_modes)  # names a site that the lattice lacks
        self.sites = np.unique(used_modes // self.modes)
        self.first_modes = self.modes * self.sites
        self.distances = lattice.distances(self.first_modes, self.first_modes)


class Moments(NamedTuple):
    """Sums of |c|² over strings. Arrays have a row for each of `Places.sites`."""

    total: float
    extent: float  # each string times its diameter
    length: float  # each string times its number of sites
    on_site: np.ndarray  # the strings that act on the site
    on_mode: np.ndarray  # the strings that act on each of its modes
    diagonal: np.ndarray  # σᶻ or 2n - 1 of each mode alone


def moments_of(operator: Operator | DividedOperator, places: Places) -> Moments:
    """Collective, if the operator is divided."""
    team, (strings, coefficients) = team_holding(operator), arrays_of(piece_of(operator))
    with team.together():
        ours = _packed_moments(
            strings.offsets,
            strings.factors,
            np.abs(coefficients) ** 2,
            strings.diagonal_letter,
            places.sites,
            places.modes,
            places.distances,
        )
        packed = team.sum(ours)
    table = packed[3:].reshape(-1, 1 + 2 * places.modes)
    on_mode, diagonal = table[:, 1 : 1 + places.modes], table[:, 1 + places.modes :]
    return Moments(packed[0], packed[1], packed[2], table[:, 0], on_mode, diagonal)


@kernel
def _packed_moments(
    offsets: np.ndarray,
    factors: np.ndarray,
    squares: np.ndarray,
    diagonal_letter: int,
    sites: np.ndarray,
    modes: int,
    distances: np.ndarray,
) -> np.ndarray:
    """The fields of `Moments` in one array: the sums in the paper's Eqs. (5), (S8) and (S9)."""
    packed = np.zeros(3 + len(sites) * (1 + 2 * modes))
    table = packed[3:].reshape(len(sites), 1 + 2 * modes)
    touched = np.empty(len(sites), np.int64)
    # A factor's row is looked up, unless the sites are numbered too sparsely for a table.
    dense = len(sites) > 0 and sites[-1] - sites[0] < 16 * len(sites) + len(factors)
    rows = np.zeros(sites[-1] - sites[0] + 1 if dense else 0, np.int64)
    if dense:
        for row, site in enumerate(sites):
            rows[site - sites[0]] = row
    for string, square in enumerate(squares):
        if square == 0:
            continue
        count, extent = 0, 0.0
        for k in range(offsets[string], offsets[string + 1]):
            site, mode = divmod(site_of(factors[k]), modes)
            row = rows[site - sites[0]] if dense else position_in(sites, site)
            table[row, 1 + mode] += square
            if (
                offsets[string + 1] - offsets[string] == 1
                and letter_of(factors[k]) == diagonal_letter
            ):
                table[row, 1 + modes + mode] += square
            if count and touched[count - 1] == row:  # a site's modes are neighbours in a string
                continue
            table[row, 0] += square
            for earlier in range(count):
                extent = max(extent, distances[row, touched[earlier]])
            touched[count] = row
            count += 1
        packed[0] += square
        packed[1] += square * extent
        packed[2] += square * count
    return packed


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
