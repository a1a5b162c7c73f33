"""liouv inside another program: what it leaves alone, and what it survives."""

import signal
import sys
import textwrap
import time
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import liouv
from liouv.errors import MissingPackageError
from liouv.linalg.solvers.choice import open_backend
from liouv.runtime.ranks import petsc_runtime
from liouv.runtime.ranks.team import Team

PRELUDE = """
import multiprocessing, os, subprocess, sys, time, warnings, pytest, liouv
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
    return liouv.find_lbit(CHAIN, max_basis=40, **more).objective


def test_a_serial_search_leaves_the_process_as_it_was(program):
    code = """
        import faulthandler, signal, threadpoolctl  # which sets a variable
        from liouv.runtime.process.state import SIGNALS, c_action, c_environment
        c_handlers = lambda: {number: c_action(number)[0] for number in SIGNALS}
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
        warnings.filterwarnings("ignore", ".*multi-threaded")  # MPICH has a thread of its own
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
        PETSc.Options().delValue("liouv_ksp_view")
        matrices = liouv.Matrices({"X0": 1}, ["Z0"], [1])
        PETSc._finalize()
        with pytest.raises(liouv.errors.SolverError, match="finalised PETSc"):
            matrices.hessian_product([1])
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


def test_a_job_ends_when_only_one_rank_has_searched_and_the_other_says_that_it_waits(
    program, tmp_path
):
    code = """
        from mpi4py import MPI
        from liouv.runtime.ranks import team
        team._HINT_SECONDS = 0.05
        if MPI.COMM_WORLD.rank == 1:
            search(comm=MPI.COMM_SELF, petsc_options={"log_view": ":log.xml:ascii_xml"})
            while not os.path.exists("errors") or "collective" not in open("errors").read():
                time.sleep(0.01)
        else:
            sys.stderr = open("errors", "w")
        assert liouv.evaluate({"X0 X1": 0.5}, {"Z0": 3}).commutator_norm == 1
    """
    assert "KSPSolve" in program(code, "-log_view", ranks=2).stdout
    hint = (tmp_path / "errors").read_text()
    assert hint.count("rank 0 of 2 has waited") == 1
    assert "script.py:" in hint and "comm=MPI.COMM_SELF" in hint
    assert (tmp_path / "log.xml").read_text().startswith("<?xml")


def test_matrices_belong_to_the_program_whether_closed_or_not(program):
    code = """
        import gc, numpy as np
        def matrices():
            return liouv.Matrices({"X0 X1": 0.5, "Z1": 1}, ["Z0", "Z1", "X1"], [0.6, 0.7, 0.1])

        def image_norm(matrix):
            source, image = matrix.createVecs()
            source.set(1)
            matrix.mult(source, image)
            return image.norm()

        with matrices() as closed:
            held = [closed.liouvillian, closed.commutant, closed.anticommutator, closed.hessian]
            held.append(closed.commutant.getDiagonalBlock())
            before = list(map(image_norm, held))
        with pytest.raises(ValueError, match="closed"):
            closed.commutant
        del closed
        gc.collect()
        unclosed = [matrices() for _ in range(3)][-1]
        assert list(map(image_norm, held)) == before
        product = unclosed.hessian_product([1, 2, 3])
        unclosed.commutant.scale(2)
        unclosed.anticommutator.destroy()
        assert np.array_equal(unclosed.hessian_product([1, 2, 3]), product)
        search()
        for _ in range(10):
            matrices().close()
        assert sum(type(item).__name__ == "_Hessian" for item in gc.get_objects()) < 6
    """
    assert program(code, ranks=2).stderr == ""


@pytest.mark.petsc
def test_a_complex_build_is_refused(monkeypatch):
    PETSc = types.SimpleNamespace(ScalarType=np.complex128)
    build = types.SimpleNamespace(ImportPETSc=lambda: PETSc)
    monkeypatch.setitem(sys.modules, "petsc4py.lib", build)
    monkeypatch.delitem(sys.modules, "petsc4py.PETSc", raising=False)
    monkeypatch.setattr(petsc_runtime, "_runtime", None)
    with pytest.raises(MissingPackageError, match="complex128 scalars"):
        objective(solver="petsc")


def test_a_search_inside_another_s_callback_is_independent():
    other = {"petsc_options": {"pc_type": "jacobi", "ksp_max_it": 2}}
    alone, inner = (objective(), objective(**other)), set()
    assert alone[0] != alone[1]
    assert objective(callback=lambda _: inner.add(objective(**other))) == alone[0]
    assert objective(callback=lambda _: inner.add(objective()), **other) == alone[1]
    assert inner == set(alone)


def test_searches_in_threads_are_independent():
    setups = [{}, {"petsc_options": {"pc_type": "jacobi"}}, {"solver": "scipy"}] * 2
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda setup: objective(**setup), setups))
    assert found == [objective(**setup) for setup in setups[:3]] * 2


def test_a_callback_sees_the_program_s_process_and_may_wait_for_another_search():
    alone, database = objective(), petsc_runtime.runtime().PETSc.Options()

    def state():
        return database.getAll(), signal.getsignal(signal.SIGINT), threadpoolctl.threadpool_info()

    def callback(step):
        if step.index == 1:
            seen.extend([state(), pool.submit(objective).result(timeout=30)])

    with ThreadPoolExecutor(1) as pool, threadpoolctl.threadpool_limits(2):
        seen = []
        assert objective(callback=callback) == alone
        assert seen == [state(), alone]


def test_blas_gets_its_threads_back_after_the_last_search():
    def threads():
        libraries = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
        return max(library["num_threads"] for library in libraries)  # some builds have only one

    def inside(_):
        with open_backend("scipy", Team(), {}):
            time.sleep(0.01)
            return threads()

    with threadpoolctl.threadpool_limits(2):
        assert (inside(0), threads()) == (1, 2)
    before = threads()
    with ThreadPoolExecutor(3) as pool:
        assert (set(pool.map(inside, range(6))), threads()) == ({1}, before)
