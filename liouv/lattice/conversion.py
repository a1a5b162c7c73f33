"""Lattices and site numbers from what users pass for them."""

from typing import Any

import numpy as np

from liouv.errors import check_integer, check_real
from liouv.lattice.geometry import Lattice
from liouv.lattice.graphs import graph, is_graph

_SAME_PLACE = 1e-6


def as_lattice(value: Any) -> Lattice:
    """A `Lattice` from one, or from a networkx graph."""
    if isinstance(value, Lattice):
        return value
    if is_graph(value):
        return graph(value)
    raise TypeError(
        f"lattice must be a Lattice or a networkx graph, not {type(value).__name__}; "
        "liouv.lattice.hypercubic takes a shape, and liouv.lattice.graph a list of edges"
    )


def site_number(site: Any, lattice: Lattice | None) -> int:
    """The number of a site that is given by its number or by its place.

    A place is a unit cell (x, y, ...) of a crystal, and the node or the coordinates on a graph.
    Where several sites or modes share a place, one more index picks among them, counting from 0.
    """
    if isinstance(site, list) or (isinstance(site, np.ndarray) and site.ndim == 1):
        site = tuple(np.asarray(site, object).tolist())
    named = lattice is not None and lattice.nodes is not None
    if not isinstance(site, tuple) and not (named and isinstance(site, str)):
        return check_integer("site", site)
    if lattice is None:
        raise ValueError(f"site={site!r} needs a lattice; pass lattice=, or give the site's number")
    here, index = _sites_at(site, lattice), None
    if not len(here) and isinstance(site, tuple) and len(site) > 1:
        here, index = _sites_at(site[:-1], lattice), site[-1]
    if not len(here):
        raise ValueError(f"the lattice has no site at {site!r}; {_how_to_name(lattice)}")
    if index is None and len(here) > 1:
        first = (*site, 0) if isinstance(site, tuple) else (site, 0)
        raise ValueError(
            f"{len(here)} sites or modes share the place {site!r}; add an index from 0 to "
            f"{len(here) - 1}, as in site={first!r}"
        )
    index = 0 if index is None else check_integer("the last index of site", index)
    if index >= len(here) or (len(here) == 1 and len(_sites_at(site, lattice)) == 0):
        raise ValueError(
            f"the lattice has no site at {site!r}: {site[:-1]!r} holds only {len(here)}; "
            + _how_to_name(lattice)
        )
    return int(here[index])


def _sites_at(place: Any, lattice: Lattice) -> np.ndarray:
    if lattice.nodes is not None:
        names = [place, place[0]] if isinstance(place, tuple) and len(place) == 1 else [place]
        here = lattice.sites[[node in names for node in lattice.nodes]]
        # Nodes such as (2, 3) need not stand at those coordinates, so only one reading is tried.
        if len(here) or _has_indexed_nodes(lattice):
            return here
    places = lattice.coordinates if lattice.cells is None else lattice.cells
    if places is None or not isinstance(place, tuple) or len(place) != places.shape[1]:
        return lattice.sites[:0]
    point = [check_real("a coordinate of site", value) for value in place]
    return lattice.sites[np.abs(places - point).max(axis=1) <= _SAME_PLACE]


def _has_indexed_nodes(lattice: Lattice) -> bool:
    return any(isinstance(node, tuple) for node in lattice.nodes or ())


def _how_to_name(lattice: Lattice) -> str:
    if lattice.cells is not None:
        first, last = (tuple(cell.tolist()) for cell in lattice.cells[[0, -1]])
        return f"its cells run from {first} to {last}"
    if lattice.nodes is not None:
        return f"give a node such as {lattice.nodes[0]!r}, or the site's number"
    if lattice.coordinates is not None:
        return f"give coordinates such as {tuple(lattice.coordinates[0].tolist())}, or a number"
    return "it has no coordinates, so give the site's number"
