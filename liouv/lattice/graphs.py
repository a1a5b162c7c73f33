"""Lattices from any graph."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from liouv.algebra.labels import MAX_SITE
from liouv.algebra.operator import Operator, arrays_of
from liouv.lattice.geometry import Lattice, simple_bonds


def graph(edges: Any, coordinates: Any = None) -> Lattice:
    """A lattice from pairs of site numbers, or from a networkx graph.

    `coordinates` has a row per site in ascending order, or maps each node to its row; a networkx
    graph's node attribute "pos" serves as well. Without them, distance is graph distance.
    Nodes that are not site numbers are numbered in the graph's order. An edge listed twice, in
    either direction, is one bond. Edge weights are not read.

    >>> graph([(0, 1), (1, 5), (5, 0), (5, 9)]).distances([0], [5, 9])
    array([[1., 2.]])
    """
    if is_graph(edges):
        nodes = list(edges.nodes)
        places = dict(edges.nodes(data="pos"))
        if coordinates is None and all(place is not None for place in places.values()):
            coordinates = places
        if all(isinstance(node, numbers.Integral) and int(node) >= 0 for node in nodes):
            nodes.sort()
            number = {node: node for node in nodes}
        else:
            number = {node: index for index, node in enumerate(nodes)}
        bonds = _checked_bonds([(number[a], number[b]) for a, b in edges.edges()])
        sites = np.array(list(number.values()), np.int64)
    else:
        bonds = _checked_bonds(edges)
        sites = np.unique(bonds)
        nodes = sites.tolist()
    centre = len(sites) // 2
    if coordinates is not None:
        coordinates = _checked_coordinates(coordinates, nodes)
        centre = int(np.argmin(((coordinates - coordinates.mean(axis=0)) ** 2).sum(axis=1)))
    return Lattice(
        name="graph",
        sites=sites,
        bonds=simple_bonds(bonds),
        centre=int(sites[centre]),
        coordinates=coordinates,
        nodes=None if nodes == sites.tolist() else tuple(nodes),
    )


def is_graph(value: Any) -> bool:
    """Whether `value` is a networkx graph, which is told without importing networkx."""
    return hasattr(value, "nodes") and hasattr(value, "edges")


def term_sites(operator: Operator) -> Any:
    """A sparse matrix with a 1 where a term (row) acts on one of the operator's sites (column)."""
    strings = arrays_of(operator)[0]
    columns = np.searchsorted(strings.sites, strings.factors >> 2)
    return sparse.csr_array((np.ones(len(columns)), columns, strings.offsets))


def interaction_graph(hamiltonian: Operator) -> Lattice:
    """The graph that joins every two sites on which one term acts."""
    sites, touches = hamiltonian.sites, term_sites(hamiltonian)
    pairs = np.column_stack((touches.T @ touches).nonzero())
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    centre = int(sites[len(sites) // 2])
    return Lattice(name="graph of H's terms", sites=sites, bonds=sites[pairs], centre=centre)


def _checked_bonds(edges: Any) -> np.ndarray:
    try:
        bonds = np.array(list(edges))
    except (TypeError, ValueError):
        bonds = np.zeros(0)
    if bonds.ndim != 2 or bonds.shape[1] != 2 or bonds.dtype.kind not in "iu":
        raise ValueError("a graph needs at least one edge, and each is a pair of site numbers")
    if bonds.min() < 0 or bonds.max() > MAX_SITE:
        raise ValueError(f"site numbers run from 0 to {MAX_SITE:.0e}")
    if len(loops := bonds[bonds[:, 0] == bonds[:, 1]]):
        raise ValueError(f"an edge joins site {loops[0, 0]} to itself")
    return bonds.astype(np.int64)


def _checked_coordinates(coordinates: Any, nodes: list[Any]) -> np.ndarray:
    if isinstance(coordinates, Mapping):
        if missing := [node for node in nodes if node not in coordinates]:
            raise ValueError(f"node {missing[0]!r} has no coordinates")
        coordinates = [coordinates[node] for node in nodes]
    rows = np.array(coordinates, float, ndmin=1)
    if len(rows) != len(nodes) or rows.ndim > 2 or not np.isfinite(rows).all():
        raise ValueError(
            f"the graph has {len(nodes)} sites and needs as many rows of finite coordinates, "
            f"not an array of shape {rows.shape}"
        )
    return rows.reshape(len(nodes), -1)
