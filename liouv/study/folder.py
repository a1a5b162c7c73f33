"""The files of a study. Each writer appends to files of its own, so none needs a lock."""

import json
import os
import time
import uuid
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

from liouv.runtime.atomic import PathLike, replacing, writing_to
from liouv.runtime.process.locks import turn_at
from liouv.study.job import Outcome
from liouv.study.lines import sealed
from liouv.study.operator_files import Index, Key, stamp_of, write_index
from liouv.study.records import CODES, LAYOUTS, in_layout

FORMAT = "liouv-study"
FORMAT_VERSION = 3
KEPT = "finished searches are kept, and the same command continues"
_SYNC_SECONDS = 5


def is_study(path: PathLike) -> bool:
    return os.path.isfile(Path(path) / "study.json")


def read_header(folder: Path) -> tuple[int, dict[str, Any]]:
    """The study's format version and its physics."""
    path = folder / "study.json"
    if not is_study(folder):
        cause = "it has no study.json" if folder.exists() else "there is no such folder"
        raise FileNotFoundError(f"{folder} is not a study: {cause}")
    try:
        content = json.loads(path.read_bytes())
        kind, version, physics = content["format"], content["format_version"], content["physics"]
        whole = kind == FORMAT and isinstance(version, int) and version > 0
    except (ValueError, KeyError, TypeError, RecursionError):
        whole = False
    if whole and version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version} and this liouv reads versions up to "
            f"{FORMAT_VERSION}; upgrade liouv"
        )
    needed = {"model", "find"} | ({"alpha"} if whole and version < 3 else set())
    if not (whole and isinstance(physics, dict) and needed <= physics.keys()):
        raise ValueError(f"{path} is damaged, or does not describe a liouv study")
    return version, physics


def create(folder: Path, physics: dict[str, Any]) -> None:
    """Make the folder a study of `physics`, unless it is a study already."""
    with writing_to(folder):
        (folder / "parts").mkdir(parents=True, exist_ok=True)
        with turn_at(folder / ".lock", patience=60):
            has_results = any((folder / "parts").iterdir())  # first, in case there is no lock
            if is_study(folder):
                return
            if has_results:
                raise ValueError(f"{folder} holds results but has lost its study.json")
            content = {"format": FORMAT, "format_version": FORMAT_VERSION, "physics": physics}
            layout = {"record": LAYOUTS[FORMAT_VERSION].descr, "codes": CODES}
            with replacing(folder / "study.json") as stream:
                stream.write(json.dumps(content | layout, indent=1).encode())


class Writer:
    """Appends outcomes. A search counts as done once its last record is in the file."""

    def __init__(self, folder: PathLike, version: int, run: dict[str, Any]) -> None:
        self._stem = Path(folder) / "parts" / f"{time.time_ns()}-{uuid.uuid4().hex[:8]}"
        self._version, self._run = version, run
        self._streams: dict[str, BinaryIO] = {}
        self._synced = time.monotonic()
        self._operators: dict[Key, int] = {}
        self._operator_bytes = 0

    def add(self, outcome: Outcome) -> None:
        if "runs.jsonl" not in self._streams:
            self.add_line("runs", self._run | outcome.environment)
        for kind, content in outcome.lines.items():
            length = self.add_line(kind, outcome.task._asdict() | content)
            if kind == "operators":
                self._operators[outcome.task] = self._operator_bytes
                self._operator_bytes += length
        if outcome.records is not None:
            self._append("records", in_layout(outcome.records, self._version).tobytes())
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            self._sync()

    def add_line(self, kind: str, content: dict[str, Any]) -> int:
        """Return its length in bytes."""
        self._append(f"{kind}.jsonl", line := sealed(content))
        return len(line)

    def close(self) -> None:
        with writing_to(self._stem.parent, KEPT), ExitStack() as streams:
            for stream in self._streams.values():
                streams.enter_context(stream)
            self._sync()
        if self._operators:
            path = Path(f"{self._stem}.operators.jsonl")
            if (stamp := stamp_of(path))[0] == self._operator_bytes:
                write_index(path, Index(stamp, self._operators, []))

    def _sync(self) -> None:
        for suffix, stream in self._streams.items():
            with writing_to(f"{self._stem}.{suffix}", KEPT):
                os.fsync(stream.fileno())
        self._synced = time.monotonic()

    def _append(self, suffix: str, data: bytes) -> None:
        path = f"{self._stem}.{suffix}"
        with writing_to(path, KEPT):
            if suffix not in self._streams:
                self._streams[suffix] = open(path, "xb", buffering=0)  # noqa: SIM115
            while data:
                data = data[self._streams[suffix].write(data) :]
