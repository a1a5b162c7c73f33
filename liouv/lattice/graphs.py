"""Lattices from any graph."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from liouv.algebra.labels import MAX_SITE
from liouv.algebra.operator import Operator, arrays_of
from liouv.errors import FallbackWarning, plain_number
from liouv.lattice.drawings import is_bent, is_layout, wraps_around
from liouv.lattice.geometry import Lattice, simple_bonds
from liouv.lattice.weights import bond_weights, edge_weights, loop_fields, other_attributes

_LONGEST_CLIQUE = 256  # sites of one term, whose pairs take memory quadratic in them
_NUMBER_AS_TEXT = re.compile(r"\s*([0-9]{1,19})(?:\.0*)?\s*")


def graph(
    edges: Any, coordinates: Any = None, *, periods: Any = None, weights: Any = None
) -> Lattice:
    """A lattice from a list of edges, or from a graph of networkx or rustworkx.

    Nodes that are site numbers, also as text, keep them. Otherwise all nodes are numbered in the
    graph's order. An edge listed twice, in either direction, is one bond. A weighted edge from a
    site to itself is that site's field, which a model uses if it is given no strength.

    Parameters
    ----------
    edges
        Such a graph, pairs of site numbers, triples that end with a weight, or a pandas
        table with the columns "source" and "target".
    coordinates
        A row per site in ascending order, or a mapping from node to row. By default a networkx
        graph's node attribute "pos" serves, unless it only draws the graph. Without coordinates,
        or with False, distance is the number of bonds between two sites.
    periods
        The translations under which the coordinates repeat, as rows; an empty list for none.
    weights
        One number for each edge, or the name of the edge attribute that holds it. A model takes
        them as its couplings. By default the edges' own weights are kept, and False drops them.
    """
    nodes, sites, pairs, data = _parts(edges)
    values = edge_weights(edges, data, weights, len(pairs))
    has_weights = bool(data) or getattr(edges, "weights", None) is not None
    fields = None if has_weights and weights is False else loop_fields(pairs, values, sites)
    is_bond = pairs[:, 0] != pairs[:, 1]
    pairs = pairs[is_bond]
    bonds = simple_bonds(pairs)
    if not len(bonds):
        raise ValueError("a graph needs at least one edge between two sites")
    arrows = len(np.unique(pairs, axis=0))
    each_both_ways = len(pairs) == arrows == 2 * len(bonds)
    if len(pairs) > len(bonds) and (values is not None or not each_both_ways):
        _warn(
            f"{len(pairs) - len(bonds)} of the {len(pairs)} edges repeat a bond, which counts "
            "once; to add them up, list each bond once with its whole weight"
        )
    places = _places(edges, coordinates, periods, nodes, sites, np.searchsorted(sites, bonds))
    centre = len(sites) // 2 if places is None else _central_row(places)
    has_arrows = not is_graph(edges) or any("DiGraph" in c.__name__ for c in type(edges).__mro__)
    return Lattice(
        name="graph",
        sites=sites,
        bonds=bonds,
        centre=int(sites[centre]),
        coordinates=places,
        periods=_checked_periods(periods, places),
        weights=None if values is None else bond_weights(pairs, values[is_bond]),
        other_attributes=other_attributes(data) if weights is None else (),
        fields=fields,
        is_directed=has_arrows and arrows == len(bonds),
        nodes=None if nodes == sites.tolist() else tuple(nodes),
    )


def points(positions: Any, *, periods: Any = None) -> Lattice:
    """Atoms at their `positions`, with no bonds. `models.power_law` couples them by distance.

    Each has a row of coordinates, or one number along a line. Atom k is site k, and the one nearest
    to their mean is the centre. `periods` are as for `graph`.
    """
    if isinstance(positions, Mapping | str) or not hasattr(positions, "__len__"):
        raise TypeError(f"positions are a row for each atom, not a {type(positions).__name__}")
    sites = np.arange(len(positions))
    if len(sites) < 2:
        raise ValueError(f"give the positions of at least two atoms, not {len(sites)}")
    places = _checked_coordinates(positions, sites.tolist(), sites)
    _, firsts, places_of = np.unique(places, axis=0, return_index=True, return_inverse=True)
    if len(twins := np.flatnonzero(firsts[places_of.ravel()] != sites)):
        raise ValueError(f"atom {twins[0]} is at the same position as an earlier one")
    return Lattice(
        name="points",
        sites=sites,
        bonds=np.zeros((0, 2), np.int64),
        centre=_central_row(places),
        coordinates=places,
        periods=_checked_periods(periods, places),
    )


def _central_row(places: np.ndarray) -> int:
    return int(np.argmin(((places - places.mean(axis=0)) ** 2).sum(axis=1)))


def is_graph(value: Any) -> bool:
    """Whether `value` is a graph of networkx or rustworkx, which is told without importing them."""
    return hasattr(value, "nodes") and hasattr(value, "edges")


def term_sites(operator: Operator) -> Any:
    """A sparse matrix with a 1 where a term (row) acts on one of the operator's sites (column)."""
    strings = arrays_of(operator)[0]
    columns = np.searchsorted(strings.sites, strings.factor_sites)
    return sparse.csr_array((np.ones(len(columns)), columns, strings.offsets))


