"""slow_operators against a dense SVD of L_H, and what it does when an eigensolver fails."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import null_space

import liouv
from liouv import Operator, models
from liouv.errors import BasisTooLargeError, FallbackWarning, SearchWarning, SolverError
from liouv.linalg.solvers.scipy_eigen import ScipyEigensolver
from liouv.search.kinds.slow import inverses, spectrum


def singular_values(hamiltonian, labels, excluded=()):
    """Ascending, from the commutators of `Operator`, which the searches do not use."""
    images = [hamiltonian.commutator(Operator({label: 1})).to_dict() for label in labels]
    rows = {label: k for k, label in enumerate({label for image in images for label in image})}
    liouvillian = np.zeros((max(len(rows), len(labels)), len(labels)), complex)
    for column, image in enumerate(images):
        liouvillian[[rows[label] for label in image], column] = list(image.values())
    if excluded:
        terms = [operator.to_dict() for operator in excluded]
        known = np.array([[one.get(label, 0) for label in labels] for one in terms])
        liouvillian = liouvillian @ null_space(known.conj())
    if not liouvillian.real.any():
        liouvillian = liouvillian.imag
    return np.linalg.svd(liouvillian, compute_uv=False)[::-1]


def assert_matches(found, expected):
    ours = np.sqrt(found.commutator_norms)
    assert ours == pytest.approx(expected[: len(ours)], rel=1e-5, abs=2e-14 * expected[-1])
    overlaps = [[a.inner(b) for a in found.operators] for b in found.operators]
    assert overlaps == pytest.approx(np.eye(len(ours)), abs=1e-12)


def labels_of(found):
    return list(found.operators[0].to_dict())


def total_spin(length):
    return Operator({f"Z{site}": 1 for site in range(length)})


@cache
def ring(strength, excluding=False):
    hamiltonian = models.heisenberg(8, strength, seed=1)
    excluded = [total_spin(8) + Operator({"Z0 Z1": 0.1}), hamiltonian] * excluding
    labels = labels_of(liouv.slow_operators(hamiltonian, support=3, solver="scipy"))
    assert len(labels) == 8 * 3 * 4**2
    return hamiltonian, excluded, singular_values(hamiltonian, labels, excluded)


@pytest.mark.parametrize("strength", [0, 20, 1000])
@pytest.mark.parametrize("excluding", [False, True])
def test_a_fixed_basis_matches_the_svd(strength, excluding, solver):
    hamiltonian, excluded, expected = ring(strength, excluding)
    found = liouv.slow_operators(hamiltonian, 12, support=3, exclude=excluded, solver=solver)
    assert_matches(found, expected)
    for operator in excluded:
        assert found.overlaps(operator / operator.norm()) == pytest.approx(0, abs=1e-12)
    if not excluding:
        assert sum(found.overlaps(total_spin(8)) ** 2) == pytest.approx(8)


@pytest.mark.parametrize("solver", ["petsc", "scipy"])
@pytest.mark.parametrize("unit", [1e-30, 1e5, 1e10])
def test_any_unit_of_energy(unit, solver):
    hamiltonian, excluded, expected = ring(20, True)
    keywords = {"exclude": [unit * one for one in excluded], "solver": solver}
    assert_matches(
        liouv.slow_operators(unit * hamiltonian, 4, support=3, **keywords), unit * expected
    )
    for keywords in ({"support": 2}, {"site": 3, "max_basis": 200}):
        plain = liouv.slow_operators(hamiltonian, 3, solver=solver, **keywords)
        scaled = liouv.slow_operators(unit * hamiltonian, 3, solver=solver, **keywords)
        values = scaled.commutator_norms / unit**2
        assert values == pytest.approx(plain.commutator_norms, rel=1e-5, abs=1e-22)


@pytest.mark.parametrize("solver", ["petsc", "scipy"])
def test_many_conserved_operators_are_all_found(solver):
    """A complete basis on four sites holds 15, and Z Z alone conserves every string of Z."""
    for hamiltonian, support, count in (
        (models.heisenberg(4, 1000, seed=3), 4, 18),
        (models.xyz(9, 2, seed=1, jx=0, jy=0), 3, 38),
    ):
        found = liouv.slow_operators(hamiltonian, count, support=support, solver=solver)
        assert_matches(found, singular_values(hamiltonian, labels_of(found)))
        assert found.history[-1]["method"] == "factorisation"


@pytest.mark.parametrize("solver", ["petsc", "scipy"])
@pytest.mark.parametrize(
    ("strength", "method"), [(1, "preconditioned iteration"), (1000, "elimination of soft strings")]
)
def test_the_methods_of_large_bases_match_the_svd(strength, method, solver, monkeypatch):
    hamiltonian = models.heisenberg(15, strength, seed=2)
    labels = labels_of(liouv.slow_operators(hamiltonian, 2, max_basis=300, solver="scipy"))
    monkeypatch.setattr(inverses, "_CHEAP_WORK", 0)
    if strength == 1:
        monkeypatch.setattr(inverses, "_CHEAP_PRODUCTS", 0)
    for excluded in ([], [total_spin(15)]):
        found = liouv.slow_operators(hamiltonian, 3, basis=labels, exclude=excluded, solver=solver)
        assert found.history[-1]["method"] == method
        assert_matches(found, singular_values(hamiltonian, labels, excluded))


@pytest.mark.parametrize(
    ("model", "strength", "solver"),
    [("heisenberg", 3, "petsc"), ("heisenberg", 1000, "scipy"), ("t_v", 1000, "petsc")],
)
def test_a_growing_basis_matches_the_svd(model, strength, solver):
    hamiltonian = getattr(models, model)(15, strength, seed=2)
    found = liouv.slow_operators(hamiltonian, 3, max_basis=400, solver=solver)
    assert found.basis_size == 400 and len(found.history) > 3
    assert_matches(found, singular_values(hamiltonian, labels_of(found)))


@pytest.mark.parametrize(
    "options",
    [
        {"eps_type": "arpack"},
        {"eps_type": "lobpcg"},
        {"eps_type": "gd"},
        {"eps_type": "lobpcg", "st_pc_type": "jacobi"},
        {"st_type": "sinvert", "eps_target": -1e-6, "eps_target_magnitude": None},
    ],
    ids=str,
)
def test_the_users_choice_of_method(options, recwarn):
    for strength in (0,) if "st_pc_type" in options else (0, 1000):
        hamiltonian, _, expected = ring(strength)
        try:
            found = liouv.slow_operators(hamiltonian, 8, support=3, petsc_options=options)
        except ValueError as error:
            if "arpack" not in str(error):
                raise
            pytest.skip("this SLEPc has no ARPACK")
        # Only LOBPCG on liouv's preconditioner may need help; rounding in BLAS decides when.
        excused = "lobpcg broke down" if options == {"eps_type": "lobpcg"} else "nothing"
        assert all(excused in str(warning.message) for warning in recwarn)
        assert_matches(found, expected)
    if "eps_type" in options:
        hamiltonian = models.heisenberg(15, 8, seed=2)
        for search, values in (
            (liouv.slow_operators, "commutator_norms"),
            (liouv.find_lbit, "objective"),
        ):
            plain = getattr(search(hamiltonian, max_basis=100), values)
            chosen = getattr(search(hamiltonian, max_basis=100, petsc_options=options), values)
            assert chosen == pytest.approx(plain, rel=1e-3)


@pytest.mark.parametrize("option", ["eps_largest_real", "eps_smallest_real"])
@pytest.mark.parametrize("work", [0, 1e10])
def test_no_option_turns_the_spectrum_round(option, work, monkeypatch):
    hamiltonian, _, expected = ring(0)
    monkeypatch.setattr(inverses, "_CHEAP_WORK", work)
    found = liouv.slow_operators(hamiltonian, 5, support=3, petsc_options={option: None})
    assert_matches(found, expected)


def test_a_failed_eps_is_an_error():
    options = {"eps_max_it": 1, "eps_ncv": 3, "eps_tol": 1e-15}
    with pytest.raises(SolverError, match="DIVERGED_ITS"):
        liouv.slow_operators(
            ring(20, True)[0], support=3, exclude=ring(20, True)[1], petsc_options=options
        )


def spoil_the_eigenvectors(monkeypatch):
    honest, random = ScipyEigensolver.eigenvectors, np.random.default_rng(1)

    def spoilt(self, problem):
        vectors = honest(self, problem)
        return vectors + 1e-3 * random.normal(size=vectors.shape)

    monkeypatch.setattr(ScipyEigensolver, "eigenvectors", spoilt)


def test_wrong_eigenvectors_are_corrected_or_refused(monkeypatch):
    hamiltonian, _, expected = ring(20)
    spoil_the_eigenvectors(monkeypatch)
    assert_matches(liouv.slow_operators(hamiltonian, 4, support=3, solver="scipy"), expected)
    monkeypatch.setattr(spectrum, "_MAX_CORRECTIONS", 1)
    with pytest.raises(SolverError, match="residuals were still large"):
        liouv.slow_operators(hamiltonian, 4, support=3, solver="scipy")


def test_turning_to_another_method_is_reported(monkeypatch):
    hamiltonian, _, expected = ring(20)
    for name in ("_CHEAP_WORK", "_CHEAP_PRODUCTS"):
        monkeypatch.setattr(inverses, name, 0)
    monkeypatch.setattr(inverses, "_TRIAL_ITERATIONS", 3)
    with pytest.warns(FallbackWarning, match="preconditioned iteration"):
        assert_matches(liouv.slow_operators(hamiltonian, 4, support=3), expected)


@pytest.mark.filterwarnings("error::liouv.errors.FallbackWarning")
def test_a_growing_basis_skips_an_iteration_that_cannot_succeed(monkeypatch):
    for name in ("_CHEAP_WORK", "_CHEAP_PRODUCTS"):
        monkeypatch.setattr(inverses, name, 0)
    hamiltonian = models.heisenberg(15, 100, seed=2)
    found = liouv.slow_operators(hamiltonian, 2, max_basis=300)
    assert found.history[-1]["method"] == "factorisation"
    assert_matches(found, singular_values(hamiltonian, labels_of(found)))


def test_a_basis_that_is_too_small_or_cannot_grow():
    hamiltonian = models.heisenberg(6, 2, seed=1)
    with pytest.raises(ValueError, match="room for 1 operators, not 2"):
        liouv.slow_operators(hamiltonian, 2, basis=["Z0", "Z1"], exclude=total_spin(6))
    classical = models.xyz(6, 2, seed=1, jx=0, jy=0)
    found = liouv.slow_operators(classical, site=0)
    assert found.stop_reason == "exhausted" and found.commutator_norms[0] == 0


def test_a_basis_is_kept_within_memory(monkeypatch):
    hamiltonian = models.heisenberg(21, 4, seed=1)
    with pytest.raises(BasisTooLargeError, match="needs an estimated"):
        liouv.slow_operators(hamiltonian, max_basis=10**12)
    assert liouv.slow_operators(models.heisenberg(3, 4, seed=1), max_basis=10**12).basis_size < 64
    # The first guess is for strings of one site, and so is too hopeful.
    monkeypatch.setattr("liouv.search.driver.budgets.available_bytes", lambda team: 40.65e6)
    with pytest.warns(SearchWarning, match="would not fit"):
        found = liouv.slow_operators(hamiltonian, max_basis=400)
    assert found.stop_reason == "memory" and 100 < found.basis_size < 400


def test_stored_results_of_every_format_open():
    old, new = (
        liouv.load(Path(__file__).parents[1] / "data" / v / "slow.h5") for v in ("v1", "v2")
    )
    assert (old.momentum, old.sector, old.densities) == (None, {}, old.operators)
    assert new.momentum == pytest.approx((np.pi / 3,)) and new.sector == {"reflection": 1}
    for found in (old, new):
        exact = [found.hamiltonian.commutator(one).norm() ** 2 for one in found.operators]
        assert exact == pytest.approx(found.commutator_norms, abs=1e-12)
        assert f"{found.basis_size} " in found._repr_html_()


def test_an_excluded_file_is_read_as_the_flags_say(command, tmp_path):
    (tmp_path / "known.txt").write_text("1 ZIII")
    line = "slow heisenberg --shape 4 --strength 2 --seed 1 --support 1 --exclude known.txt --json"
    for order, site in (("left-to-right", 0), ("right-to-left", 3)):
        terms = json.loads(command(f"{line} --label-order {order}").out)["terms"][0]
        assert [abs(terms.get(f"Z{k}", 0)) > 1e-9 for k in range(4)] == [
            k != site for k in range(4)
        ]


def test_results_show_as_tables():
    hamiltonian = models.heisenberg(6, 12, seed=1)
    found = liouv.slow_operators(hamiltonian, 2, support=2)
    assert all(f"{norm:.4e}" in found._repr_html_() for norm in found.commutator_norms)
    lbits = liouv.find_lbits(hamiltonian, [1, 4], max_basis=30)
    assert f"{lbits.mutual_commutators.max():.4e}" in lbits._repr_html_()


@pytest.mark.parametrize("ranks", [2, 3])
def test_several_ranks_agree_with_one(ranks, processes):
    script = """
        import json, math, warnings
        import liouv
        from liouv.search.kinds.slow import inverses
        from mpi4py import MPI

        strong, clean = liouv.models.heisenberg(8, 1000, seed=1), liouv.models.xxz(12, 0, delta=0.6)
        even = {"reflection": 1}
        calls = [
            (strong, dict(support=3, exclude=[strong])),
            (strong, dict(basis=["Z0", "Z1", "X0 X1", "Y0 Y1"])),
            (strong, dict(site=2, max_basis=60)),
            (clean, dict(support=4, momentum=math.pi, exclude=[liouv.Operator({"Z0": 1})])),
            (strong, dict(support=3, exclude=[liouv.Operator({"Z0": 1})])),
            (clean, dict(start="X0 Y1", max_basis=40, momentum=math.pi / 3, sector=even)),
        ]
        rows = []
        for index, (hamiltonian, keywords) in enumerate(calls):
            inverses._CHEAP_WORK = 0 if index in (3, 4) else 1e9  # as if the basis were large
            for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
                found = liouv.slow_operators(hamiltonian, 3, comm=comm, **keywords)
                assert ("soft" in found.history[-1]["method"]) == (index == 4)
                exact = hamiltonian.commutator(found.operators[2]).norm() ** 2
                rows.append([found.basis_size, exact, *found.commutator_norms])
        if MPI.COMM_WORLD.rank == 1:
            print(json.dumps(rows))
    """
    rows = np.array(json.loads(processes.script(script, ranks=ranks).stdout))
    assert rows[::2] == pytest.approx(rows[1::2], rel=1e-4, abs=1e-21)
    assert rows[:, 1] == pytest.approx(rows[:, -1], rel=1e-4, abs=1e-21)
