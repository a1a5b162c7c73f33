"""Searches on circuits, against dense algebra, exact modes and the Trotter limit."""

import json
import math

import numpy as np
import pytest
from dense import binarity, matrix, norm2, random_circuit, unitary
from hypothesis import given
from hypothesis import strategies as st

import liouv
from liouv import Circuit, Operator, certify, find_lbit, find_zero_mode, models
from liouv.errors import SearchWarning
from liouv.linalg.products import periods
from liouv.study.report import page

PI = math.pi
CRYSTAL = models.time_crystal(40, 0.9 * PI, seed=1)
CZ = models.cz_circuit(40, 0.1 * PI, seed=1)
QUASIENERGIES = st.sampled_from([0, "pi"])


def on_all_sites(circuit, sites):
    return circuit + Circuit([(f"Z{site}", 0) for site in range(sites)])


def residual(circuit, operator, sites, quasienergy):
    dense, tau = unitary(circuit, sites), matrix(operator, sites)
    return norm2(dense.conj().T @ tau @ dense - (-1 if quasienergy else 1) * tau)


@given(st.integers(0, 10**6), st.booleans(), st.integers(2, 4), QUASIENERGIES, st.integers(1, 80))
def test_reported_figures_equal_dense_ones(seed, clifford, most, quasienergy, size):
    circuit = on_all_sites(random_circuit(np.random.default_rng(seed), 5, 14, clifford, most), 5)
    found = find_lbit(circuit, 2, quasienergy=quasienergy, max_basis=size)
    for step in (found, *found.history):
        exact = residual(circuit, step.operator, 5, quasienergy)
        assert step.commutator_norm == pytest.approx(exact, rel=1e-9, abs=1e-22)
        assert step.commutator_error == 0
    assert found.binarity == pytest.approx(binarity(matrix(found.operator, 5)), abs=1e-12)


def test_the_figure_is_exact_where_the_matrix_is_screened(solver):
    circuit = models.cz_circuit(8, 0.2 * PI, seed=2)
    found = find_lbit(circuit, max_basis=300, solver=solver)
    assert found.commutator_norm == pytest.approx(
        residual(circuit, found.operator, 8, 0), rel=1e-10
    )


def kicked(g, j, sites=30):
    return models.kicked_ising(sites, g * PI, coupling=j * PI, field_disorder=0, periodic=False)


def edge_mode(g, j, quasienergy, sites):
    (cos, sin), tangent = (f(g * PI / 2) for f in (math.cos, math.sin)), math.tan(j * PI / 2)
    ratio, a, b = (
        (-cos / sin / tangent, sin, -cos) if quasienergy else (sin / cos / tangent, cos, sin)
    )
    tails = [" ".join(f"X{k}" for k in range(site)) for site in range(sites)]
    return Operator(
        (f"{tail} {letter}{site}", ratio**site * x)
        for site, tail in enumerate(tails)
        for letter, x in (("Z", a), ("Y", b))
    )


@pytest.mark.parametrize("quasienergy, cut", [(0, 1.20186594093e-6), ("pi", 3.20102432778e-4)])
def test_the_residual_of_a_cut_edge_mode(quasienergy, cut):
    figures = liouv.evaluate(
        kicked(0.4, 0.8), edge_mode(0.4, 0.8, quasienergy, 5), quasienergy=quasienergy
    )
    assert figures.commutator_norm == pytest.approx(cut, rel=1e-9)


@pytest.mark.parametrize("quasienergy", [0, "pi"])
@pytest.mark.parametrize("g, j", [(0.15, 0.45), (0.85, 0.45), (0.45, 0.8), (0.55, 0.2)])
def test_edge_modes_are_found_exactly_where_they_exist(g, j, quasienergy):
    found = find_zero_mode(
        kicked(g, j), quasienergy=quasienergy, anticommutes_with="parity-x", max_basis=200
    )
    if g + j > 1 if quasienergy else g < j:
        exact = edge_mode(g, j, quasienergy, 30)
        assert found.verdict == "found"
        assert abs(found.operator.inner(exact)) / exact.norm() == pytest.approx(1, abs=1e-9)
    else:
        assert found.verdict == "not found"


def test_a_planted_lbit_is_found():
    rng = np.random.default_rng(1)
    dressing = Circuit(
        (f"X{k} Y{k + 1}", rng.uniform(0.1, 0.4)) for k in (*range(0, 19, 2), *range(1, 19, 2))
    )
    diagonal = Circuit(
        [(f"Z{k}", rng.uniform(-PI, PI)) for k in range(20)]
        + [(f"Z{k} Z{k + 1}", 1) for k in range(19)]
    )
    found = find_lbit(dressing.inverse() + diagonal + dressing, 10, max_basis=100)
    assert found.objective < 1e-12 and not found.warnings
    assert abs(found.operator.inner(dressing.inverse().evolve("Z10"))) == pytest.approx(1)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_trotter_step_has_the_hamiltonian_s_z(seed):
    hamiltonian, dt = models.heisenberg(31, 6, seed=seed), 0.01
    step = Circuit.trotter(hamiltonian, dt)
    found = find_lbit(step, max_basis=500)
    assert found.alpha == pytest.approx(dt**-2, rel=1e-4)
    assert found.objective == pytest.approx(
        find_lbit(hamiltonian, max_basis=500).objective, rel=0.1
    )


