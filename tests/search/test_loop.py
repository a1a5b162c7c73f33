"""Every kind of search goes through one loop, and so ends, keeps its budgets and continues."""

import shutil

import numpy as np
import pytest
from dense import random_circuit, random_terms
from hypothesis import given, settings
from hypothesis import strategies as st

import liouv
from liouv import Circuit, Operator, models
from liouv.errors import BasisTooLargeError, SearchWarning
from liouv.search.driver import budgets

CHAIN = models.heisenberg(21, 4, seed=3)
SEARCHES = {
    "lbit": liouv.find_lbit,
    "zero mode": liouv.find_zero_mode,
    "unitary": liouv.find_unitary,
    "certificate": lambda H, **more: liouv.certify(H, time=5, **more),
    "ceiling": liouv.certify,
    "slow": liouv.slow_operators,
    "dynamics": lambda H, **more: liouv.autocorrelation(H, [1, 8], **more),
}
ERRORS = {
    "lbit": lambda found: found.objective,
    "certificate": lambda found: found.upper - found.lower,
    "slow": lambda found: found.commutator_norms[0],
    "dynamics": lambda found: found.errors.max(),
}


@pytest.mark.parametrize("kind", SEARCHES)
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(3, 4), st.integers(2, 70), st.booleans())
def test_every_search_ends_in_few_steps(kind, seed, sites, size, as_circuit):
    rng, steps = np.random.default_rng(seed), []
    fields = {f"Z{site}": rng.normal() * 10.0 ** rng.integers(-2, 2) for site in range(sites)}
    subject = Operator(fields) + Operator(random_terms(rng, sites, 2 * sites, most=3))
    if as_circuit and kind in ("lbit", "zero mode", "ceiling", "slow"):
        subject = random_circuit(rng, sites, 6, False, 2) + Circuit(fields.items())
    try:
        found = SEARCHES[kind](subject, site=0, max_basis=size, callback=steps.append)
    except ValueError as error:
        assert kind == "dynamics" and "at least twice" in str(error)
        return
    assert len(steps) <= 30 and found.stop_reason in ("complete", "exact", "exhausted", "stalled")
    assert found.basis_size <= size


def ising(sites, field):
    terms = {f"X{site} X{site + 1}": -1 for site in range(sites - 1)}
    return Operator(terms | {f"Z{site}": -field for site in range(sites)})


def test_an_edge_spin_is_followed_to_its_light_cone_in_few_steps():
    from scipy.special import j1

    times = np.array([1.0, 60.0])
    found = liouv.autocorrelation(ising(3000, 1), times, reference="X0")
    assert found.is_exact and len(found.history) < 20 and found.basis_size < 2000
    assert found.values == pytest.approx(j1(4 * times) / (2 * times), abs=1e-10)


def test_a_search_that_creeps_stalls_and_one_that_converges_does_not(tmp_path):
    chain = ising(600, 2)
    with pytest.warns(SearchWarning, match="gained little"):
        creeping = liouv.find_lbit(chain, start="X0")
    assert creeping.stop_reason == "stalled" and len(creeping.history) < 200
    near_end = len(creeping.history) - 5
    stopped = liouv.find_lbit(chain, start="X0", callback=lambda entry: entry.index == near_end)
    stopped.save(tmp_path / "stopped.h5")
    resumed = liouv.find_lbit(chain, resume=tmp_path / "stopped.h5")
    assert (resumed.stop_reason, len(resumed.history)) == ("stalled", len(creeping.history))
    assert resumed.objective == pytest.approx(creeping.objective, rel=1e-9)
    mode = liouv.find_zero_mode(ising(400, 0.93), anticommutes_with="parity-z", max_basis=160)
    assert (mode.stop_reason, mode.verdict) == ("complete", "found")


@pytest.mark.parametrize("kind", ERRORS)
def test_a_search_continues_from_any_checkpoint_and_resumes(kind, tmp_path):
    search, error, path, copies = SEARCHES[kind], ERRORS[kind], tmp_path / "state.h5", []

    def keep(_entry):
        copies.append(shutil.copy(path, tmp_path / f"{len(copies)}.h5"))

    whole = search(CHAIN, max_basis=500, checkpoint=path, callback=keep)
    assert error(whole) == pytest.approx(error(search(CHAIN, max_basis=500)), rel=1e-9)
    for copy in (copies[0], copies[-3]):
        assert liouv.load(copy).stop_reason == "running"
        continued = search(CHAIN, max_basis=500, checkpoint=copy)
        assert error(continued) == pytest.approx(error(whole), rel=0.02)
    assert search(CHAIN, max_basis=500, checkpoint=path).seconds == whole.seconds
    assert search(CHAIN, resume=whole, max_basis=1000).basis_size >= 999
    with pytest.raises(ValueError, match="Hamiltonian differs"):
        search(2 * CHAIN, max_basis=500, checkpoint=path)
    with pytest.raises(ValueError, match="another one"):
        search(CHAIN, site=3, max_basis=500, checkpoint=path)


@pytest.mark.parametrize("kind", ERRORS)
def test_a_search_stops_at_its_target_its_budgets_and_its_callback(kind, monkeypatch):
    search, error = SEARCHES[kind], ERRORS[kind]
    target = 1.01 * error(search(CHAIN, max_basis=400))
    found = search(CHAIN, max_basis=3200, target=target)
    assert found.stop_reason == "target" and error(found) <= target and found.basis_size < 3200
    stopped = search(CHAIN, max_basis=3200, callback=lambda entry: entry.basis_size > 50)
    assert stopped.stop_reason == "callback" and np.isfinite(error(stopped))
    assert search(CHAIN, time_budget=1e-9).stop_reason == "time"
    with pytest.raises(BasisTooLargeError, match="memory budget"):
        search(CHAIN, memory_budget="1MB")
    monkeypatch.setattr(budgets, "available_bytes", lambda team: 41e6)
    assert search(CHAIN, memory_budget="100GB").stop_reason == "memory"


def test_a_search_returns_its_best_operator_where_the_residual_is_an_estimate():
    circuit = models.heisenberg_brickwork((5, 5), 0.1, seed=0, periodic=False)
    found = liouv.find_lbit(circuit, max_basis=100)
    assert found.objective == min(step.objective for step in found.history)
    closer = liouv.evaluate(circuit, found.operator).commutator_norm
    assert abs(found.commutator_norm - closer) <= found.commutator_error < 0.1 * closer


@pytest.mark.parametrize("others", [[(1, 2)], ["Z5"], [5, {"Z3 Z4": 1}]])
def test_a_sweep_takes_the_others_that_a_single_call_takes(others, tmp_path):
    options = {"find": "autocorrelation", "times": [1], "max_basis": 50, "progress": False}
    model = models.Model("heisenberg", (3, 3))
    liouv.sweep(model, [4], 1, tmp_path, others=others, control="free", **options)
    study = liouv.sweep(tmp_path, samples=2, progress=False)
    assert study.table()["C1_1"].notna().all() and len(study.control.table()) == 2
