"""`liouv compile`: a small job of each kind, whose kernels are then kept."""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import liouv
from liouv import models
from liouv.errors import FallbackWarning, SearchWarning
from liouv.runtime.kernels.compiling import announced
from liouv.runtime.process.launch import launched_rank, launched_ranks, outside_the_job

_EPILOG = """\
The kernels are kept for this kind of processor. On a cluster, run it on a node like those
that will compute, or set NUMBA_CPU_NAME for both.

examples:
  liouv compile
  NUMBA_CACHE_DIR=/opt/kernels liouv compile --main"""
_LARGE = 12_000  # strings, from which the binarity is estimated and products are sorted in buckets


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EPILOG
    parser.add_argument("--main", action="store_true", help="only the search for one l-bit")


def run(arguments: argparse.Namespace) -> int:
    announced.set()
    jobs = _JOBS[:2] if arguments.main else _JOBS
    for number, (name, job) in enumerate(jobs, 1):
        _say(f"compiling {number} of {len(jobs)}: {name} ...")
        began = time.monotonic()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SearchWarning)
            job()
        _say(f" {time.monotonic() - began:.0f} s\n")
    if not arguments.main and launched_ranks() == 1 and find_spec("petsc4py"):
        _on_two_ranks()
    return 0


def _on_two_ranks() -> None:
    """A few kernels run only between ranks."""
    _say("compiling for several ranks ...\n")
    command = ["mpiexec", "-n", "2", sys.executable, "-m", "liouv", "compile"]
    if shutil.which("mpiexec") is None:
        cause = "there is no mpiexec"
    elif subprocess.run(command, env=outside_the_job(), input=b"", capture_output=True).returncode:
        cause = "`mpiexec -n 2 liouv compile` failed"
    else:
        return
    text = f"{cause}, so the kernels for several ranks are left; run this command on two ranks"
    warnings.warn(text, FallbackWarning, stacklevel=1)


def _say(text: str) -> None:
    if not launched_rank():
        print(end=text, file=sys.stderr, flush=True)


def _spins() -> models.Hamiltonian:
    return models.heisenberg((21, 21), 20, seed=1)


def _chain() -> models.Hamiltonian:
    return models.heisenberg(8, 8, seed=1)


def _shown(*results: Any) -> None:
    for result in results:
        repr(result)
        liouv.observe(result)


def _other_lbits() -> None:
    fermions = models.t_v(21, 8, seed=1)
    _shown(
        liouv.find_lbit(_spins(), max_basis=_LARGE),
        liouv.find_lbit(_spins(), method="paper", expansions=3),
        liouv.find_lbit(fermions, max_basis=600, restarts=1),
        found := liouv.find_lbit(_spins(), exact_binarity=True, symmetry=False, max_basis=_LARGE),
    )
    liouv.evaluate(found.hamiltonian, found.operator)


def _other_kinds() -> None:
    liouv.effective_hamiltonian(liouv.find_lbits(_chain(), max_basis=60))
    liouv.exact_lbits(models.heisenberg(4, 8, seed=1))
    liouv.slow_operators(_chain(), max_basis=300)
    liouv.slow_operators(models.xxz(20, 0), support=3, momentum=0)
    liouv.find_zero_mode(models.kitaev(20, 0.5, seed=1, periodic=False), max_basis=60)
    liouv.certify(_spins(), time=10, max_basis=600)


def _circuits() -> None:
    circuit = models.cz_circuit(20, 0.3, seed=1)
    liouv.certify(liouv.find_lbit(circuit, max_basis=600), max_basis=100)
    circuit.evolve("Z0")


def _dynamics() -> None:
    liouv.autocorrelation(_spins(), [1], max_basis=600, others=[0])
    for subject in (_chain(), models.cz_circuit(20, 0.3, seed=1)):
        liouv.imbalance(subject, [1], "wall", max_basis=100, noise={"damping": 0.1})


def _statistics() -> None:
    import pandas as pd

    strength, sample = (item.ravel() for item in np.mgrid[1:4, :50])
    overlap = np.random.default_rng(0).beta(strength, 3)
    table = pd.DataFrame({"strength": strength, "sample": sample, "overlap": overlap})
    liouv.statistics.transition_region(table)


def _files() -> None:
    if not launched_rank():
        with tempfile.TemporaryDirectory() as folder:
            for name in ("h.txt", "h.csv"):
                liouv.write_operator(_chain(), Path(folder, name))
                found = liouv.read_operator(Path(folder, name))
        found.commutator(found @ found).anticommutator(found).to_sparse()


_JOBS: list[tuple[str, Callable[[], Any]]] = [
    ("models", _spins),
    ("the search for an l-bit", lambda: _shown(liouv.find_lbit(_spins()))),
    ("large bases, fermions and the paper's method", _other_lbits),
    ("the other kinds of search", _other_kinds),
    ("circuits", _circuits),
    ("dynamics", _dynamics),
    ("statistics", _statistics),
    ("algebra and files", _files),
]
