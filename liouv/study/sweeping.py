"""`sweep`: which searches a study still needs, and where they run."""

import math
import re
import warnings
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from liouv.driver.options import options_from
from liouv.errors import SearchWarning, check_choice, check_integer, check_real
from liouv.extensions import FINDERS
from liouv.lattice.geometry import fingerprint
from liouv.models import Model
from liouv.ranks.team import Team
from liouv.ranks.world import team_of
from liouv.results.atomic import PathLike
from liouv.search.inputs import basis_operator, checksum, operator_or_label
from liouv.study.executors import run_locally, run_on_ranks
from liouv.study.folder import Writer, claim
from liouv.study.job import Family, Job, Task, digest
from liouv.study.progress import Progress
from liouv.study.tables import Study

_MAX_STRENGTHS = 10**5
_SYMMETRIES = ("commutes_with", "anticommutes_with")
_SHARED = ("site", "start", "basis", "lattice", "callback")
_KEYWORDS = {
    "lbit": _SHARED,
    "zero-mode": (*_SHARED, *_SYMMETRIES, "threshold"),
    "unitary": (*_SHARED, "commutes_with", "threshold", "max_trace"),
}


def sweep(
    model: Family,
    strengths: Iterable[float] | str,
    samples: int,
    out: PathLike,
    *,
    seed: int = 0,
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
    """Run the searches that the folder `out` lacks, and return the study.

    Parameters
    ----------
    model
        A `liouv.models.Model`, or any function from (strength, generator) to a Hamiltonian. A
        sample's generator starts the same at every strength.
    strengths
        Numbers, or text such as "4,8,10" or "1:5:0.5", which includes both ends.
    samples
        Samples 0 to `samples` - 1 are run. Each depends on `seed` and its number alone.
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
    """
    team = team_of(comm)
    with team.together(), ExitStack() as files:
        if not callable(model):
            raise TypeError(f"model must be a function of (strength, generator), not {model!r}")
        check_choice("kind", find, FINDERS)
        job = Job(model, check_integer("seed", seed), find, keywords, bool(store_operators))
        physics = _physics(job)
        values = parse_strengths(strengths)
        wanted = _tasks(values, check_integer("samples", samples, 1), part)
        processes = _processes(
            workers, team, check_integer("ranks_per_search", ranks_per_search, 1)
        )
        if isinstance(model, Model):
            # Bad input is an error now, not a folder full of failed searches.
            job.search(Task(values[0], 0), team, callback=lambda _: True)
        if any(theirs != (physics, wanted) for theirs in team.gather((physics, wanted))):
            raise ValueError("the ranks were given different sweeps")
        tasks = team.broadcast(
            None if team.rank else _missing(job, physics, wanted, out, retry_failed)
        )
        run = {"strengths": values, "samples": samples, "ranks_per_search": ranks_per_search}
        writer = Writer(out, run | {"petsc_options": keywords.get("petsc_options", {})})
        files.callback(writer.close)
        report = _ignore
        if team.rank == 0:
            shown = Progress(
                Path(out) / "sweep.log", len(tasks), len(wanted) - len(tasks), progress
            )
            files.callback(shown.close)
            report = shown.update
        if team.size == 1:
            run_locally(job, tasks, processes, writer.add, report)
        else:
            run_on_ranks(job, tasks, team, ranks_per_search, writer.add, report)
    study = Study(out)
    if team.rank == 0 and (failed := study.failed()):
        warnings.warn(
            f"{len(failed)} searches failed, the first with {next(iter(failed.values()))}",
            SearchWarning,
            stacklevel=2,
        )
    return study


def parse_strengths(strengths: Iterable[float] | str) -> list[float]:
    """Distinct and ascending, and rounded so that 0.1 + 0.2 is the strength 0.3."""
    if isinstance(strengths, str):
        words = re.split(r"[,\s]+", strengths.strip(", "))
        strengths = [value for word in words for value in _range(word)]
    values = {float(f"{check_real('a strength', value):.14g}") + 0.0 for value in strengths}
    if not values:
        raise ValueError("a sweep needs at least one strength")
    return sorted(values)


def _range(word: str) -> list[float]:
    try:
        numbers = [float(text) for text in word.split(":")]
        if len(numbers) == 1:
            return numbers
        first, last, step = numbers
        count = math.floor((last - first) / step + 1e-9) + 1
    except (ValueError, ArithmeticError):
        count = 0
    if not 0 < count <= _MAX_STRENGTHS:
        raise ValueError(f"{word!r} is neither a strength nor a range FIRST:LAST:STEP")
    return [first + k * step for k in range(count)]


def _tasks(strengths: list[float], samples: int, part: tuple[int, int] | None) -> list[Task]:
    """Sample by sample, so that an unfinished study is even."""
    index, count = part or (0, 1)
    if check_integer("part", index) > check_integer("the number of parts", count, 1):
        raise ValueError(f"there is no part {index} of {count}")
    return [
        Task(strength, sample)
        for sample in range(samples)
        for position, strength in enumerate(strengths)
        if (position * samples + sample - index) % count == 0
    ]


def _processes(workers: int | None, team: Team, ranks_per_search: int) -> int:
    if team.size % ranks_per_search:
        raise ValueError(f"{team.size} ranks cannot form groups of {ranks_per_search}")
    if workers is not None and check_integer("workers", workers, 1) > 1 and team.size > 1:
        raise ValueError("workers are for runs without MPI; under mpiexec every rank works")
    if workers is None and team.size == 1:
        from joblib import cpu_count

        return cpu_count()
    return workers or 1


def _physics(job: Job) -> dict[str, Any]:
    """Everything that decides a row, as JSON values."""
    own = {name: job.keywords.get(name) for name in _KEYWORDS[job.find]}
    options = options_from({name: job.keywords[name] for name in job.keywords.keys() - own.keys()})
    model = job.family.describe() if isinstance(job.family, Model) else {"model": "function"}
    described = {name: _described(name, value) for name, value in own.items() if value is not None}
    return model | {"seed": job.seed, "find": job.find} | described | options.physics()


def _described(name: str, value: Any) -> Any:
    if name in _SYMMETRIES:
        items = value if isinstance(value, list | tuple) else [value]
        return [_described("start", item) for item in items]
    if name == "basis":
        return checksum(basis_operator(value))
    if name == "start":
        return value if isinstance(value, str) else checksum(operator_or_label(value))
    if name == "lattice":
        return fingerprint(value)
    return "given" if name == "callback" else np.array(value).item()


def _missing(
    job: Job, physics: dict[str, Any], wanted: list[Task], out: PathLike, retry_failed: bool
) -> list[Task]:
    claim(out, physics)
    study = Study(out)
    finished = study.finished()
    # A function has no description to compare, so one Hamiltonian per strength is built again.
    for row in finished[np.unique(finished["strength"], return_index=True)[1]]:
        task = Task(float(row["strength"]), int(row["sample"]))
        if not math.isclose(digest(job.hamiltonian(task)), row["digest"], rel_tol=1e-11):
            raise ValueError(
                f"{out} holds a different study: the Hamiltonian of sample {task.sample} at "
                f"strength {task.strength} has changed (a model must draw from the generator given)"
            )
    if job.store_operators:
        finished = finished[finished["has_operator"]]
    done = set(zip(finished["strength"].tolist(), finished["sample"].tolist(), strict=True))
    done.update(() if retry_failed else study.failed())
    return [task for task in wanted if task not in done]


def _ignore(done: int) -> None:
    """Only rank 0 reports."""
