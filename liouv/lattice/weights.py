"""The weights of a graph's edges, from wherever they are given to one for each bond."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from liouv.errors import plain_number

# What an edge attribute or a file's column of weights may be called, the likeliest first.
WEIGHT_NAMES = ("weight", "weights", "coupling", "j", "jij", "j ij", "hopping", "w", "strength")
# Attributes and columns that are there for people, and cannot change H.
REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}
REMARKS |= {"color", "colour"}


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
            raise ValueError(
                "these edges were computed from weighted ones and lost the weights; pass "
                "weights=edges.weights to lattice.graph, or weights=False"
            )
        return edges.weights
    if all(isinstance(item, Mapping) for item in data):
        names = attribute_names(data)
        name = choice if isinstance(choice, str) else weight_name(names)
        data = [item.get(name) for item in data] if name in names else []
    if not data and choice is not None:
        what = f"attribute {choice!r}" if isinstance(choice, str) else "weights"
        raise ValueError(f"the edges have no {what}")
    return np.array([_real(item) for item in data]) if data else None


def attribute_names(data: list[Any]) -> list[Any]:
    return list(dict.fromkeys(name for item in data for name in item))


def weight_name(names: Iterable[Any]) -> Any:
    """The one of `names` that stands for the weight, or None."""
    spelled = {str(name).lower().replace("_", " "): name for name in names}
    return next((spelled[name] for name in WEIGHT_NAMES if name in spelled), None)


def other_attributes(data: list[Any]) -> tuple[str, ...]:
    """The edge attributes beside the weight that hold numbers or words, and so could change H."""
    attributes = [item for item in data if isinstance(item, Mapping)]
    names = {
        name
        for item in attributes
        for name, value in item.items()
        if isinstance(value, str) or plain_number(value) is not None
    }
    names.discard(weight_name(attribute_names(attributes)))
    return tuple(sorted(str(name) for name in names if str(name).lower() not in REMARKS))


def loop_fields(pairs: np.ndarray, weights: np.ndarray | None, sites: np.ndarray) -> Any:
    """The weight of each site's edge to itself, or 0. None if no site has such an edge."""
    loops = pairs[:, 0] == pairs[:, 1]
    if not loops.any():
        return None
    looped = pairs[loops, 0]
    values = np.full(len(looped), np.nan) if weights is None else weights[loops]
    if len(bare := looped[np.isnan(values)]):
        raise ValueError(f"an edge joins site {bare[0]} to itself, and has no weight for its field")
    distinct, counts = np.unique(looped, return_counts=True)
    if len(repeated := distinct[counts > 1]):
        raise ValueError(f"several edges join site {repeated[0]} to itself, as its field")
    fields = np.zeros(len(sites))
    fields[np.searchsorted(sites, looped)] = values
    return fields


def bond_weights(pairs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weights in the order of `simple_bonds`; NaN where an edge is repeated with another."""
    _, first, bond = np.unique(np.sort(pairs), axis=0, return_index=True, return_inverse=True)
    bond, chosen = bond.ravel(), weights[first]
    chosen[bond[weights != chosen[bond]]] = np.nan
    return chosen[np.argsort(first)]


def _real(value: Any) -> float:
    """NaN for what is no real and finite number."""
    try:
        number = float(value) if isinstance(value, str) else plain_number(value)
    except ValueError:
        return np.nan
    if number is None or number.imag or not abs(number) < np.inf:
        return np.nan
    return float(number.real)
