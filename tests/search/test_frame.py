"""The search in a rotated frame. Its figures must be those of the real τ and the real H."""

import json
from functools import cache

import dense
import numpy as np
import pytest
from scipy.linalg import expm

import liouv
from liouv import Operator, models
from liouv.errors import BasisTooLargeError
from liouv.results import frame as frames

SITES = 8


def tilted_fields():
    rng = np.random.default_rng(3)
    fields = {f"{axis}{site}": rng.uniform(-3, 3) for site in range(SITES) for axis in "XYZ"}
    return models.heisenberg(SITES, 0) + Operator(fields)


def along_x_in_hertz():
    terms = models.heisenberg(SITES, 6, seed=2).to_dict().items()
    return Operator({label.translate(str.maketrans("XYZ", "YZX")): 1e6 * c for label, c in terms})


def in_uniform_field():
    return models.heisenberg(SITES, 6, seed=2) + Operator({f"Z{k}": 1e4 for k in range(SITES)})


MODELS = {
    "chain": lambda: models.heisenberg(SITES, 6, seed=2),
    "fermions": lambda: models.t_v(SITES, 8, seed=1),
    "no U(1)": lambda: models.xyz(SITES, 6, seed=1),
    "tilted fields": tilted_fields,
    "along x, in hertz": along_x_in_hertz,
    "uniform field": in_uniform_field,
}


@cache
def found_for(name):
    return liouv.find_lbit(MODELS[name](), 4, max_basis=300, frame=True)


def figures_of(result, tau):
    H = result.hamiltonian.to_sparse(SITES).toarray()
    return dense.commutator_norm(H, tau), dense.binarity(tau)


@pytest.mark.parametrize("name", MODELS)
def test_the_figures_are_those_of_the_real_operator(name):
    result, U = found_for(name), np.eye(2**SITES)
    for generator in result.frame.generators:
        U = expm(1j * generator.to_sparse(SITES).toarray()) @ U
    tau = U.conj().T @ result.dressed.to_sparse(SITES).toarray() @ U
    commutator, binarity = figures_of(result, tau)
    assert result.commutator_norm == pytest.approx(commutator, abs=3 * result.commutator_error)
    assert 0 < result.commutator_error < 0.1 * commutator
    assert result.binarity == pytest.approx(binarity, rel=1e-6)
    overlap = np.trace(tau @ result.start.to_sparse(SITES)).real ** 2 / 4**SITES
    assert liouv.observe(result).overlap == pytest.approx(overlap, abs=1e-3)

    commutator, binarity = figures_of(result, result.operator.to_sparse(SITES).toarray())
    assert result.alpha * commutator + binarity == pytest.approx(result.objective, rel=0.1)
    assert result.objective < 0.7 * liouv.find_lbit(result.hamiltonian, 4, max_basis=300).objective


def test_the_unit_and_the_axis_change_nothing():
    first, second = found_for("chain"), found_for("along x, in hertz")
    assert second.objective == pytest.approx(first.objective, rel=1e-3)


def test_terms_beyond_the_window_count_too():
    H = models.heisenberg((11, 11), 25, seed=5)
    result = liouv.find_lbit(H, max_basis=400, frame=True)
    assert 40 < len(result.frame.sites) <= 64
    exact = liouv.evaluate(H, result.operator).commutator_norm
    assert exact == pytest.approx(result.commutator_norm, rel=0.1)
    seen, whole = liouv.observe(result), liouv.observe(result.operator, H.lattice)
    for name in ("overlap", "range", "locality", "ipr"):
        assert getattr(seen, name) == pytest.approx(getattr(whole, name), abs=1e-3)


