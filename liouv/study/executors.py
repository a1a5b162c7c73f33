"""Running a sweep's tasks in this process, in local processes, or on MPI ranks."""

import os
import signal
import socket
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any, NamedTuple

from liouv.errors import SolverError, check_integer
from liouv.runtime.process.launch import granted_cpus
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import team_of
from liouv.study.job import Job, Outcome
from liouv.study.sharing import Mailbox, Share
from liouv.study.tasks import Task, Tasks

Save = Callable[[Outcome], None]
Report = Callable[[int], None]  # told how many tasks are done


class Workforce(NamedTuple):
    """The `team`'s ranks in groups, or else so many local `processes`, which `may_shrink`.

    Our `group` has this `number`, and `leaders` joins the first ranks of all groups.
    """

    team: Team
    group: Team
    number: int = 0
    leaders: Any = None
    processes: int = 1
    may_shrink: bool = False

    def busy_on_host(self, tasks: int) -> int:
        """How many processes will search at once on this rank's host. Collective."""
        hosts = self.team.gather(socket.gethostname() if self.number < tasks else None)
        return max(1, min(self.processes, tasks), hosts.count(socket.gethostname()))

    def run(self, job: Job, tasks: Tasks, save: Save, report: Report) -> None:
        """Collective."""
        if self.team.size > 1:
            self._run_on_ranks(job, tasks, save, report)
            return
        outcomes: Any = nullcontext(job.run(task, Team()) for task in tasks)
        with _on_workers(job, tasks) if job.processes_on_host > 1 else outcomes as outcomes:
            for done, outcome in enumerate(outcomes, 1):
                save(outcome)
                report(done)

    def _run_on_ranks(self, job: Job, tasks: Tasks, save: Save, report: Report) -> None:
        self.team.any(False)  # a rank that has failed would never connect to the others
        group = self.group
        share: Any = nullcontext(iter(range(len(tasks))))
        if is_shared := group.rank == 0 and group.size < self.team.size:
            share = Share(Mailbox(self.leaders), len(tasks), report)
        with share as indices, group.together():
            while (index := group.broadcast(next(indices, None))) is not None:
                outcome = job.run(tasks[index], group)
                if group.rank == 0:
                    save(outcome)
                if not is_shared:
                    report(index + 1)


@contextmanager
def workforce(team: Team, workers: int | None, ranks_per_search: int) -> Iterator[Workforce]:
    """Collective."""
    size = check_integer("ranks_per_search", ranks_per_search, 1)
    if team.size % size:
        raise ValueError(f"{team.size} ranks cannot form groups of {size}")
    workers = None if workers is None else check_integer("workers", workers, 1)
    if workers not in (None, 1) and team.size > 1:
        raise ValueError("workers are for runs without MPI; under mpiexec every rank works")
    if team.size == 1:
        yield Workforce(team, Team(), processes=workers or cores(), may_shrink=workers is None)
        return
    if len(set(team.gather(size))) > 1:
        raise ValueError("the ranks were given different sweeps")
    number, place = divmod(team.rank, size)
    comm, leaders = team.comm.Split(number), team.comm.Split(int(place > 0))
    try:
        yield Workforce(team, team_of(comm), number, leaders)
    finally:
        comm.Free()
        leaders.Free()


def cores() -> int:
    from joblib import cpu_count

    return min(cpu_count(), granted_cpus() or cpu_count())


@contextmanager
def _on_workers(job: Job, tasks: Tasks) -> Iterator[Iterable[Outcome]]:
    from joblib import Parallel, delayed

    # Threads, which a host program may have made joblib's default, would share one PETSc.
    workers = job.processes_on_host
    pool = Parallel(workers, "loky", "generator_unordered", batch_size=1, max_nbytes=None)
    with warnings.catch_warnings():
        # joblib replaces a worker whose memory has grown, which loses nothing. But it warns in the
        # thread that hands out the tasks, where a warning made an error would hang the sweep.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
        outcomes = pool(delayed(_run_in_worker)(job, task, os.getpid()) for task in tasks)
        try:
            yield outcomes
        except BrokenExecutor:
            text = "a worker process died, perhaps for want of memory; the same command continues"
            raise SolverError(text) from None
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
