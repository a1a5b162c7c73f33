"""Making a study's folder and adding to it. Each writer has files of its own, and needs no lock."""

import json
import os
import time
import uuid
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from liouv.runtime.atomic import PathLike, replacing, turn_at, writing_to
from liouv.study.lines import Key, Line, sealed
from liouv.study.migration import migrated_physics, record_layout
from liouv.study.physics import check_same
from liouv.study.records import CODES, in_layout

FORMAT = "liouv-study"
FORMAT_VERSION = 4
CONTROL, RESULTS, CHECKPOINTS, INPUTS = "control", "results", "checkpoints", "inputs.h5"
KEPT = "finished searches are kept, and the same command continues"
_SYNC_SECONDS = 5


class Header(NamedTuple):
    """What study.json says. `first_version` is the format in which the study was begun."""

    physics: dict[str, Any]
    version: int
    first_version: int = FORMAT_VERSION


def file_of(search: Key) -> str:
    """The name of its result, and of its checkpoint."""
    return "{!r}-{}.h5".format(*search)


def is_study(path: PathLike) -> bool:
    return os.path.isfile(Path(path) / "study.json")


def read_header(folder: Path) -> Header:
    path = folder / "study.json"
    if not is_study(folder):
        cause = "it has no study.json" if folder.exists() else "there is no such folder"
        raise FileNotFoundError(f"{folder} is not a study: {cause}")
    damaged = ValueError(f"{path} is damaged, or does not describe a liouv study")
    try:
        content = json.loads(path.read_bytes())
        kind, version, physics = content["format"], content["format_version"], content["physics"]
        first_version = content.get("migrated_from", version)
        if kind != FORMAT or not 1 <= first_version <= version:
            raise damaged
    except (ValueError, KeyError, TypeError, RecursionError):
        raise damaged from None
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version} and this liouv reads versions up to "
            f"{FORMAT_VERSION}; upgrade liouv"
        )
    needed = {"model", "find", "alpha"} if first_version < 3 else {"model", "find"}
    if not (isinstance(physics, dict) and needed <= physics.keys()):
        raise damaged
    return Header(migrated_physics(physics, version), version, first_version)


def claim(folder: Path, physics: dict[str, Any]) -> Header:
    """Make the folder a study of `physics` in today's format, or refuse if it holds another."""
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with turn_at(folder / ".lock", patience=60):
            # Before the header is looked for, in case the file system has no locks.
            results = [*folder.glob("parts/*.records"), *folder.glob("parts/*.jsonl")]
            others = [*folder.glob(INPUTS), *folder.glob(f"{RESULTS}/*.*-*.h5")]
            if is_study(folder):
                header = read_header(folder)
                check_same(folder, header.physics, physics)
            elif results:
                raise ValueError(f"{folder} holds results but has lost its study.json")
            elif others:
                raise ValueError(f"a study in {folder} could replace {others[0]}; use a new folder")
            else:
                header = Header(physics, version=0)
            if header.version < FORMAT_VERSION:
                _write_header(folder, header)
        (folder / "parts").mkdir(exist_ok=True)
    return header


def _write_header(folder: Path, header: Header) -> None:
    content: dict[str, Any] = {"format": FORMAT, "format_version": FORMAT_VERSION}
    if header.first_version < FORMAT_VERSION:
        content["migrated_from"] = header.first_version
    content["physics"] = header.physics
    content |= {"record": record_layout(header.first_version).descr, "codes": CODES}
    with replacing(folder / "study.json") as stream:
        stream.write(json.dumps(content, indent=1).encode())


class Writer:
    """Appends searches. A search counts as done once its last record is in the file."""

    def __init__(self, folder: PathLike, layout: np.dtype) -> None:
        self._stem = Path(folder) / "parts" / f"{time.time_ns()}-{uuid.uuid4().hex[:8]}"
        self._layout = layout
        self._streams: dict[str, BinaryIO] = {}
        self._synced = time.monotonic()

    def add(self, key: Line, records: np.ndarray | None, line: Line, terms: Line | None) -> None:
        """A search that has failed has no records, and a line on why."""
        if line:
            self.add_line("failure" if records is None else "search", key | line)
        if terms is not None:
            text = sealed({"kind": "terms", **key, "terms": terms})
            self.add_line("operator", key | {"bytes": len(text)})
            self._append("side.jsonl", text)
        if records is not None:
            self._append("records", in_layout(records, self._layout).tobytes())
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            self._sync()

    def add_line(self, kind: str, content: Line) -> None:
        self._append("side.jsonl", sealed({"kind": kind} | content))

    def close(self) -> None:
        with writing_to(self._stem.parent, KEPT), ExitStack() as streams:
            for stream in self._streams.values():
                streams.enter_context(stream)
            self._sync()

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
