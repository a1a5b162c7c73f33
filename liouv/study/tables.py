"""A study's tables, and its single searches."""

import re
import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from liouv.algebra.operator import Operator
from liouv.errors import FileWarning, SearchWarning, check_choice, check_integer
from liouv.io.cells import safe_cell
from liouv.results import load
from liouv.results.observables.quantities import WeightMap
from liouv.runtime.atomic import PathLike, check_suffix, replacing
from liouv.runtime.ranks.team import Team
from liouv.search.calls.registry import KINDS
from liouv.study.folder import CONTROL, RESULTS, file_of, is_study
from liouv.study.job import Job, check_digest
from liouv.study.lines import content_of
from liouv.study.recipe import job_for
from liouv.study.records import CODES, RECORD
from liouv.study.stored import StoredSearches, keys_of
from liouv.study.tasks import Task, rounded_strength

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = (
    "strength sample expansion basis_size overlap commutator_norm binarity binarity_error "
    "objective norm centre drifted drift range locality ipr correlation_length fit_r_squared "
    "fit_failure boundary_weight start_fidelity final_fidelity added_strings added_amplitude "
    "converged stop_reason newton_steps krylov_iterations"
)
_EFFORT = ("newton_steps", "krylov_iterations", "seconds")
_ROUTE_COLUMNS = ("alpha", "objective", "overlap", "centre", "chosen")
_OTHER_COLUMNS = ("commutator_error", "found", "verdict", "seconds", "alpha", "liouv_format")
RESERVED = {*_COLUMNS.split(), *_OTHER_COLUMNS}
_CSV_FORMAT = 1
_COMPRESSIONS: dict[str, Any] = {".gz": "gzip", ".bz2": "bz2", ".xz": "xz"}
_SEPARATORS = {".csv": ",", ".txt": ",", ".tsv": "\t", ".tab": "\t"}


