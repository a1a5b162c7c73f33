import json
import re
import warnings

import networkx as nx
import numpy as np
import pytest
from dense import label_matrix, matrix

from liouv import Operator, lattice, models
from liouv.errors import FallbackWarning
from liouv.lattice import sizes
from liouv.lattice.conversion import site_number
from liouv.models.catalogue import MODELS
from liouv.models.sample import sample_generator

RING = [(0, 1), (1, 2), (2, 3), (3, 0)]
FIELDS = np.array([0.3, -1.1, 0.7, 2.0])


def pauli(label):
    return label_matrix(label, 4)


def lowering(mode):
    return (pauli(f"A{mode}") + 1j * pauli(f"B{mode}")) / 2


def filling(mode):
    return lowering(mode).conj().T @ lowering(mode) - np.eye(16) / 2


def plus_adjoint(array):
    return array + array.conj().T


def exchange(x, y, z, bonds=RING):
    axes = list(zip("XYZ", (x, y, z), strict=True))
    return sum(w * pauli(f"{a}{i} {a}{j}") for i, j in bonds for a, w in axes)


ZEEMAN = sum(h / 2 * pauli(f"Z{site}") for site, h in enumerate(FIELDS))
FREE = sum(h * filling(site) for site, h in enumerate(FIELDS)) - sum(
    plus_adjoint(lowering(i).conj().T @ lowering(j)) for i, j in RING
)
REPULSION = sum(filling(i) @ filling(j) for i, j in RING)
PAIRING = sum(plus_adjoint(lowering(i) @ lowering(j)) for i, j in RING)
EXPECTED = {
    "heisenberg": ({}, exchange(0.25, 0.25, 0.25) + ZEEMAN),
    "bosons": ({}, exchange(-0.5, -0.5, 0) + ZEEMAN),
    "xxz": ({"delta": 2, "coupling": 2}, exchange(0.5, 0.5, 1) + ZEEMAN),
    "xyz": ({"jx": 4, "jy": 2, "jz": -1}, exchange(1, 0.5, -0.25) + ZEEMAN),
    "ising": ({"coupling": 1.5, "interaction": 0.2}, exchange(-1.5, 0, -0.2) - 2 * ZEEMAN),
    "power-law": (
        {"exponent": 2},
        exchange(0.25, 0.25, 0.25) + exchange(1, 1, 1, [(0, 2), (1, 3)]) / 16 + ZEEMAN,
    ),
    "t-v": ({"interaction": 0.6}, FREE + 0.6 * REPULSION),
    "kitaev": ({"pairing": 0.4, "interaction": 0.6}, FREE + 0.6 * REPULSION + 0.4 * PAIRING),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_models_equal_their_formulas(name):
    parameters, expected = EXPECTED[name]
    assert np.allclose(matrix(models.Model(name, 4, **parameters)(None, 0, FIELDS), 4), expected)


def test_anderson_hubbard():
    built = models.anderson_hubbard(2, fields=[0.5, -2], interaction=3)
    expected = 3 * (filling(0) @ filling(1) + filling(2) @ filling(3))
    for up in (0, 1):
        expected -= plus_adjoint(lowering(up).conj().T @ lowering(2 + up))
        expected += 0.5 * filling(up) - 2 * filling(2 + up)
    assert np.allclose(matrix(built, 4), expected)
    assert built.lattice.distances([0], [1, 2, 3]).tolist() == [[0, 1, 1]]


def test_disorder():
    uniform = 7 * np.random.default_rng(3).uniform(-1, 1, 12)
    assert np.array_equal(models.heisenberg((3, 4), 7, seed=3).fields, uniform)
    gaussian = models.hard_core_bosons(20000, 10, seed=1).fields
    assert gaussian.std() * 2.3548 == pytest.approx(10, rel=0.02)
    waves = models.heisenberg(50, 2, seed=1, disorder="quasiperiodic").fields
    assert np.allclose(waves[2:] + waves[:-2], 2 * np.cos(np.pi * (5**0.5 - 1)) * waves[1:-1])
    assert np.abs(waves).max() == pytest.approx(2, rel=0.01)
    terms = models.heisenberg(400, 0, seed=1, bond_disorder=0.5, periodic=False).to_dict()
    couplings = 4 * np.array([terms[f"X{k} X{k + 1}"] for k in range(399)])
    assert 0.5 <= couplings.min() < 0.55 and 1.45 < couplings.max() <= 1.5
    assert terms["X7 X8"] == terms["Z7 Z8"]


@pytest.mark.parametrize(
    "build, cause",
    [
        (lambda: models.Model("heisenburg", 4), "did you mean 'heisenberg'"),
        (lambda: models.Model("xxz", 4, detla=1), "did you mean 'delta'"),
        (lambda: models.heisenberg(4, 1), "needs a seed"),
        (lambda: models.heisenberg(4, -1, seed=0), "negative"),
        (lambda: models.heisenberg(4, fields=[1, 2]), "4 sites"),
        (lambda: models.heisenberg(2, fields=[1, np.nan]), "finite"),
        (lambda: models.heisenberg((2, 3), fields=np.ones((3, 2))), r"of shape \(2, 3\), not"),
        (lambda: models.heisenberg(3, fields={0: 1, 2: 1}), "site 1 has 0 fields"),
        (lambda: models.heisenberg(4, 0, coupling=[1, 2]), "4 bonds"),
        (lambda: models.heisenberg(4, 0, coupling={(0, 2): 1}), "no bond"),
        (lambda: models.heisenberg(4, 0, coupling={(0, 1): 1}), "has no coupling"),
        (lambda: models.heisenberg(4, 0, coupling="weight"), "edges have weights"),
        (lambda: models.power_law(3, 0, coupling=[1, 2, 3]), "one number"),
        (lambda: models.xxz(lattice.graph([(0, 1, 2), (1, 0, 3)]), 0, coupling="weight"), "twice"),
        (lambda: models.xxz(nx.Graph([(0, 1, {"J": 2}), (1, 2)]), 0, coupling="weight"), "no real"),
        (lambda: models.heisenberg(lattice.ladder(3), 0, periodic=False), "own boundaries"),
    ],
)
def test_bad_models(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


@pytest.mark.filterwarnings("error")
def test_the_lattice_survives_arithmetic():
    H, term = models.heisenberg((3, 3), 4, seed=1), Operator({"X0 X4": 0.1})
    results = [H + term, term + H, term - H, -H / 2, 1.0 * H, np.float64(2) * H, 3 - H, +H, H**2]
    results += [sum([H, H]), Operator.sum([term, H]), term @ H @ term, H.adjoint(), H.largest(5)]
    results += [H + models.ising((3, 3), 1, seed=2), term.commutator(H)]
    assert all(result.lattice is H.lattice for result in results)
    assert (2 * H).fields is None and models.heisenberg(9, 4, seed=1) != H
    both = models.xxz(lattice.graph([(k, (k + 4) % 9) for k in range(9)]), 0) + H
    assert both.lattice.coordinates is H.lattice.coordinates and len(both.lattice.bonds) == 27
    for other in (
        Operator({"Z9": 1}),
        models.heisenberg(9, 0),
        models.xxz((3, 3), 0, periodic=False),
    ):
        with pytest.warns(FallbackWarning, match="result has no lattice"):
            assert not hasattr(H + other, "lattice")


CIRCUITS = ("kicked-ising", "time-crystal", "cz-circuit", "heisenberg-brickwork")


@pytest.mark.parametrize("name", ["kicked-ising", "heisenberg-brickwork"])
def test_an_angle_for_each_bond(name):
    edges, angles = lattice.graph([(5, 2), (2, 3)]), {(5, 2): 0.5, (2, 3): -2.0}
    gates = dict(MODELS[name](edges, 1, coupling=angles, seed=1).gates)
    assert (gates["Z2 Z5"], gates["Z2 Z3"]) == (0.5, -2.0)


def test_the_sign_of_a_pairing_is_not_guessed_in_silence():
    for ring in (nx.cycle_graph(6), lattice.graph(nx.cycle_graph(6))):
        with pytest.warns(FallbackWarning, match="bond's direction"):
            models.kitaev(ring, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert models.kitaev(nx.cycle_graph(6, nx.DiGraph), 0) == models.kitaev(6, 0)


def test_an_unknown_parameter_is_named_beside_the_known_ones():
    with pytest.raises(TypeError, match=r"^this model has no parameter 'detla'.*mean_field"):
        models.xxz(4, 0, detla=1)


@pytest.mark.filterwarnings("error", "ignore:the pairing changes sign")
@pytest.mark.parametrize("name", [name for name in MODELS if name not in ("power-law", *CIRCUITS)])
def test_a_coupling_for_each_bond(name):
    couplings = {(5, 2): 0.5, (2, 3): -2.0, (3, 5): 3.0}
    source = nx.Graph([(*bond, {"weight": value}) for bond, value in couplings.items()])
    build, own = MODELS[name], {"pairing": 0} if name == "kitaev" else {}
    own |= {"interaction": 0} if name in ("t-v", "anderson-hubbard") else {}
    expected = Operator.sum(
        Operator(build(lattice.graph([bond]), 0, coupling=value, **own))
        for bond, value in couplings.items()
    )
    listed = [weight for *_, weight in source.edges(data="weight")]
    for coupling in (None, "weight", couplings, listed):
        assert build(source, 0, coupling=coupling, **own) == expected
        assert models.Model(name, source, coupling=coupling, **own)(0, 0) == expected
    assert build(source, 0, **own) == models.Model(name, source, **own)(0, 0) == expected
    bare = lattice.graph(source, weights=False)
    assert build(source, 0, coupling=2) == build(bare, 0, coupling=2) != expected
    # A control is a model on the lattice of the first.
    for given, right in ((None, expected), (listed, expected), (2, build(bare, 0, seed=1, **own))):
        shared = models.Model("xxz", source, coupling=given).lattice
        assert models.Model(name, shared, **own)(0, 1) == right


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore:the pairing changes sign")
def test_no_model_drops_what_the_edges_hold(name):
    weighted = nx.Graph([(0, 1, {"weight": 0.5, "color": "red"}), (1, 2, {"weight": 2})])
    for build in (MODELS[name], lambda graph, *more, seed: models.Model(name, graph)(*more, seed)):
        if name in ("power-law", "cz-circuit"):
            with pytest.raises(ValueError, match="cannot use the weights"):
                build(weighted, 1, seed=1)
            continue
        right = MODELS[name](lattice.graph([(0, 1), (1, 2)]), 1, coupling=[0.5, 2], seed=1)
        assert build(weighted, 1, seed=1) == right
        for attributes in ({"Jz": 2}, {"weight": 2, "sign": -1}, {"weight": 2, "unit": "kHz"}):
            with pytest.raises(ValueError, match=f"'{list(attributes)[-1]}' could change H"):
                build(nx.Graph([(0, 1, attributes)]), 1, seed=1)


def test_a_model_describes_itself_in_json():
    def described(*weights):
        edges = lattice.graph([(0, 1), (1, 2)], weights=weights)
        return json.dumps(
            models.Model("xxz", edges, coupling="weight", delta=np.array(2)).describe()
        )

    assert described(1, 2) == described(1.0, 2.0) != described(2, 1)
    # Studies on disk hold these values.
    assert models.Model("xxz", (4, 4), delta=np.float64(0.5)).describe() == {
        "model": "xxz",
        "lattice": "hypercubic 4x4 periodic",
        "lattice digest": "ac930b990eb9",
        "delta": 0.5,
    }


@pytest.mark.parametrize(
    "where, shape",
    [
        ((4, 3), (4, 3)),
        ((2, 3, 4), (2, 3, 4)),
        (lattice.ladder(4), (4, 2)),
        (lattice.kagome((3, 2)), (3, 2, 3)),
        (nx.grid_2d_graph(4, 3), (4, 3)),
    ],
)
def test_the_field_at_a_place(where, shape):
    fields = np.random.default_rng(1).normal(size=shape)
    built = models.heisenberg(where, fields=fields)
    for place in np.ndindex(shape):
        assert built.to_dict()[f"Z{site_number(place, built.lattice)}"] == fields[place] / 2
    assert models.heisenberg(where, fields=dict(np.ndenumerate(fields))) == built


def test_seeds_and_sizes_of_other_kinds():
    expected = models.heisenberg(4, 3, seed=7)
    for seed in (7.0, np.array(7), np.random.SeedSequence(7), np.random.PCG64(7), [7]):
        assert models.heisenberg(np.array(4.0), np.float32(3), seed=seed) == expected
    child = np.random.SeedSequence(7).spawn(3)[2]
    draws = [sample_generator(seed, 2).random() for seed in (7, np.random.SeedSequence(7))]
    assert draws == [np.random.default_rng(child).random()] * 2
    assert sample_generator(child, 2).random() != draws[0]


def test_what_cannot_fit_is_refused_before_it_is_built(monkeypatch):
    square = lattice.hypercubic((300, 300))
    monkeypatch.setattr(sizes, "available_bytes", lambda team: 1e8)
    builds = {
        "model of shape 400x400": lambda: models.Model("xxz", (400, 400)),
        "lattice of shape 900x900": lambda: lattice.kagome((900, 900)),
        "smaller shape": lambda: models.heisenberg(square, 0),
        "no cutoff": lambda: models.power_law((40, 40), 0),
        "cutoff=12 ": lambda: models.power_law((40, 40), 0, cutoff=12),
    }
    for cause, build in builds.items():
        with pytest.raises(ValueError, match=cause):
            build()
    assert len(models.power_law((40, 40), 0, cutoff=1.5)) == 1600 * 4 * 3


def test_further_couplings_make_the_majumdar_ghosh_chain():
    ring = models.heisenberg(8, 0, further_couplings=0.5)
    energies = np.linalg.eigvalsh(ring.to_sparse().toarray())
    assert energies[:2] == pytest.approx([-3 * 8 / 8] * 2) and energies[2] > -2.9
    assert len(ring.lattice.bonds) == 8


@pytest.mark.parametrize(
    "where, neighbours",
    [
        (lattice.hypercubic((7, 7)), (4, 4, 4)),
        (lattice.triangular((7, 7)), (6, 6, 6)),
        (lattice.honeycomb((6, 6)), (3, 6, 3)),
        (lattice.graph([(k, (k + 1) % 9) for k in range(9)]), (2, 2, 2)),
    ],
)
@pytest.mark.parametrize("name, unit", [("xxz", 0.25), ("t-v", 0.5), ("ising", 1)])
def test_each_shell_has_its_known_number_of_neighbours(where, neighbours, name, unit):
    model = models.Model(name, where, coupling=7, further_couplings=np.array([11, 13]))
    terms = model(0, None).to_dict()
    hops = [abs(value) / unit for label, value in terms.items() if re.match("X.* X|A.* B", label)]
    assert [2 * hops.count(size) / len(where) for size in (7, 11, 13)] == list(neighbours)
    assert model.describe()["further_couplings"] == [11, 13]


def test_further_couplings_guess_nothing():
    with pytest.warns(FallbackWarning, match="half way round"):
        assert models.heisenberg(4, 0, further_couplings=2).to_dict()["Z0 Z2"] == 0.5
    with pytest.raises(ValueError, match="at only 0 distances"):
        models.heisenberg(3, 0, further_couplings=2)


@pytest.mark.parametrize(
    "build, name",
    [
        (models.xxz, "jz"),
        (models.hard_core_bosons, "jx"),
        (models.t_v, "pairing"),
        (models.power_law, "further_couplings"),
    ],
)
def test_a_parameter_of_another_model_is_refused_in_the_user_s_words(build, name):
    with pytest.raises(TypeError, match=f"^this model has no parameter '{name}'"):
        build(5, 0, **{name: 1})


def test_a_repeated_or_undirected_edge_is_pointed_out():
    with pytest.warns(FallbackWarning, match="2 of the 8 edges repeat a bond"):
        lattice.graph([(i, (i + step) % 4) for step in (1, 2) for i in range(4)])
    both_ways = lattice.graph([(0, 1), (1, 0), (2, 1), (1, 2)])
    with pytest.warns(FallbackWarning, match="direction"):
        models.Model("kitaev", both_ways)(0, None)
