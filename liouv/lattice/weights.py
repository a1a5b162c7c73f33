"""The weights of a graph's edges, from wherever they are given to one for each bond."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from liouv.errors import FallbackWarning, plain_number

# What an edge attribute or a file's column of weights may be called, the likeliest first.
WEIGHT_NAMES = ("weight", "weights", "coupling", "j", "jij", "j ij", "hopping", "w", "strength")


class WeightedEdges(np.ndarray):
    """Pairs of sites with their `weights`. An array computed from it has None for those."""

    weights: np.ndarray | None = None


def with_weights(pairs: np.ndarray, weights: np.ndarray) -> WeightedEdges:
    edges = pairs.view(WeightedEdges)
    edges.weights = weights
    return edges


def edge_weights(edges: Any, data: list[Any], choice: Any, count: int) -> np.ndarray | None:
    """A weight, or NaN, for each of `count` edges; `choice` is the `weights` of `graph`.

    `data` holds the third item of each edge: a number, or its attributes.
    """
    if choice is False or choice is np.False_:
        return None
    if choice is not None and not isinstance(choice, str | bool | np.bool_):
        values = np.array([_real(value) for value in np.ravel(np.array(choice, object))])
        if len(values) != count or np.isnan(values).any():
            raise ValueError(f"the graph has {count} edges and needs as many finite weights")
        return values
    if isinstance(edges, WeightedEdges):
        if edges.weights is None:
            text = (
                "these edges were computed from weighted ones and lost the weights; pass "
                "weights=edges.weights to lattice.graph, or weights=False"
            )
            warnings.warn(text, FallbackWarning, 3)
        return edges.weights
    if data and all(isinstance(item, Mapping) for item in data):
        keys = list(dict.fromkeys(key for item in data for key in item))
        name = choice if isinstance(choice, str) else weight_name(keys)
        numeric = (
            k for item in data for k, value in item.items() if plain_number(value) is not None
        )
        if name is None and choice is None and (unread := next(numeric, None)) is not None:
            text = (
                f"the edge attribute {unread!r} is not taken as a weight; name it 'weight', or "
                f"give lattice.graph weights={unread!r} or weights=False"
            )
            warnings.warn(text, FallbackWarning, 3)
        data = [item.get(name) for item in data] if name in keys else []
    if not data and choice is not None:
        what = f"attribute {choice!r}" if isinstance(choice, str) else "weights"
        raise ValueError(f"the edges have no {what}")
    return np.array([_real(item) for item in data]) if data else None


def weight_name(names: list[Any]) -> Any:
    """The one of `names` that stands for the weight, or None."""
    spelled = {str(name).lower().replace("_", " "): name for name in reversed(names)}
    return next((spelled[name] for name in WEIGHT_NAMES if name in spelled), None)


def loop_fields(
    pairs: np.ndarray, weights: np.ndarray | None, sites: np.ndarray, dropped: bool = False
) -> np.ndarray | None:
    """The weight of each site's edge to itself, or 0. With weights that are `dropped`, none."""
    loops = pairs[:, 0] == pairs[:, 1]
    if not loops.any() or dropped:
        return None
    looped, counts = np.unique(pairs[loops, 0], return_counts=True)
    bare = pairs[loops & (True if weights is None else np.isnan(weights)), 0]
    if weights is None or len(bare):
        raise ValueError(f"an edge joins site {bare[0]} to itself, and has no weight for its field")
    if counts.max() > 1:
        raise ValueError(
            f"several edges join site {looped[counts.argmax()]} to itself, as its field"
        )
    fields = np.zeros(len(sites))
    fields[np.searchsorted(sites, pairs[loops, 0])] = weights[loops]
    return fields


def bond_weights(pairs: np.ndarray, weights: np.ndarray | None) -> np.ndarray | None:
    """The weights in the order of `simple_bonds`; NaN where an edge is repeated with another."""
    if weights is None:
        return None
    ordered = np.sort(pairs, axis=1)
    _, first, bond = np.unique(ordered, axis=0, return_index=True, return_inverse=True)
    bond, chosen = bond.ravel(), weights[first]
    chosen[bond[weights != chosen[bond]]] = np.nan
    if len(repeated := np.flatnonzero((np.bincount(bond) > 1) & ~np.isnan(chosen))):
        text = (
            f"the weighted bond {tuple(ordered[first[repeated[0]]].tolist())} is listed again, but "
            f"counts once ({len(repeated)} bonds are); to add them up, list each with its sum"
        )
        warnings.warn(text, FallbackWarning, 3)
    return chosen[np.argsort(first)]


def _real(value: Any) -> float:
    try:
        number = float(value) if isinstance(value, str) else plain_number(value)
    except ValueError:
        return np.nan
    real = number is not None and not number.imag and abs(number) < np.inf
    return float(number.real) if real and number is not None else np.nan
