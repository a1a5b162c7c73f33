"""The matrices, value and derivatives against dense matrices and finite differences."""

import numpy as np
import pytest
from dense import binarity, commutator_norm, label_matrix, matrix, random_terms
from scipy import sparse

import liouv
from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.commutant import commutant_of
from liouv.linalg.assembly.rows import Csr, DividedRows
from liouv.linalg.solvers.scipy_backend import ScipyBackend
from liouv.linalg.symmetry.orbits import Orbits
from liouv.runtime.ranks.layout import Layout
from liouv.runtime.ranks.team import Team
from liouv.search.objective.overlaps import Overlaps
from liouv.search.objective.terms import Plan

SITES = 6


def hermitian_string(label):
    plain = label_matrix(label, SITES)
    return plain if np.allclose(plain, plain.conj().T) else 1j * plain


def as_array(mat):
    return mat.convert("dense", mat.duplicate().destroy()).getDenseArray().copy()


def combination(labels, values):
    return sum(value * hermitian_string(name) for name, value in zip(labels, values, strict=True))


@pytest.fixture(params=["random", "fermions", "heisenberg", "bosons"])
def case(request):
    rng, fermionic = np.random.default_rng(4), request.param == "fermions"
    if request.param in ("random", "fermions"):
        hamiltonian = liouv.Operator(random_terms(rng, SITES, 20, fermionic=fermionic))
    else:
        hamiltonian = liouv.models.Model(request.param, (2, 3))(3.0, 1)
    basis = list(random_terms(rng, SITES, 25, fermionic=fermionic, even=False))
    return hamiltonian, basis, rng.normal(size=25) / 4


def test_matrices_equal_dense_ones(case):
    hamiltonian, basis, coefficients = case
    dense_h, tau = matrix(hamiltonian, SITES), combination(basis, coefficients)
    strings = [hermitian_string(label) for label in basis]
    commutators = np.array([(dense_h @ one - one @ dense_h).ravel() / 1j for one in strings])
    anticommutators = np.array([(tau @ one + one @ tau).ravel() for one in strings])
    with liouv.Matrices(hamiltonian, basis, coefficients, alpha=0.7, beta=1.9) as found:
        for mat, rows, images in (
            (found.liouvillian, found.liouvillian_rows, commutators),
            (found.anticommutator, found.anticommutator_rows, anticommutators),
        ):
            assert len(set(rows)) == len(rows)
            row_strings = np.array([hermitian_string(label).ravel() for label in rows])
            assert np.allclose(as_array(mat).T @ row_strings, images, rtol=0, atol=1e-9)
        gram = commutators.conj() @ commutators.T / 2**SITES
        assert np.allclose(as_array(found.commutant), gram, rtol=0, atol=1e-9)
        expected = 0.7 * commutator_norm(dense_h, tau) + 1.9 * binarity(tau)
        assert found.value == pytest.approx(expected, abs=1e-9)


def test_derivatives_match_finite_differences(case):
    hamiltonian, basis, coefficients = case

    def at(point):
        with liouv.Matrices(hamiltonian, basis, point, alpha=0.7, beta=1.9) as found:
            return np.append(found.gradient, found.value)

    with liouv.Matrices(hamiltonian, basis, coefficients, alpha=0.7, beta=1.9) as found:
        source, image = found.hessian.createVecs()
        for direction in np.random.default_rng(0).normal(size=(3, len(basis))):
            step = 1e-6 * direction
            slopes = (at(coefficients + step) - at(coefficients - step)) / 2e-6
            assert found.gradient @ direction == pytest.approx(slopes[-1], rel=1e-6)
            assert np.allclose(found.hessian_product(direction), slopes[:-1], atol=1e-6)
            source.array[:] = direction
            found.hessian.mult(source, image)
            assert np.allclose(image.array, slopes[:-1], atol=1e-6)


@pytest.mark.parametrize(
    "basis, values, cause",
    [(["X0", "X0"], [1, 1], "distinct"), (["X0"], [1, 2], "as many"), (["X0"], [1j], "real")],
)
def test_bad_bases(basis, values, cause):
    with pytest.raises(ValueError, match=cause):
        liouv.Matrices({"Z0": 1}, basis, values)


