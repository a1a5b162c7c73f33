import itertools

import networkx as nx
import numpy as np
import pytest

from liouv import lattice


@pytest.mark.parametrize(
    "built, sites, coordination",
    [
        (lattice.hypercubic(5), 5, 2),
        (lattice.hypercubic((3, 4)), 12, 4),
        (lattice.hypercubic((3, 3, 3)), 27, 6),
        (lattice.ladder(3), 6, 3),
        (lattice.triangular((3, 3)), 9, 6),
        (lattice.triangular((5, 4)), 20, 6),
        (lattice.honeycomb((2, 2)), 8, 3),
        (lattice.honeycomb((3, 4)), 24, 3),
        (lattice.kagome((2, 2)), 12, 4),
        (lattice.kagome((4, 3)), 36, 4),
        # The smallest periodic sizes have neither loops nor doubled bonds.
        (lattice.hypercubic(1), 1, 0),
        (lattice.hypercubic(2), 2, 1),
        (lattice.hypercubic((2, 2)), 4, 2),
        (lattice.hypercubic((1, 5)), 5, 2),
        (lattice.ladder(1), 2, 1),
        (lattice.ladder(2), 4, 2),
        (lattice.triangular((1, 1)), 1, 0),
        (lattice.triangular((2, 2)), 4, 3),
        (lattice.honeycomb((1, 1)), 2, 1),
        (lattice.kagome((1, 1)), 3, 2),
    ],
    ids=repr,
)
def test_bonds_are_exactly_the_pairs_at_distance_one(built, sites, coordination):
    assert len(built) == sites
    assert len(built.bonds) == sites * coordination // 2
    assert set(np.bincount(built.bonds.ravel(), minlength=sites)) == {coordination}
    close = np.argwhere(np.triu(np.isclose(built.distances(built.sites, built.sites), 1)))
    assert sorted(map(sorted, built.bonds.tolist())) == close.tolist()


def test_open_boundaries():
    assert len(lattice.hypercubic((3, 4), False).bonds) == 17
    assert len(lattice.hypercubic((3, 4), (True, False)).bonds) == 21
    assert len(lattice.ladder(4, False, legs=3).bonds) == 17
    assert len(lattice.kagome((2, 2), False).bonds) == 17
    assert lattice.hypercubic((4, 4), False).centre == 10


@pytest.mark.parametrize("shape", [(2, 9), (7, 3), (5, 5)])
def test_skew_distances_are_the_shortest_over_all_images(shape):
    built = lattice.triangular(shape)
    shifts = np.array(list(itertools.product(range(-6, 7), repeat=2))) @ built.periods
    vectors = built.coordinates[:, None, None] - built.coordinates[None, :, None] + shifts
    expected = np.linalg.norm(vectors, axis=3).min(axis=2)
    assert np.allclose(built.distances(built.sites, built.sites), expected)


def test_graph_distance_is_networkx_s():
    source = nx.relabel_nodes(nx.random_regular_graph(3, 20, seed=1), lambda node: 7 * node)
    built = lattice.graph(source)
    expected = nx.floyd_warshall_numpy(source, built.sites)
    assert np.array_equal(built.distances(built.sites, built.sites), expected)


def test_named_nodes_bring_their_positions():
    source = nx.grid_2d_graph(3, 3)
    nx.set_node_attributes(source, {node: node for node in source}, "pos")
    built = lattice.graph(source)
    assert built.centre == 4
    assert built.distances([0], [8])[0, 0] == pytest.approx(8**0.5)


@pytest.mark.parametrize(
    "build, cause",
    [
        (lambda: lattice.hypercubic((3, 0)), "at least 1"),
        (lambda: lattice.kagome(4), "2 sides"),
        (lambda: lattice.hypercubic((10**5, 10**5)), "limit"),
        (lambda: lattice.graph([(1, 1)]), "itself"),
        (lambda: lattice.graph([]), "at least one edge"),
        (lambda: lattice.graph([(0, 1)], [[0, 0]]), "2 sites"),
        (lambda: lattice.unit_cell([[1]], [[0]], [(0, 1, [1])], 3), "sites below 1"),
    ],
)
def test_bad_lattices(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
