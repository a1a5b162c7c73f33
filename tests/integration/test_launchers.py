"""Launchers are played by their variables. These tests also run without PETSc, under MPICH."""

import errno
import json
import math
import os
import signal
import time
import types
import warnings

import psutil
import pytest

import liouv
from liouv.runtime.process import launch
from liouv.study.executors import cores

SRUN = {
    "SLURM_JOBID": "7",
    "SLURM_JOB_ID": "7",
    "SLURM_STEPID": "0",
    "SLURM_STEP_ID": "0",
    "SLURM_NODELIST": "localhost",
    "SLURM_STEP_NUM_TASKS": "4",
    "SLURM_NTASKS": "4",
    "SLURM_PROCID": "2",
}
SHELL = SRUN | {"SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}
PMI = {"PMI_RANK": "0", "PMI_SIZE": "4"}
FIND = "find heisenberg --shape 11 --strength 8 --seed 1 --max-basis 10"


@pytest.fixture
def launched(monkeypatch):
    monkeypatch.setattr(launch, "running_mpi", lambda: None)

    def launched(variables):
        monkeypatch.setattr(os, "environ", variables)
        return launch.launched_rank(), launch.launched_ranks()

    return launched


@pytest.mark.parametrize(
    "variables, place",
    [
        ({}, (0, 1)),
        ({"OMPI_COMM_WORLD_RANK": "1", "OMPI_COMM_WORLD_SIZE": "3"}, (1, 3)),
        ({"PMI_RANK": "0", "PMI_SIZE": "1", "PMI_FD": "99"}, (0, 1)),
        ({"PMIX_RANK": "2"}, (2, 3)),
        ({"PALS_RANKID": "1"}, (1, 2)),
        ({"PMI_RANK": "", "PMI_SIZE": "four"}, (0, 1)),
        (SRUN, (0, 1)),
        (SRUN | {"PMIX_RANK": "2"}, (2, 4)),
        (SRUN | {"I_MPI_PMI_LIBRARY": "libpmi.so"}, (2, 4)),
        (SHELL, (0, 1)),
        (SHELL | PMI, (0, 1)),
        (SHELL | {"PMIX_RANK": "0"}, (0, 1)),
        (SHELL | PMI | {"MPI_LOCALNRANKS": "4"}, (0, 4)),
        (SHELL | PMI | {"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "2"}, (0, 2)),
        (SHELL | PMI | {"SLURM_TASK_PID": str(os.getpid())}, (0, 4)),
    ],
)
def test_a_process_knows_its_place(launched, variables, place):
    assert launched(variables) == place
    assert set(launch.misleading_variables()) == (set(variables) if place == (0, 1) else set())


@pytest.mark.parametrize("terminal, ranks", [("/dev/pts/0", 1), (None, 4)])
def test_an_srun_typed_into_an_srun_shell_is_a_launch(launched, monkeypatch, terminal, ranks):
    task = types.SimpleNamespace(terminal=lambda: terminal)
    monkeypatch.setattr(psutil, "Process", lambda _: task)
    assert launched(SHELL | PMI | {"SLURM_TASK_PID": str(os.getppid())}) == (0, ranks)


def test_an_independent_task_does_its_own_work(processes, tmp_path):
    done = processes.liouv(f"{FIND} --out r.h5", env=SRUN)
    assert "largest terms" in done.stdout and (tmp_path / "r.h5").exists()


def test_a_launcher_of_another_mpi_is_refused(processes):
    code = """
        import os, pytest, liouv
        from mpi4py import MPI
        from liouv.runtime.process.launch import launched_rank
        os.environ.update(PMI_RANK="1", PMI_SIZE="4")
        with pytest.raises(ImportError, match="started 4 processes but MPI sees one"):
            liouv.find_lbit({"Z0": 1, "X0": 0.1}, 0)
        assert launched_rank() == 0  # nobody else would print the error
        assert liouv.find_lbit({"Z0": 1, "X0": 0.1}, 0, comm=MPI.COMM_SELF).ranks == 1
    """
    processes.script(code)


def test_ranks_that_know_only_pmix_rank_find_each_other_over_tcp(processes):
    code = """
        import multiprocessing, os, signal, sys, types, psutil
        from liouv.runtime.process.state import SIGNALS, c_action, c_environment
        c_handlers = lambda: {number: c_action(number)[0] for number in SIGNALS}
        from liouv.runtime.process.launch import launched_rank
        from liouv.runtime.ranks.memory import available_bytes
        from liouv.runtime.ranks.world import team_of

        def team_size(_):
            return team_of(None).size

        if __name__ == "__main__":
            rank = launched_rank()
            kept = {name: text for name, text in os.environ.items() if "RANK" not in name}
            os.environ = kept | {"PMIX_RANK": str(rank)}  # MPI itself reads C's copy
            before = c_environment(), c_handlers()
            team = team_of(None)
            assert (team.rank, team.size, launched_rank()) == (rank, 2, rank)
            assert (c_environment(), c_handlers()) == before
            psutil.virtual_memory = lambda: types.SimpleNamespace(available=1e6)
            with team.together():
                assert available_bytes(team) == 1e6
            with multiprocessing.get_context("fork").Pool(1) as pool:
                assert pool.map(team_size, [0]) == [1]
    """
    processes.script(code, ranks=2, tcp=True, timeout=60)


def test_a_sweep_goes_on_while_rank_zero_computes_and_needs_one_folder(processes, tmp_path):
    code = """
        import os, time, pytest, liouv
        from mpi4py import MPI
        chain, taken = liouv.models.Model("heisenberg", 11), []
        how = dict(seed=1, max_basis=20, solver="scipy", progress=False)

        def stalling(strength, rng):
            taken.append(strength)
            while MPI.COMM_WORLD.rank == 0 and liouv.load_study("s").counts()["finished"] < 5:
                time.sleep(0.05)  # with no call of MPI
            return chain(strength, rng)

        shared = liouv.sweep(stalling, [3, 8], 3, "s", **how).table()
        if MPI.COMM_WORLD.rank == 0:
            alone = liouv.sweep(chain, [3, 8], 3, "a", comm=MPI.COMM_SELF, workers=1, **how).table()
            assert len(taken) == 1 and shared["objective"].tolist() == alone["objective"].tolist()

        liouv.study.running._SIGHT_SECONDS = 0.1
        os.mkdir(disk := f"disk{MPI.COMM_WORLD.rank}")
        os.chdir(disk)
        with pytest.raises(Exception, match="does not see the folder s of rank 0"):
            liouv.sweep(chain, [8], 4, "s", **how)
    """
    processes.script(code, ranks=2, timeout=120)
    assert not [*tmp_path.glob("disk*/s/parts/*.records"), *tmp_path.rglob(".shared*")]


def test_a_job_keeps_to_what_slurm_granted(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "1")
    assert cores() == 1
    with pytest.raises(liouv.errors.BasisTooLargeError, match="is available of the .* that Slurm"):
        liouv.find_lbit(liouv.models.heisenberg(21, 8, seed=1), max_basis=20_000)


@pytest.mark.parametrize(
    "variables, answer, megabytes",
    [
        ({}, "MinMemoryNode=1.5G", 1536),
        ({}, "", math.inf),
        ({"NODE": "500"}, "MinMemoryNode=9G", 500),
        ({"NODE": "0"}, "", math.inf),
        # A job that another has submitted inherits one of the two.
        ({"NODE": "500", "CPU": "1024"}, "MinMemoryCPU=1G", 16384),
        ({"NODE": "500", "CPU": "1024"}, "MinMemoryNode=500M", 500),
        ({"NODE": "64000", "CPU": "100"}, "MinMemoryCPU=100M", 1600),
        ({"NODE": "500", "CPU": "1024"}, "MinMemoryNode=0", math.inf),
        ({"NODE": "64000", "CPU": "100"}, "", 1600),
    ],
)
def test_slurm_is_asked_where_its_variables_leave_a_doubt(
    monkeypatch, tmp_path, variables, answer, megabytes
):
    (tmp_path / "scontrol").write_text(f"#!/bin/sh\necho JobId=$4 {answer} Features=x")
    (tmp_path / "scontrol").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("SLURM_JOB_ID", "4711")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "16")
    for scope, size in variables.items():
        monkeypatch.setenv(f"SLURM_MEM_PER_{scope}", size)
    launch._asked_of_slurm.cache_clear()
    assert launch.granted_bytes() == megabytes * 2**20


@pytest.mark.parametrize("host, tasks", [(0, 12), (1, 12), (2, 1), (4, 3)])
def test_independent_tasks_share_their_own_host(launched, host, tasks):
    step = {"STEP_NUM_TASKS": 31, "STEP_TASKS_PER_NODE": "12(x2),1,3(x2)", "MEM_PER_CPU": 100}
    step |= {"NODEID": host, "CPUS_ON_NODE": 2 * tasks}
    launched({f"SLURM_{name}": str(value) for name, value in step.items()})
    assert (launch.granted_cpus(), launch.granted_bytes()) == (2, 200 * 2**20)


@pytest.mark.parametrize("code", [524, errno.ENOLCK])
def test_a_sweep_needs_no_locks(monkeypatch, command, code):
    def refuse(*_):
        raise OSError(code, "refused")

    monkeypatch.setattr("fcntl.flock", refuse)
    line = (
        "sweep heisenberg --shape 11 --strengths 8 --samples 1 --max-basis 10 --workers 1 --out s"
    )
    assert "1 finished" in command(line).out


def test_sigterm_ends_a_sweep_as_ctrl_c_does(processes, tmp_path):
    line = "sweep heisenberg --shape 21 --strengths 8 --samples 9000 --max-basis 9 --workers 1"
    sweep = processes.start("-m", "liouv", *line.split(), "--out", "s")
    while sweep.poll() is None and not list(tmp_path.glob("s/parts/*.records")):
        time.sleep(0.05)
    os.killpg(sweep.pid, signal.SIGTERM)
    said = sweep.communicate(timeout=60)[1]
    assert sweep.returncode == 130 and "continue" in said


def test_sigterm_ends_a_script_s_sweep_with_one_line(processes, tmp_path):
    code = "liouv.sweep(liouv.models.Model('xxz', 21), [8], 9000, 's', max_basis=9, workers=2)"
    sweep = processes.start("-c", f"import liouv; {code}")
    while sweep.poll() is None and not list(tmp_path.glob("s/parts/*.records")):
        time.sleep(0.05)
    os.killpg(sweep.pid, signal.SIGTERM)
    said = sweep.communicate(timeout=60)[1]
    assert sweep.returncode == 143 and "same sweep will continue" in said
    assert "leaked" not in said and "Traceback" not in said


def test_tasks_without_a_link_are_told_that_they_repeat_the_work(monkeypatch, tmp_path):
    for name, value in {"SLURM_STEP_NUM_TASKS": "2", "SLURM_CPUS_ON_NODE": "2"}.items():
        monkeypatch.setenv(name, value)
    model, options = liouv.models.Model("heisenberg", 11), {"max_basis": 9, "solver": "scipy"}
    for call in (
        lambda: liouv.find_lbit(model(8, 1), **options),
        lambda: liouv.sweep(model, [8], 1, tmp_path / "a", progress=False, **options),
    ):
        with pytest.warns(liouv.errors.FallbackWarning, match="2 tasks .* each repeats") as said:
            call()
        assert sum("repeats" in str(item.message) for item in said) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error", liouv.errors.FallbackWarning)
        liouv.sweep(model, [8], 2, tmp_path / "b", part=(0, 2), progress=False, **options)
    assert cores() == 1


def test_json_is_alone_on_standard_output(processes, tmp_path):
    noise = "import atexit, os; atexit.register(os.write, 1, b'bye'); print('hello')"
    (tmp_path / "chatty.py").write_text(noise)
    code = """
        import sys, liouv.cli
        from liouv.cli.search import SearchCommand

        def noisy(*given, run=SearchCommand.run):
            import chatty
            return run(*given)

        SearchCommand.run = noisy
        sys.exit(liouv.cli.main())
    """
    line = "find heisenberg --shape 11 --strength 8 --max-basis 9 --json"
    done = processes.script(code, *line.split(), ranks=2)
    assert json.loads(done.stdout)["ranks"] == 2 and "hello" in done.stderr


def test_a_petsc_with_complex_scalars_gives_way_to_scipy(processes, tmp_path):
    for package in ("petsc4py", "slepc4py"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").touch()
    library = "import types\nImportPETSc = lambda: types.SimpleNamespace(ScalarType=complex)"
    (tmp_path / "petsc4py" / "lib.py").write_text(library)
    code = """
        from liouv.cli import main
        words = "find heisenberg --shape 11 --strength 8 --max-basis 9".split()
        assert (main(words), main([*words, "--solver", "petsc"])) == (0, 2)
    """
    *_, warning, error = processes.script(code).stderr.splitlines()
    assert "complex128 scalars" in warning and "'scipy'" in warning and "real double" in error
