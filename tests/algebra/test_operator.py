from decimal import Decimal

import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from liouv.algebra import Operator, annihilate, create, fermion_operator, majorana, number
from liouv.algebra.labels import format_labels
from liouv.algebra.operator import wrap
from liouv.algebra.strings import OCCUPATION, Strings, X, Y, Z

seeds = st.integers(0, 2**32)


@given(seeds, st.booleans())
def test_algebra_matches_dense_matrices(seed, fermionic):
    rng = np.random.default_rng(seed)
    terms = [dense.random_terms(rng, 5, 8, fermionic=fermionic, most=5, even=False) for _ in "ab"]
    terms[1] = {label: value * (1 + 0.5j) for label, value in (terms[0] | terms[1]).items()}
    first, second = map(Operator, terms)
    a, b = (dense.matrix(term, 5) for term in terms)
    for ours, theirs in [
        (first @ second, a @ b),
        (second * first, b @ a),
        (first.commutator(second), a @ b - b @ a),
        (first.anticommutator(second), a @ b + b @ a),
        (np.float64(2) * first - second / 4 + 1, 2 * a - b / 4 + np.eye(32)),
        (second.adjoint(), b.conj().T),
    ]:
        np.testing.assert_allclose(dense.matrix(ours, 5), theirs, atol=1e-12)
        np.testing.assert_allclose(ours.to_sparse(5).toarray(), theirs, atol=1e-12)
    assert second.inner(first) == pytest.approx(np.trace(b.conj().T @ a) / 32)
    assert second.norm() ** 2 == pytest.approx(dense.norm2(b))
    assert first.is_hermitian() and not second.is_hermitian()
    assert Operator(second.to_dict()) == second


@given(st.permutations(["A0", "B0", "B1", "A2", "B2"]))
def test_a_majorana_label_is_the_product_in_its_order(tokens):
    label = " ".join(tokens)
    np.testing.assert_allclose(
        Operator({label: 1}).to_sparse(3).toarray(), dense.matrix({label: 1}, 3)
    )


@given(st.lists(st.tuples(st.integers(0, 2), st.booleans()), max_size=5))
def test_ladder_labels_match_dense_products(ladders):
    expected = np.eye(8)
    for site, dagger in ladders:
        expected = expected @ dense.matrix(
            {f"A{site}": 0.5, f"B{site}": -0.5j if dagger else 0.5j}, 3
        )
    label = " ".join(f"{site}{'^' * dagger}" for site, dagger in ladders)
    np.testing.assert_allclose(dense.matrix(fermion_operator({label: 1}), 3), expected)


def test_canonical_anticommutation():
    assert create(3).anticommutator(annihilate(3)) == Operator({"I": 1})
    assert len(create(3).anticommutator(annihilate(4))) == 0
    assert 2 * number(1) - 1 == 1j * majorana(2) @ majorana(3)
    np.testing.assert_allclose(number(0).to_sparse().toarray(), np.diag([0, 1]))


def test_labels_are_sorted_and_repeats_add_up():
    far = 10**15
    operator = Operator([(f"Z{far} X2", 1), (f"X2 Z{far}", 0.5), ("Y1", 0)])
    assert operator.to_dict() == {f"X2 Z{far}": 1.5}
    assert repr(operator) == f"Operator({{'X2 Z{far}': 1.5}})"
    assert operator.to_sparse([2, far]).shape == (4, 4)
    assert "94 smaller terms" in repr(Operator({f"Z{site}": site + 1 for site in range(100)}))


@pytest.mark.parametrize(
    ("terms", "error", "cause"),
    [
        ({"Q0": 1}, ValueError, "malformed"),
        ({"X-1": 1}, ValueError, "malformed"),
        ({"X0X1": 1}, ValueError, "malformed"),
        ({"X0 Z0": 1}, ValueError, "site 0 appears twice"),
        ({"A1 A1": 1}, ValueError, "appears twice"),
        ({"X0": np.nan}, ValueError, "'X0' is NaN or infinite"),
        ({"X0": np.inf}, ValueError, "NaN or infinite"),
        ({"X0": "1"}, TypeError, "must be a number"),
        ({0: 1}, TypeError, "must be text"),
        ("X0", TypeError, "labels with coefficients"),
        ({"X0": 1, "A1": 1}, ValueError, "cannot be mixed"),
    ],
)
def test_bad_terms_name_the_cause(terms, error, cause):
    with pytest.raises(error, match=cause):
        Operator(terms)


def test_spins_and_fermions_do_not_mix():
    spin = Operator({"Z0": 1})
    for combine in (spin.__add__, spin.__matmul__, spin.commutator, spin.inner):
        with pytest.raises(TypeError, match="cannot be mixed"):
            combine(number(0))
    assert majorana(0) @ majorana(0) + spin == spin + 1


def test_powers_are_repeated_products():
    operator = Operator({"X0 Y1": 0.5, "Z1": -1j, "Z0": 2, "I": 0.3})
    for power in (0, 1, 2, 5.0, np.int8(6)):
        expected = np.linalg.matrix_power(dense.matrix(operator, 2), int(power))
        assert np.allclose(dense.matrix(operator**power, 2), expected)
    assert len(create(0) ** 2) == 0
    for power in (-1, 0.5):
        with pytest.raises((TypeError, ValueError), match="power of an operator"):
            operator**power


def test_numbers_of_other_kinds_are_coefficients():
    spin = Operator({"Z0": 1})
    for two in (np.array(2.0), np.array(2 + 0j), np.uint8(2), np.float32(2), Decimal(2)):
        assert Operator({"Z0": two}) == two * spin == spin * two == 4 * spin / two == 2 * spin
        assert two + spin == spin + two == spin + 2 and spin - two == -(two - spin) == spin - 2
    with pytest.raises(TypeError):
        spin * np.ones(2)
    with pytest.raises(TypeError, match="integer"):
        spin.to_sparse([0, 1.5])
    assert spin.to_sparse(2.0).shape == (4, 4)


def test_dense_labels_need_their_order():
    assert Operator.from_dense({"XIY": 2}, "left-to-right").to_dict() == {"X0 Y2": 2}
    assert Operator.from_dense([("XIY", 2)], "right-to-left").to_dict() == {"Y0 X2": 2}
    with pytest.raises(ValueError, match="from_dense"):
        Operator({"XIY": 2})


def test_strings_give_back_their_sites_and_letters():
    spins = Strings.from_factors([0, 2, 4], [[0, 3], [3, 10**18]], [X, Y])
    assert format_labels(spins) == ["X0 Y3", f"X3 Y{10**18}"]
    assert spins.factor_sites.tolist() == [0, 3, 3, 10**18]
    assert spins.letters.tolist() == [X, Y, X, Y]
    assert wrap(Strings.single(2, Z), np.ones(1)) == Operator({"Z2": 1})
    assert wrap(Strings.single(2, OCCUPATION, True), np.ones(1)) == 2 * number(2) - 1