def test_penalties_are_those_of_the_real_operator():
    H, other = MODELS["chain"](), liouv.find_lbit(MODELS["chain"](), 5, max_basis=50).operator
    penalties = [liouv.Orthogonal(other, 3), liouv.Commutes(H, 2), liouv.Anticommutes("X4", 0)]
    found, plain = (
        liouv.find_lbit(H, 4, max_basis=300, frame=frame, penalties=penalties)
        for frame in (True, False)
    )
    assert found.frame is not None and found.objective < 0.7 * plain.objective
    tau, A, X = (
        item.to_sparse(SITES).toarray() for item in (found.operator, other, Operator({"X4": 1}))
    )
    assert found.penalties == pytest.approx(
        {
            "orthogonal": (np.vdot(A, tau).real / 2**SITES) ** 2,
            "commutes": figures_of(found, tau)[0],
            "anticommutes": np.linalg.norm(X @ tau + tau @ X) ** 2 / 2**SITES,
        }
    )


def test_weak_disorder_gets_the_plain_search():
    H = models.heisenberg(21, 0.5, seed=1)
    result, plain = (liouv.find_lbit(H, max_basis=300, frame=frame) for frame in (True, False))
    assert result.frame is None and result.operator == plain.operator == result.dressed
    assert "would not gain" in str(result)


def test_a_frame_is_saved_and_continued(tmp_path):
    H, path, whole = MODELS["chain"](), tmp_path / "run.h5", found_for("chain")
    for stop in (30, 140, 300):
        result = liouv.find_lbit(
            H, 4, max_basis=300, frame=True, checkpoint=path,
            callback=lambda step, stop=stop: step.basis_size >= stop,
        )  # fmt: skip
    loaded = liouv.load(path)
    assert loaded.frame.angles == pytest.approx(whole.frame.angles)
    assert loaded.dressed == result.dressed and loaded.operator == result.operator
    assert loaded.basis_size == 300 and loaded.objective == pytest.approx(whole.objective, 1e-9)
    larger = liouv.find_lbit(H, resume=loaded, max_basis=600)
    assert larger.frame is not None and larger.objective < 0.8 * loaded.objective
    with pytest.raises(ValueError, match="made with frame=True"):
        liouv.find_lbit(H, 4, max_basis=300, checkpoint=path)


def test_an_operator_that_cannot_fit_says_how_to_get_a_coarser_one(monkeypatch):
    result = liouv.find_lbit(MODELS["chain"](), 4, max_basis=200, frame=True)
    monkeypatch.setattr(frames, "most_strings", lambda: 3000)
    with pytest.raises(BasisTooLargeError, match=r"frame\.to_bare\(result\.dressed, cut="):
        len(result.operator)
    coarse = result.frame.to_bare(result.dressed, cut=1e-3)
    assert result.frame.to_dressed(coarse, 1e-3).inner(result.dressed) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("subject", "options", "text"),
    [
        (models.kicked_ising(6, 1.0, seed=1), {}, "does not apply to a circuit"),
        (MODELS["chain"](), {"method": "paper"}, "needs the method 'adaptive'"),
    ],
)
def test_what_cannot_be_rotated_is_refused(subject, options, text):
    with pytest.raises(ValueError, match=text):
        liouv.find_lbit(subject, frame=True, **options)


def test_a_sweep_and_the_command_take_a_frame(tmp_path, capsys):
    from liouv.cli import main

    model = models.Model("heisenberg", 11)
    framed, plain = (
        liouv.sweep(model, [8], 1, tmp_path / str(frame), max_basis=200, frame=frame).table()
        for frame in (True, False)
    )
    assert framed["objective"][0] < plain["objective"][0] and framed["commutator_error"][0] > 0
    capsys.readouterr()
    line = "find heisenberg --shape 11 --strength 8 --seed 1 --max-basis 200 --frame --json"
    assert main(line.split()) == 0
    assert json.loads(capsys.readouterr().out)["commutator_error"] > 0


