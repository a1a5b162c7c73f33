import compileall
import gc
import importlib.util
import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
from unittest import mock

import pytest
from hypothesis import settings

import liouv
from liouv.runtime.kernels import compiling
from liouv.search.calls.registry import KINDS

# Seeded, and with no deadline because the first call of a kernel compiles it.
settings.register_profile("liouv", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("liouv")
compiling.announced.set()
gc.set_threshold(200_000)  # frequent collections among Numba's many objects are slow
# Where Python is told to write no bytecode, each new process would compile liouv's source again.
compileall.compile_dir(liouv.__path__[0], quiet=2)

# A background job inherits an ignored SIGINT, and would pass that on to the tests' processes.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

# After an install with pip alone, searches run on SciPy, and a test that needs more is skipped.
MISSING = [
    name
    for name in ("petsc4py", "slepc4py", "mpi4py", "sksparse", "pyamg", "qiskit")
    if importlib.util.find_spec(name) is None
]
HAS_PETSC = "petsc4py" not in MISSING
FALLBACK = re.compile(r".*are not both installed, so the search runs on.*\n(?:  .*\n)?")

ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_btl_tcp_if_include": "127.0.0.0/8",  # Open MPI 5 complains of other interfaces
    "OMPI_MCA_mpi_yield_when_idle": "1",
    **os.environ,
}
# As between nodes: no shared memory and no one-sided windows. For Open MPI, then for MPICH.
OVER_TCP = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,tcp",
    "OMPI_MCA_osc": "^sm,ucx,pt2pt",
    "MPIR_CVAR_NOLOCAL": "1",
    "MPIR_CVAR_CH4_NETMOD": "ofi",
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "lo0" if sys.platform == "darwin" else "lo",
}


def pytest_addoption(parser):
    parser.addoption("--tcp", action="store_true", help="let all ranks talk over TCP on loopback")
    parser.addoption(
        "--rewrite-output", action="store_true", help="update the output that the manual shows"
    )


def skip_if_lacking(message):
    for name in MISSING:
        if re.search(f"needs {name}|No module named '{name}", message):
            pytest.skip(f"{name} is not installed")


def pytest_collection_modifyitems(items):
    for item in () if HAS_PETSC else items:
        example = getattr(getattr(item, "dtest", None), "docstring", "")
        if item.get_closest_marker("petsc") or re.search(r"Matrices\(|petsc_options=", example):
            item.add_marker(pytest.mark.skip(reason="petsc4py is not installed"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except Exception as error:
        skip_if_lacking(str(error))
        raise


@pytest.fixture(autouse=True, scope="session")
def scipy_without_a_warning():
    from liouv.linalg.solvers import choice

    with pytest.MonkeyPatch.context() as patch:
        if not HAS_PETSC:
            patch.setattr(choice, "_default_solver", lambda _, given: "petsc" if given else "scipy")
        yield


@pytest.fixture(autouse=True)
def without_other_tests_kinds():
    with mock.patch.dict(KINDS):
        yield


class Processes:
    """Runs commands in a test's folder, with a time-out that ends their children too."""

    def __init__(self, folder, tcp=False):
        self.folder, self.tcp = folder, tcp

    def start(self, *words, ranks=1, env=None, tcp=False, **keywords):
        if ranks > 1 and ("mpi4py" in MISSING or not shutil.which("mpiexec")):
            pytest.skip("MPI is not installed")
        launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
        return subprocess.Popen(
            [*launcher, sys.executable, *map(str, words)],
            cwd=self.folder,
            env=ENVIRONMENT | (OVER_TCP if tcp or self.tcp else {}) | (env or {}),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            **keywords,
        )

    def run(self, *words, status=0, timeout=300, notice=False, **keywords):
        """Any test may be the first to use a kernel, so the `notice` of that is left out."""
        process = self.start(*words, **keywords)
        try:
            output, errors = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGTERM)
            output, errors = process.communicate()
            pytest.fail(f"timed out: {output[-2000:]}{errors[-2000:]}", pytrace=False)
        skip_if_lacking(errors)
        errors = FALLBACK.sub("", errors)
        assert status is None or process.returncode == status, output + errors
        errors = errors if notice else errors.replace(compiling.NOTICE, "")
        return subprocess.CompletedProcess(words, process.returncode, output, errors)

    def script(self, code, *words, **keywords):
        (self.folder / "script.py").write_text(textwrap.dedent(code))
        return self.run("script.py", *words, **keywords)

    def liouv(self, line, **keywords):
        return self.run("-m", "liouv", *line.split(), **keywords)


@pytest.fixture
def processes(tmp_path, request):
    return Processes(tmp_path, request.config.getoption("--tcp", False))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process; returns what it printed."""
    from liouv.cli import main

    monkeypatch.chdir(tmp_path)

    def run(line, *more, status=0):
        returned = main([*line.split(), *map(str, more)])
        printed = capsys.readouterr()
        skip_if_lacking(printed.err)
        assert returned == status, printed.err
        return printed

    return run


@pytest.fixture
def clear_legends(monkeypatch):
    """No picture may be saved with a legend that lies on any axes, or beyond its edge."""
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

    def save(figure, *arguments, plain=Figure.savefig, **keywords):
        plain(figure, *arguments, **keywords)
        for box in (legend.get_window_extent() for legend in figure.findobj(Legend)):
            assert not any(box.overlaps(axes.bbox) for axes in figure.axes), "a legend covers data"
            assert all(figure.bbox.padded(2).contains(*corner) for corner in box.corners())

    monkeypatch.setattr(Figure, "savefig", save)


@pytest.fixture(params=["petsc", "cholmod", "amg", "scipy"])
def solver(request):
    if request.param != "scipy":
        skip_if_lacking("needs petsc4py")
    skip_if_lacking({"cholmod": "needs sksparse", "amg": "needs pyamg"}.get(request.param, ""))
    return request.param