def test_a_search_finds_its_quasienergy_and_its_axis():
    for circuit, quasienergy in ((CRYSTAL, "pi"), (CZ, 0)):
        found = find_lbit(circuit, max_basis=200)
        assert found.quasienergy == quasienergy and not found.warnings
        assert found.operator == find_lbit(circuit, quasienergy=quasienergy, max_basis=200).operator
        assert certify(circuit, max_basis=20).quasienergy == quasienergy
        assert liouv.slow_operators(circuit, max_basis=20).quasienergy == quasienergy
    assert find_lbit(CRYSTAL, quasienergy=0, max_basis=20).quasienergy == 0
    # The same crystal, with a period that begins after half a kick.
    half = Circuit([(f"X{site}", 0.45 * PI) for site in range(40)])
    shifted, plain = (
        find_lbit(U, max_basis=200) for U in (half.inverse() + CRYSTAL + half, CRYSTAL)
    )
    assert shifted.start == Operator({"Y20": 1}) and "quasienergy        pi" in repr(shifted)
    assert liouv.observe(shifted).overlap == pytest.approx(liouv.observe(plain).overlap, abs=0.03)
    edge = find_zero_mode(kicked(0.85, 0.45), anticommutes_with="parity-x", max_basis=200)
    assert (edge.quasienergy, edge.verdict) == ("pi", "found")


def test_a_residual_that_does_not_fit_is_an_estimate_with_its_error(monkeypatch):
    exact, real = find_lbit(CZ, max_basis=400), periods.propagated

    def never_exact(program, rows, floor, most, targets=None):
        fits = floor > 1e-12 or len(rows) == 1
        return real(program, rows, floor, 10**6, targets) if fits else None

    monkeypatch.setattr(periods, "propagated", never_exact)
    found = find_lbit(CZ, max_basis=400)
    assert 0 < found.commutator_error < 0.01 * found.commutator_norm and "(estimate)" in repr(found)
    assert abs(found.commutator_norm - exact.commutator_norm) <= found.commutator_error
    with pytest.warns(SearchWarning, match="estimate"):
        liouv.evaluate(CZ, found.operator)
    rough = certify(CZ, max_basis=400)  # still a proof, which allows for all that was dropped
    monkeypatch.undo()
    left = rough.reference - CZ.evolve(rough.upper_witness) + rough.upper_witness
    assert left.norm() ** 2 <= rough.upper < certify(CZ, max_basis=400).upper + 0.01


@pytest.mark.parametrize("search", [find_lbit, liouv.slow_operators])
def test_a_circuit_that_is_too_deep_is_refused(search):
    with pytest.raises(ValueError, match="too deep: at a depth of 40 layers"):
        search(models.cz_circuit(60, 0.4 * PI, seed=1) ** 20)


@pytest.mark.parametrize("quasienergy", [0, "pi"])
def test_slow_operators_and_ceilings_equal_dense_ones(quasienergy):
    circuit, sign = models.time_crystal(4, 0.8 * PI, seed=1), -1 if quasienergy else 1
    phases, states = np.linalg.eig(unitary(circuit, 4))
    gaps = np.abs(np.outer(phases.conj(), phases) - sign) ** 2
    slow = liouv.slow_operators(circuit, 17, support=4, quasienergy=quasienergy)
    assert slow.commutator_norms == pytest.approx(np.sort(gaps.ravel())[sign > 0 :][:17], abs=1e-12)
    plateau = (np.abs(states.conj().T @ matrix({"Z2": 1}, 4) @ states) ** 2)[
        gaps < 1e-20
    ].sum() / 16
    small, whole = (
        certify(circuit, 2, axis="z", quasienergy=quasienergy, max_basis=size) for size in (20, 256)
    )
    assert small.upper > plateau + 1e-3 and (whole.lower, whole.upper) == pytest.approx(
        (plateau,) * 2, abs=1e-7
    )
    witness = small.upper_witness
    assert (
        small.reference - circuit.evolve(witness) + sign * witness
    ).norm() ** 2 == pytest.approx(small.upper)


