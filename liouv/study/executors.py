"""Running a sweep's tasks in this process, in local processes, or on MPI ranks."""

import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from functools import cache
from typing import Any

import numpy as np

from liouv.errors import SolverError
from liouv.packages import require
from liouv.ranks.team import Team
from liouv.ranks.world import team_of
from liouv.study.job import Job, Outcome, Task

Save = Callable[[Outcome], None]
Report = Callable[[int], None]  # told how many tasks are done


def run_locally(job: Job, tasks: Sequence[Task], workers: int, save: Save, report: Report) -> None:
    if workers == 1 or len(tasks) < 2:
        outcomes = (job.run(task, Team()) for task in tasks)
    else:
        from joblib import Parallel, delayed

        pool = Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        outcomes = pool(delayed(_run_in_worker)(job, task, os.getpid()) for task in tasks)
    try:
        for done, outcome in enumerate(outcomes, 1):
            save(outcome)
            report(done)
    except BrokenExecutor:
        raise SolverError(
            "a worker process died, perhaps for want of memory; the same command continues"
        ) from None


def run_on_ranks(
    job: Job, tasks: Sequence[Task], team: Team, ranks_per_search: int, save: Save, report: Report
) -> None:
    """Each group takes its next task from a shared counter, so no rank is spent as a master."""
    team.any(False)  # a rank that has failed would never join the collectives below
    comm = team.comm.Split(team.rank // ranks_per_search)
    group, counters = team_of(comm), _Counters(team.comm)
    try:
        with group.together():
            while True:
                index = group.broadcast(None if group.rank else counters.add(_TAKEN, 1))
                if index >= len(tasks):
                    break
                outcome = job.run(tasks[index], group)
                if group.rank == 0:
                    save(outcome)
                    report(counters.add(_DONE, 1) + 1)
    except BaseException:
        counters.add(_TAKEN, len(tasks))  # the others stop after their present search
        raise
    finally:
        counters.close()
        comm.Free()
    team.any(False)
    report(len(tasks))


_TAKEN, _DONE = 0, 1


class _Counters:
    """Two integers on rank 0 that any rank adds to, atomically."""

    def __init__(self, comm: Any) -> None:
        self._mpi = require("mpi4py.MPI", "running on several ranks")
        self._window = self._mpi.Win.Allocate(16, 8, comm=comm)
        if comm.Get_rank() == 0:
            self._window.Lock(0)
            self._window.Put(np.zeros(2, np.int64), 0)
            self._window.Unlock(0)
        comm.Barrier()

    def add(self, counter: int, amount: int) -> int:
        """Return the value before."""
        change, before = np.array([amount], np.int64), np.zeros(1, np.int64)
        self._window.Lock(0, self._mpi.LOCK_SHARED)
        self._window.Fetch_and_op(change, before, 0, counter)
        self._window.Unlock(0)
        return int(before[0])

    def close(self) -> None:
        self._window.Free()


def _run_in_worker(job: Job, task: Task, parent: int) -> Outcome:
    _end_with(parent)
    return job.run(task, Team())


@cache
def _end_with(parent: int) -> None:
    """A worker would otherwise outlive a parent that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
