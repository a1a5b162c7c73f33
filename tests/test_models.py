import numpy as np
import pytest
from dense import label_matrix, matrix

from liouv import lattice, models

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
        (lambda: models.heisenberg(lattice.ladder(3), 0, periodic=False), "own boundaries"),
    ],
)
def test_bad_models(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
