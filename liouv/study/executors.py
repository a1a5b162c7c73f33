"""Running a sweep's tasks in this process, in local processes, or on MPI ranks."""

import os
import signal
import socket
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, NamedTuple

from liouv.errors import SolverError
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import team_of
from liouv.study.job import Job, Outcome
from liouv.study.sharing import Mailbox, Share
from liouv.study.tasks import Task, Tasks

Save = Callable[[Outcome], None]
Report = Callable[[int], None]  # told how many tasks are done


class Groups(NamedTuple):
    """Of `total` groups of ranks, ours is `number`; `leaders` joins their first ranks."""

    ours: Team
    number: int
    total: int
    leaders: Any = None


@contextmanager
def groups_of(team: Team, ranks_per_search: int) -> Iterator[Groups]:
    """Collective."""
    if team.size == 1:
        yield Groups(Team(), 0, 1)
        return
    team.any(False)  # a rank that has failed would never join the collectives below
    number, place = divmod(team.rank, ranks_per_search)
    comm, leaders = team.comm.Split(number), team.comm.Split(int(place > 0))
    try:
        yield Groups(team_of(comm), number, team.size // ranks_per_search, leaders)
    finally:
        comm.Free()
        leaders.Free()


def busy_ranks_on_host(team: Team, groups: Groups, tasks: int) -> int:
    """How many ranks will search at once on this rank's host. Collective."""
    host = socket.gethostname()
    return max(1, Counter(team.gather(host if groups.number < tasks else None))[host])


def run_locally(job: Job, tasks: Tasks, workers: int, save: Save, report: Report) -> None:
    with ExitStack() as running:
        outcomes: Iterable[Outcome] = (job.run(task, Team()) for task in tasks)
        try:
            if workers > 1:
                outcomes = running.enter_context(_on_workers(job, tasks, workers))
            for done, outcome in enumerate(outcomes, 1):
                save(outcome)
                report(done)
        except BrokenExecutor:
            raise SolverError(
                "a worker process died, perhaps for want of memory; the same command continues"
            ) from None


def run_on_ranks(job: Job, tasks: Tasks, groups: Groups, save: Save, report: Report) -> None:
    """Collective, and no rank may have failed before."""
    group = groups.ours
    share = None
    failed = True
    indices: Iterator[int] = iter(range(len(tasks)))
    if group.rank == 0 and groups.total > 1:
        share = Share(Mailbox(groups.leaders), len(tasks), report)
        share.connect()
        indices = iter(share)
    try:
        with group.together():
            while (index := group.broadcast(next(indices, None))) is not None:
                outcome = job.run(tasks[index], group)
                if group.rank == 0:
                    save(outcome)
                    if share is None:
                        report(index + 1)
        failed = False
    finally:
        if share is not None:
            share.finish(failed)


@contextmanager
def _on_workers(job: Job, tasks: Tasks, workers: int) -> Iterator[Iterable[Outcome]]:
    from joblib import Parallel, delayed

    # Threads, which a host program may have made joblib's default, would share one PETSc.
    pool = Parallel(workers, "loky", "generator_unordered", batch_size=1, max_nbytes=None)
    with warnings.catch_warnings():
        # joblib replaces a worker whose memory has grown, which loses nothing. But it warns in the
        # thread that hands out the tasks, where a warning made an error would hang the sweep.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
        outcomes = pool(delayed(_run_in_worker)(job, task, os.getpid()) for task in tasks)
        try:
            yield outcomes
        finally:
            warnings.simplefilter("ignore")  # that searches were cancelled
            outcomes.close()


def _run_in_worker(job: Job, task: Task, parent: int) -> Outcome:
    if os.getpid() != parent:  # joblib runs in the caller where it cannot start processes
        _end_with(parent)
    return job.run(task, Team())


@cache
def _end_with(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and must not outlive one that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
