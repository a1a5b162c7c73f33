"""The conditions of an experiment, as users give them: a product state along z, and noise."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from liouv.algebra.noise import Noise
from liouv.errors import check_choice
from liouv.lattice import Lattice
from liouv.lattice.geometry import adjacency, grid_of
from liouv.search.driver.options import Option

PATTERNS = ("checkerboard", "stripes", "wall")


def signs_of(state: str | np.ndarray, lattice: Lattice) -> np.ndarray:
    """±1 for each site of the lattice. In a pattern, all modes of a site have one sign."""
    if not isinstance(state, str):
        return _listed(state, lattice)
    if state == "checkerboard":
        return 1 - 2 * (_steps_from_corner(lattice) % 2)
    places = lattice.coordinates if lattice.cells is None else lattice.cells
    if places is None:
        raise ValueError(f"the state {state!r} needs a lattice with coordinates; or give its signs")
    extends = np.ptp(places, axis=0) > 0
    layers = np.unique(places[:, extends.argmax()].round(9), return_inverse=True)[1]
    if state == "stripes":
        return 1 - 2 * (layers % 2)
    return np.where(2 * layers <= layers.max(), 1, -1)


def _listed(signs: np.ndarray, lattice: Lattice) -> np.ndarray:
    grid = grid_of(lattice) if signs.ndim > 1 else None
    if grid is not None and signs.shape == grid[0]:
        return signs[tuple(grid[1].T)]
    if signs.shape != (len(lattice),):
        count = " × ".join(map(str, signs.shape))
        raise ValueError(f"the state has {count} signs, but there are {len(lattice)} sites")
    return signs


def _steps_from_corner(lattice: Lattice) -> np.ndarray:
    """Along the axes of a grid, which may be an odd ring; or else along the bonds."""
    cells = lattice.cells
    if cells is not None and len(np.unique(cells, axis=0)) * lattice.modes == len(lattice):
        return cells.sum(axis=1)
    first_modes = slice(None, None, lattice.modes)
    bonds = adjacency(lattice)[first_modes, first_modes]
    corners = np.unique(connected_components(bonds, directed=False)[1], return_index=True)[1]
    steps = dijkstra(bonds, directed=False, indices=corners, min_only=True).astype(int)
    first, second = bonds.nonzero()
    if (steps[first] == steps[second]).any():
        raise ValueError("a lattice with a loop of odd length has no checkerboard; give the signs")
    return np.repeat(steps, lattice.modes)


def _checked_state(name: str, given: Any) -> str | np.ndarray:
    if isinstance(given, str):
        return check_choice(name, given.strip().lower(), PATTERNS)
    signs = np.array(given, ndmin=1)
    if signs.dtype.kind not in "iuf" or not np.all(np.abs(signs) == 1):
        raise ValueError(f"{name} must be a pattern's name or hold only ±1, not {given!r:.60}")
    return signs.astype(int)


def _state_from_flag(text: str) -> str | list[float]:
    return list(map(float, text.split(","))) if "," in text else text


STATE = Option(
    'σᶻ or 2n - 1 of each site at the start: an array of ±1, or "checkerboard", "stripes" or '
    '"wall". The flag takes signs as in --state=1,-1,1.',
    _checked_state,
    _state_from_flag,
    describe=lambda state: state if isinstance(state, str) else state.tolist(),
)


def noise_on(sites: np.ndarray, rates: Mapping[str, Any], known: np.ndarray) -> Noise:
    """From checked `rates`. A list has one for each of the `known` sites."""
    columns = []
    for name in Noise._fields:
        given = np.array(rates.get(name, 0.0))
        if given.ndim and len(given) != len(known):
            raise ValueError(
                f"the noise has {len(given)} rates of {name}, but there are {len(known)} sites"
            )
        columns.append(np.broadcast_to(given, known.shape)[known.searchsorted(sites)])
    return Noise(*columns)


def _checked_rates(name: str, given: Any) -> dict[str, Any]:
    """The rates that are not zero, as numbers and lists."""
    if not isinstance(given, Mapping):
        raise TypeError(f"{name} must be a dict such as {{'dephasing': 0.1}}, not {given!r:.60}")
    checked = {}
    for kind, value in given.items():
        check_choice(f"kind of {name}", kind, Noise._fields)
        rates = np.array(value)
        if rates.dtype.kind not in "iuf" or rates.ndim > 1 or not rates.size:
            raise TypeError(
                f"the rate of {kind} must be a number, or one for each site, not {value!r:.60}"
            )
        if not np.all(np.isfinite(rates) & (rates >= 0)):
            raise ValueError(
                f"the rate of {kind} must be finite and not negative, unlike {value!r:.60}"
            )
        if rates.any():
            checked[kind] = rates.astype(float).tolist()
    return checked


def _rates_from_flags(texts: list[str]) -> dict[str, Any]:
    rates: dict[str, Any] = {}
    for text in texts:
        kind, _, words = text.partition("=")
        if not words or kind.strip() in rates:
            raise ValueError(f"give each kind once, as in dephasing=0.1, not {text!r}")
        numbers = list(map(float, words.split(",")))
        rates[kind.strip()] = numbers if len(numbers) > 1 else numbers[0]
    return rates


NOISE = Option(
    'Rates by the names "dephasing", "depolarising" and "damping", each one number or one for each '
    "site. A circuit has one unit of time of this noise after each period.",
    _checked_rates,
    _rates_from_flags,
    "KIND=RATE",
    repeated=True,
    describe=lambda rates: rates or None,
)
