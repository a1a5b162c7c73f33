"""Reading a study, also while it runs."""

import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from liouv.algebra.operator import Operator
from liouv.errors import FileWarning, SearchWarning, check_choice
from liouv.io.cells import safe_cell
from liouv.observables.quantities import WeightMap
from liouv.results.atomic import PathLike, replacing
from liouv.study.folder import FORMAT_VERSION, json_lines, operator_prefix, read_physics
from liouv.study.records import CODES, RECORD, whole_searches

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = (
    "strength sample expansion basis_size overlap commutator_norm binarity binarity_error "
    "objective norm centre drifted drift range locality ipr correlation_length fit_r_squared "
    "fit_failure boundary_weight start_fidelity final_fidelity added_strings added_amplitude "
    "converged stop_reason newton_steps krylov_iterations"
)


class Study:
    """The searches in a folder, as they stood when first asked for.

    Attributes
    ----------
    path, physics
        The folder, and the model, seed and options that all of its searches share.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.physics = read_physics(self.path)

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {name}" for name, count in self.counts().items())
        return f"<Study {self.path}: {counts}>"

    def table(self, timings: bool = False) -> "pd.DataFrame":
        """One row per finished search, by strength and sample. `timings` adds its seconds."""
        if failed := self.failed():
            text = f"{len(failed)} searches failed and are not in the table; see failures()"
            warnings.warn(text, SearchWarning, stacklevel=2)
        records, rows = self._stored
        frame = self._frame(rows[records["returned"][rows]], timings)
        # The effort of a search is that of all its expansions.
        starts = np.flatnonzero(records["expansion"][rows] == 0)
        for name in ("newton_steps", "krylov_iterations", "seconds")[: 2 + timings]:
            frame[name] = np.add.reduceat(records[name][rows], starts)
        return frame.drop(columns=["final_fidelity", "added_strings", "added_amplitude"])

    def expansions(self, timings: bool = False) -> "pd.DataFrame":
        """One row per expansion of each finished search."""
        return self._frame(self._stored[1], timings)

    def failures(self) -> "pd.DataFrame":
        """The strength, sample and error of each search that has only ever failed."""
        import pandas as pd

        rows = [(*task, error) for task, error in self.failed().items()]
        return pd.DataFrame(rows, columns=["strength", "sample", "error"])

    def runs(self) -> list[dict[str, Any]]:
        """For each writer so far: what it was asked for, its solver and its package versions."""
        return list(json_lines(self.path, "runs.jsonl"))

    def counts(self) -> dict[str, int]:
        """How many searches are "finished", have "failed", and were asked for but are "missing"."""
        asked: dict[float, int] = {}
        for run in self.runs():
            for strength in run["strengths"]:
                asked[strength] = max(asked.get(strength, 0), run["samples"])
        finished, failed = len(self.finished()), len(self.failed())
        missing = max(0, sum(asked.values()) - finished - failed)
        return {"finished": finished, "failed": failed, "missing": missing}

    def operator(self, strength: float, sample: int) -> Operator:
        """The τ of one search, if the sweep stored operators."""
        for line in json_lines(self.path, "operators.jsonl", operator_prefix(strength, sample)):
            return Operator({label: complex(value) for label, value in line["terms"].items()})
        raise ValueError(
            f"{self.path} holds no operator of sample {sample} at strength {strength}; "
            "sweep with store_operators to keep them"
        )

    def weights(self) -> dict[float, WeightMap]:
        """For each strength, the weights of sample 0."""
        lines = sorted(json_lines(self.path, "weights.jsonl"), key=lambda line: line["strength"])
        return {line["strength"]: WeightMap(*map(line.get, WeightMap._fields)) for line in lines}

    def to_csv(self, path: PathLike, table: str = "searches") -> None:
        """Write the table of "searches", "expansions" or "failures"."""
        tables = {"searches": self.table, "expansions": self.expansions, "failures": self.failures}
        frame = tables[check_choice("table", table, tables)]()
        if "error" in frame:
            frame["error"] = frame["error"].map(safe_cell)
        with replacing(path) as stream:
            frame.assign(liouv_format=FORMAT_VERSION).to_csv(stream, index=False)

    def finished(self) -> np.ndarray:
        """The first record of each finished search."""
        records, rows = self._stored
        return records[rows[records["expansion"][rows] == 0]]

    def failed(self) -> dict[tuple[float, int], str]:
        errors = {
            (line["strength"], line["sample"]): line["error"]
            for line in json_lines(self.path, "failures.jsonl")
        }
        if errors:
            finished = self.finished()
            for key in zip(finished["strength"].tolist(), finished["sample"].tolist(), strict=True):
                errors.pop(key, None)
        return dict(sorted(errors.items()))

    @cached_property
    def _stored(self) -> tuple[np.ndarray, np.ndarray]:
        """All records, and the rows of the finished searches in order, each search once."""
        paths = sorted(self.path.glob("parts/*.records"))
        sizes = [path.stat().st_size // RECORD.itemsize for path in paths]
        records = np.empty(sum(sizes), RECORD)
        pieces, begin = [np.zeros(0, np.int64)], 0
        for path, size in zip(paths, sizes, strict=True):
            part = records[begin : begin + size]
            with open(path, "rb") as stream:
                stream.readinto(part.view(np.uint8).data)
            starts, damaged = whole_searches(part)
            if damaged:
                text = f"{path} has {damaged} damaged records; a sweep runs their searches again"
                warnings.warn(text, FileWarning, stacklevel=4)
            pieces.append(begin + starts)
            begin += size
        starts = self._distinct(records, np.concatenate(pieces))
        lengths = records["expansions"][starts]
        shifts = starts - (np.cumsum(lengths) - lengths)
        return records, np.repeat(shifts, lengths) + np.arange(lengths.sum())

    def _distinct(self, records: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Two commands at once may both have run a search."""
        keys = (~records["has_operator"], records["sample"], records["strength"])
        starts = starts[np.lexsort([key[starts] for key in keys])]
        first = records[starts]
        repeats = (np.diff(first["strength"]) == 0) & (np.diff(first["sample"]) == 0)
        if not np.allclose(first["digest"][1:][repeats], first["digest"][:-1][repeats], 1e-11, 0):
            raise ValueError(f"{self.path} holds one sample with two different Hamiltonians")
        return np.delete(starts, 1 + np.flatnonzero(repeats))

    def _frame(self, rows: np.ndarray, timings: bool) -> "pd.DataFrame":
        import pandas as pd

        names = _COLUMNS.split() + ["found"] * (self.physics.get("find") != "lbit")
        columns: dict[str, Any] = {
            name: np.empty(len(rows), RECORD[name]) for name in names + ["seconds"] * timings
        }
        for begin in range(0, len(rows), 4096):  # a block's records stay in cache for all columns
            block = self._stored[0].take(rows[begin : begin + 4096])
            for name, column in columns.items():
                column[begin : begin + 4096] = block[name]
        for name, labels in CODES.items():
            columns[name] = pd.Categorical.from_codes(columns[name], labels)
        if "found" in columns:
            columns["found"] = columns["found"] > 0
        return pd.DataFrame(columns, copy=False)


def load_study(path: PathLike) -> Study:
    """Open the folder of a finished or running sweep."""
    return Study(path)