def test_an_lbit_bounds_the_autocorrelation_period_by_period():
    circuit = models.time_crystal(6, 0.95 * PI, seed=2)
    found = find_lbit(circuit, quasienergy="pi", max_basis=40)
    bound, dense, spin = (
        liouv.autocorrelation_bound(found),
        unitary(circuit, 6),
        matrix({"Z3": 1}, 6),
    )
    powers = [np.linalg.matrix_power(dense, n) for n in range(40)]
    exact = np.array(
        [(-1) ** n * np.vdot(u.conj().T @ spin @ u, spin).real / 64 for n, u in enumerate(powers)]
    )
    assert (exact >= bound.at(np.arange(40))).all() and bound.at(bound.holds_until) > 0 >= bound.at(
        bound.holds_until + 1
    )
    assert (2 * (1 - np.arange(40) / 40) @ exact - 1) / 40 >= bound.averaged(
        40
    ) and bound.holds_until > 5
    assert certify(found, max_basis=40).parameters["quasienergy"] == "pi"
    with pytest.raises(ValueError, match="whole number of periods"):
        bound.at(0.5)


def test_many_lbits_of_a_circuit_commute():
    lbits = liouv.find_lbits(CRYSTAL, [19, 20], quasienergy="pi", max_basis=100)
    assert lbits.mutual_commutators.max() < 1e-4 and lbits.results[0].commutator_norm < 0.05
    with pytest.raises(TypeError, match="circuit"):
        liouv.effective_hamiltonian(lbits)


@pytest.mark.parametrize(
    "call",
    [
        lambda: find_lbit(CZ, method="paper"),
        lambda: liouv.find_unitary(CZ),
        lambda: liouv.slow_operators(CZ, support=1, momentum=0),
        lambda: certify(CZ, time=10),
        lambda: liouv.exact_lbits(CZ),
        lambda: find_lbit(models.heisenberg(5, 1, seed=1), quasienergy="pi"),
        lambda: find_lbit(Circuit([("I", 1)]), 0),
    ],
)
def test_what_does_not_apply_is_refused(call):
    with pytest.raises((ValueError, TypeError), match="circuit"):
        call()


def test_a_search_continues_exactly_although_its_matrix_is_screened():
    options = {"quasienergy": "pi", "max_basis": 300}
    part = find_lbit(CRYSTAL, **options, callback=lambda step: step.basis_size > 60)
    continued, whole = find_lbit(CRYSTAL, resume=part, **options), find_lbit(CRYSTAL, **options)
    assert continued.objective == pytest.approx(whole.objective, rel=1e-6)


def test_checkpoints_restarts_and_ranks(processes, tmp_path):
    options, path = {"quasienergy": "pi", "max_basis": 600}, tmp_path / "state.h5"
    whole = find_lbit(CRYSTAL, **options)
    find_lbit(CRYSTAL, **options, checkpoint=path, callback=lambda step: step.basis_size > 60)
    for change, cause in (
        ({"quasienergy": 0}, "quasienergy was 'pi'"),
        ({"hamiltonian": CZ}, "circuit differs"),
    ):
        with pytest.raises(ValueError, match=cause):
            find_lbit(**{"hamiltonian": CRYSTAL} | options | change, checkpoint=path)
    processes.liouv("find --resume state.h5 --max-basis 600 --out two.h5", ranks=2)
    assert liouv.load(tmp_path / "two.h5").objective == pytest.approx(whole.objective, rel=1e-6)
    assert liouv.load(path).hamiltonian == CRYSTAL
    assert len(find_lbit(CZ, max_basis=60, restarts=1).routes) == 2
    with pytest.raises(ValueError, match='0 or "pi"'):
        find_lbit(CZ, quasienergy=1)


def test_files_models_sweeps_and_reports_on_the_command_line(command, tmp_path, monkeypatch):
    CRYSTAL.save("c.json")
    rest = "--quasienergy pi --max-basis 50"
    expected = find_lbit(CRYSTAL, quasienergy="pi", max_basis=50).objective
    for subject in ("c.json", "time-crystal --shape 40 --strength 0.9pi --seed 1"):
        assert json.loads(command(f"find {subject} {rest} --json").out)["objective"] == expected
    (tmp_path / "c.qasm").write_text("OPENQASM 2.0;\nqreg q[2];\nrx(3) q;\ncz q[0], q[1];")
    assert "periods" in command(f"find c.qasm --site 0 {rest} --plot").out
    command(
        f"sweep time-crystal --shape 20 --strengths 0.9pi,0.95pi --samples 2 {rest} --certify "
        "--workers 1 --out s"
    )
    command("sweep s --samples 3 --workers 1")
    study = liouv.load_study("s")
    assert study.result(0.9 * PI, 2).commutator_norm == study.table()["commutator_norm"][2]
    monkeypatch.setattr(page, "plates", lambda: [])
    assert "residual estimated" in liouv.write_report(study).read_text()
    assert "no natural free twin" in command("sweep s --control free", status=2).err
