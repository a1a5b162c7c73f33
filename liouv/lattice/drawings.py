"""Telling positions that only draw a graph from the places of its sites.

`points` has a row for each site, and `ends` the two rows that each bond joins.
"""

import numpy as np

_GAP = 1.43  # more than √2, so that the diagonals of a square do not stand out
_SLACK = 1.01


def wraps_around(points: np.ndarray, ends: np.ndarray) -> bool:
    """Whether a few long bonds lead from one side back to the other, across all the short ones.

    A periodic graph looks so when it is laid out flat. One whose bonds have many lengths does not.
    """
    vectors = np.abs(points[ends[:, 0]] - points[ends[:, 1]])
    lengths = np.linalg.norm(vectors, axis=1)
    for spans, extent in zip(vectors.T, np.ptp(points, axis=0), strict=True):
        long = spans > _SLACK * extent / 2
        if not 0 < long.sum() <= len(long) / 3:
            continue
        step = spans[~long].max()
        across = spans[long].min() > max(_GAP * step, extent - _SLACK * step)
        stand_out = lengths[long].min() > _GAP * np.median(lengths[~long])
        if across and stand_out and _are_joined(ends[long], ends[~long], len(points)):
            return True
    return False


def is_bent(points: np.ndarray, ends: np.ndarray) -> bool:
    """Whether this is networkx's drawing of a periodic triangular or hexagonal lattice.

    Its rows are √3/2 apart, and it lifts column i by 0.01 i², so that no bond hides another.
    """
    rises = np.abs(points[ends[:, 0], -1] - points[ends[:, 1], -1])
    between_rows = np.isclose(rises, np.sqrt(3) / 2, rtol=0, atol=1e-4)
    return bool(between_rows.mean() > 0.1 and np.isclose(rises, 0.01, rtol=0, atol=1e-6).any())


def is_layout(points: np.ndarray, ends: np.ndarray) -> bool:
    """Whether the points are scaled as networkx's layouts are, and are no even lattice."""
    if np.abs(points.mean(axis=0)).max() > 1e-6 or abs(np.abs(points).max() - 1) > 1e-6:
        return False
    lengths = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    steps = [np.diff(np.unique(axis.round(6))) for axis in points.T]
    return not (_are_equal(lengths) or all(map(_are_equal, steps)))


def _are_equal(lengths: np.ndarray) -> bool:
    return not len(lengths) or lengths.max() <= _SLACK * lengths.min()


def _are_joined(pairs: np.ndarray, bonds: np.ndarray, count: int) -> bool:
    from scipy.sparse import csgraph, csr_matrix

    links = csr_matrix((np.ones(len(bonds)), tuple(bonds.T.astype(np.int32))), (count, count))
    component = csgraph.connected_components(links, directed=False)[1]
    return bool(np.any(component[pairs[:, 0]] == component[pairs[:, 1]]))