def interaction_graph(hamiltonian: Operator) -> Lattice:
    """The graph that joins every two sites on which one term acts; a very long term as a ring."""
    sites, touches = hamiltonian.sites, term_sites(hamiltonian)
    is_long = np.diff(touches.indptr) > _LONGEST_CLIQUE
    short, long = touches[~is_long], touches[is_long]
    pairs = np.column_stack((short.T @ short).nonzero())
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    if is_long.any():
        _warn(
            f"H has terms on over {_LONGEST_CLIQUE} sites, in which only consecutive sites "
            "count as neighbours; give a lattice to measure distance otherwise"
        )
        following = np.arange(1, len(long.indices) + 1)
        following[long.indptr[1:] - 1] = long.indptr[:-1]
        rings = np.column_stack([long.indices, long.indices[following]])
        pairs = simple_bonds(np.concatenate([pairs, rings]))
    centre = int(sites[len(sites) // 2])
    return Lattice(name="graph of H's terms", sites=sites, bonds=sites[pairs], centre=centre)


def _parts(edges: Any) -> tuple[list[Any], np.ndarray, np.ndarray, list[Any]]:
    """The nodes, their site numbers, the pairs of sites, and the third item of each edge."""
    if hasattr(edges, "weighted_edge_list"):  # rustworkx, whose edges carry any object
        nodes, listed = sorted(edges.node_indices()), list(edges.weighted_edge_list())
        if all(edge[2] is None for edge in listed):
            listed = [edge[:2] for edge in listed]
        return nodes, np.array(nodes, np.int64), *_split(listed)
    if is_graph(edges):
        number = _site_numbers(list(edges.nodes))
        nodes = sorted(number, key=number.__getitem__)
        listed = [(number[a], number[b], more) for a, b, more in edges.edges(data=True)]
        return nodes, np.array([number[node] for node in nodes], np.int64), *_split(listed)
    pairs, data = _split(edges)
    sites = np.unique(pairs)
    return sites.tolist(), sites, pairs, data


def _as_site(node: Any) -> int | None:
    if isinstance(node, str):
        match = _NUMBER_AS_TEXT.fullmatch(node)
        return int(match[1]) if match else None
    number = node if type(node) is int else plain_number(node)
    return int(number) if isinstance(number, int | float) and number % 1 == 0 else None


def _site_numbers(nodes: list[Any]) -> dict[Any, int]:
    sites = {node: site for node in nodes if (site := _as_site(node)) is not None}
    if len({site for site in sites.values() if 0 <= site <= MAX_SITE}) == len(nodes):
        return sites
    in_order = {node: index for index, node in enumerate(nodes)}
    if moved := [node for node, site in sites.items() if site != in_order[node]]:
        _warn(
            "not all nodes of the graph are distinct site numbers, so all are numbered in the "
            f"graph's order: node {moved[0]!r} is site {in_order[moved[0]]}"
        )
    return in_order


def _split(edges: Any) -> tuple[np.ndarray, list[Any]]:
    """The pairs of sites, and the third item of each edge if the edges have one."""
    data: list[Any] = []
    if isinstance(edges, np.ndarray) and edges.shape[1:] == (2,) and edges.dtype.kind in "iu":
        pairs = np.asarray(edges)
    else:
        try:
            listed = _rows_of_frame(edges) if hasattr(edges, "columns") else edges
            if isinstance(edges, Mapping) and all(isinstance(key, tuple) for key in edges):
                listed = [(*pair, weight) for pair, weight in edges.items()]
            rows = [() if isinstance(edge, str) else tuple(edge) for edge in listed]
            widths = set(map(len, rows))
            ends = [[_as_site(node) for node in row[:2]] for row in rows]
            pairs = np.array(ends if widths in ({2}, {3}) else [], np.int64)
            data = [row[2] for row in rows] if widths == {3} else []
        except (TypeError, ValueError, OverflowError):
            pairs = np.zeros(0)
    if not len(pairs):
        raise ValueError(
            "a graph needs at least one edge, and each is a pair of site numbers, with a weight "
            "on all of them or on none"
        )
    if pairs.min() < 0 or pairs.max() > MAX_SITE:
        raise ValueError(f"site numbers run from 0 to {MAX_SITE:.0e}")
    return pairs.astype(np.int64), data


def _rows_of_frame(frame: Any) -> Any:
    """The edges in a pandas table. Its headings are those of the two ends and of attributes."""
    if not all(isinstance(name, str) for name in frame.columns):
        return frame.to_numpy(object)
    names = {name.lower(): name for name in frame.columns}
    has_ends = {"source", "target"} <= names.keys()
    source, target = (names["source"], names["target"]) if has_ends else frame.columns[:2]
    return [(row.pop(source), row.pop(target), row) for row in frame.to_dict("records")]


def _places(
    source: Any, given: Any, periods: Any, nodes: list[Any], sites: np.ndarray, ends: np.ndarray
) -> np.ndarray | None:
    """The coordinates that were `given`, or else the graph's "pos" unless that is a drawing."""
    is_own = given is None
    if is_own and is_graph(source) and not hasattr(source, "weighted_edge_list"):
        given = {node: at for node, at in source.nodes(data="pos") if at is not None} or None
    if given is None or given is False:
        return None
    if is_own and len(given) < len(nodes):
        doubt = 'only some nodes have a "pos"'
    else:
        rows = _checked_coordinates(given, nodes, sites)
        if is_bent(rows, ends) and (periods is not None or not is_own):
            raise ValueError(
                "these positions are networkx's drawing of a periodic lattice, which bends its "
                "rows; give the true coordinates, or coordinates=False to count bonds, or take "
                "liouv.lattice.triangular or honeycomb"
            )
        if periods is not None:
            return rows
        wraps = is_bent(rows, ends) or wraps_around(rows, ends)
        if wraps and not is_own:
            _warn(
                "some bonds span the whole graph, as on a periodic one, but its coordinates are "
                "taken as open; give its periods (--periods), or periods=[] (--open) if it is open"
            )
        if not is_own or not (wraps or is_layout(rows, ends)):
            return rows
        kind = "a drawing layout" if is_layout(rows, ends) else "the drawing of a periodic graph"
        doubt = f'the positions in "pos" look like {kind}'
    _warn(
        f"{doubt}, so distance is counted in bonds; lattice.graph takes coordinates=False to say "
        "so, or coordinates and periods to measure it in space"
    )
    return None


def _checked_coordinates(coordinates: Any, nodes: list[Any], sites: np.ndarray) -> np.ndarray:
    if isinstance(coordinates, Mapping):
        keys = nodes
        if not any(node in coordinates for node in nodes):
            coordinates = {_as_site(key): row for key, row in coordinates.items()}
            keys = sites.tolist()
        if missing := [key for key in keys if key not in coordinates]:
            raise ValueError(f"node {missing[0]!r} has no coordinates")
        coordinates = [coordinates[key] for key in keys]
    try:
        rows = np.array(coordinates, float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise ValueError(f"coordinates are equally many real numbers a site: {error}") from None
    if len(rows) != len(nodes) or rows.ndim > 2 or not rows.size or not np.isfinite(rows).all():
        raise ValueError(
            f"the graph has {len(nodes)} sites and needs as many rows of finite coordinates, "
            f"not an array of shape {rows.shape}"
        )
    return rows.reshape(len(nodes), -1)


def _checked_periods(periods: Any, coordinates: Any) -> np.ndarray | None:
    if periods is None or not np.size(periods):
        return None
    if not isinstance(coordinates, np.ndarray):
        raise ValueError("periods need coordinates")
    rows, axes = np.array(periods, float, ndmin=2), coordinates.shape[1]
    shaped = rows.shape[1:] == (axes,) and np.isfinite(rows).all()
    if not shaped or np.linalg.matrix_rank(rows) < len(rows):
        raise ValueError(f"periods are independent vectors of {axes} finite components: {periods}")
    if np.ndim(periods) == 1 and np.count_nonzero(rows) > 1:
        raise ValueError(
            f"periods={periods} may be one vector or a box's sides; give a row for each vector, "
            f"as in {np.diag(rows[0]).tolist()}"
        )
    return rows


def _warn(text: str) -> None:
    warnings.warn(text, FallbackWarning, 3)
