"""`sweep`: from its arguments to a job for each folder."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from liouv.algebra.operator import Operator
from liouv.errors import FileWarning, SearchWarning, check_choice, check_flag
from liouv.runtime.atomic import PathLike, descriptor_of, same_file
from liouv.runtime.process.interrupts import advising_on_sigterm
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import team_of, warn_of_repeats
from liouv.search.calls.continuation import under_defaults
from liouv.study.checks import check_hamiltonians
from liouv.study.controls import FreeTwins, for_fermions
from liouv.study.executors import workforce
from liouv.study.folder import CHECKPOINTS, CONTROL, is_study
from liouv.study.job import CEILING_COLUMNS, Family, Job
from liouv.study.measures import Measure, checked_measures
from liouv.study.notices import Once
from liouv.study.physics import differences
from liouv.study.recipe import job_for, job_of, physics_of, recipe_of
from liouv.study.running import FolderRun
from liouv.study.tables import RESERVED, Study
from liouv.study.tasks import Task, parse_strengths, tasks_of

# The arguments that take the place of a continued study's own.
_RECIPE = (
    "seed find control reference certify measure resume checkpoint store_operators store_results"
)


def sweep(
    model: Family | Study | PathLike,
    strengths: Iterable[float] | str | None = None,
    samples: int | None = None,
    out: PathLike | None = None,
    *,
    seed: int | np.random.SeedSequence | None = None,
    find: str | None = None,
    control: str | Family | None = None,
    reference: Any = None,
    certify: bool | None = None,
    measure: Mapping[str, Measure | None] | None = None,
    resume: Study | PathLike | None = None,
    checkpoint: bool | PathLike | None = None,
    workers: int | None = 1,
    comm: Any = None,
    ranks_per_search: int = 1,
    part: tuple[int, int] | None = None,
    store_operators: bool | None = None,
    store_results: bool | None = None,
    retry_failed: bool = False,
    progress: bool = True,
    **keywords: Any,
) -> Study:
    """Run the searches that the folder `out` lacks, and return the whole study. Collective.

    Parameters
    ----------
    model
        A `liouv.models.Model`, or any function from (strength, generator) to a Hamiltonian. A
        sample's generator starts the same at every strength. Or a `Study`, or its folder, which
        brings all arguments that are not given: it is continued, or repeated in another `out`.
    strengths
        Numbers, or text such as "4,8,10" or "1:5:0.5", which includes both ends.
    samples
        Samples 0 to `samples` - 1 are run. Each depends on `seed` and its number alone.
    out
        The study's folder, which all ranks must see.
    seed
        An integer, by default 0; or a `numpy.random.SeedSequence`, whose k-th child draws sample k.
    find
        "lbit" (the default), "zero-mode", "unitary", "lbits", "slow", "certificate",
        "autocorrelation" or "imbalance".
    control
        "free" also runs each sample's free twin: free fermions with its lattice, hopping and
        fields. A `Model` or a function is run instead. That study becomes `Study.control`.
    reference
        What the overlap is taken with, in place of σᶻ at the centre: an operator, a label, or
        "start" for each search's own start.
    certify
        Whether each l-bit's row gains its "ceiling", and whether it is "above_ceiling".
    measure
        A dict from a column's name to a function, which takes a result and returns a number.
        A study that has a measure needs it again, or None in its place to leave it out of new rows.
    resume
        An earlier study of the same Hamiltonians. With a larger `max_basis`, each search goes on
        from that study's stored operator. It is implied if `model` is a study.
    checkpoint
        True saves each running search in the study, and a path does so in that folder. An
        interrupted sweep then continues those searches.
    workers
        Local processes when there is one rank; None is one per core.
    comm, ranks_per_search
        The ranks that share the sweep, by default the world, and how many share each search.
    part
        (k, n) runs the k-th of n equal parts, for array jobs. k counts from 0 or from 1.
    store_operators, store_results
        Whether to keep each τ, and each whole result as a file.
    retry_failed, progress
        Whether to run failed searches again, and to show progress.
    **keywords
        For the search, as for `find_lbit` or the function that `find` names. Without `divided`, τ
        stays divided over its ranks unless it is stored, or a callback or a measure gets it.
    """
    given = {name: value for name, value in locals().items() if name in _RECIPE.split()}
    arguments = {name: value for name, value in given.items() if value is not None} | keywords
    once = Once(team := team_of(comm))
    if part is None:
        warn_of_repeats(comm, team)
    with (
        advising_on_sigterm(lambda: "finished searches are kept, and the same sweep will continue"),
        team.together(),
        workforce(team, workers, ranks_per_search) as force,
    ):
        with once.noting():
            sizes: list[tuple[Any, Any]] = [(strengths, samples)]
            if isinstance(model, Study | str | os.PathLike):
                source = model if isinstance(model, Study) else Study(model)
                out = source.path if out is None else out
                arguments = _inherited(source, out) | arguments
                sizes = team.broadcast(None if team.rank else _sizes(source, strengths, samples))
            elif strengths is None or samples is None or out is None:
                raise TypeError("a sweep of a model needs strengths, samples and out")
            else:
                arguments["model"] = model
            if descriptor_of(out) is not None:
                raise ValueError(f"a study is a folder, and cannot go to {out}; use export")
            parts = [tasks_of(*size, part) for size in sizes]
            jobs = _jobs(Path(out), Task(parts[0].strengths[0], 0), arguments, team)
        for wanted in parts:
            with once.noting():
                runs = [FolderRun(*item, wanted, force, retry_failed) for item in jobs.items()]
                for run in runs:
                    run.claim()
            studies = [run.run(once, progress) for run in runs]
    if len(studies) > 1:
        studies[0].control = studies[1]
    for study, whose in zip(studies, ("", " of the control"), strict=False):
        if team.rank == 0 and (errors := list(study.failed().values())):
            text = f"{len(errors)} searches{whose} failed, the first with {errors[0]}"
            warnings.warn(text, SearchWarning, stacklevel=2)
    return studies[0]


def _inherited(source: Study, out: PathLike) -> dict[str, Any]:
    """The arguments that made a study."""
    family = None
    if source.physics["model"] == "function" and source.job and "twin" not in source.physics:
        family = source.job.family
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FileWarning)  # the sweep itself will meet any damage
        arguments = recipe_of(source, family)
    if source.control is not None:
        arguments["control"] = "free" if "twin" in source.control.physics else source.control
    if not same_file(out, source.path):
        arguments.pop("grown_from", None)
        arguments["resume"] = source
        if "checkpoint" in arguments:
            arguments["checkpoint"] = True  # two studies cannot share their checkpoints
    return arguments


def _sizes(source: Study, strengths: Any, samples: int | None) -> list[tuple[list[float], int]]:
    """The strengths that have each number of samples."""
    asked = source.asked()
    strengths = list(asked) if strengths is None else parse_strengths(strengths)
    if not strengths or (samples is None and not asked):
        raise ValueError(f"{source.path} has not been asked for any; give strengths and samples")
    groups: dict[int, list[float]] = {}
    for strength in strengths:
        count = (asked.get(strength) or max(asked.values())) if samples is None else samples
        groups.setdefault(count, []).append(strength)
    return [(values, count) for count, values in groups.items()]


def _jobs(folder: Path, first: Task, given: dict[str, Any], team: Team) -> dict[Path, Job]:
    """By folder: the study's job, and then its control's."""
    study = Study(folder) if team.rank == 0 and is_study(folder) else None
    stored, requests = team.broadcast((study.physics, study.requests()) if study else ({}, []))
    arguments: dict[str, Any] = {"seed": 0, "find": "lbit", **given}
    model, control, earlier = (arguments.pop(name, None) for name in ("model", "control", "resume"))
    if not isinstance(earlier, Study | str | os.PathLike | None):
        raise TypeError(f"a sweep resumes a study or its folder, not a {type(earlier).__name__}")
    earlier = earlier if isinstance(earlier, Study | None) else Study(earlier)
    continued = stored if "defaults" in stored or earlier is None else earlier.physics
    if continued.get("find") == arguments["find"]:
        said = {name: value for name, value in arguments.items() if value is not None}
        arguments = under_defaults(said, continued)
    keeps_results = check_flag("store_results", arguments.pop("store_results", False))
    if not isinstance(checkpoints := arguments.pop("checkpoint", False), str | os.PathLike):
        checkpoints = check_flag("checkpoint", checkpoints)
    # A column that some rows had and others lacked would go unnoticed in a mean.
    certified = any(request.get("certify") for request in requests)
    arguments["certify"] = check_flag("certify", arguments.get("certify", False)) or certified
    arguments["measure"] = checked_measures(arguments.get("measure"), {*RESERVED, *CEILING_COLUMNS})
    arguments["grown_from"] = tuple(arguments.get("grown_from") or stored.get("grown_from", ()))
    job = job_of(model, first, **arguments)
    if checkpoints:
        job.kind.checked({"checkpoint": checkpoints})
    if job.store_operators and not job.kind.finds_one_operator:
        job, keeps_results = replace(job, store_operators=False), True

    def placed(job: Job, part: str, before: Study | None) -> Job:
        job = replace(job, store_results=keeps_results, folder=folder.absolute() / part)
        if checkpoints:
            path = job.folder / CHECKPOINTS if checkpoints is True else Path(checkpoints, part)
            job = replace(job, checkpoints=path.absolute())
        return job if before is None else _growing(job, before, stored, team)

    jobs = {folder: placed(job, "", earlier)}
    if control is not None:
        twin = placed(_control(job, control, first), CONTROL, earlier and earlier.control)
        jobs[folder / CONTROL] = replace(twin, grown_from=jobs[folder].grown_from)
    return jobs


def _control(job: Job, control: Any, first: Task) -> Job:
    """The same job on other Hamiltonians."""
    if isinstance(control, Study):
        control = (control.job or job_for(control, None)).family
    elif isinstance(control, str):
        check_choice("control", control, ["free"])
        control = FreeTwins(job.family)
    elif not callable(control):
        raise TypeError(f'control must be "free", a Model or a function, not {control!r}')
    twin = replace(job, family=control)
    if not twin.hamiltonian(first).fermionic or job.hamiltonian(first).fermionic:
        return twin
    keywords = {name: for_fermions(name, value) for name, value in job.keywords.items()}
    return replace(twin, keywords=keywords, reference=for_fermions("reference", job.reference))


def _growing(job: Job, earlier: Study, stored: dict[str, Any], team: Team) -> Job:
    """The job, going on from the earlier study's operators if only `max_basis` has grown."""
    if team.rank == 0:
        check_hamiltonians(job, earlier)
    physics, size = physics_of(job), earlier.physics.get("max_basis")
    grows = (
        set(differences(earlier.physics, physics)) <= {"max_basis", "grown_from", "reference"}
        and job.kind.finds_one_operator
        and not job.kind.judged  # a verdict rests on the whole history
        and physics["method"] == "adaptive"
        and size is not None
        and size < (physics["max_basis"] or 0)
        and ("grown_from" in stored or not stored)
        and team.broadcast(team.rank == 0 and bool(earlier.finished()["has_operator"].any()))
    )
    if not grows:
        return job
    sizes = (*earlier.physics.get("grown_from", ()), earlier.physics["max_basis"])
    source = partial(_stored_operator, earlier.path.absolute(), uuid4().hex)
    return replace(job, grown_from=sizes, earlier=source)


def _stored_operator(folder: Path, sweep_id: str, task: Task) -> Operator | None:
    try:
        return _opened(folder, sweep_id).operator(*task)
    except ValueError:
        return None


@lru_cache(maxsize=1)
def _opened(folder: Path, sweep_id: str) -> Study:
    """Each process reads the study's index once for a sweep."""
    return Study(folder)
