"""The Lie series on bit masks, against dense exponentials."""

import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from liouv import Operator
from liouv.algebra.combination import Combination
from liouv.algebra.operator import arrays_of, wrap
from liouv.errors import BasisTooLargeError
from liouv.linalg.frame.rotation import Cut, inverse, rotated
from liouv.linalg.frame.window import FLIPS, REST, Ladders, Window

SITES = 5


def matrix(terms):
    return dense.matrix(wrap(terms.strings, terms.coefficients), SITES)


def random_operator(rng, fermionic, even):
    terms = dense.random_terms(rng, SITES, 25, fermionic=fermionic, even=even)
    return Combination(*arrays_of(Operator(terms)))


@given(st.integers(0, 10**6), st.booleans(), st.sets(st.integers(0, SITES - 1), min_size=3))
def test_a_rotation_in_any_window_is_the_dense_one(seed, fermionic, sites):
    rng, sites = np.random.default_rng(seed), np.array(sorted(sites))
    window = Window(sites, random_operator(rng, fermionic, even=True))
    words = window.ladders.words
    hops = window.ladders.take(np.flatnonzero((words[:, FLIPS] > 0) & (words[:, REST] == 0)))
    if not len(hops.values):
        return
    layers = [Ladders(hops.words, 0.1j * hops.values)]
    U = expm(0.1j * matrix(window.plain(hops, 0.0, np.inf)))

    operator = random_operator(rng, fermionic, even=False)
    found = rotated(operator, sites, layers, Cut(1e-13), np.inf)
    assert np.abs(matrix(found) - U @ matrix(operator) @ U.conj().T).max() < 1e-9
    back = rotated(found, sites, inverse(layers), Cut(1e-13), np.inf)
    assert np.abs(back.on(operator.strings) - operator.coefficients).max() < 1e-9


def test_the_last_site_of_a_full_window_turns_like_any_other():
    sites, angle = np.arange(64), 0.3
    field = Window(sites, Combination(*arrays_of(Operator({"Y63": 1.0})))).ladders
    operator = Combination(*arrays_of(Operator({"X0 Z63 X70": 1.0})))
    layers = [Ladders(field.words, 0.5j * angle * field.values)]
    found = rotated(operator, sites, layers, Cut(1e-15), np.inf)
    expected = {"X0 Z63 X70": np.cos(angle), "X0 X63 X70": -np.sin(angle)}
    assert wrap(found.strings, found.coefficients).to_dict() == pytest.approx(expected)
    with pytest.raises(BasisTooLargeError, match="over 1 strings"):
        rotated(operator, sites, layers, Cut(1e-15), 1)
