"""The searches that one folder still needs, and where they run."""

import os
import shutil
import socket
import time
import uuid
import warnings
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from liouv.errors import BasisTooLargeError, FallbackWarning, check_integer, size_text
from liouv.runtime.atomic import PathLike, descriptor_of, writing_to
from liouv.runtime.process.launch import granted_cpus
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import defaulting_to
from liouv.study.checks import check_hamiltonians, check_measures, check_no_measure_lacks, witnesses
from liouv.study.executors import Groups, busy_ranks_on_host, run_locally, run_on_ranks
from liouv.study.folder import RESULTS, Writer, claim, is_study
from liouv.study.job import PAUSES, Job, Outcome, patiently, result_name
from liouv.study.migration import record_layout
from liouv.study.notices import Once
from liouv.study.physics import check_same, model_of, physics_of
from liouv.study.progress import Progress
from liouv.study.recipe import keep_inputs
from liouv.study.records import RECORD
from liouv.study.tables import Study, remembering
from liouv.study.tasks import Task, Tasks

_SIGHT_SECONDS = 10  # in which a network file system shows a new file to other hosts
_MANY_SEARCHES = 10**6  # fewer are begun whatever the disk claims to have free


class Workforce(NamedTuple):
    """The ranks in their `groups`, or else so many local `processes`, which `may_shrink`."""

    team: Team
    groups: Groups
    processes: int
    may_shrink: bool


class FolderRun:
    """Checks on creation, and writes nothing before `claim`. Every method is collective."""

    def __init__(
        self, folder: Path, job: Job, wanted: Tasks, force: Workforce, retry_failed: bool
    ) -> None:
        self._folder, self._wanted, self._force = folder, wanted, force
        self._physics = physics_of(job)
        team, groups = force.team, force.groups
        asked = (self._physics, wanted.strengths, wanted.samples, wanted.part, wanted.parts)
        ours = (*asked, job.store_operators, job.added_columns, job.store_results)
        if team.broadcast(ours) != ours:
            raise ValueError("the ranks were given different sweeps")
        self._before = Study(folder) if team.rank == 0 and is_study(folder) else None
        with defaulting_to(Team()):
            tasks = _missing(job, self._physics, wanted, self._before, retry_failed)
        self._tasks = tasks = team.broadcast(tasks)
        processes = max(1, min(force.processes, len(tasks)))
        sharing = max(processes, busy_ranks_on_host(team, groups, len(tasks)))
        self._job = job = replace(job, processes_on_host=sharing)
        if team.rank == 0:
            _check_room(folder, len(tasks))
        if groups.number == 0 and model_of(job.family) is not None and len(tasks):
            first = Task(wanted.strengths[0], 0)
            self._job = patiently(
                lambda: _tried(job, first, groups.ours, force.may_shrink), PAUSES[:2]
            )
        lines = team.broadcast(witnesses(job, self._before) if self._before and len(tasks) else [])
        if groups.number == 0:
            check_measures(job, lines, folder, groups.ours)
        self._run = {
            "strengths": wanted.strengths,
            "samples": wanted.samples,
            "ranks_per_search": team.size // groups.total,
            "petsc_options": dict(job.keywords.get("petsc_options") or {}),
        }

    def claim(self) -> None:
        """Make or check the study, and note what it is asked for."""
        team, folder, job = self._force.team, self._folder, self._job
        team.any(False)  # no folder is made if the trial has failed on any rank
        layout = None
        if team.rank == 0:
            header = claim(folder, self._physics)
            layout = record_layout(header.first_version)
            keep_inputs(folder, job)
            request = self._run | {"solver": job.keywords.get("solver")}
            request |= {"store_operators": job.store_operators, "physics": header.physics}
            added = {
                "store_results": job.store_results,
                "certify": job.certify,
                "measure": list(job.functions),
            }
            request |= {name: value for name, value in added.items() if value}
            if Study(folder).requests()[-1:] != [request]:
                with closing(Writer(folder, layout, self._run)) as writer:
                    writer.add_line("request", request)
        self._layout = team.broadcast(layout)
        if team.size > 1:
            _check_shared(folder, team)

    def run(self, once: Once, progress: bool) -> Study:
        team, folder, job, tasks = self._force.team, self._folder, self._job, self._tasks
        with ExitStack() as opened:
            writer = opened.enter_context(closing(Writer(folder, self._layout, self._run)))

            def save(outcome: Outcome) -> None:
                writer.add(outcome)
                once.add(outcome.notices)

            report = _ignore
            if team.rank == 0:
                done = len(self._wanted) - len(tasks)
                shown = Progress(folder / "sweep.log", len(tasks), done, progress)
                report = opened.enter_context(closing(shown)).update
            if team.size == 1:
                run_locally(job, tasks, job.processes_on_host, save, report)
            else:
                team.any(False)  # a rank that has failed would never connect to the others
                run_on_ranks(job, tasks, self._force.groups, save, report)
            once.gather()
        bare = replace(job, processes_on_host=1, earlier=None, measure={})
        return remembering(bare, Study(folder, warned=self._before.damage if self._before else ()))


