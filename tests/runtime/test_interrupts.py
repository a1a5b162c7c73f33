import contextlib
import signal
import time

import numpy as np
import pytest
from numba.core import event

import liouv
from liouv.runtime.kernels.jit import kernel
from liouv.runtime.process import interrupts
from liouv.runtime.process.interrupts import check, guarded, unguarded
from liouv.runtime.ranks.team import Team


@pytest.fixture
def press():
    """Sets a timer that stands in for the key."""
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    yield lambda seconds: signal.setitimer(signal.ITIMER_REAL, seconds)
    signal.setitimer(signal.ITIMER_REAL, 0)
    assert signal.signal(signal.SIGALRM, before) is signal.default_int_handler


def swallow():
    with contextlib.suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGALRM)
        time.sleep(0)


@pytest.mark.parametrize("later", [check, lambda: _two_arrays(1), lambda: Team().sum(1)])
def test_a_signal_is_noted_and_raised_at_the_next_safe_place(press, later):
    done = []
    with pytest.raises(KeyboardInterrupt), guarded():
        signal.raise_signal(signal.SIGALRM)
        done.append("delicate")
        later()
        done.append("too much")
    assert done == ["delicate"]


def test_the_block_ends_with_the_signal_s_exception_if_there_is_one(press):
    with pytest.raises(KeyboardInterrupt), guarded():
        swallow()
    with pytest.raises(KeyboardInterrupt), guarded():
        swallow()
        raise SystemError
    with pytest.raises(ZeroDivisionError), guarded():
        raise ZeroDivisionError


def test_a_user_who_insists_need_not_wait(press, monkeypatch):
    done = []
    with pytest.raises(KeyboardInterrupt), guarded():
        for _ in range(2):  # as from a scheduler and from mpiexec at once
            signal.raise_signal(signal.SIGALRM)
        done.append("delicate")
        monkeypatch.setattr(interrupts, "_INSISTING_SECONDS", -1)
        signal.raise_signal(signal.SIGALRM)
        done.append("too much")
    assert done == ["delicate"]


def test_the_program_may_catch_its_own_interrupt_or_merely_note_a_signal(press):
    noted = []
    before = signal.signal(signal.SIGUSR1, lambda number, _: noted.append(number))
    with guarded():
        signal.raise_signal(signal.SIGUSR1)
        with unguarded():
            swallow()
    signal.signal(signal.SIGUSR1, before)
    assert noted == [signal.SIGUSR1]


def test_a_time_out_in_the_compiler_leaves_the_kernel_usable():
    one = 1  # a closure is not kept on disk

    @kernel
    def fresh(value):
        return value + one

    def expire(*_):
        raise TimeoutError

    class Alarm(event.RecordingListener):
        def on_start(self, happened):
            if happened.data["name"].startswith("nopython_type_inference"):
                signal.raise_signal(signal.SIGUSR1)

    before = signal.signal(signal.SIGUSR1, expire)
    with pytest.raises(TimeoutError), event.install_listener("numba:run_pass", Alarm()):
        fresh(1)
    signal.signal(signal.SIGUSR1, before)
    assert fresh(1) == 2


@kernel
def _two_arrays(rounds):
    total = 0.0
    for index in range(rounds):
        total += np.sin(index)
    return np.full(1, total), np.zeros(1)


def test_an_interrupt_in_a_kernel_keeps_its_kind(press):
    _two_arrays(1)
    with pytest.raises(KeyboardInterrupt):
        press(0.01)
        _two_arrays(10**7)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_a_search_can_be_interrupted_at_any_moment_and_run_again(press, method):
    H = liouv.models.heisenberg(21, 8, seed=1)
    options = {"max_basis": 200} if method == "adaptive" else {"expansions": 2}
    before = liouv.find_lbit(H, method=method, **options).objective
    for seconds in np.linspace(0.002, 0.04, 25):
        with pytest.raises(KeyboardInterrupt):
            press(seconds)
            for _ in range(50):
                liouv.find_lbit(H, method=method, **options)
    assert liouv.find_lbit(H, method=method, **options).objective == before


@pytest.mark.parametrize("prefix", ["eps", "ksp"])
def test_a_solver_that_would_never_end_is_interrupted(press, prefix):
    H, settings = liouv.models.heisenberg(21, 8, seed=1), {"method": "paper", "expansions": 1}
    liouv.find_lbit(H, **settings)
    endless = {
        "eps": {"eps_type": "rqcg", "eps_tol": 1e-300},
        "ksp": {"ksp_type": "richardson", "ksp_richardson_scale": 1e-12},
    }[prefix] | {f"{prefix}_max_it": 2 * 10**9}
    with pytest.raises(KeyboardInterrupt) as caught:
        press(0.5)
        liouv.find_lbit(H, petsc_options=endless, **settings)
    assert {"eps": {"eigenvectors", "monitor"}, "ksp": {"solve"}}[prefix] & {
        entry.name for entry in caught.traceback if "solvers/petsc_" in str(entry.path)
    }


def test_an_interrupt_on_one_rank_ends_the_search_on_all(processes):
    code = """
        import signal, warnings, pytest, liouv
        from mpi4py import MPI
        warnings.simplefilter("ignore")
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        H, rank = liouv.models.heisenberg(21, 8, seed=1), MPI.COMM_WORLD.rank
        before = liouv.find_lbit(H, max_basis=30).objective
        endless = {"ksp_type": "richardson", "ksp_richardson_scale": 1e-12, "ksp_max_it": 10**9}
        moments = [(0.5, endless)] + [(0.001 + 0.0017 * k, {}) for k in range(12)]
        # Each failure leaves PETSc objects in tracebacks, and other ones on each rank.
        for seconds, options in moments:
            def press(step):
                if rank == 1 and step.index == 0:
                    signal.setitimer(signal.ITIMER_REAL, seconds)
            if options:
                signal.setitimer(signal.ITIMER_REAL, seconds * rank)
            with pytest.raises(KeyboardInterrupt if rank else liouv.errors.RankError):
                liouv.find_lbit(H, max_basis=10**5, callback=press, petsc_options=options)
        assert liouv.find_lbit(H, max_basis=30).objective == before
    """
    processes.script(code, ranks=2, timeout=150)


def test_an_interrupt_in_any_function_of_the_solvers_leaves_no_freed_object_behind(processes):
    code = """
        import gc, signal, sys, warnings, pytest, liouv
        warnings.simplefilter("ignore")
        H = liouv.models.heisenberg(9, 8, seed=1)

        def search(solver, on_call):
            def profile(frame, event, _argument):
                if event == "call" and "solvers/petsc_" in frame.f_code.co_filename:
                    on_call(frame.f_code)
            sys.setprofile(profile)
            try:
                return liouv.find_lbit(H, max_basis=40, solver=solver).objective
            finally:
                sys.setprofile(None)

        for solver in ("petsc", "amg"):  # the second has a preconditioner in Python
            before, functions = search(solver, id), {}
            search(solver, functions.setdefault)
            assert {"create", "mult"} <= {function.co_name for function in functions}
            gc.freeze()  # which keeps the collections below short
            for function in functions:
                def press(entered):
                    if entered is function:
                        sys.setprofile(None)
                        signal.raise_signal(signal.SIGINT)
                with pytest.raises(KeyboardInterrupt):
                    search(solver, press)
                gc.collect()
                liouv.Matrices({"X0 X1": 0.5}, ["Z0"], [1.0]).close()  # frees what was dropped
            assert search(solver, id) == before
    """
    processes.script(code, timeout=150)
