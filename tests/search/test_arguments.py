"""Numbers, flags and sites in the forms that people pass them."""

from decimal import Decimal
from fractions import Fraction

import networkx
import numpy as np
import pytest

from liouv import lattice
from liouv.errors import check_flag, check_integer, check_real
from liouv.lattice.conversion import as_lattice, site_number


def test_numbers_of_any_library_become_pythons():
    for value in (1e5, np.int32(1e5), np.float32(1e5), np.array(1e5), Decimal("1e5")):
        assert repr(check_integer("n", value)) == "100000"
        assert repr(check_real("x", value)) == "100000.0"
    assert check_integer("n", np.uint64(2**64 - 1)) == 2**64 - 1
    assert check_real("x", Fraction(1, 4)) == 0.25
    assert check_flag("f", np.True_) is True and check_flag("f", np.array(False)) is False
    for value in (True, np.True_, np.array(True), "1", None, 1j, np.ones(1)):
        for check in (check_integer, check_real):
            with pytest.raises(TypeError, match="n must be"):
                check("n", value)
    for value in (2.5, np.inf, np.nan):
        with pytest.raises(TypeError, match="integer"):
            check_integer("n", value)
    for value in (10**400, np.nan):
        with pytest.raises(ValueError, match="finite"):
            check_real("x", value)
    for value in (1, "no", None):
        with pytest.raises(TypeError, match="True or False"):
            check_flag("f", value)


def test_a_site_is_found_by_its_place():
    box = lattice.hypercubic((4, 3, 2))
    for site, place in enumerate(box.coordinates):
        assert site_number(place, box) == site_number(tuple(place.astype(int)), box) == site
    assert site_number(np.int8(3), None) == 3
    assert site_number((3, 1), lattice.ladder(5)) == 7
    assert site_number([1, 2, 1], lattice.hypercubic((4, 3)).with_modes(2)) == 19
    placed = lattice.graph([(4, 7), (7, 9)], [[0, 0], [0.5, 1], [2, 0]])
    assert site_number((0.5, 1), placed) == 7
    assert site_number((0.5, 1, 1), placed.with_modes(2)) == 15
    assert site_number((1, 2), as_lattice(networkx.grid_2d_graph(2, 3))) == 5
    named = as_lattice(networkx.path_graph("cab"))
    assert site_number("b", named) == 2 and site_number(("a", 1), named.with_modes(2)) == 3


@pytest.mark.parametrize(
    ("site", "where", "message"),
    [
        ((1, 2), None, "needs a lattice"),
        ((4, 0), lattice.hypercubic((4, 3)), r"from \(0, 0\) to \(3, 2\)"),
        ((-1, 0), lattice.hypercubic((4, 3)), "no site at"),
        ((1, 0), lattice.hypercubic(9), "holds only 1"),
        ((1, 1), lattice.kagome((3, 3)), r"site=\(1, 1, 0\)"),
        ((1, 1, 3), lattice.kagome((3, 3)), "holds only 3"),
        ((0, 1), lattice.graph([(0, 1)]), "no coordinates"),
    ],
)
def test_a_place_that_names_no_one_site_is_refused(site, where, message):
    with pytest.raises(ValueError, match=message):
        site_number(site, where)


def test_a_shape_is_no_lattice():
    with pytest.raises(TypeError, match="networkx graph, not tuple"):
        as_lattice((3, 3))
