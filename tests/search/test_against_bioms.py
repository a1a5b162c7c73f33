"""Quality against the results of BIOMS, the paper's own code; the data files give the credit."""

import gzip
import json
from importlib.util import find_spec
from pathlib import Path
from statistics import geometric_mean

import pytest

import liouv

DATA = Path(__file__).parents[1] / "data"
CASES = json.loads((DATA / "bioms_cases.json").read_text())["cases"]


def hamiltonian_of(case):
    return liouv.models.Model(case["model"], case["shape"])(case["strength"], case["seed"])


def ratios(method):
    for case in CASES.values():
        result = liouv.find_lbit(hamiltonian_of(case), method=method)
        assert result.site == case["site"] and result.basis_size <= 2201
        yield result.objective / (case["commutator_norm"] + case["binarity"])


def test_bioms_s_operators_give_bioms_s_figures():
    stored = json.loads(gzip.decompress((DATA / "bioms_operators.json.gz").read_bytes()))
    for name, case in CASES.items():
        figures = liouv.evaluate(hamiltonian_of(case), stored["operators"][name])
        assert figures.commutator_norm == pytest.approx(case["commutator_norm"], rel=1e-7)
        assert figures.binarity == pytest.approx(case["binarity"], rel=1e-6)


def test_paper_is_within_five_per_cent():
    assert max(ratios("paper")) <= 1.05


def test_adaptive_is_better():
    found = list(ratios("adaptive"))
    worst = 1 if find_spec("petsc4py") else 1.01  # another solver chooses slightly other strings
    assert max(found) <= worst and geometric_mean(found) <= 0.85


@pytest.mark.parametrize(
    "name, shape, published",
    [
        ("heisenberg", 101, 1e-22),
        ("heisenberg", (21, 21), 1e-10),
        ("heisenberg", (11, 11, 11), 1e-7),
        ("bosons", (21, 21), 1e-10),
    ],
)
def test_very_strong_disorder(name, shape, published):
    model = liouv.models.Model(name, shape)
    norms = [
        liouv.find_lbit(model(1000, seed), method="paper").commutator_norm for seed in range(5)
    ]
    assert published / 100 <= geometric_mean(norms) <= published * 100
