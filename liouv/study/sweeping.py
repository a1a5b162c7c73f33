"""`sweep`: which searches a study still needs, and where they run."""

import math
import os
import shutil
import warnings
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from liouv.errors import BasisTooLargeError, FallbackWarning, SearchWarning, check_integer
from liouv.models import Model
from liouv.runtime.atomic import PathLike, descriptor_of
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import team_of
from liouv.search.calls.continuation import implied_options
from liouv.study.executors import busy_ranks_on_host, groups_of, run_locally, run_on_ranks
from liouv.study.folder import Writer, create, is_study
from liouv.study.job import Family, Job, Outcome, digest
from liouv.study.notices import Once
from liouv.study.physics import check_same, job_of, physics_of
from liouv.study.progress import Progress
from liouv.study.recipe import keep_inputs
from liouv.study.records import RECORD
from liouv.study.tables import Study
from liouv.study.tasks import Task, Tasks, tasks_of

_MANY_SEARCHES = 10**6  # fewer are begun whatever the disk claims to have free


def sweep(
    model: Family,
    strengths: Iterable[float] | str,
    samples: int,
    out: PathLike,
    *,
    seed: int | np.random.SeedSequence = 0,
    find: str = "lbit",
    workers: int | None = 1,
    comm: Any = None,
    ranks_per_search: int = 1,
    part: tuple[int, int] | None = None,
    store_operators: bool = False,
    retry_failed: bool = False,
    progress: bool = True,
    **keywords: Any,
) -> Study:
    """Run the searches that the folder `out` lacks, and return the study. Collective.

    Parameters
    ----------
    model
        A `liouv.models.Model`, or any function from (strength, generator) to a Hamiltonian. A
        sample's generator starts the same at every strength.
    strengths
        Numbers, or text such as "4,8,10" or "1:5:0.5", which includes both ends.
    samples
        Samples 0 to `samples` - 1 are run. Each depends on `seed` and its number alone.
    out
        The study's folder, which all ranks must see.
    seed
        An integer, or a `numpy.random.SeedSequence`, whose k-th child draws sample k.
    find
        "lbit", "zero-mode" or "unitary".
    workers
        Local processes when there is one rank; None is one per core.
    comm, ranks_per_search
        The ranks that share the sweep, by default the world, and how many share each search.
    part
        (k, n) runs the k-th of n equal parts, for array jobs. k counts from 0 or from 1.
    store_operators, retry_failed, progress
        Whether to keep each τ, to run failed searches again, and to show progress.
    **keywords
        For the search, as for `find_lbit`, `find_zero_mode` or `find_unitary`.

    Returns
    -------
    Study
        The folder with all of its searches, also those of earlier sweeps.

    Examples
    --------
    >>> import tempfile, liouv
    >>> model = liouv.models.Model("heisenberg", 21)
    >>> with tempfile.TemporaryDirectory() as out:
    ...     sweep(model, [4, 8], 2, out, max_basis=20, progress=False).counts()
    {'finished': 4, 'failed': 0, 'missing': 0}
    """
    team = team_of(comm)
    once = Once(team)
    with team.together(), ExitStack() as opened:
        with once.noting():
            folder, wanted = _folder(out), tasks_of(strengths, samples, part)
            first = Task(wanted.strengths[0], 0)
            before = Study(folder) if team.rank == 0 and is_study(folder) else None
            keywords = team.broadcast(implied_options(before.physics) if before else {}) | keywords
            job = job_of(model, seed, find, keywords, store_operators, first)
            physics = physics_of(job)
            ranks_per_search = check_integer("ranks_per_search", ranks_per_search, 1)
            processes = _processes(workers, team, ranks_per_search)
            asked = (physics, wanted.strengths, wanted.samples, wanted.part, wanted.parts)
            ours = (*asked, ranks_per_search, job.store_operators)
            if team.broadcast(ours) != ours:
                raise ValueError("the ranks were given different sweeps")
            tasks = team.broadcast(_missing(job, physics, wanted, before, retry_failed))
            groups = opened.enter_context(groups_of(team, ranks_per_search))
            processes = max(1, min(processes, len(tasks)))
            sharing = max(processes, busy_ranks_on_host(team, groups, len(tasks)))
            job = replace(job, processes_on_host=sharing)
            if team.rank == 0:
                _check_room(folder, len(tasks))
            if groups.number == 0 and isinstance(model, Model) and len(tasks):
                job = _tried(job, first, groups.ours, may_shrink=workers is None and team.size == 1)
            run = {
                "strengths": wanted.strengths,
                "samples": wanted.samples,
                "ranks_per_search": ranks_per_search,
                "petsc_options": dict(keywords.get("petsc_options") or {}),
            }
            team.any(False)  # no folder is made if the trial has failed on any rank
            version = team.broadcast(None if team.rank else _claim(folder, job, physics, run))
        writer = opened.enter_context(closing(Writer(folder, version, run)))

        def save(outcome: Outcome) -> None:
            writer.add(outcome)
            once.add(outcome.notices)

        report = _ignore
        if team.rank == 0:
            shown = Progress(folder / "sweep.log", len(tasks), len(wanted) - len(tasks), progress)
            report = opened.enter_context(closing(shown)).update
        if team.size == 1:
            run_locally(job, tasks, job.processes_on_host, save, report)
        else:
            team.any(False)  # a rank that has failed would never connect to the others
            run_on_ranks(job, tasks, groups, save, report)
        once.gather()
        if before is not None and before.damage:
            with once.noting():
                _note_repairs(before, writer)
    study = Study(folder, warned=before.damage if before else ())
    if team.rank == 0 and (failed := study.failed()):
        warnings.warn(
            f"{len(failed)} searches failed, the first with {next(iter(failed.values()))}",
            SearchWarning,
            stacklevel=2,
        )
    return study


