"""Atoms that are coupled by their positions alone."""

import itertools
import json

import numpy as np
import pytest

import liouv
from liouv import Operator, lattice, models

PLACES = np.random.default_rng(0).uniform(0, 3, (5, 3))


@pytest.mark.parametrize("form", ["exchange", "ising", "dipolar"])
def test_each_form_equals_its_formula(form):
    more = {"dipolar": {"direction": (0, 3, 4), "delta": -2}, "exchange": {"delta": 0.5}}.get(
        form, {}
    )
    found = models.power_law(lattice.points(PLACES), 0, form=form, exponent=2, coupling=3, **more)
    terms = {}
    for i, j in itertools.combinations(range(5), 2):
        step = PLACES[j] - PLACES[i]
        size = 3 / 4 / (step @ step)
        if form == "dipolar":
            size *= 1 - 3 * (step @ (0, 0.6, 0.8)) ** 2 / (step @ step)
        weights = (1, 0, 0) if form == "ising" else (1, 1, more["delta"])
        terms |= {f"{p}{i} {p}{j}": size * weight for p, weight in zip("XYZ", weights, strict=True)}
    assert (found - Operator(terms)).norm() < 1e-12 * found.norm()


def test_dipoles_across_a_plane_are_isotropic():
    plane = lattice.points(PLACES[:, :2], periods=[[3, 0], [0, 3]])
    assert models.power_law(plane, 0, form="dipolar") == models.power_law(plane, 0)


@pytest.mark.parametrize(
    "build, cause",
    [
        (lambda: lattice.points([[0, 1], [2, 3], [0, 1]]), "atom 2 is at the same"),
        (lambda: lattice.points([[0, 1], [2, np.nan]]), "finite"),
        (lambda: lattice.points([1]), "at least two"),
        (lambda: models.heisenberg(lattice.points([0, 1]), 0), "no bonds"),
        (lambda: models.power_law(4, 0, form="dipolar", direction=(0, 0)), "direction"),
        (lambda: models.power_law(4, 0, direction=(0, 1)), "dipolar"),
        (lambda: models.power_law(4, 0, position_disorder=-1), "negative"),
    ],
)
def test_bad_input_is_named(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_a_sweep_draws_new_positions_for_each_sample(command, tmp_path):
    (tmp_path / "atoms.csv").write_text("x,y\n" + "".join(f"{k},{k % 2}\n" for k in range(7)))
    model = (
        "power-law --coordinates atoms.csv --set form=dipolar --set direction=1,1 --max-basis 20"
    )
    assert json.loads(command(f"find {model} --strength 9 --json").out)["site"] == 3
    command(
        f"sweep {model} --set position_disorder=0.1 --strengths 9 --samples 1 --workers 1 --out s"
    )
    command("sweep s --samples 2 --workers 1 --control free")
    study = liouv.load_study("s")
    first, second = (study.result(9, sample).lattice.coordinates for sample in (0, 1))
    assert 0 < np.abs(first - second).max() < 1 and len(study.control.table()) == 2
