"""`Circuit`, its files and its models, against dense matrices."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from dense import matrix, norm2, random_circuit, random_terms, unitary
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import unitary_group

import liouv
from liouv import Circuit, Operator, lattice, models
from liouv.circuits.colouring import colours_of
from liouv.circuits.synthesis import rotations

SEEDS = st.integers(0, 10**6)


def same_up_to_phase(first, second):
    return abs(np.vdot(first, second)) == pytest.approx(len(first), abs=1e-10)


@given(SEEDS, st.booleans(), st.integers(1, 5))
def test_a_circuit_composes_inverts_and_evolves_as_its_matrix(seed, clifford, most):
    rng = np.random.default_rng(seed)
    first, second = (random_circuit(rng, 5, 9, clifford, most) for _ in range(2))
    dense = unitary(second, 5) @ unitary(first, 5)
    assert np.allclose((first + second).to_matrix(5), dense) and second @ first == sum(
        [first, second]
    )
    assert np.allclose((first + second).inverse().to_matrix(5), dense.conj().T)
    operator = Operator(random_terms(rng, 6, 4)) + 1j * Operator({"X1": 1, "I": 2})
    twice = np.kron(dense @ dense, np.eye(2))
    evolved = (first + second).evolve(operator, periods=2)
    assert norm2(matrix(evolved, 6) - twice.conj().T @ matrix(operator, 6) @ twice) < 1e-24
    assert not clifford or len(evolved) == len(operator)


def test_a_wide_and_large_operator_keeps_its_norm_and_comes_back():
    circuit = models.cz_circuit(150, 0.7, seed=1) ** 2
    start = Operator({f"Z{site} X{site + 1}": 1.0 + site for site in range(0, 149, 37)})
    evolved = circuit.evolve(start)
    assert len(evolved) > 20_000 and evolved.norm() == pytest.approx(start.norm())
    assert (circuit.inverse().evolve(evolved) - start).norm() < 1e-10


@pytest.mark.parametrize("order", [1, 2])
def test_a_trotter_step_has_its_order(order):
    hamiltonian = models.heisenberg(5, 2, seed=1) + Operator({"X0 Y2 Z3": 0.4})
    errors = [
        np.abs(
            Circuit.trotter(hamiltonian, dt, order).to_matrix()
            - expm(-1j * dt * matrix(hamiltonian, 5))
        ).max()
        for dt in (0.02, 0.01)
    ]
    assert errors[0] / errors[1] == pytest.approx(2 ** (order + 1), rel=0.02)
    assert Circuit.trotter(models.heisenberg((4, 4), 2, seed=1), 0.1).depth == 4


@pytest.mark.parametrize(
    "graph, colours",
    [
        (lattice.hypercubic(8), 2),
        (lattice.hypercubic(7), 3),
        (lattice.hypercubic((4, 6)), 4),
        (lattice.heavy_hex((3, 3), False), 3),
        (lattice.kagome((3, 3)), None),
    ],
)
def test_bonds_of_one_colour_share_no_site(graph, colours):
    found = colours_of(graph.bonds.tolist())
    for colour in set(found):
        assert len(np.unique(graph.bonds[found == colour])) == 2 * sum(found == colour)
    assert colours in (None, len(set(found)))


def test_gates_that_commute_count_as_layers_in_any_order():
    assert Circuit([(f"Z{site} Z{site + 1}", 1) for site in range(40)]).depth == 2


def test_heavy_hex_has_unit_bonds_and_two_kinds_of_site():
    graph = lattice.heavy_hex((3, 3))
    assert np.bincount(np.bincount(graph.bonds.ravel())).tolist() == [0, 0, 27, 18]
    assert graph.distances(*graph.bonds.T).diagonal() == pytest.approx(1)


def test_the_cz_circuit_has_its_published_gates():
    theta, fields = 0.3, [0.5, 1.0, -2.0]
    u = np.array(
        [[math.cos(theta / 2), math.sin(theta / 2)], [math.sin(theta / 2), -math.cos(theta / 2)]]
    )
    pair, phases = (
        np.kron(u, u) @ np.diag([1, 1, 1, -1]),
        expm(-0.5j * matrix({f"Z{k}": h for k, h in enumerate(fields)}, 3)),
    )
    expected = phases @ np.kron(np.eye(2), pair) @ phases @ np.kron(pair, np.eye(2))
    assert same_up_to_phase(
        models.cz_circuit(3, theta, fields=fields, periodic=False).to_matrix(), expected
    )


def test_the_brickwork_conserves_spin_and_swaps_at_a_right_angle():
    total = Operator({f"Z{site}": 1 for site in range(6)})
    assert (
        models.heisenberg_brickwork(6, 0.4, delta=2, bond_disorder=1, seed=1).evolve(total) - total
    ).norm() < 1e-14
    assert (
        models.heisenberg_brickwork(2, math.pi / 2, field_disorder=0).evolve("X0")
        - Operator({"X1": 1})
    ).norm() < 1e-14
    with pytest.raises(TypeError, match="no parameter 'tilt'"):
        models.time_crystal(5, 3, tilt=1)


@given(SEEDS, st.sampled_from([1, 2, 3]), st.booleans())
def test_any_gate_becomes_rotations(seed, count, clifford):
    sites, size = list(range(count)), 2**count
    rng = np.random.default_rng(seed)
    wanted = (
        unitary(random_circuit(rng, len(sites), 6, True, len(sites)), len(sites))
        if clifford
        else unitary_group.rvs(size, random_state=rng)
    )
    assert np.allclose(unitary(Circuit(rotations(wanted, sites)), len(sites)), wanted, atol=1e-11)


@pytest.mark.parametrize(
    "gates, error, cause",
    [
        ({"X0": 1}, TypeError, "list of"),
        (["X0"], TypeError, "a pair"),
        ([("X0", math.nan)], ValueError, "angle of 'X0'"),
        ([("X0", 1j)], TypeError, "angle of 'X0'"),
        ([("A0 B1", 1)], ValueError, "spins"),
        ([("Q0", 1)], ValueError, "Q0"),
    ],
)
def test_bad_gates_are_named(gates, error, cause):
    with pytest.raises(error, match=cause):
        Circuit(gates)


@pytest.mark.parametrize(
    "graph", [lattice.heavy_hex((2, 2), False), lattice.hypercubic(4), lattice.graph([(0, 1)])]
)
def test_a_circuit_is_saved_with_its_lattice(graph, tmp_path):
    circuit = models.time_crystal(graph, 3, seed=1)
    circuit.save(tmp_path / "c.json")
    read = liouv.read_circuit(tmp_path / "c.json")
    assert read == circuit and read.lattice.name == graph.name
    assert np.array_equal(
        read.lattice.distances([0], graph.sites), graph.distances([0], graph.sites)
    )
    content = json.loads((tmp_path / "c.json").read_text())
    (tmp_path / "c.json").write_text(json.dumps(content | {"format_version": 2}))
    with pytest.raises(ValueError, match="upgrade liouv"):
        liouv.read_circuit(tmp_path / "c.json")


def test_a_circuit_of_format_1_opens():
    circuit = liouv.read_circuit(Path(__file__).parents[1] / "data" / "v1" / "circuit.json")
    assert circuit.gates == [("X0", 0.5), ("Z0 Z1", -1.25)] and len(circuit.lattice) == 2