class Study(StoredSearches):
    """The searches in the folder `path`, as they stood when first asked for.

    `sweep` and `load_study` return one, and docs/studies.md describes the columns of its tables.
    `physics` has the model, seed and options that all of its searches share, and `version` its
    format.
    """

    def __init__(self, path: PathLike, job: Job | None = None) -> None:
        super().__init__(path)
        self.job = job  # of the sweep that returned it, which may hold functions

    @cached_property
    def control(self) -> "Study | None":
        """The study of the same sweep on its `control`, or None."""
        return Study(self.path / CONTROL) if is_study(self.path / CONTROL) else None

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {name}" for name, count in self.counts().items())
        return f"<Study {self.path}: {counts}>"

    def table(self, timings: bool = False) -> "pd.DataFrame":
        """A row for each finished search, with the figures of the operator that it returned.

        `timings` adds the column "seconds".
        """
        if failed := self.failed():
            text = f"{len(failed)} searches failed and are not in the table; see failures()"
            warnings.warn(text, SearchWarning, stacklevel=2)
        finished = self.finished()
        if self._has_columns_only:
            names = ["strength", "sample", "seconds"] if timings else ["strength", "sample"]
            frame = _frame_of({name: finished[name] for name in names})
        else:
            records, rows = self._records
            frame = self._frame(rows[records["returned"][rows]], timings)
            frame = frame.drop(columns=["final_fidelity", "added_strings", "added_amplitude"])
            # The effort of a search is that of all its expansions.
            starts = np.flatnonzero(records["expansion"][rows] == 0)
            for name in frame.columns.intersection(_EFFORT):
                frame[name] = np.add.reduceat(records[name][rows], starts)
        if not finished["has_columns"].any():
            return frame
        self._warn_of_lost("columns")
        added = [self.search_lines.get(key, {}).get("columns", {}) for key in keys_of(finished)]
        return frame.join(_frame_of(added, dtype=float))

    def expansions(self, timings: bool = False) -> "pd.DataFrame":
        """A row for each basis of each finished search. A kind without a history has none.

        `timings` adds the column "seconds".
        """
        self._warn_of_damage()
        if not self._has_columns_only:
            return self._frame(self._records[1], timings)
        rows = [
            {"strength": strength, "sample": sample, "expansion": index} | step
            for (strength, sample), line in self.search_lines.items()
            for index, step in enumerate(line.get("history", ()))
        ]
        return _frame_of(rows, columns=None if rows else ["strength", "sample", "expansion"])

    def failures(self) -> "pd.DataFrame":
        """The "strength", "sample" and "error" of each search that has only ever failed."""
        rows = [(*key, error) for key, error in self.failed().items()]
        return _frame_of(rows, columns=["strength", "sample", "error"])

    def routes(self) -> "pd.DataFrame":
        """A row for each `Route` of the searches that took several, as with `restarts`."""
        self._warn_of_lost("routes")
        rows = [
            (*key, number, *(route[name] for name in _ROUTE_COLUMNS))
            for key, line in self.search_lines.items()
            for number, route in enumerate(line.get("routes", ()))
        ]
        return _frame_of(rows, columns=["strength", "sample", "route", *_ROUTE_COLUMNS])

    def weights(self) -> dict[float, WeightMap]:
        """For each strength, where sample 0's operator sits, as `plots.plot_weights` takes it."""
        return {
            strength: WeightMap(*map(line["weights"].get, WeightMap._fields))
            for (strength, _), line in self.search_lines.items()
            if "weights" in line
        }

    def operator(self, strength: float, sample: int) -> Operator:
        """The normalised τ of one `sample` at one `strength`, if the sweep stored operators."""
        task = _task(strength, sample)
        if line := self._operator_line(task):
            terms = content_of(line)["terms"]
            return Operator({label: complex(value) for label, value in terms.items()})
        name = f"operator of sample {task.sample} at strength {task.strength}"
        if self._record_of(task)["has_operator"].any():
            raise ValueError(f"the {name} in {self.path} is damaged; the same sweep repairs it")
        raise ValueError(f"{self.path} holds no {name}; sweep with store_operators to keep them")

    def hamiltonian(self, strength: float, sample: int, *, model: Any = None) -> Operator:
        """The Hamiltonian of one `sample` at one `strength`, built again, with any lattice.

        A study of a function that was loaded from its folder needs that function as `model`.
        """
        task = _task(strength, sample)
        return self._job_of(task, model).hamiltonian(task)

    def result(self, strength: float, sample: int, *, model: Any = None) -> Any:
        """The full result of one search. Unless that is stored, the search runs again on one rank.

        `strength`, `sample` and `model` are as for `hamiltonian`.
        """
        task = _task(strength, sample)
        if (path := self.path / RESULTS / file_of(task)).exists():
            return load(path)
        job = self._job_of(task, model)
        result = job.search(task, Team())[1]
        line = self.search_lines.get(task, {})
        for objective in self._record_of(task)["objective"]:
            line = line | {"objective": objective}
        if not job.repeats(result, line):
            text = "the search has ended elsewhere than in the table, as after a budget or upgrade"
            warnings.warn(text, SearchWarning, stacklevel=2)
        return result

    def to_csv(self, path: PathLike, table: str = "searches") -> None:
        """Write the `table` "searches", "expansions", "routes" or "failures" as text.

        A `path` that ends in .tsv gets tabs, a further .gz, .bz2 or .xz compresses, and "-" is
        standard output.
        """
        tables: dict[str, Any] = {"searches": self.table, "expansions": self.expansions}
        tables |= {"routes": self.routes, "failures": self.failures}
        build = tables[check_choice("table", table, tables)]
        compression = _COMPRESSIONS.get(Path(path).suffix.lower())
        plain = Path(path).with_suffix("") if compression else Path(path)
        check_suffix(plain, list(_SEPARATORS), "a table is text, so end its name with .csv or .tsv")
        frame = build().assign(liouv_format=_CSV_FORMAT).rename(columns=_as_text)
        for name in frame.select_dtypes(exclude=["number", "bool", "category"]):
            frame[name] = frame[name].map(_as_text)
        with replacing(path) as stream:
            separator = _SEPARATORS.get(plain.suffix.lower(), ",")
            frame.to_csv(stream, sep=separator, index=False, compression=compression, mode="wb")

    def _warn_of_lost(self, part: str) -> None:
        lost = len(self._lost(part))
        self._warn_of_damage()
        if lost:
            text = f"{self.path} has lost the {part} of {lost} searches; a sweep runs them again"
            warnings.warn(text, FileWarning, stacklevel=3)

    def _job_of(self, task: Task, model: Any) -> Job:
        """Refuses a model that does not give the Hamiltonian which the study has seen."""
        if task.sample >= self.asked().get(task.strength, 0):
            raise ValueError(f"{self.path} has no sample {task.sample} at strength {task.strength}")
        if model is None and self.job is None and self.physics["model"] == "function":
            raise ValueError(f"{self.path} was swept with a Python function; pass it as model=")
        job = job_for(self, model) if model is not None or self.job is None else self.job
        for stored in self._record_of(task)["digest"].tolist():
            check_digest(job, task, stored, self.path)
        return job

    def _record_of(self, task: Task) -> np.ndarray:
        """Empty if the search has not finished."""
        records = self.finished()
        return records[(records["strength"] == task.strength) & (records["sample"] == task.sample)]

    @property
    def _has_columns_only(self) -> bool:
        # A kind that another program has registered speaks through its records.
        kind = KINDS.get(self.physics["find"])
        return not kind.finds_one_operator if kind else bool(self.finished()["columns_only"].any())

    def _frame(self, rows: np.ndarray, timings: bool) -> "pd.DataFrame":
        from pandas import Categorical

        kind = KINDS.get(self.physics["find"])
        judged = kind.judged if kind else not np.isnan(self.finished()["found"]).all()
        verdicts, seconds = ["found", "verdict"] if judged else [], ["seconds"] if timings else []
        names = [*_COLUMNS.split(), *verdicts, *seconds, "alpha"]
        columns: dict[str, Any] = {name: np.empty(len(rows), RECORD[name]) for name in names}
        for begin in range(0, len(rows), 4096):  # a block's records stay in cache for all columns
            block = self._records[0].take(rows[begin : begin + 4096])
            for name, column in columns.items():
                column[begin : begin + 4096] = block[name]
        if judged:
            columns["found"] = columns["found"] > 0
        for name in CODES.keys() & columns.keys():
            columns[name] = Categorical.from_codes(columns[name], CODES[name])
        return _frame_of(columns, copy=False)


def load_study(path: PathLike) -> Study:
    """Open the `Study` in the folder `path`, which is the `out` of a finished or running sweep."""
    return Study(path)


def _frame_of(content: Any, **keywords: Any) -> "pd.DataFrame":
    import pandas  # a sweep and its workers can do without

    return pandas.DataFrame(content, **keywords)


def _task(strength: float, sample: int) -> Task:
    return Task(rounded_strength(strength), check_integer("sample", sample))


def _as_text(cell: Any) -> Any:
    """No formula, even for a spreadsheet that begins a new cell at a semicolon, tab or line."""
    if not isinstance(cell, str):
        return cell
    return re.sub(r"(?<=[;\t\r\n])(?= *[-+=@])", "'", safe_cell(cell))
