"""`liouv doctor`."""

import argparse
import platform
import re
import shutil
import subprocess
import sys
from importlib import import_module

from liouv.runtime.process.launch import outside_the_job
from liouv.version import __version__

_PACKAGES = "numpy scipy numba pyamg h5py pandas matplotlib sksparse mpi4py petsc4py slepc4py"
_SOLVERS = ("petsc", "cholmod", "amg", "scipy")
_SECONDS = 120
_EPILOG = """\
The exit status is 1 if what is installed does not fit together.

examples:
  liouv doctor
  liouv doctor > doctor.txt && sbatch job.sh"""
# Each probe has a process of its own, since libraries that do not match can crash.
_PETSC = """
import numpy, petsc4py.lib
PETSc = petsc4py.lib.ImportPETSc()
version = ".".join(map(str, PETSc.Sys.getVersion()))
print(f"{version}, {numpy.dtype(PETSc.ScalarType)} scalars, {numpy.dtype(PETSc.IntType)} indices")
"""
_SOLVER = """
import liouv
liouv.find_lbit({"X0 X1": 0.3, "Z0": 1, "Z1": 2}, 0, solver="%s", max_basis=4)
print("available")
"""
_VENDOR = "from mpi4py import MPI; print(MPI.Get_library_version().split(',')[0].split('\\n')[0])"
_SIZES = """
from mpi4py import MPI
from petsc4py import PETSc
world = PETSc.COMM_WORLD
sizes = MPI.COMM_WORLD.size, world.getSize(), world.tompi4py().size
if MPI.COMM_WORLD.rank == 0:
    print("ranks %d %d %d" % sizes)
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EPILOG


def run(arguments: argparse.Namespace) -> int:
    _show("liouv", __version__)
    _show("python", f"{platform.python_version()} at {sys.executable}")
    installed = set()
    for name in _PACKAGES.split():
        try:
            _show(name, getattr(import_module(name), "__version__", "installed"))
            installed.add(name)
        except (ImportError, ValueError) as error:
            _show(name, f"not available: {error}")
    if "petsc4py" in installed:
        _show("PETSc", _probe(_PETSC))
    solvers = {name: _probe(_SOLVER % name) for name in _SOLVERS}
    for name, answer in solvers.items():
        _show(f"solver {name}", answer)
    if "mpi4py" in installed:
        _show("mpi4py's MPI", _probe(_VENDOR))
    launcher = shutil.which("mpiexec")
    _show("mpiexec", launcher or "not found")
    fits = True
    if launcher and {"mpi4py", "petsc4py"} <= installed:
        answer = _probe(_SIZES, launcher, "-n", "2")
        fits = answer == "ranks 2 2 2"
        verdict = "yes" if fits else f"NO; a test on two ranks gave: {answer}"
        _show("same MPI", f"{verdict} (mpi4py, PETSc and mpiexec)")
    else:
        _show("same MPI", "not tested: that needs mpi4py, petsc4py and mpiexec")
    return 0 if fits and "available" in solvers.values() else 1


def _show(name: str, text: str) -> None:
    print(f"{name:<16}{text}", flush=True)


def _probe(code: str, *launcher: str) -> str:
    """The last line that `code` prints, or why it failed."""
    try:
        command = [*launcher, sys.executable, "-c", code]
        done = subprocess.run(
            command, env=outside_the_job(), capture_output=True, text=True, timeout=_SECONDS
        )
    except subprocess.TimeoutExpired:
        return f"not available: no answer in {_SECONDS} s"
    if done.returncode == 0 and done.stdout.strip():
        lines = done.stdout.replace("\0", "").strip().splitlines()  # MPI's version may end in NUL
        return " ".join(lines[-1].split())
    causes = re.findall(r"Error: (.*)", done.stderr)
    return f"not available: {causes[-1] if causes else ' '.join(done.stderr.split())[:300]}"
