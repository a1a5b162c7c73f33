"""The Newton loop where the curvature is slightly negative, and Gauss-Newton steps crawl."""

from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

import liouv
from liouv.linalg.solvers.backend import Step
from liouv.linalg.solvers.newton import Tolerance, minimise
from liouv.models.sample import sample_generator


class ShallowHump:
    """x² + (1 − c x²)², which for c above ½ has a maximum at 0 and minima at x² = (c − ½)/c²."""

    noise = 1e-30

    def __init__(self, c):
        self.c = c

    def evaluate(self, coefficients):
        (self.x,) = coefficients
        self.residual, self.slope = 1 - self.c * self.x**2, -2 * self.c * self.x
        return self.x**2 + self.residual**2

    def gradient(self):
        return np.array([2 * (self.x + self.residual * self.slope)])

    def hessian_product(self, vector, exact):
        return 2 * (1 + self.slope**2 - exact * 2 * self.c * self.residual) * vector

    def preconditioner(self):
        return None


def divide(product, right_side, tolerance):
    (curvature,) = product(np.ones(1))
    return Step(right_side / curvature if curvature > 0 else None, 1, True)


@pytest.mark.parametrize("c", [0.502, 0.505, 0.51, 0.6])
def test_a_start_on_a_shallow_hump_reaches_the_exact_minimum(c):
    function, start = ShallowHump(c), np.array([1e-3])
    team = SimpleNamespace(any=bool, sum=np.array)
    backend = SimpleNamespace(team=team, krylov=lambda _: nullcontext(divide))
    found = minimise(function, start, function.evaluate(start), backend, Tolerance(1e-14))
    assert found.converged
    assert found.coefficients == pytest.approx([np.sqrt(c - 0.5) / c], rel=1e-5)
    assert function.x == found.coefficients[0]


def test_a_search_that_meets_such_a_hump_converges():
    hamiltonian = liouv.models.Model("bosons", (21, 21))(21.83, sample_generator(104, 9943))
    with pytest.warns(liouv.errors.SearchWarning, match="drifted"):
        assert liouv.find_lbit(hamiltonian, site=220, growth="careful").converged
