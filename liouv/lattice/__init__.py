"""Geometry: sites, bonds and distances."""

from liouv.lattice.crystals import (
    heavy_hex,
    honeycomb,
    hypercubic,
    kagome,
    ladder,
    triangular,
    unit_cell,
)
from liouv.lattice.geometry import Lattice
from liouv.lattice.graphs import graph, points

__all__ = [
    "Lattice",
    "graph",
    "heavy_hex",
    "honeycomb",
    "hypercubic",
    "kagome",
    "ladder",
    "points",
    "triangular",
    "unit_cell",
]
