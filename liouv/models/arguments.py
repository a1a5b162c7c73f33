"""The arguments that all models share, from the forms in which users give them."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from liouv.errors import FallbackWarning, check_integer, check_real, plain_number
from liouv.lattice.conversion import as_lattice, site_number
from liouv.lattice.crystals import hypercubic, sides_of
from liouv.lattice.geometry import Lattice, grid_of, short_periods
from liouv.lattice.graphs import is_graph
from liouv.lattice.neighbours import estimated_pairs, further_reach, further_shells
from liouv.lattice.sizes import MODEL_BYTES, check_fits, check_model_fits

Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None


def lattice_or_shape(value: Any, periodic: Any = None) -> Lattice:
    """A lattice on which a model fits in memory. A shape stands for the hypercubic one."""
    if not (isinstance(value, Lattice) or is_graph(value)):
        sides = sides_of(value)
        check_model_fits(sides)
        return hypercubic(sides, True if periodic is None else periodic)
    if periodic is not None:
        raise ValueError("periodic applies to a shape; a Lattice has its own boundaries")
    lattice = as_lattice(value)
    check_fits(
        f"a model on the lattice {lattice.name} has {len(lattice):,} sites",
        (len(lattice) + len(lattice.bonds)) * MODEL_BYTES,
        "choose a smaller shape or graph",
    )
    return lattice


def generator_of(seed: Any) -> np.random.Generator | None:
    if isinstance(seed, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence):
        return np.random.default_rng(seed)
    if np.ndim(seed) == 1 and len(seed):
        return np.random.default_rng([check_integer("seed", word) for word in seed])
    return None if seed is None else np.random.default_rng(check_integer("seed", seed))


def site_fields(fields: Any, lattice: Lattice) -> np.ndarray:
    """The fields in the order of the sites, from a list, the lattice's shape or a mapping."""
    if isinstance(fields, Mapping):
        return _reals("the fields", _by_site(fields, lattice))
    values = _reals("the fields", fields)
    if values.shape == (len(lattice),):
        return values
    grid = grid_of(lattice)
    if grid is not None and values.squeeze().shape == tuple(n for n in grid[0] if n > 1):
        return values.reshape(grid[0])[tuple(grid[1].T)]
    if values.shape == (len(lattice), 1):
        return values[:, 0]
    shaped = f" or an array of shape {grid[0]}" if grid is not None and len(grid[0]) > 1 else ""
    raise ValueError(
        f"the lattice has {len(lattice)} sites and needs a flat list of as many fields{shaped}, "
        f"not one of shape {values.shape}"
    )


def bond_couplings(coupling: Any, lattice: Lattice, default: float = 1.0) -> float | np.ndarray:
    """J for all bonds, or for each. If none is given, the edges' weights or else the `default`."""
    if coupling is None:
        if lattice.other_attributes:
            raise ValueError(
                f"the edge attribute {lattice.other_attributes[0]!r} could change H, and is not "
                "used; name the attribute with the couplings, as in lattice.graph(..., "
                'weights="weight"), or pass weights=False there, or give the model its coupling'
            )
        coupling = default if lattice.weights is None else "weight"
    if isinstance(coupling, str):
        return _weights(coupling, lattice)
    if isinstance(coupling, Mapping):
        coupling = _by_bond(coupling, lattice)
    if plain_number(coupling) is not None or not np.ndim(coupling):
        return check_real("coupling", coupling)
    values = _reals("the couplings", coupling)
    if values.shape != (len(lattice.bonds),):
        raise ValueError(
            f"the lattice has {len(lattice.bonds)} bonds, so coupling is one number or a flat "
            f"list of as many, not one of shape {values.shape}"
        )
    return values


def refuse_weights(lattice: Lattice, cause: str) -> None:
    """For a model that has no coupling for each bond."""
    if lattice.weights is not None:
        raise ValueError(
            f"{cause}, so it cannot use the weights of the edges; drop them with "
            "lattice.graph(..., weights=False) or --ignore-weights"
        )