def _folder(out: PathLike) -> Path:
    folder = Path(out)
    if descriptor_of(out) is not None:
        raise ValueError(f"a study is a folder, so it cannot go to {out}; export writes its tables")
    if not (nearest := _nearest_existing(folder)).is_dir():
        raise NotADirectoryError(f"cannot keep a study in {out}: {nearest} is not a folder")
    return folder


def _nearest_existing(folder: Path) -> Path:
    return next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))


def _check_room(folder: Path, searches: int) -> None:
    if searches > _MANY_SEARCHES:
        needed, free = searches * RECORD.itemsize, shutil.disk_usage(_nearest_existing(folder)).free
        if needed > free:
            raise ValueError(
                f"{searches:,} searches need at least {needed / 1e9:,.1f} GB in {folder}, and "
                f"{free / 1e9:,.1f} GB is free; ask for fewer samples"
            )


def _processes(workers: int | None, team: Team, ranks_per_search: int) -> int:
    if team.size % ranks_per_search:
        raise ValueError(f"{team.size} ranks cannot form groups of {ranks_per_search}")
    if workers is not None:
        if (count := check_integer("workers", workers, 1)) > 1 and team.size > 1:
            raise ValueError("workers are for runs without MPI; under mpiexec every rank works")
        return count
    if team.size > 1:
        return 1
    from joblib import cpu_count

    return cpu_count()


def _missing(
    job: Job, physics: dict[str, Any], wanted: Tasks, study: Study | None, retry_failed: bool
) -> Tasks:
    if study is None:
        return wanted
    check_same(study.path, study.physics, physics)
    finished = study.finished()
    # A function has no description to compare, so one Hamiltonian per strength is built again.
    for row in finished[np.unique(finished["strength"], return_index=True)[1]]:
        task = Task(float(row["strength"]), int(row["sample"]))
        if not math.isclose(digest(job.hamiltonian(task)), row["digest"], rel_tol=1e-11):
            raise ValueError(
                f"{study.path} holds a different study: the Hamiltonian of sample {task.sample} at "
                f"strength {task.strength} has changed (a model must draw from the generator given)"
            )
    done = study.whole(with_operators=job.store_operators)
    failed = study.failed()
    return wanted.without(done if retry_failed else done | failed.keys())


def _tried(job: Job, task: Task, group: Team, may_shrink: bool) -> Job:
    """Begin one search, so that bad input is an error now and not a folder of failed searches."""
    asked = job.processes_on_host
    while True:
        try:
            job.search(task, group, callback=lambda _: True)
            break
        except BasisTooLargeError as error:
            if job.processes_on_host <= group.size:
                raise
            if not may_shrink:
                raise BasisTooLargeError(
                    f"{error}. {asked} processes share this host's memory: use fewer workers or "
                    "ranks, or more ranks per search"
                ) from None
            job = replace(job, processes_on_host=job.processes_on_host * 3 // 4)
    if job.processes_on_host < asked:
        text = f"the memory suffices for {job.processes_on_host} of {asked} workers, so fewer run"
        warnings.warn(text, FallbackWarning, stacklevel=3)
    return job


def _claim(folder: Path, job: Job, physics: dict[str, Any], run: dict[str, Any]) -> int:
    """Make or check the study, note what it is asked for, and return its format version."""
    create(folder, physics)
    study = Study(folder)
    check_same(folder, study.physics, physics)  # another command may have made it meanwhile
    keep_inputs(folder, job)
    request = run | {"solver": job.keywords.get("solver"), "store_operators": job.store_operators}
    request["physics"] = study.physics  # under a checksum, which study.json lacks
    with closing(Writer(folder, study.version, run)) as writer:
        if study.requests()[-1:] != [request]:
            writer.add_line("requests", request)
    return study.version


def _note_repairs(before: Study, writer: Writer) -> None:
    """Damaged files stay as they are, and cause no more warnings once nothing is lacking."""
    after = Study(before.path)
    expected, whole = after.finished(), after.whole(with_operators=False)
    stored = after.whole(with_operators=True) if expected["has_operator"].any() else set()
    if (
        not after.counts()["missing"]
        and len(whole) == len(expected)
        and len(stored) >= expected["has_operator"].sum()
    ):
        writer.add_line("repairs", {"damage": sorted(before.damage)})


def _ignore(done: int) -> None:
    """Only rank 0 reports."""
