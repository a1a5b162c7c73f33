"""liouv inside another program: what it leaves alone, and what it survives."""

import sys
import textwrap
import threading
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import liouv
from liouv.errors import MissingPackageError
from liouv.ranks import petsc_runtime
from liouv.ranks.team import Team
from liouv.solvers.choice import open_backend, stepping_aside

PRELUDE = """
import multiprocessing, os, subprocess, sys, warnings, pytest, liouv
warnings.simplefilter("ignore", liouv.errors.SearchWarning)

def search(_=None, **more):
    return liouv.find_lbit({"X0 X1": 0.3, "Z0": 1, "Z1": 2}, 0, max_basis=4, **more)
"""
CHAIN = liouv.models.heisenberg(21, 8, seed=7)


@pytest.fixture
def program(processes):
    return lambda code, *words, **more: processes.script(
        PRELUDE + textwrap.dedent(code), *words, timeout=90, **more
    )


def objective(**more):
    return liouv.find_lbit(CHAIN, max_basis=100, **more).objective


def test_a_serial_search_leaves_the_process_as_it_was(program):
    code = """
        import faulthandler, signal
        from liouv.process.state import c_environment, c_handlers
        faulthandler.register(signal.SIGINT, chain=True)
        state = lambda: (c_environment(), dict(os.environ), c_handlers(), signal.getsignal(2))
        before = state()
        first = search().objective
        assert state() == before
        subprocess.run(["mpiexec", "-n", "2", "true"], check=True)
        reader, writer = os.pipe()
        os.close(reader)
        with pytest.raises(BrokenPipeError):
            os.write(writer, b"x")
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert {result.objective for result in pool.map(search, range(2))} == {first}
        if os.fork() == 0:
            sys.exit(search().objective != first)
        assert os.wait()[1] == 0 and search().objective == first

        from mpi4py import MPI
        MPI.Finalize()
        with pytest.warns(liouv.errors.FallbackWarning, match="finalised MPI"):
            assert search().solver == "scipy"
        with pytest.raises(ValueError, match="finalised MPI"):
            search(comm=MPI.COMM_WORLD)
    """
    # Without this setting of ./run, Open MPI starts a daemon and sets many more variables.
    assert program(code, env={"OMPI_MCA_ess_singleton_isolated": "0"}).stderr == ""


def test_a_search_after_the_host_has_finalised_petsc(program):
    code = """
        from petsc4py import PETSc
        PETSc.Sys.setDefaultComm(PETSc.COMM_SELF)
        PETSc.Options().setValue("liouv_ksp_view", ":a file")
        search()
        assert PETSc.Sys.getDefaultComm() == PETSc.COMM_SELF
        assert PETSc.Options().getString("liouv_ksp_view") == ":a file"
        assert os.stat("a file").st_size
        PETSc._finalize()
        with pytest.raises(liouv.errors.SolverError, match="finalised PETSc"):
            search(solver="petsc")
        with pytest.warns(liouv.errors.FallbackWarning, match="finalised PETSc"):
            assert search().solver == "scipy"
    """
    assert program(code).stderr == ""


def test_a_search_on_one_rank_leaves_petsc_s_world_whole(program):
    code = """
        if __name__ == "__main__":
            from mpi4py import MPI
            search(comm=MPI.COMM_SELF)
            from petsc4py import PETSc
            vector = PETSc.Vec().createMPI((1, None))
            vector.set(1)
            assert vector.sum() == PETSc.COMM_WORLD.getSize() == search().ranks == 2
            warnings.simplefilter("ignore", liouv.errors.FallbackWarning)
            for method, solver in [("fork", "scipy"), ("spawn", "petsc")] * (MPI.COMM_WORLD.rank):
                with multiprocessing.get_context(method).Pool(1) as pool:
                    result = pool.apply(search)
                assert (result.ranks, result.solver) == (1, solver)
    """
    program(code, ranks=2)


def test_a_job_ends_when_only_one_rank_has_searched(program, tmp_path):
    code = """
        from mpi4py import MPI
        if MPI.COMM_WORLD.rank == 1:
            search(comm=MPI.COMM_SELF, petsc_options={"log_view": ":log.xml:ascii_xml"})
    """
    assert "KSPSolve" in program(code, "-log_view", ranks=2).stdout
    assert (tmp_path / "log.xml").read_text().startswith("<?xml")


def test_a_complex_build_is_refused(monkeypatch):
    PETSc = types.SimpleNamespace(ScalarType=np.complex128)
    build = types.SimpleNamespace(ImportPETSc=lambda: PETSc)
    monkeypatch.setitem(sys.modules, "petsc4py.lib", build)
    monkeypatch.setattr(petsc_runtime, "_runtime", None)
    with pytest.raises(MissingPackageError, match="complex128 scalars"):
        objective()


def test_a_search_inside_another_s_callback_is_independent():
    other = {"petsc_options": {"pc_type": "jacobi", "ksp_max_it": 2}}
    alone, inner = (objective(), objective(**other)), set()
    assert alone[0] != alone[1]
    assert objective(callback=lambda _: inner.add(objective(**other))) == alone[0]
    assert objective(callback=lambda _: inner.add(objective()), **other) == alone[1]
    assert inner == set(alone)


def test_searches_in_threads_are_independent():
    setups = [{}, {"petsc_options": {"pc_type": "jacobi"}}, {"solver": "scipy"}] * 3
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda setup: objective(**setup), setups))
    assert found == [objective(**setup) for setup in setups[:3]] * 3


def test_a_search_that_steps_aside_lets_another_thread_search():
    alone, database = objective(), petsc_runtime.runtime().PETSc.Options()
    with ThreadPoolExecutor(1) as pool, open_backend("petsc", Team(), {"log_view": False}):
        ours = database.getAll()
        with stepping_aside():
            assert database.getAll() != ours
            assert pool.submit(objective).result(timeout=30) == alone
        assert database.getAll() == ours


def test_blas_gets_its_threads_back_after_the_last_search():
    def threads():
        return threadpoolctl.ThreadpoolController().select(user_api="blas").info()[0]["num_threads"]

    began, may_end = threading.Event(), threading.Event()

    def longer():
        with open_backend("scipy", Team(), {}):
            began.set()
            may_end.wait(30)

    with threadpoolctl.threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        with open_backend("scipy", Team(), {}):
            other = pool.submit(longer)
            began.wait(30)
        meanwhile = threads()
        may_end.set()
        other.result()
        assert (meanwhile, threads()) == (1, 2)
