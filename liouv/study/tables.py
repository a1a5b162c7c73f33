"""Reading a study, also while it runs."""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from liouv.algebra.operator import Operator
from liouv.errors import FileWarning, SearchWarning, check_choice, check_integer
from liouv.io.cells import safe_cell
from liouv.results import load
from liouv.results.observables.quantities import WeightMap
from liouv.runtime.atomic import PathLike, replacing
from liouv.runtime.ranks.team import Team
from liouv.runtime.suffixes import check_suffix
from liouv.search.calls.registry import KINDS
from liouv.study.folder import is_study, read_header
from liouv.study.job import Job, check_digest, result_name
from liouv.study.lines import content_of, intact_lines, key_of
from liouv.study.operator_files import Key, index_of, terms_at
from liouv.study.recipe import job_for
from liouv.study.records import CODES, LAYOUTS, whole_searches
from liouv.study.tasks import Task, rounded_strength

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = (
    "strength sample expansion basis_size overlap commutator_norm binarity binarity_error "
    "objective norm centre drifted drift range locality ipr correlation_length fit_r_squared "
    "fit_failure boundary_weight start_fidelity final_fidelity added_strings added_amplitude "
    "converged stop_reason newton_steps krylov_iterations"
)
_ROUTE_COLUMNS = ("alpha", "objective", "overlap", "centre", "chosen")
CONTROL, RESULTS = "control", "results"  # folders within a study
RESERVED = {
    *_COLUMNS.split(),
    "commutator_error",
    "found",
    "verdict",
    "seconds",
    "alpha",
    "liouv_format",
}
_SAME_MINIMUM = 1e-4  # the share by which two runs of one search may differ
_CSV_FORMAT = 1
_COMPRESSIONS: dict[str, Any] = {".gz": "gzip", ".bz2": "bz2", ".xz": "xz"}
_SEPARATORS = {".csv": ",", ".txt": ",", ".tsv": "\t", ".tab": "\t"}


