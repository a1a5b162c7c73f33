"""Before a study is continued: whether the sweep would repeat the searches that it holds."""

import math
import warnings
from itertools import chain
from pathlib import Path

import numpy as np

from liouv.errors import FallbackWarning
from liouv.results import load
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import defaulting_to
from liouv.study.folder import RESULTS, file_of
from liouv.study.job import Job, check_digest, patiently
from liouv.study.lines import Line
from liouv.study.measures import measured
from liouv.study.notices import noting
from liouv.study.recipe import model_of
from liouv.study.stored import StoredSearches
from liouv.study.tasks import Task, Tasks

_MOST_WITNESSES = 6


def check_hamiltonians(job: Job, study: StoredSearches) -> None:
    """A named model has a description to compare. A function must build every Hamiltonian again."""
    finished = study.finished()
    if model_of(job.family) is not None:
        finished = finished[np.unique(finished["strength"], return_index=True)[1]]
    for strength, sample, stored in finished[["strength", "sample", "digest"]].tolist():
        check_digest(job, Task(strength, sample), stored, study.path)


def check_no_measure_lacks(job: Job, study: StoredSearches, tasks: Tasks) -> None:
    """A column that some rows had and others lacked would go unnoticed in a mean."""
    lines = study.search_lines
    names = {name for line in lines.values() for name in line["measures"]}
    for name in sorted(names - job.measure.keys()):
        having = [key for key, line in lines.items() if name in line["measures"]]
        if count := len(tasks.without(having)):
            raise ValueError(
                f"{study.path} has the measure {name!r}, which {count} searches of this sweep "
                f"would lack; give it in Python, or measure={{{name!r}: None}} to go on without it"
            )


def witnesses(job: Job, study: StoredSearches) -> list[Line]:
    """The lines of the finished searches on which a changed measure is most likely to show.

    They have each measure's largest, smallest and middle value. Stored results are taken if there
    are any, since those need no search.
    """
    if not job.functions:
        return []
    stored = {path.name for path in (study.path / RESULTS).glob("*.h5")}
    lines, choices = study.search_lines, []
    for name in job.functions:
        having = [key for key, line in lines.items() if name in line["measures"]]
        if tasks := [key for key in having if file_of(key) in stored] or having:
            values = np.array([lines[task]["columns"][name] for task in tasks])
            order = np.argsort(values)  # with those that have no value last
            last = max(0, np.count_nonzero(~np.isnan(values)) - 1)
            choices.append([tasks[k] for k in order[[last, 0, last // 2, -1]]])
    chosen = list(dict.fromkeys(chain(*zip(*choices, strict=True))))[:_MOST_WITNESSES]
    return [lines[task] for task in chosen]


def check_measures(job: Job, lines: list[Line], folder: Path, group: Team) -> None:
    """Each name must still give the values in the `lines` of the witnesses. Collective."""
    unchecked = {name for line in lines for name in line["measures"] if name in job.functions}
    for line in lines:
        if (now := _measured_again(job, line, folder, group)) is None:
            continue
        before = line["columns"]
        changed = [name for name in now if not _agree(now[name], before[name], name, lines)]
        unchecked -= now.keys() - {*changed}
        if changed and (again := _measured_again(job, line, folder, group)):
            # One that does not even repeat itself, such as a timing, says nothing.
            for name in changed:
                if np.isclose(again[name], now[name], rtol=1e-9, atol=0, equal_nan=True):
                    raise ValueError(
                        f"{folder} holds another measure named {name!r}: sample {line['sample']} "
                        f"at strength {line['strength']} gave {before[name]:g}, and now "
                        f"gives {now[name]:g}; use a new name"
                    )
    for name in sorted(unchecked):
        text = (
            f"whether the measure {name!r} is still that of {folder} cannot be checked: its values "
            "or the searches differ from run to run"
        )
        warnings.warn(text, FallbackWarning, stacklevel=3)


def _agree(now: float, before: float, name: str, lines: list[Line]) -> bool:
    """Rounding counts relative to the column's largest value, so that its unit does not matter."""
    sizes = [abs(line["columns"].get(name, 0)) for line in lines]
    scale = max(filter(math.isfinite, sizes), default=0)
    return bool(np.isclose(now, before, rtol=1e-4, atol=1e-9 * scale, equal_nan=True))


def _measured_again(job: Job, line: Line, folder: Path, group: Team) -> dict[str, float] | None:
    """None if the search ends elsewhere now, as it may under a budget or after an upgrade."""
    task = Task(line["strength"], line["sample"])
    functions = {name: item for name, item in job.functions.items() if name in line["measures"]}
    path = folder / RESULTS / file_of(task)
    with noting([]), defaulting_to(group):
        with (ranks := group.fresh()).together():
            is_stored = ranks.broadcast(path.exists())
            result = load(path, divided=bool(job.divided), comm=ranks) if is_stored else None
        if result is None:
            result = patiently(lambda: job.search(task, group))[1]
        with (ranks := group.fresh()).together():
            if not ranks.broadcast(job.repeats(result, line)):
                return None
            try:
                values = measured(functions, result, ())
            except (RuntimeError, TypeError) as error:
                raise ValueError(
                    f"{folder} holds another measure: sample {task.sample} at strength "
                    f"{task.strength} had a value, and now {error}"
                ) from error
            return ranks.broadcast(values)
