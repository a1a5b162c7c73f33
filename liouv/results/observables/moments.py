"""The sums over an operator's strings from which its shape follows.

They are additive, so an operator that is divided over ranks needs one small reduction.
"""

from typing import NamedTuple

import numpy as np

from liouv.algebra.operator import Operator, arrays_of
from liouv.algebra.strings import letter_of, site_of
from liouv.lattice import Lattice
from liouv.results.divided import DividedOperator, piece_of, team_holding
from liouv.runtime.kernels.jit import inline, kernel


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


@inline
def _position(sites: np.ndarray, site: int) -> int:
    """Where a site is among the ascending `sites`. NumPy's search is slow to compile."""
    first, length = 0, len(sites)
    while length > 1:
        first += (length >> 1) * (sites[first + (length >> 1)] <= site)
        length -= length >> 1
    return first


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
            row = rows[site - sites[0]] if dense else _position(sites, site)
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