class Study:
    """The searches in a folder, as they stood when first asked for.

    `sweep` and `load_study` return one. docs/studies.md describes the columns of its tables.

    Parameters
    ----------
    path
        The `out` of a sweep.
    warned
        Damaged places of which it should not warn again.

    Attributes
    ----------
    path, physics, version
        The folder; the model, seed and options that all of its searches share; and its format.
    damage
        The damaged places that reading has met so far, and that no sweep has made up for.

    Examples
    --------
    >>> import tempfile, liouv
    >>> folder, model = tempfile.TemporaryDirectory(), liouv.models.Model("heisenberg", 21)
    >>> study = liouv.sweep(model, [20], 2, folder.name, max_basis=9, store_operators=True)
    >>> study.table()[["strength", "sample"]]
       strength  sample
    0      20.0       0
    1      20.0       1
    >>> len(study.expansions()) > 2, len(study.routes()), len(study.failures())
    (True, 0, 0)
    >>> list(study.operator(20, 0).largest(1).to_dict()), list(study.weights())
    (['Z10'], [20.0])
    >>> study.result(20, 1).hamiltonian == study.hamiltonian(20, 1), study.control
    (True, None)
    >>> study.to_csv(f"{folder.name}/searches.csv")

    The other methods say what was asked for and what is done.

    >>> study.counts()
    {'finished': 2, 'failed': 0, 'missing': 0}
    >>> study.asked(), study.requests()[0]["samples"], study.runs()[0]["samples"]
    ({20.0: 2}, 2, 2)
    >>> len(study.finished()), study.failed(), sorted(study.whole(with_operators=True))
    (2, {}, [(20.0, 0), (20.0, 1)])
    >>> folder.cleanup()
    """

    def __init__(self, path: PathLike, *, warned: Iterable[str] = ()) -> None:
        self.path = Path(path)
        self.version, self.physics = read_header(self.path)
        self.damage = set(warned)
        self._job: Job | None = None  # of the sweep that returned it, which may hold functions
        self._offsets: dict[Path, dict[Key, int]] | None = None

    @cached_property
    def control(self) -> "Study | None":
        """The study of the same sweep on its `control`, or None."""
        return Study(self.path / CONTROL) if is_study(self.path / CONTROL) else None

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {name}" for name, count in self.counts().items())
        return f"<Study {self.path}: {counts}>"

    def table(self, timings: bool = False) -> "pd.DataFrame":
        """The figures and observables of the operator that each search returned.

        Parameters
        ----------
        timings
            Whether to add the column "seconds".

        Returns
        -------
        pandas.DataFrame
            One row for each finished search, by strength and sample.
        """
        if failed := self.failed():
            text = f"{len(failed)} searches failed and are not in the table; see failures()"
            warnings.warn(text, SearchWarning, stacklevel=2)
        (records, rows), finished = self._stored, self.finished()
        if self._has_columns_only:
            frame = self._frame(rows, timings, ("strength", "sample"))
        else:
            frame = self._frame(rows[records["returned"][rows]], timings)
            # The effort of a search is that of all its expansions.
            starts = np.flatnonzero(records["expansion"][rows] == 0)
            for name in ("newton_steps", "krylov_iterations", "seconds")[: 2 + timings]:
                frame[name] = np.add.reduceat(records[name][rows], starts)
            frame = frame.drop(columns=["final_fidelity", "added_strings", "added_amplitude"])
        if not finished["has_columns"].any():
            return frame
        import pandas as pd

        lines = column_lines(self)
        self._warn_of_lost("columns", lines)
        added = [lines.get(key, {}).get("columns", {}) for key in _keys(finished)]
        return frame.join(pd.DataFrame(added, dtype=float))

    def expansions(self, timings: bool = False) -> "pd.DataFrame":
        """The figures and observables in every basis of every search.

        Parameters
        ----------
        timings
            Whether to add the column "seconds".

        Returns
        -------
        pandas.DataFrame
            One row for each expansion of each finished search. A kind of search that keeps no
            history, such as "lbits", has none.
        """
        if not self._has_columns_only:
            return self._frame(self._stored[1], timings)
        import pandas as pd

        rows = [
            {"strength": strength, "sample": sample, "expansion": index} | step
            for (strength, sample), line in column_lines(self).items()
            for index, step in enumerate(line.get("history", ()))
        ]
        return pd.DataFrame(rows, columns=None if rows else ["strength", "sample", "expansion"])

    def failures(self) -> "pd.DataFrame":
        """The searches that have only ever failed.

        Returns
        -------
        pandas.DataFrame
            The "strength", "sample" and "error" of each.
        """
        import pandas as pd

        rows = [(*task, error) for task, error in self.failed().items()]
        return pd.DataFrame(rows, columns=["strength", "sample", "error"])

    def routes(self) -> "pd.DataFrame":
        """The routes of the searches that took several, as with `restarts`.

        Returns
        -------
        pandas.DataFrame
            One row for each route, with the attributes of a `Route` as columns.
        """
        import pandas as pd

        lines = self._latest("routes")
        self._warn_of_lost("routes", lines)
        finished = self.finished()
        rows = [
            (*key, number, *(route[name] for name in _ROUTE_COLUMNS))
            for key in _keys(finished[finished["has_routes"]])
            for number, route in enumerate(lines[key]["routes"] if key in lines else ())
        ]
        return pd.DataFrame(rows, columns=["strength", "sample", "route", *_ROUTE_COLUMNS])

    def runs(self) -> list[dict[str, Any]]:
        """The processes that have written to the folder.

        Returns
        -------
        list of dict
            For each one: what it was asked for, its solver and its package versions.
        """
        runs = map(content_of, self._lines("runs"))
        return [run | {"samples": int(run["samples"])} for run in runs]

    def requests(self) -> list[dict[str, Any]]:
        """What each sweep was asked for, even if it ended before its first result.

        Returns
        -------
        list of dict
            The strengths, samples and options of each, in order.
        """
        return list(map(content_of, self._lines("requests")))

    def asked(self) -> dict[float, int]:
        """The size that the study has once it is complete.

        Returns
        -------
        dict
            For each strength, the most samples that any sweep has asked for.
        """
        asked: dict[float, int] = {}
        for run in self.runs() + self.requests():
            for strength in run["strengths"]:
                asked[strength] = max(asked.get(strength, 0), run["samples"])
        # The searches themselves speak for a request whose line is lost.
        finished = self.finished()
        last = finished[np.diff(finished["strength"], append=np.inf) != 0]
        for strength, sample in (*_keys(last), *self.failed()):
            asked[strength] = max(asked.get(strength, 0), sample + 1)
        return dict(sorted(asked.items()))

    def counts(self) -> dict[str, int]:
        """How far the study has come.

        Returns
        -------
        dict
            How many searches are "finished", have "failed", and were asked for but are "missing".
        """
        finished, failed = len(self.finished()), len(self.failed())
        missing = sum(self.asked().values()) - finished - failed
        return {"finished": finished, "failed": failed, "missing": missing}

    def operator(self, strength: float, sample: int) -> Operator:
        """The τ of one search, if the sweep had ``store_operators=True``.

        Parameters
        ----------
        strength, sample
            Which search, as in the columns of `table`.

        Returns
        -------
        Operator
            The normalised τ.
        """
        key = (rounded_strength(strength), check_integer("sample", sample))
        for path, offsets in reversed(self._operator_files(keep=False).items()):
            terms = terms_at(path, offsets[key], key, self.version) if key in offsets else None
            if terms is not None:
                return Operator({label: complex(value) for label, value in terms.items()})
        finished, name = self.finished(), f"operator of sample {key[1]} at strength {key[0]}"
        if key in _keys(finished[finished["has_operator"]]):
            raise ValueError(f"the {name} in {self.path} is damaged; the same sweep repairs it")
        raise ValueError(f"{self.path} holds no {name}; sweep with store_operators to keep them")

    def hamiltonian(self, strength: float, sample: int, *, model: Any = None) -> Operator:
        """The Hamiltonian of one search, built again.

        Parameters
        ----------
        strength, sample
            Which search, as in the columns of `table`.
        model
            The function that the study was swept with, if it was loaded from its folder.

        Returns
        -------
        Operator
            H, with its lattice if it has one.
        """
        job, task = self._task(strength, sample, model)
        return job.hamiltonian(task)

    def result(self, strength: float, sample: int, *, model: Any = None) -> Any:
        """The full result of one search. Unless that is stored, the search runs again on one rank.

        Parameters
        ----------
        strength, sample, model
            As for `hamiltonian`.

        Returns
        -------
        Result
            Or whatever the study's kind of search returns.
        """
        name = result_name(Task(rounded_strength(strength), check_integer("sample", sample)))
        if (path := self.path / RESULTS / name).exists():
            return load(path)
        job, task = self._task(strength, sample, model)
        result, rows = job.search(task, Team())[1], self._rows_of(task)
        if self._has_columns_only:
            stored = column_lines(self).get(task, {}).get("columns", {})
            now = {name: value for name, value in job.kind.columns(result).items() if value}
            pairs = [(stored[name], now[name]) for name in stored.keys() & now.keys()]
        else:
            pairs = [(before, result.objective) for before in rows["objective"][rows["returned"]]]
        if not all(np.isclose(*pair, _SAME_MINIMUM, 1e-20, True) for pair in pairs):
            text = (
                "the search has ended elsewhere than in the table, as after a budget or an upgrade"
            )
            warnings.warn(text, SearchWarning, stacklevel=2)
        return result

    def weights(self) -> dict[float, WeightMap]:
        """Where the operators of sample 0 sit.

        Returns
        -------
        dict
            For each strength, the weights in the form that `liouv.plots.plot_weights` takes.
        """
        lines = sorted(self._latest("weights").items())
        return {key[0]: WeightMap(*map(line.get, WeightMap._fields)) for key, line in lines}

    def to_csv(self, path: PathLike, table: str = "searches") -> None:
        """Write one of the tables as text.

        Parameters
        ----------
        path
            The file. One that ends in .tsv gets tabs, a further .gz, .bz2 or .xz compresses, and
            "-" is standard output.
        table
            "searches", "expansions", "routes" or "failures".
        """
        tables = {"searches": self.table, "expansions": self.expansions}
        others = {"routes": self.routes, "failures": self.failures}
        build: Any = (tables | others)[check_choice("table", table, tables | others)]
        compression = _COMPRESSIONS.get(Path(path).suffix.lower())
        plain = Path(path).with_suffix("") if compression else Path(path)
        check_suffix(plain, list(_SEPARATORS), "a table is text, so end its name with .csv or .tsv")
        frame = build().assign(liouv_format=_CSV_FORMAT)
        if "error" in frame:
            frame["error"] = frame["error"].map(safe_cell)
        with replacing(path) as stream:
            separator = _SEPARATORS.get(plain.suffix.lower(), ",")
            frame.to_csv(stream, sep=separator, index=False, compression=compression, mode="wb")

    def finished(self) -> np.ndarray:
        """The finished searches, without building a table.

        Returns
        -------
        numpy.ndarray
            The first record of each, in the layout that docs/saving.md describes.
        """
        return self._first_records

    def failed(self) -> dict[Key, str]:
        """As `failures`, without building a table.

        Returns
        -------
        dict
            The error of each search that has only ever failed, by strength and sample.
        """
        errors = {key: line["error"] for key, line in self._latest("failures").items()}
        for key in _keys(self.finished()) if errors else ():
            errors.pop(key, None)
        return dict(sorted(errors.items()))

    def whole(self, with_operators: bool) -> set[Key]:
        """The finished searches that have lost nothing to damage, which a sweep need not repeat.

        Parameters
        ----------
        with_operators
            Whether a search also needs its stored τ.

        Returns
        -------
        set
            The strength and the sample of each.
        """
        finished = self.finished()
        self.asked()  # so that damage to any file is met
        needs = {kind: finished[f"has_{kind}"] for kind in ("routes", "columns")}
        needs["weights"] = (finished["sample"] == 0) & ~finished["columns_only"]
        whole = set(_keys(finished[finished["has_operator"]] if with_operators else finished))
        for kind, needing in needs.items():
            whole -= set(_keys(finished[needing])) - set(map(key_of, self._lines(kind)))
        if with_operators:
            whole &= set().union(*self._operator_files(keep=True).values())
        return whole

    def _operator_files(self, keep: bool) -> dict[Path, dict[Key, int]]:
        if self._offsets is None:
            offsets = {}
            for path in sorted(self.path.glob("parts/*.operators.jsonl")):
                _, offsets[path], damaged = index_of(path, self.version, keep)
                for number in damaged:
                    self._note_damage(path, "line {} is damaged", number)
            self._offsets = offsets
        return self._offsets

    def _warn_of_lost(self, kind: str, lines: dict[Key, Any]) -> None:
        finished = self.finished()
        if lost := len(set(_keys(finished[finished[f"has_{kind}"]])) - lines.keys()):
            text = f"{self.path} has lost the {kind} of {lost} searches; a sweep runs them again"
            warnings.warn(text, FileWarning, stacklevel=3)

    def _task(self, strength: float, sample: int, model: Any) -> tuple[Job, Task]:
        """Refuses a model that does not give the Hamiltonian which the study has seen."""
        task = Task(rounded_strength(strength), check_integer("sample", sample))
        if task.sample >= self.asked().get(task.strength, 0):
            raise ValueError(f"{self.path} has no sample {sample} at strength {strength}")
        if model is None and self._job is None and self.physics["model"] == "function":
            raise ValueError(f"{self.path} was swept with a Python function; pass it as model=")
        job = job_for(self, model) if model is not None or self._job is None else self._job
        for stored in self._rows_of(task)["digest"][:1].tolist():
            check_digest(job, task, stored, self.path)
        return job, task

    def _rows_of(self, task: Task) -> np.ndarray:
        records, rows = self._stored
        ours = (records["strength"][rows] == task.strength) & (
            records["sample"][rows] == task.sample
        )
        return records[rows[ours]]

    @property
    def _has_columns_only(self) -> bool:
        kind = KINDS.get(self.physics["find"])
        return not kind.finds_one_operator if kind else bool(self.finished()["columns_only"].any())

    def _latest(self, kind: str) -> dict[Key, dict[str, Any]]:
        return {key_of(line): content_of(line) for line in self._lines(kind)}

    def _lines(self, kind: str) -> Iterator[bytes]:
        for path in sorted(self.path.glob(f"parts/*.{kind}.jsonl")):
            damaged = partial(self._note_damage, path, "line {} is damaged")
            yield from intact_lines(path, kind, self.version, damaged)

    def _note_damage(self, path: Path, what: str, number: int) -> None:
        place = f"{path.name}:{number}"
        if place not in self.damage and place not in self._repaired:
            self.damage.add(place)
            text = f"{path}: {what.format(number)}; the same sweep runs again what is lost"
            warnings.warn(text, FileWarning, stacklevel=2)

    @cached_property
    def _repaired(self) -> set[str]:
        return {
            place
            for path in self.path.glob("parts/*.repairs.jsonl")
            for line in intact_lines(path, "repairs", self.version, lambda _: None)
            for place in content_of(line)["damage"]
        }

    @cached_property
    def _first_records(self) -> np.ndarray:
        records, rows = self._stored
        first = records[rows[records["expansion"][rows] == 0]]
        first.flags.writeable = False
        return first

    @cached_property
    def _stored(self) -> tuple[np.ndarray, np.ndarray]:
        """All records, and the rows of the finished searches in order, each search once."""
        paths = sorted(self.path.glob("parts/*.records"))
        layout = LAYOUTS[self.version]
        sizes = [path.stat().st_size // layout.itemsize for path in paths]
        records = np.zeros(sum(sizes), layout)
        pieces, begin = [np.zeros(0, np.int64)], 0
        for path, size in zip(paths, sizes, strict=True):
            part = records[begin : begin + size]
            with open(path, "rb") as stream:
                stream.readinto(part.view(np.uint8).data)
            starts, damaged = whole_searches(part)
            if damaged:
                self._note_damage(path, "{} records are damaged", damaged)
            pieces.append(begin + starts)
            begin += size
        starts = self._distinct(records, np.concatenate(pieces))
        lengths = records["expansions"][starts]
        shifts = starts - (np.cumsum(lengths) - lengths)
        return records, np.repeat(shifts, lengths) + np.arange(lengths.sum())

    def _distinct(self, records: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """A search may have run twice. The later one counts, as it does for the side lines."""
        first = {name: records[name][starts] for name in ("sample", "strength", "digest")}
        lacking = ~records["has_operator"][starts]
        order = np.lexsort([-starts, lacking, first["sample"], first["strength"]])
        starts, first = starts[order], {name: column[order] for name, column in first.items()}
        repeats = (np.diff(first["strength"]) == 0) & (np.diff(first["sample"]) == 0)
        if not np.allclose(first["digest"][1:][repeats], first["digest"][:-1][repeats], 1e-11, 0):
            raise ValueError(f"{self.path} holds one sample with two different Hamiltonians")
        return np.delete(starts, 1 + np.flatnonzero(repeats))

    def _frame(self, rows: np.ndarray, timings: bool, only: Sequence[str] = ()) -> "pd.DataFrame":
        import pandas as pd

        if only:
            names = [*only, *["seconds"] * timings]
            return pd.DataFrame({name: self._stored[0][name][rows] for name in names})
        layout, kind = LAYOUTS[self.version], KINDS.get(self.physics["find"])
        # A kind that another program has registered speaks through its records.
        judged = kind.judged if kind else not np.isnan(self.finished()["found"]).all()
        names = _COLUMNS.split() + ["found", "verdict"] * judged + ["seconds"] * timings
        names += ["alpha"] * (self.version > 1)
        columns: dict[str, Any] = {name: np.empty(len(rows), layout[name]) for name in names}
        for begin in range(0, len(rows), 4096):  # a block's records stay in cache for all columns
            block = self._stored[0].take(rows[begin : begin + 4096])
            for name, column in columns.items():
                column[begin : begin + 4096] = block[name]
        if self.version == 1:
            columns["alpha"] = np.full(len(rows), self.physics["alpha"])
        if judged:
            found = columns["found"] = columns["found"] > 0
            plain = np.where(found, *map(CODES["verdict"].index, ("found", "not found")))
            columns["verdict"] = np.where(columns["verdict"], columns["verdict"], plain)
        for name in CODES.keys() & columns.keys():
            columns[name] = pd.Categorical.from_codes(columns[name], CODES[name])
        return pd.DataFrame(columns, copy=False)


def remembering(job: Job, study: Study) -> Study:
    """The study, able to repeat its searches even if their model is a function."""
    study._job = job
    return study


def job_behind(study: Study) -> Job | None:
    return study._job


def column_lines(study: Study) -> dict[Key, dict[str, Any]]:
    """Each finished search's further columns, from all sweeps that found the same minimum."""
    records, rows = study._stored
    returned = records[rows[records["returned"][rows]]]
    objectives = dict(zip(_keys(returned), returned["objective"].tolist(), strict=True))
    joined: dict[Key, dict[str, Any]] = {}
    for line in study._lines("columns"):
        key, new = key_of(line), content_of(line)
        if key in objectives and is_same_minimum(new, objectives[key]):
            old, names = joined.get(key, {}), ("columns", "measures")
            joined[key] = new | {name: old.get(name, {}) | new.get(name, {}) for name in names}
    return dict(sorted(joined.items()))


def is_same_minimum(line: dict[str, Any], objective: float) -> bool:
    stored = line.get("objective")
    return stored is None or math.isclose(stored, objective, rel_tol=_SAME_MINIMUM, abs_tol=1e-20)


def passing_failures(study: Study) -> set[Key]:
    """The searches whose latest failure was for want of memory that others held."""
    return {key for key, line in study._latest("failures").items() if line.get("may_pass")}


def _keys(records: np.ndarray) -> Iterator[Key]:
    return zip(records["strength"].tolist(), records["sample"].tolist(), strict=True)


def load_study(path: PathLike) -> Study:
    """Open the folder of a finished or running sweep.

    Parameters
    ----------
    path
        The `out` of a sweep.

    Returns
    -------
    Study
        Its searches, as they stand when they are first asked for.

    Examples
    --------
    >>> import tempfile, liouv
    >>> with tempfile.TemporaryDirectory() as out:
    ...     _ = liouv.sweep(liouv.models.Model("ising", 21), [8], 2, out, max_basis=9)
    ...     load_study(out).table()["sample"].tolist()
    [0, 1]
    """
    return Study(path)