def checked_folder(out: PathLike) -> Path:
    folder = Path(out)
    if descriptor_of(out) is not None:
        raise ValueError(f"a study is a folder, so it cannot go to {out}; export writes its tables")
    if not (nearest := _nearest_existing(folder)).is_dir():
        raise NotADirectoryError(f"cannot keep a study in {out}: {nearest} is not a folder")
    return folder


def _nearest_existing(folder: Path) -> Path:
    return next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))


def _check_shared(folder: Path, team: Team) -> None:
    """Each group writes its own results, which a folder on one host's disk would scatter."""
    sign = folder / team.broadcast(f".shared-{uuid.uuid4().hex}")
    try:
        if team.rank == 0:
            with writing_to(folder):
                sign.touch()
        team.any(False)
        end = time.monotonic() + _SIGHT_SECONDS
        while not (seen := sign.exists()) and time.monotonic() < end:
            time.sleep(0.1)
        hosts = team.gather(None if seen else socket.gethostname())
    finally:
        if team.rank == 0:
            sign.unlink(missing_ok=True)
    if blind := [(rank, host) for rank, host in enumerate(hosts) if host is not None]:
        raise ValueError(
            f"rank {blind[0][0]} on {blind[0][1]} does not see the folder {folder} of rank 0; a "
            "study must lie on a file system that all hosts share"
        )


def _check_room(folder: Path, searches: int) -> None:
    if searches > _MANY_SEARCHES:
        needed, free = searches * RECORD.itemsize, shutil.disk_usage(_nearest_existing(folder)).free
        if needed > free:
            raise ValueError(
                f"{searches:,} searches need at least {size_text(needed)} in {folder}, and "
                f"{size_text(free)} is free; ask for fewer samples"
            )


def process_count(workers: int | None, team: Team, ranks_per_search: int) -> int:
    if team.size % ranks_per_search:
        raise ValueError(f"{team.size} ranks cannot form groups of {ranks_per_search}")
    if workers is not None:
        if (count := check_integer("workers", workers, 1)) > 1 and team.size > 1:
            raise ValueError("workers are for runs without MPI; under mpiexec every rank works")
        return count
    if team.size > 1:
        return 1
    from joblib import cpu_count

    return min(cpu_count(), granted_cpus() or cpu_count())


def _missing(
    job: Job, physics: dict[str, Any], wanted: Tasks, study: Study | None, retry_failed: bool
) -> Tasks:
    if study is None:
        return wanted
    check_same(study.path, study.physics, physics)
    check_hamiltonians(job, study)
    done = study.whole(job.store_operators, among=wanted)
    if needed := set(job.added_columns):
        lines = study.search_lines
        done = {key for key in done if needed <= lines.get(key, {}).get("columns", {}).keys()}
    if job.store_results:
        done = {key for key in done if (study.path / RESULTS / result_name(Task(*key))).exists()}
    if not retry_failed:
        # A search that only lacked the memory which others held is tried again in any case.
        done |= {key for key, line in study.failure_lines.items() if not line.get("may_pass")}
    tasks = wanted.without(done)
    check_no_measure_lacks(job, study, tasks)
    return tasks


def _tried(job: Job, task: Task, group: Team, may_shrink: bool) -> Job:
    """Begin one search, so that bad input is an error now and not a folder of failed searches."""
    asked = job.processes_on_host
    while True:
        try:
            job.try_out(task, group)
            break
        except BasisTooLargeError as error:
            if job.processes_on_host <= group.size:
                raise
            if not may_shrink:
                crowded = BasisTooLargeError(
                    f"{error}. {asked} processes share this host's memory: use fewer workers or "
                    "ranks, or more ranks per search"
                )
                crowded.may_pass = error.may_pass
                raise crowded from None
            job = replace(job, processes_on_host=job.processes_on_host * 3 // 4)
    if job.processes_on_host < asked:
        text = f"the memory suffices for {job.processes_on_host} of {asked} workers, so fewer run"
        warnings.warn(text, FallbackWarning, stacklevel=3)
    return job


def _ignore(done: int) -> None:
    """Only rank 0 reports."""
