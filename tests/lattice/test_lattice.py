import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from liouv import lattice, models
from liouv.errors import FallbackWarning
from liouv.lattice import neighbours
from liouv.lattice.geometry import fields_of, stored_lattice
from liouv.results.observables.boundary import feels_boundary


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
        (lambda: lattice.ladder(3, legs=10**9), "legs=1000000000"),
        (lambda: lattice.graph([(0, 1.5)]), "pair of site numbers"),
        (lambda: lattice.graph([(0, 1)], weights=[1, 2]), "1 edges"),
        (lambda: lattice.graph(nx.path_graph(2), weights="J"), "no attribute 'J'"),
        (lambda: lattice.graph([]), "at least one edge"),
        (lambda: lattice.graph([(0, 1)], [[0, 0]]), "2 sites"),
        (lambda: lattice.unit_cell([[1]], [[0]], [(0, 1, [1])], 3), "sites below 1"),
    ],
)
def test_bad_lattices(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


@pytest.mark.filterwarnings("error")
def test_nodes_that_spell_numbers_keep_them():
    source = nx.parse_edgelist(["30 1", "1 2", "2 0"])
    for edges in (source, list(source.edges), np.array([[30.0, 1], [1, 2], [2, 0]])):
        built = lattice.graph(edges, {"0": 0, "1": 2, "2": 1, "30": 3})
        assert built.bonds.tolist() == [[30, 1], [1, 2], [2, 0]]
        assert built.coordinates.ravel().tolist() == [0, 2, 1, 3]
    for nodes in (["2", "1", "end"], [-1, 0, 1], ["1", "01", "2"]):
        with pytest.warns(FallbackWarning, match=f"node {nodes[0]!r} is site 0"):
            assert lattice.graph(nx.path_graph(nodes)).sites.tolist() == [0, 1, 2]


@pytest.mark.filterwarnings("error")
def test_weights_come_from_wherever_the_edges_hold_them():
    source = nx.Graph([(0, 1, {"J": 5}), (1, 2, {"J": 7})])
    table = pd.DataFrame({"weight": [5, 7], "target": [1, 2], "source": [0, 1]})
    triples = [(0, 1, 5), (1, 2, "7")]
    with pytest.warns(FallbackWarning, match="repeat a bond, which counts once"):
        assert lattice.graph([*triples, (1, 0, 5)]).weights.tolist() == [5, 7]
    for edges in (source, source.edges, table, triples, {(0, 1): 5, (1, 2): 7}):
        built = lattice.graph(edges)
        assert (built.bonds.tolist(), built.weights.tolist()) == ([[0, 1], [1, 2]], [5, 7])
    unusual = nx.Graph([(0, 1, {"Jz": 5, "colour": "red"})])
    assert lattice.graph(unusual, weights="Jz").weights.tolist() == [5]
    assert lattice.graph(unusual).other_attributes == ("Jz",)
    assert lattice.graph(pd.DataFrame({"i": [0], "j": [1], "J": [5]})).weights.tolist() == [5]
    counted = lattice.graph(pd.DataFrame({"i": [0], "j": [1], "sample": [5]}))
    assert counted.weights is None and counted.other_attributes == ("sample",)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_thin_lattice_is_no_piece_of_a_larger_one(periodic):
    def feels(where):
        built = models.heisenberg(where, 0)
        return feels_boundary(built.lattice, built, np.array([where.centre]))

    for build in (lattice.hypercubic, lattice.triangular, lattice.honeycomb, lattice.kagome):
        assert [feels(build(shape, periodic)) for shape in [(9, 1), (1, 9), (9, 2)]] == [True] * 3
        assert feels(build((9, 9), periodic)) is False
    assert feels(lattice.hypercubic((9, 9, 1), periodic))
    assert feels(lattice.hypercubic(9, periodic)) is False


def test_the_dimension_counts_the_directions_in_which_sites_lie():
    path = [(0, 1), (1, 2), (2, 3)]
    assert lattice.graph(path, [[k, 2 * k, 5] for k in range(4)]).dimension == 1
    assert lattice.graph(path, [[0, 0, 1], [0, 1, 1], [1, 1, 1], [1, 0, 1]]).dimension == 2
    assert lattice.hypercubic((5, 1, 4)).dimension == 2


def test_the_modes_of_a_site_are_stored():
    spinful = lattice.hypercubic(3).with_modes(2)
    fields = fields_of(spinful)
    assert stored_lattice(fields | {"name": "renamed"}).modes == 2
    del fields["modes"]  # as up to format 3
    assert stored_lattice(fields).modes == 2


def placed(source, places=None):
    nx.set_node_attributes(source, places or {node: node for node in source}, "pos")
    return source


@pytest.mark.parametrize("sides", [(4, 6), (3, 8), (12, 12)])
@pytest.mark.parametrize(
    "build",
    [
        nx.hexagonal_lattice_graph,
        nx.triangular_lattice_graph,
        lambda *sides, periodic: placed(nx.grid_2d_graph(*sides, (False, periodic))),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_drawing_of_a_periodic_graph_is_no_geometry(build, sides):
    assert lattice.graph(build(*sides, periodic=False)).coordinates is not None
    with pytest.warns(FallbackWarning, match="drawing of a periodic graph"):
        assert lattice.graph(build(*sides, periodic=True)).coordinates is None
    assert lattice.graph(build(*sides, periodic=True), False).coordinates is None


@pytest.mark.parametrize("build", [nx.hexagonal_lattice_graph, nx.triangular_lattice_graph])
@pytest.mark.parametrize("sides", [(4, 6), (4, 120)])
def test_a_bent_drawing_is_refused_as_real_space(build, sides):
    torus = build(*sides, periodic=True)
    for more in ({"periods": np.eye(2) * 12}, {"coordinates": dict(torus.nodes(data="pos"))}):
        with pytest.raises(ValueError, match="bends its rows"):
            lattice.graph(torus, **more)


@pytest.mark.filterwarnings("error")
def test_true_places_stay_and_layouts_go():
    wide_ladder = nx.grid_2d_graph(9, 2)
    wide_ladder = placed(wide_ladder, {(x, y): (x, 3 * y) for x, y in wide_ladder})
    for source in (
        wide_ladder,
        placed(nx.complete_graph(6)),
        nx.random_geometric_graph(30, 0.4, seed=1),
    ):
        assert lattice.graph(source).coordinates is not None
    torus = placed(nx.grid_2d_graph(5, 4, periodic=True))
    assert lattice.graph(torus, periods=[[5, 0], [0, 4]]).distances([0], [19]) == 2**0.5
    assert lattice.graph(torus, periods=[]).distances([0], [19]) == 5
    with pytest.warns(FallbackWarning, match="taken as open"):
        lattice.graph(torus, list(torus))
    with pytest.raises(ValueError, match="one vector or a box's sides"):
        lattice.graph(torus, periods=[5, 4])
    with pytest.warns(FallbackWarning, match="drawing layout"):
        assert lattice.graph(placed(torus, nx.spring_layout(torus, seed=1))).coordinates is None


@pytest.mark.parametrize(
    "built",
    [
        lattice.hypercubic(90),
        lattice.hypercubic((2, 60)),
        lattice.hypercubic((3, 3, 30), (True, False, True)),
        lattice.ladder(50),
        lattice.triangular((2, 80)),
        lattice.kagome((9, 8)),
        lattice.honeycomb((12, 9), False),
        lattice.graph(nx.random_geometric_graph(150, 0.1, seed=1), False),
    ],
    ids=repr,
)
def test_the_neighbour_search_finds_the_pairs_of_the_full_table(built, monkeypatch):
    monkeypatch.setattr(neighbours, "_DENSE_SHARE", 2)
    table = built.distances(built.sites, built.sites)
    for reach in (0.5, 1, 3**0.5, 2, 5.2):
        pairs, lengths = neighbours.pairs_within(built, reach)
        assert pairs.tolist() == np.argwhere(np.triu(table <= reach + 1e-9, 1)).tolist()
        assert np.allclose(lengths, table[tuple(pairs.T)], rtol=1e-14)


def test_a_very_long_term_joins_its_sites_in_a_ring():
    from liouv import Operator
    from liouv.lattice.graphs import interaction_graph

    terms = {" ".join(f"Z{site}" for site in range(1000)): 1, "X0 X5 X9": 1}
    with pytest.warns(FallbackWarning, match="only consecutive sites"):
        joined = interaction_graph(Operator(terms))
    assert len(joined.bonds) == 1003
    assert joined.distances([0], [9, 999, 20]).tolist() == [[1, 1, 12]]
