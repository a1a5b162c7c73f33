"""Which searches a folder holds, also while a sweep adds to it."""

import warnings
from collections.abc import Container, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from liouv.errors import FileWarning
from liouv.runtime.atomic import PathLike
from liouv.study.folder import FORMAT_VERSION, read_header
from liouv.study.lines import Key, Line, Place, side_lines
from liouv.study.migration import migrated_lines, migrated_records, record_layout
from liouv.study.physics import is_same_minimum
from liouv.study.records import whole_searches


class StoredSearches:
    """The part of a `Study` that reads its files. Each is read when it is first needed."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.physics, self.version, self._first_version = read_header(self.path)
        self._damage: dict[str, bool] = {}  # what reading has met, and whether it has been judged

    def runs(self) -> list[Line]:
        """For each process that has written here: its request, solver and package versions."""
        return list(self._lines("run"))

    def requests(self) -> list[Line]:
        """The strengths, samples and options of each sweep, even one without any result."""
        return list(self._lines("request"))

    def asked(self) -> dict[float, int]:
        """For each strength, the most samples that any sweep has asked for."""
        asked: dict[float, int] = {}
        for run in self.runs() + self.requests():
            for strength in run["strengths"]:
                asked[strength] = max(asked.get(strength, 0), run["samples"])
        # The searches themselves speak for a request whose line is lost.
        last = self._returned[np.diff(self._returned["strength"], append=np.inf) != 0]
        for strength, sample in (*keys_of(last), *self.failure_lines):
            asked[strength] = max(asked.get(strength, 0), sample + 1)
        return dict(sorted(asked.items()))

    def counts(self) -> dict[str, int]:
        """How many searches are "finished", have "failed", and were asked for but are "missing"."""
        finished, failed = len(self.finished()), len(self.failed())
        return {"finished": finished, "failed": failed, "missing": self._missing()}

    def finished(self) -> np.ndarray:
        """The record of what each finished search returned, as docs/files.md describes."""
        self._warn_of_damage()
        return self._returned

    def failed(self) -> dict[Key, str]:
        """The error of each search that has only ever failed, by strength and sample."""
        return {key: line["error"] for key, line in self.failure_lines.items()}

    def whole(self, with_operators: bool, among: Container[Key] | None = None) -> set[Key]:
        """The finished searches that have lost nothing to damage, which a sweep need not repeat.

        `with_operators`, a search also needs its stored τ, which is then read and checked. If
        `among` is given, only those searches are looked at.
        """
        finished = self.finished()
        whole = set(keys_of(finished[finished["has_operator"]] if with_operators else finished))
        whole -= self._lost()
        self._warn_of_damage()
        if among is not None:
            whole = {key for key in whole if key in among}
        if not with_operators:
            return whole
        damaged = {key for key in whole if self._operator_line(key) is None}
        if damaged:
            text = f"{len(damaged)} operators in {self.path} are damaged; a sweep finds them again"
            warnings.warn(text, FileWarning, stacklevel=2)
        return whole - damaged

    @cached_property
    def search_lines(self) -> dict[Key, Line]:
        """The side line of each finished search that has one, by strength and sample.

        A search that was run again for a further column keeps those that it had.
        """
        returned = self._returned  # first, since a line is written before its records
        objectives = dict(zip(keys_of(returned), returned["objective"].tolist(), strict=True))
        joined: dict[Key, Line] = {}
        for line in self._lines("search"):
            key = (line["strength"], line["sample"])
            if key in objectives and is_same_minimum(line.get("objective"), objectives[key]):
                old = joined.get(key, {})
                if "columns" in old:
                    line["columns"] = old["columns"] | line.get("columns", {})
                line["measures"] = sorted({*old.get("measures", ()), *line.get("measures", ())})
                joined[key] = old | line
        return dict(sorted(joined.items()))

    @cached_property
    def failure_lines(self) -> dict[Key, Line]:
        """The latest failure of each search that has never finished."""
        failures = {(line["strength"], line["sample"]): line for line in self._lines("failure")}
        if failures:
            for key in keys_of(self._returned):
                failures.pop(key, None)
        return dict(sorted(failures.items()))

    def _missing(self) -> int:
        return sum(self.asked().values()) - len(self._returned) - len(self.failure_lines)

    def _lost(self, *parts: str) -> set[Key]:
        """The searches whose side line has lost its "routes", "columns" or "weights"."""
        returned, lost = self._returned, set()
        has_weights = (returned["sample"] == 0) & ~returned["columns_only"]
        for part in parts or ("routes", "columns", "weights"):
            keys = keys_of(returned[has_weights if part == "weights" else returned[f"has_{part}"]])
            lost |= {key for key in keys if part not in self.search_lines.get(key, ())}
        return lost

    def _warn_of_damage(self) -> None:
        """Damaged files stay as they are, and cause no more warnings once nothing is lacking."""
        _ = self._returned, self.failure_lines  # reading these meets any damage in today's files
        if not all(self._damage.values()) and (self._missing() or self._lost()):
            for cause in sorted(cause for cause, judged in self._damage.items() if not judged):
                warnings.warn(f"{cause}; the same sweep runs again what is lost", FileWarning, 3)
        self._damage = dict.fromkeys(self._damage, True)

    def _operator_line(self, key: Key) -> bytes | None:
        """The latest that is intact."""
        lines = (place.terms(key) for place in reversed(self._operator_places.get(key, [])))
        return next(filter(None, lines), None)

    @cached_property
    def _operator_places(self) -> dict[Key, list[Place]]:
        places: dict[Key, list[Place]] = {}
        for line in self._lines("operator"):
            places.setdefault((line["strength"], line["sample"]), []).append(line["place"])
        return places

    def _lines(self, kind: str) -> Iterator[Line]:
        def damaged(path: Path, number: int) -> None:
            self._damage.setdefault(f"{path}: line {number} is damaged", False)

        if self._first_version < FORMAT_VERSION:
            yield from migrated_lines(self.path, kind, self._first_version, damaged)
        yield from side_lines(self.path, kind, damaged)

    @cached_property
    def _returned(self) -> np.ndarray:
        records, rows = self._records
        returned = records[rows[records["returned"][rows]]]
        returned.flags.writeable = False
        return returned

    @cached_property
    def _records(self) -> tuple[np.ndarray, np.ndarray]:
        """All records, and the rows of the finished searches in order, each search once."""
        paths = sorted(self.path.glob("parts/*.records"))
        layout = record_layout(self._first_version)
        sizes = [path.stat().st_size // layout.itemsize for path in paths]
        records = np.zeros(sum(sizes), layout)
        pieces, begin = [np.zeros(0, np.int64)], 0
        for path, size in zip(paths, sizes, strict=True):
            part = records[begin : begin + size]
            with open(path, "rb") as stream:
                stream.readinto(part.view(np.uint8).data)
            starts, damaged = whole_searches(part)
            if damaged:
                self._damage[f"{path}: {damaged} records are damaged"] = False
            pieces.append(begin + starts)
            begin += size
        starts = self._distinct(records, np.concatenate(pieces))
        lengths = records["expansions"][starts]
        shifts = starts - (np.cumsum(lengths) - lengths)
        rows = np.repeat(shifts, lengths) + np.arange(lengths.sum())
        return migrated_records(records, self.physics), rows

    def _distinct(self, records: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Of a search that ran twice, the later run counts, unless only the other stored its τ."""
        strengths, samples = records["strength"][starts], records["sample"][starts]
        order = np.lexsort([-starts, ~records["has_operator"][starts], samples, strengths])
        starts = starts[order]
        repeats = (np.diff(strengths[order]) == 0) & (np.diff(samples[order]) == 0)
        digests = records["digest"][starts]
        if not np.allclose(digests[1:][repeats], digests[:-1][repeats], rtol=1e-11, atol=0):
            raise ValueError(f"{self.path} holds one sample with two different Hamiltonians")
        return np.delete(starts, 1 + np.flatnonzero(repeats))


def keys_of(records: np.ndarray) -> Iterator[Key]:
    return zip(records["strength"].tolist(), records["sample"].tolist(), strict=True)
