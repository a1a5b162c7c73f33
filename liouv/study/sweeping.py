"""`sweep`: from its arguments to a job for each folder."""

import os
import warnings
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from liouv.algebra.operator import Operator
from liouv.errors import (
    FileWarning,
    SearchWarning,
    check_choice,
    check_flag,
    check_integer,
)
from liouv.models.twins import FreeTwins, fermionic_version
from liouv.runtime.atomic import PathLike, same_file
from liouv.runtime.process.interrupts import advising_on_sigterm
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import team_of, warn_of_repeats
from liouv.search.calls.continuation import under_defaults
from liouv.search.calls.inputs import basis_operator, operator_or_label
from liouv.search.calls.values import as_list
from liouv.study.checks import check_hamiltonians
from liouv.study.executors import groups_of
from liouv.study.folder import CONTROL, RESULTS, is_study
from liouv.study.job import CEILING_COLUMNS, Family, Job
from liouv.study.measures import Measure, checked_measures
from liouv.study.notices import Once
from liouv.study.physics import differences, job_of, physics_of
from liouv.study.recipe import job_for, recipe_of
from liouv.study.running import FolderRun, Workforce, checked_folder, process_count
from liouv.study.tables import RESERVED, Study, job_behind
from liouv.study.tasks import Task, parse_strengths, tasks_of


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
    """Run the searches that the folder `out` lacks, and return the study. Collective.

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
        "lbit" (the default), "zero-mode", "unitary", "lbits", "slow", "certificate" or
        "autocorrelation".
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
        For the search, as for `find_lbit` or the function that `find` names.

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
    given = {
        name: value for name, value in locals().items() if name in _RECIPE and value is not None
    }
    team = team_of(comm)
    once = Once(team)
    if part is None:
        warn_of_repeats(comm, team)
    with (
        advising_on_sigterm(lambda: _AFTER_SIGTERM),
        team.together(),
        ExitStack() as opened,
    ):
        with once.noting():
            _refuse_single_search_arguments(keywords, resume)
            arguments = given | keywords
            sizes: list[tuple[Any, Any]] = [(strengths, samples)]
            if isinstance(model, Study | str | os.PathLike):
                source = model if isinstance(model, Study) else Study(model)
                out = source.path if out is None else out
                arguments = _inherited(source, out, arguments)
                sizes = team.broadcast(None if team.rank else _sizes(source, strengths, samples))
            elif strengths is None or samples is None or out is None:
                raise TypeError("a sweep of a model needs strengths, samples and out")
            folder, parts = checked_folder(out), [tasks_of(*size, part) for size in sizes]
            ranks_per_search = check_integer("ranks_per_search", ranks_per_search, 1)
            if team.broadcast(ranks_per_search) != ranks_per_search:
                raise ValueError("the ranks were given different sweeps")
            processes = process_count(workers, team, ranks_per_search)
            groups = opened.enter_context(groups_of(team, ranks_per_search))
            force = Workforce(
                team, groups, processes, may_shrink=workers is None and team.size == 1
            )
            jobs = _jobs(folder, Task(parts[0].strengths[0], 0), arguments, team)
        for wanted in parts:
            with once.noting():
                runs = [
                    FolderRun(path, job, wanted, force, retry_failed) for path, job in jobs.items()
                ]
                for run in runs:
                    run.claim()
            study, *controls = [run.run(once, progress) for run in runs]
    if controls:
        vars(study)["control"] = controls[0]
    for item in (study, *controls) if team.rank == 0 else ():
        if failed := item.failed():
            whose = "" if item is study else " of the control"
            first = next(iter(failed.values()))
            text = f"{len(failed)} searches{whose} failed, the first with {first}"
            warnings.warn(text, SearchWarning, stacklevel=2)
    return study


_AFTER_SIGTERM = "finished searches are kept, and the same sweep will continue"
_RECIPE = (
    "model",
    "seed",
    "find",
    "control",
    "reference",
    "certify",
    "measure",
    "resume",
    "store_operators",
    "store_results",
)


def _inherited(source: Study, out: PathLike, given: dict[str, Any]) -> dict[str, Any]:
    """The arguments that made a study, and over them the `given` ones."""
    known = job_behind(source)
    family = known.family if known and not isinstance(known.family, FreeTwins) else None
    is_function = source.physics["model"] == "function"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FileWarning)  # the sweep itself will meet any damage
        arguments = recipe_of(source, family if is_function else None)
        if (control := source.control) is not None and "control" not in given:
            if "twin" in control.physics:
                arguments["control"] = "free"
            else:
                arguments["control"] = (job_behind(control) or job_for(control, None)).family
    del given["model"]
    if not same_file(out, source.path):
        arguments.pop("grown_from", None)
        arguments["resume"] = source
    return arguments | given


def _refuse_single_search_arguments(keywords: Mapping[str, Any], resume: Any) -> None:
    if "checkpoint" in keywords:
        raise TypeError("a sweep takes no checkpoint: its folder keeps every finished search")
    if "divided" in keywords:
        raise TypeError("a sweep takes no divided: give ranks_per_search to share each search")
    if not isinstance(resume, Study | str | os.PathLike | None):
        raise TypeError(f"a sweep resumes a study or its folder, not a {type(resume).__name__}")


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
    stored, requests = team.broadcast(_settings(folder) if team.rank == 0 else None)
    arguments: dict[str, Any] = {"seed": 0, "find": "lbit", **given}
    model, control, earlier = (arguments.pop(name, None) for name in ("model", "control", "resume"))
    earlier = earlier if isinstance(earlier, Study | None) else Study(earlier)
    continued = stored if "defaults" in stored or earlier is None else earlier.physics
    if continued.get("find") == arguments["find"]:
        said = {name: value for name, value in arguments.items() if value is not None}
        arguments = under_defaults(said, continued)
    keeps_results = check_flag("store_results", arguments.pop("store_results", False))
    # A column that some rows had and others lacked would go unnoticed in a mean.
    certified = any(request.get("certify") for request in requests)
    arguments["certify"] = check_flag("certify", arguments.get("certify", False)) or certified
    arguments["measure"] = checked_measures(arguments.get("measure"), {*RESERVED, *CEILING_COLUMNS})
    arguments["grown_from"] = tuple(arguments.get("grown_from") or stored.get("grown_from", ()))
    jobs = {folder: (job := job_of(model, first, **arguments))}
    if control is not None:
        jobs[folder / CONTROL] = _control(job, control, first)
    for (path, job), before in zip(
        jobs.items(), (earlier, earlier and earlier.control), strict=False
    ):
        if job.store_operators and not job.kind.finds_one_operator:
            job, keeps_results = replace(job, store_operators=False), True
        job = replace(job, store_results=keeps_results, results=path.absolute() / RESULTS)
        jobs[path] = job if before is None else _growing(job, before, stored, team)
    if control is not None:  # it is searched as the study is
        jobs[folder / CONTROL] = replace(jobs[folder / CONTROL], grown_from=jobs[folder].grown_from)
    return jobs


def _settings(folder: Path) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    if not is_study(folder):
        return {}, []
    study = Study(folder)
    return study.physics, study.requests()


def _control(job: Job, control: Any, first: Task) -> Job:
    """The same job on other Hamiltonians. For fermions, 2n - 1 takes the place of σᶻ."""
    if isinstance(control, str):
        check_choice("control", control, ["free"])
        control = FreeTwins(job.family)
    elif not callable(control):
        raise TypeError(f'control must be "free", a Model or a function, not {control!r}')
    twin = replace(job, family=control)
    if not twin.hamiltonian(first).fermionic or job.hamiltonian(first).fermionic:
        return twin

    def translated(name: str, value: Any) -> Any:
        if value is None or (isinstance(value, str) and value == "start"):
            return value
        if name in ("starts", "exclude"):
            return [translated("start", item) for item in as_list(value)]
        if name == "others":  # of which some are sites
            return [translated("start", x) if isinstance(x, str | Operator) else x for x in value]
        if name == "basis":
            return basis_operator(
                fermionic_version(name, Operator(dict.fromkeys(value.to_dict(), 1)))
            )
        if name == "penalties" and value:
            raise ValueError("penalties on spins do not apply to the control's fermions")
        if name in ("start", "reference"):
            return fermionic_version(name, operator_or_label(value))
        return value

    keywords = {name: translated(name, value) for name, value in job.keywords.items()}
    return replace(twin, keywords=keywords, reference=translated("reference", job.reference))


def _growing(job: Job, earlier: Study, stored: dict[str, Any], team: Team) -> Job:
    """The job, going on from the earlier study's operators if only `max_basis` has grown."""
    if team.rank == 0:
        check_hamiltonians(job, earlier)
    physics, size = physics_of(job), earlier.physics.get("max_basis")
    grows = (
        differences(earlier.physics, physics).keys() <= {"max_basis", "grown_from", "reference"}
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
    return replace(job, grown_from=sizes, earlier=_StoredOperators(earlier.path.absolute()))


@dataclass(frozen=True)
class _StoredOperators:
    """Gives a study's τ, or None. Each process reads the study's index once."""

    path: Path
    token: str = field(default_factory=lambda: uuid4().hex)

    def __call__(self, task: Task) -> Operator | None:
        try:
            return _opened(self).operator(*task)
        except ValueError:
            return None


@lru_cache(maxsize=1)
def _opened(source: _StoredOperators) -> Study:
    return Study(source.path)
