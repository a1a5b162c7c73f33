"""The searches that one folder still needs: checking, claiming and running them."""

import os
import shutil
import socket
import sys
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from liouv.errors import BasisTooLargeError, FallbackWarning, size_text
from liouv.runtime.atomic import writing_to
from liouv.runtime.process.launch import may_end_at_once
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import defaulting_to
from liouv.study.checks import check_hamiltonians, check_measures, check_no_measure_lacks, witnesses
from liouv.study.executors import Report, Workforce
from liouv.study.folder import CHECKPOINTS, KEPT, RESULTS, Writer, claim, file_of, is_study
from liouv.study.job import Job, Outcome, patiently
from liouv.study.migration import record_layout
from liouv.study.notices import Once
from liouv.study.physics import check_same
from liouv.study.recipe import keep_inputs, model_of, physics_of
from liouv.study.records import RECORD
from liouv.study.tables import Study
from liouv.study.tasks import Task, Tasks

_SIGHT_SECONDS = 10  # in which a network file system shows a new file to other hosts
_MANY_SEARCHES = 10**6  # fewer are begun whatever the disk claims to have free
_SECONDS_PER_LINE = 10


class FolderRun:
    """Checks on creation, and writes nothing before `claim`. Every method is collective."""

    def __init__(
        self, folder: Path, job: Job, wanted: Tasks, force: Workforce, retry_failed: bool
    ) -> None:
        self._folder, self._wanted, self._force = folder, wanted, force
        self._physics, team = physics_of(job), force.team
        asked = (self._physics, wanted.strengths, wanted.samples, wanted.part, wanted.parts)
        ours = (*asked, job.store_operators, job.added_columns, job.store_results, job.divided)
        if team.broadcast(ours) != ours:
            raise ValueError("the ranks were given different sweeps")
        tasks, lines = wanted, []
        if team.rank == 0:
            if is_study(folder):
                check_same(folder, (study := Study(folder)).physics, self._physics)
                tasks = _missing(job, wanted, study, retry_failed)
                lines = witnesses(job, study) if len(tasks) else []
            _check_room(folder, len(tasks))
        self._tasks, lines = team.broadcast((tasks, lines))
        self._job = job = replace(job, processes_on_host=force.busy_on_host(len(self._tasks)))
        if force.number == 0:
            if model_of(job.family) is not None and len(self._tasks):
                self._job = patiently(lambda: _tried(job, Task(wanted.strengths[0], 0), force))
            check_measures(job, lines, folder, force.group)
        self._run = {
            "strengths": wanted.strengths,
            "samples": wanted.samples,
            "ranks_per_search": force.group.size,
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
            added: dict[str, Any] = {"store_results": job.store_results, "certify": job.certify}
            added["measure"] = list(job.functions)
            request |= {name: value for name, value in added.items() if value}
            if job.checkpoints is not None:
                with writing_to(job.checkpoints):
                    job.checkpoints.mkdir(parents=True, exist_ok=True)
                is_inside = job.checkpoints == job.folder / CHECKPOINTS  # and moves with the study
                request["checkpoint"] = is_inside or str(job.checkpoints)
            if Study(folder).requests()[-1:] != [request]:
                with closing(Writer(folder, layout)) as writer:
                    writer.add_line("request", request)
        self._layout = team.broadcast(layout)
        if team.size > 1:
            _check_shared(folder, team)

    def run(self, once: Once, progress: bool) -> Study:
        job, tasks, run = self._job, self._tasks, dict(self._run)

        def save(outcome: Outcome) -> None:
            if run:  # the first outcome tells which solver and packages the searches use
                writer.add_line("run", run | outcome.environment)
                run.clear()
            writer.add(outcome.task._asdict(), outcome.records, outcome.line, outcome.terms)
            if (path := job.checkpoint(outcome.task)) and not outcome.line.get("may_pass"):
                path.unlink(missing_ok=True)
            once.add(outcome.notices)

        shown: Any = nullcontext(lambda done: None)
        if self._force.team.rank == 0:
            shown = _progress(self._folder, len(tasks), len(self._wanted) - len(tasks), progress)
        with closing(Writer(self._folder, self._layout)) as writer, shown as report:
            self._force.run(job, tasks, save, report)
            once.gather()
        return Study(self._folder, replace(job, processes_on_host=1, earlier=None, measure={}))


@contextmanager
def _progress(folder: Path, total: int, earlier: int, shown: bool) -> Iterator[Report]:
    """A bar on a terminal; plain lines elsewhere, and in the study's log."""
    on_terminal, log = shown and sys.stderr.isatty(), folder / "sweep.log"
    began = logged = time.monotonic()
    reported = 0

    def write(text: str) -> None:
        line = f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {text}"
        if shown and not on_terminal:
            print(line, file=sys.stderr, flush=True)
        with writing_to(log, KEPT), open(log, "a") as stream:
            print(line, file=stream)

    def report(done: int) -> None:
        nonlocal logged, reported
        bar.update(done - reported)
        now = time.monotonic()
        if done > reported and (done == total or now - logged > _SECONDS_PER_LINE):
            left = tqdm.format_interval((now - began) / done * (total - done))
            write(f"{done}/{total} in {tqdm.format_interval(now - began)}, {left} left")
            logged = now
        reported = done

    advice = "; if the job is cut off, the same command will continue" if may_end_at_once() else ""
    write(f"{total} searches to run, {earlier} done before{advice}")
    with tqdm(total=total, unit="search", smoothing=0, disable=not on_terminal) as bar:
        yield report


def _check_room(folder: Path, searches: int) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise NotADirectoryError(f"cannot keep a study in {folder}: {nearest} is not a folder")
    needed = searches * RECORD.itemsize
    if searches > _MANY_SEARCHES and needed > (free := shutil.disk_usage(nearest).free):
        raise ValueError(
            f"{searches:,} searches need at least {size_text(needed)} in {folder}, and "
            f"{size_text(free)} is free; ask for fewer samples"
        )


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


def _missing(job: Job, wanted: Tasks, study: Study, retry_failed: bool) -> Tasks:
    with defaulting_to(Team()):
        check_hamiltonians(job, study)
    done = study.whole(job.store_operators, among=wanted)
    if needed := set(job.added_columns):
        lines = study.search_lines
        done = {key for key in done if needed <= lines.get(key, {}).get("columns", {}).keys()}
    if job.store_results:
        done = {key for key in done if (study.path / RESULTS / file_of(key)).exists()}
    if not retry_failed:
        # A search that only lacked the memory which others held is tried again in any case.
        done |= {key for key, line in study.failure_lines.items() if not line.get("may_pass")}
    tasks = wanted.without(done)
    check_no_measure_lacks(job, study, tasks)
    return tasks


def _tried(job: Job, task: Task, force: Workforce) -> Job:
    """Begin one search, so that bad input is an error now and not a folder of failed searches."""
    asked = job.processes_on_host
    while True:
        try:
            job.try_out(task, force.group)
            break
        except BasisTooLargeError as error:
            if job.processes_on_host <= force.group.size:
                raise
            if not force.may_shrink:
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