@pytest.mark.parametrize("allowed", [0, 0.3])
def test_the_overlap_penalty_s_derivatives(allowed):
    rng = np.random.default_rng(0)
    basis = Strings.from_lists([[1], [2], [3], [5], [6]])
    term = Overlaps("trace", 3.0, [Combination(basis, row) for row in np.eye(5)[:2]], allowed)
    point, direction = rng.normal(size=5) + [2, 1, 0, 0, 0], rng.normal(size=5)
    part = term.assemble(Basis.of(basis, Orbits(), Team()), point, ScipyBackend(Team()), Plan(0))
    ahead, behind = (
        np.append(3 * part.evaluate(point + step * direction), part.gradient())
        for step in (1e-6, -1e-6)
    )
    assert part.evaluate(point) > 0
    expected = [part.gradient() @ direction, *part.hessian_product(direction, exact=True)]
    assert (ahead - behind) / 2e-6 == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("shape, density", [((0, 5), 0), ((300, 90), 0.02), ((40, 400), 0.3)])
def test_the_gram_matrix_equals_the_dense_product(shape, density):
    rng = np.random.default_rng(0)
    dense = rng.integers(-2, 3, shape) * (rng.random(shape) < density) * 0.5  # some sums cancel
    given, layout = sparse.csr_array(dense), Layout.of(shape[1], Team())
    own = Csr(given.indptr.astype(np.int32), given.indices.astype(np.int32), given.data)
    found = commutant_of(DividedRows.of(own, layout), np.zeros(shape[1])).to_scipy()
    assert np.array_equal(found.toarray(), dense.T @ dense)
    assert all(np.all(np.diff(row) > 0) for row in np.split(found.indices, found.indptr))


@pytest.mark.parametrize("one_pass_up_to", [0, 100])
def test_matrices_of_a_result_and_of_a_bare_basis(one_pass_up_to, monkeypatch):
    monkeypatch.setattr("liouv.search.matrices._ONE_PASS_UP_TO", one_pass_up_to)
    result = liouv.find_lbit(3 * liouv.models.heisenberg(9, 6, seed=1), max_basis=60)
    terms = result.operator.to_dict()
    with liouv.Matrices(result) as found, liouv.Matrices(result.hamiltonian, list(terms)) as bare:
        assert found.value == pytest.approx(result.objective)
        vector = np.array(list(terms.values()))
        assert vector @ as_array(bare.commutant) @ vector == pytest.approx(result.commutator_norm)
        with pytest.raises(ValueError, match="give its coefficients"):
            _ = bare.gradient


def test_a_large_basis_has_a_commutant_but_no_anticommutator():
    labels = [f"Z{site}" for site in range(31_000)]
    with liouv.Matrices(liouv.models.heisenberg(31_000, 0), labels, np.ones(31_000)) as found:
        assert found.commutant.getDiagonal().array == pytest.approx(1)
        with pytest.raises(ValueError, match="30,000"):
            _ = found.anticommutator


@pytest.mark.parametrize("quasienergy, sign", [(0, 1), ("pi", -1)])
def test_a_circuits_matrices_equal_dense_ones(quasienergy, sign):
    rng, circuit = np.random.default_rng(1), liouv.models.time_crystal(SITES, 2.0, seed=1)
    basis, coefficients = list(random_terms(rng, SITES, 12)), rng.normal(size=12) / 3
    dense = circuit.to_matrix()
    strings = map(hermitian_string, basis)
    images = np.array([(dense.conj().T @ one @ dense - sign * one).ravel() for one in strings])
    gram = (images.conj() @ images.T).real / 2**SITES
    with liouv.Matrices(circuit, basis, coefficients, quasienergy=quasienergy) as found:
        rows = np.array([hermitian_string(label).ravel() for label in found.liouvillian_rows])
        assert np.allclose(as_array(found.liouvillian).T @ rows, images, rtol=0, atol=1e-9)
        assert np.allclose(as_array(found.commutant), gram, rtol=0, atol=1e-9)
        tau = combination(basis, coefficients)
        assert found.value == pytest.approx(coefficients @ gram @ coefficients + binarity(tau))
