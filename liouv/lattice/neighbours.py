"""The pairs of sites within a distance, in time linear in their number."""

import itertools
import sys

import numpy as np

from liouv.lattice.geometry import Lattice, adjacency, short_periods, shortest_images

_ROUNDING = 1e-9
_SAME_SHELL = 1e-3  # of a distance, since files round their coordinates
_SAMPLED_SITES = 16
_DENSE_SHARE = 0.1  # if so many of all pairs are near, trying each is linear too


def estimated_pairs(lattice: Lattice, reach: float | None) -> float:
    """About how many pairs `pairs_within` gives, from the neighbours of a few sites."""
    count = len(lattice)
    if reach is None:
        return count * (count - 1) / 2
    origins = np.random.default_rng(0).choice(lattice.sites, _SAMPLED_SITES)
    groups = np.array_split(origins, min(_SAMPLED_SITES, count // 10**4 + 1))
    near = sum(
        np.sum(lattice.distances(group, lattice.sites) - _ROUNDING <= reach) for group in groups
    )
    return count * (near / _SAMPLED_SITES - 1) / 2


def pairs_within(lattice: Lattice, reach: float | None) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of sites i < j at a distance up to `reach`, ascending, and those distances."""
    if reach is None or estimated_pairs(lattice, reach) >= _DENSE_SHARE * len(lattice) ** 2 / 2:
        return _among_all(lattice, sys.float_info.max if reach is None else reach)
    search = _along_bonds if lattice.coordinates is None else _in_space
    rows, columns, lengths = search(lattice, reach)
    return lattice.sites[np.column_stack([rows, columns])], lengths


def further_reach(lattice: Lattice, count: int) -> float:
    """A distance within which lie the first `count` shells beyond the bonds."""
    if lattice.coordinates is None or not len(lattice.bonds):
        return count + 1
    ends = lattice.coordinates[lattice.positions(lattice.bonds)]
    vectors = shortest_images(lattice, ends[:, 1] - ends[:, 0])
    return (count + 1) * float(np.linalg.norm(vectors, axis=1).max())


def further_shells(lattice: Lattice, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs that are no bonds, at the `count` least distances that such pairs have.

    Returns those pairs, the number of each one's distance from 0, and the distances.
    """
    pairs, lengths = pairs_within(lattice, further_reach(lattice, count))
    ours, bonds = (
        np.sort(lattice.positions(ends), axis=1) @ [len(lattice), 1]
        for ends in (pairs, lattice.bonds)
    )
    apart = ~np.isin(ours, bonds)
    pairs, lengths = pairs[apart], lengths[apart]
    ascending = np.sort(lengths)
    distances = ascending[np.diff(ascending, prepend=-1) > _SAME_SHELL * ascending]
    shells = np.searchsorted(distances, lengths, "right") - 1
    return pairs[shells < count], shells[shells < count], distances[:count]


def _among_all(lattice: Lattice, reach: float) -> tuple[np.ndarray, np.ndarray]:
    sites, pairs, lengths = lattice.sites, [], []
    for origins in np.array_split(sites, len(sites) // 256 + 1):
        distances = lattice.distances(origins, sites)
        rows, columns = np.nonzero((origins[:, None] < sites) & (distances - _ROUNDING <= reach))
        pairs.append(np.column_stack([origins[rows], sites[columns]]))
        lengths.append(distances[rows, columns])
    return np.concatenate(pairs), np.concatenate(lengths)


def _in_space(lattice: Lattice, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A k-d tree proposes pairs among the periodic images, and the lattice measures them."""
    from scipy.spatial import KDTree

    places, periods = lattice.coordinates, short_periods(lattice)
    assert places is not None
    inverse = np.linalg.pinv(periods) if len(periods) else periods.T
    turns = places @ inverse
    points = places - np.floor(turns) @ periods
    turns -= np.floor(turns)
    radius = reach + 2 * _ROUNDING + 1e-12 * np.abs(places).max()
    margins = radius * np.linalg.norm(inverse, axis=0)  # the radius, in units of each period
    # The shortest image of a pair is never more than two periods away.
    ranges = [range(-most, most + 1) for most in np.minimum(2, margins // 1 + 1).astype(int)]
    tree, keys = KDTree(points), []
    for step in itertools.product(*ranges):
        near = np.flatnonzero(np.all(np.abs(turns + step - 0.5) <= 0.5 + margins, axis=1))
        if len(near):
            images = KDTree(points[near] + np.array(step) @ periods)
            found = tree.sparse_distance_matrix(images, radius, output_type="ndarray")
            rows, columns = found["i"], near[found["j"]]
            keys.append((rows * len(places) + columns)[rows < columns])
    rows, columns = np.divmod(np.unique(np.concatenate(keys)), len(places))
    vectors = shortest_images(lattice, places[columns] - places[rows])
    lengths = np.sqrt(np.einsum("ad,ad->a", vectors, vectors))
    kept = lengths - _ROUNDING <= reach
    return rows[kept], columns[kept], lengths[kept]


def _along_bonds(lattice: Lattice, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A breadth-first search from all sites at once; `front` holds the pairs at one distance."""
    from scipy import sparse

    links = adjacency(lattice)
    links = (links + links.T).astype(bool)
    front = sparse.identity(len(lattice), bool, "csr")
    behind, found = front, [np.zeros((3, 0), np.int64)]
    for distance in range(1, int(min(reach + _ROUNDING, len(lattice))) + 1):
        front, behind = front @ links > front + behind, front
        if not front.nnz:
            break
        rows, columns = sparse.triu(front).nonzero()
        found.append(np.array([rows, columns, np.full(len(rows), distance)]))
    rows, columns, lengths = np.concatenate(found, axis=1)
    order = np.lexsort((columns, rows))
    return rows[order], columns[order], lengths[order].astype(float)