def further_pairs(given: Any, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """The second, third and further neighbours, and the coupling of each pair."""
    values = _reals("further_couplings", given)
    if values.ndim > 1:
        raise ValueError("further_couplings is J₂, or a flat list J₂, J₃, …")
    if not (count := values.size):
        return lattice.bonds[:0], values
    reach = further_reach(lattice, count)
    check_fits(
        f"{count} further_couplings reach to the distance {reach:.3g}",
        estimated_pairs(lattice, reach) * MODEL_BYTES,
        "give fewer",
    )
    pairs, shells, distances = further_shells(lattice, count)
    if len(distances) < count:
        raise ValueError(
            f"there are {count} further_couplings, but beyond its bonds the lattice has "
            f"neighbours at only {len(distances)} distances"
        )
    periods = np.linalg.norm(short_periods(lattice), axis=1)
    if len(periods) and periods.min() <= 2 * distances[-1] * (1 + 1e-9):
        text = (
            f"further_couplings reach to the distance {distances[-1]:.3g}, half way round the "
            "lattice or more; a pair counts once, at its shortest distance"
        )
        warnings.warn(text, FallbackWarning, 3)
    return pairs, values.reshape(-1)[shells]


def chosen_fields(strength: float | None, fields: Any, lattice: Lattice) -> Any:
    """The fields that were given or that the graph brings, or None if they are to be drawn."""
    if isinstance(fields, str) and (fields != "weight" or lattice.fields is None):
        raise ValueError(
            'fields are numbers, or "weight" for a graph with weighted edges from a site to itself'
        )
    if isinstance(fields, str) or (strength is None and fields is None):
        fields = lattice.fields
    if (strength is None) == (fields is None):
        raise ValueError("give either a disorder strength or the fields")
    if lattice.fields is not None and not (
        fields is not None and np.array_equal(site_fields(fields, lattice), lattice.fields)
    ):
        text = (
            "the edges from a site to itself hold fields, which are not used; give neither a "
            "strength nor fields to use them"
        )
        warnings.warn(text, FallbackWarning, 3)
    return fields


def _weights(name: str, lattice: Lattice) -> np.ndarray:
    if name != "weight":
        raise ValueError(
            f'coupling is a number, one for each bond, or "weight", not {name!r}; '
            "lattice.graph(..., weights=NAME) takes the weights from another edge attribute"
        )
    if lattice.weights is None:
        raise ValueError('coupling="weight" needs a graph whose edges have weights')
    if len(unknown := np.flatnonzero(np.isnan(lattice.weights))):
        raise ValueError(
            f"the bond {tuple(lattice.bonds[unknown[0]].tolist())} has no real and finite weight, "
            "or is listed twice with different ones; lattice.graph(..., weights=False) or "
            "--ignore-weights drops all weights"
        )
    return lattice.weights.copy()


def _reals(what: str, given: Any) -> np.ndarray:
    try:
        values = np.asarray(given)
        if values.dtype == object:
            values = np.array([plain_number(item) for item in values.flat]).reshape(values.shape)
    except ValueError:
        raise ValueError(f"{what} have rows of different lengths") from None
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all() or np.ma.is_masked(given):
        raise ValueError(f"{what} must be real and finite numbers")
    return values.astype(float)


def _site_numbers(keys: list[Any], lattice: Lattice) -> list[int]:
    """As `site_number` for each key, without a pass over the lattice for each."""
    grid = grid_of(lattice)
    places = lattice.nodes or (() if grid is None else map(tuple, grid[1].tolist()))
    known = dict(zip(places, lattice.sites.tolist(), strict=False))
    return [known[key] if key in known else site_number(key, lattice) for key in keys]


def _by_site(given: Mapping[Any, Any], lattice: Lattice) -> list[Any]:
    positions = lattice.positions(_site_numbers(list(given), lattice))
    counts = np.bincount(positions, minlength=len(lattice))
    if len(wrong := np.flatnonzero(counts != 1)):
        raise ValueError(f"site {lattice.sites[wrong[0]]} has {counts[wrong[0]]} fields, not one")
    values = list(given.values())
    return [values[index] for index in np.argsort(positions)]


def _by_bond(given: Mapping[Any, Any], lattice: Lattice) -> list[Any]:
    if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in given):
        raise TypeError(
            "a mapping of couplings has pairs of sites as its keys, as in {(0, 1): 0.5}"
        )
    ends = _site_numbers([end for pair in given for end in pair], lattice)
    values: dict[tuple[int, int], Any] = {}
    for first, second, value in zip(ends[::2], ends[1::2], given.values(), strict=True):
        if values.setdefault((min(first, second), max(first, second)), value) != value:
            raise ValueError(f"the bond {(first, second)} has two different couplings")
    bonds = [(first, second) for first, second in np.sort(lattice.bonds, axis=1).tolist()]
    if stray := values.keys() - set(bonds):
        raise ValueError(f"{min(stray)} has a coupling but is no bond of the lattice")
    if missing := [bond for bond in bonds if bond not in values]:
        raise ValueError(f"the bond {missing[0]} has no coupling")
    return [values[bond] for bond in bonds]