@pytest.mark.parametrize("name", ["chain", "fermions", "uniform field"])
def test_a_certificate_from_a_frame_is_a_proof(name, tmp_path):
    H, T, options = MODELS[name](), 100, {"site": 4, "time": [10, 100], "max_basis": 200}
    found = liouv.certify(H, frame=True, checkpoint=tmp_path / "run.h5", **options)
    plain = liouv.certify(H, **options)
    assert plain.lower < found.lower < found.upper < plain.upper
    assert (found.history[-1].lower, found.history[-1].upper) == (found.lower, found.upper)

    A, X, Y = found.reference, found.lower_witness, found.upper_witness
    lower = 1 - (X - A).norm() ** 2 - T**2 * H.commutator(X).norm() ** 2
    upper = (A - 1j * H.commutator(Y)).norm() ** 2 + Y.norm() ** 2 / T**2
    assert (lower, upper) == pytest.approx((found.lower, found.upper), abs=1e-9)
    energies, states = np.linalg.eigh(H.to_sparse(SITES).toarray())
    weights = np.abs(states.conj().T @ A.to_sparse(SITES) @ states) ** 2 / 2**SITES
    for time in options["time"]:
        exact = np.sum(weights / (1 + time**2 * np.subtract.outer(energies, energies) ** 2))
        assert found.at(time)[0] <= exact <= found.at(time)[1]

    resumed = liouv.certify(H, resume=tmp_path / "run.h5", max_basis=240)
    assert resumed.lower >= found.lower - 1e-12 and resumed.upper <= found.upper + 1e-12


@pytest.mark.parametrize("frame", [False, True])
def test_a_time_far_beyond_the_lifetime_still_proves_it(frame):
    H = models.heisenberg(41, 4, seed=0)
    near, far = (liouv.certify(H, time=T, max_basis=400, frame=frame) for T in (30, 1e6))
    assert 3 < 0.5 * near.lifetime < far.lifetime
    proof = max(far.proofs, key=lambda proof: proof.above_until(far.ceiling / 2))
    X = proof.lower_witness
    bound = X.inner(far.reference) ** 2 / (
        X.norm() ** 2 + far.lifetime**2 * H.commutator(X).norm() ** 2
    )
    assert bound == pytest.approx(far.ceiling / 2)


def test_the_certificate_of_an_lbit_from_a_frame_is_no_weaker_than_it():
    result = found_for("chain")
    floor = liouv.observe(result).overlap / (1 + 30**2 * result.commutator_norm)
    assert liouv.certify(result, time=30, max_basis=30).lower > 0.95 * floor


@pytest.mark.petsc
def test_ranks_share_a_frame_and_its_checkpoint(processes):
    code = """
        import warnings, pytest, liouv
        from mpi4py import MPI
        warnings.simplefilter("ignore")
        H, options = liouv.models.heisenberg(21, 6, seed=5), {"max_basis": 400, "frame": True}
        alone = liouv.find_lbit(H, comm=MPI.COMM_SELF, **options)
        shared = liouv.find_lbit(H, **options)
        assert shared.frame is not None and shared.ranks == 2
        assert shared.objective == pytest.approx(alone.objective, rel=1e-3)
        assert liouv.observe(shared).overlap == pytest.approx(liouv.observe(alone).overlap)
        for stop in (190, 400):
            result = liouv.find_lbit(
                H, checkpoint="run.h5", callback=lambda step: step.basis_size > stop, **options
            )
        assert result.objective == pytest.approx(shared.objective, rel=1e-6)
        divided = liouv.find_lbit(H, divided=True, **options)
        divided.save("divided.h5")
        for found in divided, liouv.load("divided.h5", divided=True):
            assert 0 < len(found.operator.piece) < len(found.operator)
            assert (found.operator.gather() - shared.operator).norm() < 1e-6
            assert liouv.observe(found).overlap == pytest.approx(liouv.observe(shared).overlap)
        assert liouv.load("divided.h5").dressed == divided.dressed
        bounds = liouv.certify(H, time=30, **options)
        alone = liouv.certify(H, time=30, comm=MPI.COMM_SELF, **options)
        assert (bounds.lower, bounds.upper) == pytest.approx((alone.lower, alone.upper), rel=1e-3)
    """
    processes.script(code, ranks=2)
