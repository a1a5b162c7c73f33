"""Slow operators, penalties, circuits and dynamics on two ranks, against one.

Starting MPI takes longer than these searches, so they share one run.
"""

import json
import math
import sys
import warnings
from pathlib import Path

import pytest

import liouv
from liouv import Operator, models
from liouv.search.kinds.slow import inverses

CHAIN = models.heisenberg(21, 6, seed=1)
CRYSTAL = models.time_crystal(40, 0.9 * math.pi, seed=1)


def slow_operators():
    strong, clean = models.heisenberg(8, 1000, seed=1), models.xxz(12, 0, delta=0.6)
    spin, even = [Operator({"Z0": 1})], {"reflection": 1}
    calls = [
        (strong, {"support": 3, "exclude": [strong]}),
        (strong, {"basis": ["Z0", "Z1", "X0 X1", "Y0 Y1"]}),
        (strong, {"site": 2, "max_basis": 60}),
        (clean, {"support": 3, "momentum": math.pi, "exclude": spin}),
        (strong, {"support": 3, "exclude": spin}),
        (clean, {"start": "X0 Y1", "max_basis": 40, "momentum": math.pi / 3, "sector": even}),
    ]
    for index, (hamiltonian, keywords) in enumerate(calls):
        with pytest.MonkeyPatch.context() as patch:
            if index in (3, 4):  # as if the basis were large
                patch.setattr(inverses, "_CHEAP_WORK", 0)
            found = liouv.slow_operators(hamiltonian, 3, **keywords)
        assert ("soft" in found.history[-1]["method"]) == (index == 4)
        exact = hamiltonian.commutator(found.operators[2]).norm() ** 2
        assert found.commutator_norms[2] == pytest.approx(exact, rel=1e-4, abs=1e-21)
        yield from [found.basis_size, *found.commutator_norms]


def penalised(weight=3):
    other = liouv.find_lbit(CHAIN, 11, max_basis=50).operator + Operator({"Z10": 0.2})
    penalties = [liouv.Orthogonal(other, weight), liouv.Commutes(other, 0.5)]
    penalties += [liouv.Anticommutes("Z10 Z12", 0.01), liouv.Commutes("X10", 0)]
    found = liouv.find_lbit(CHAIN, penalties=penalties, max_basis=200, divided=True)
    return [found.objective, *found.penalties.values()]


def in_time():
    for subject in (CHAIN, models.kicked_ising(9, 0.2, seed=1)):
        found = liouv.imbalance(subject, range(6), "wall", noise={"damping": 0.02}, max_basis=300)
        yield from [*found.values, *found.errors]
    found = liouv.autocorrelation(CHAIN, range(9), others=[11], max_basis=600)
    yield from [*found.values, *found.correlations[0], *found.errors, found.spectrum(0, 1)]


def test_two_ranks_agree_with_one(processes, tmp_path):
    options = {"quasienergy": "pi", "max_basis": 300}
    path, whole = tmp_path / "state.h5", liouv.find_lbit(CRYSTAL, **options)
    liouv.find_lbit(CRYSTAL, **options, checkpoint=path, callback=lambda step: step.basis_size > 60)
    slow, penalties, curves = json.loads(processes.run(Path(__file__), ranks=2).stdout)
    assert slow == pytest.approx(list(slow_operators()), rel=1e-4, abs=1e-21)
    assert penalties == pytest.approx(penalised(), rel=1e-4)
    assert curves == pytest.approx(list(in_time()), abs=1e-4)
    continued = liouv.load(tmp_path / "two.h5")
    assert continued.ranks == 2 and continued.hamiltonian == CRYSTAL
    assert continued.objective == pytest.approx(whole.objective, rel=1e-6)


if __name__ == "__main__":
    from mpi4py import MPI

    warnings.simplefilter("ignore", liouv.errors.SearchWarning)
    figures = [list(map(float, part())) for part in (slow_operators, penalised, in_time)]
    liouv.find_lbit(CRYSTAL, resume="state.h5", max_basis=300).save("two.h5")
    with pytest.raises(ValueError, match="differs from that on rank 0"):
        penalised(weight=MPI.COMM_WORLD.rank)
    if MPI.COMM_WORLD.rank == 1:
        json.dump(figures, sys.stdout)
