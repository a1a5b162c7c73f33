"""Before a study is continued: whether the sweep would repeat the searches that it holds."""

import math
from dataclasses import replace

import numpy as np

from liouv.runtime.ranks.team import Team
from liouv.study.job import Job, check_digest
from liouv.study.measures import fingerprint
from liouv.study.physics import model_of
from liouv.study.tables import Study, column_lines, is_same_minimum
from liouv.study.tasks import Task

_REMEASURED = 3  # searches on which a measure whose code has changed must give its old values


def check_hamiltonians(job: Job, study: Study) -> None:
    """A named model has a description to compare. A function must build every Hamiltonian again."""
    finished = study.finished()
    if model_of(job.family) is not None:
        finished = finished[np.unique(finished["strength"], return_index=True)[1]]
    for strength, sample, stored in finished[["strength", "sample", "digest"]].tolist():
        check_digest(job, Task(strength, sample), stored, study.path)


def check_measures(job: Job, study: Study) -> None:
    """A name must go on meaning the same. The code may change, if the values do not."""
    lines = column_lines(study) if job.measure else {}
    for name, function in job.measure.items():
        ours = fingerprint(function)
        known = {
            key: line["measures"][name]
            for key, line in lines.items()
            if name in line.get("measures", {})
        }
        if ours and ours in known.values():
            continue
        for key in list(known)[:: max(1, math.ceil(len(known) / _REMEASURED))]:
            outcome = replace(job, measure={name: function}, certify=False, results=None).run(
                Task(*key), Team()
            )
            before, now = lines[key], outcome.lines.get("columns")
            # A search under a budget may end elsewhere, and then says nothing of the measure.
            if now is None or not is_same_minimum(before, now.get("objective", math.nan)):
                continue
            if not np.isclose(now["columns"][name], before["columns"][name], 1e-4, 1e-12, True):
                raise ValueError(
                    f"{study.path} holds another measure named {name!r}: sample {key[1]} at "
                    f"strength {key[0]} gave {before['columns'][name]:g}, and now gives "
                    f"{now['columns'][name]:g}; use a new name"
                )
