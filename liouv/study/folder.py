"""The files of a study. Each writer appends to files of its own, so none needs a lock."""

import json
import os
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock

from liouv.results.atomic import PathLike, replacing
from liouv.study.job import Outcome
from liouv.study.records import CODES, RECORD

FORMAT = "liouv-study"
FORMAT_VERSION = 1
_SYNC_SECONDS = 5


def read_physics(folder: Path) -> dict[str, Any]:
    path = folder / "study.json"
    if not path.is_file():
        raise FileNotFoundError(f"{folder} is not a study: it has no study.json")
    try:
        content = json.loads(path.read_bytes())
        kind, version, physics = content["format"], content["format_version"], content["physics"]
    except (ValueError, KeyError, TypeError, RecursionError):
        kind = None
    if kind != FORMAT or not isinstance(physics, dict):
        raise ValueError(f"{path} is damaged, or does not describe a liouv study")
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version} and this liouv reads version {FORMAT_VERSION}; "
            "upgrade liouv"
        )
    return physics


def claim(path: PathLike, physics: dict[str, Any]) -> None:
    """Make the folder a study of `physics`, or check that it is one."""
    folder = Path(path)
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".lock"):
        if not (folder / "study.json").exists():
            if any((folder / "parts").glob("*")):
                raise ValueError(f"{folder} holds results but has lost its study.json")
            content = {"format": FORMAT, "format_version": FORMAT_VERSION, "physics": physics}
            with replacing(folder / "study.json") as stream:
                layout = {"record": RECORD.descr, "codes": CODES}
                stream.write(json.dumps(content | layout, indent=1).encode())
    stored, ours = read_physics(folder), json.loads(json.dumps(physics))
    differences = [
        f"{name} is {stored.get(name, 'unset')!r} there and {ours.get(name, 'unset')!r} here"
        for name in stored | ours
        if stored.get(name) != ours.get(name)
    ]
    if differences:
        raise ValueError(f"{folder} holds a different study: {'; '.join(differences)}")
    (folder / "parts").mkdir(exist_ok=True)


def json_lines(folder: Path, suffix: str, prefix: bytes = b"") -> Iterator[dict[str, Any]]:
    """The whole lines of all parts that begin with `prefix`; a last one may be in the writing."""
    for path in sorted(folder.glob(f"parts/*.{suffix}")):
        with open(path, "rb") as stream:
            for number, line in enumerate(stream, 1):
                if line.endswith(b"\n") and line.startswith(prefix):
                    try:
                        yield json.loads(line)
                    except ValueError:
                        raise ValueError(f"{path}, line {number} is damaged") from None


def operator_prefix(strength: float, sample: int) -> bytes:
    return json.dumps({"strength": float(strength), "sample": int(sample)})[:-1].encode() + b","


class Writer:
    """Appends outcomes. A search counts as done once its last record is in the file."""

    def __init__(self, folder: PathLike, run: dict[str, Any]) -> None:
        self._stem = Path(folder) / "parts" / f"{time.time_ns()}-{uuid.uuid4().hex[:8]}"
        self._run = run
        self._streams: dict[str, BinaryIO] = {}
        self._synced = time.monotonic()

    def add(self, outcome: Outcome) -> None:
        key = {"strength": outcome.task.strength, "sample": outcome.task.sample}
        if not self._streams:
            self._append_line("runs.jsonl", self._run | outcome.environment)
        if outcome.records is None:
            self._append_line("failures.jsonl", key | {"error": outcome.error})
            return
        if outcome.terms is not None:
            self._append_line("operators.jsonl", key | {"terms": outcome.terms})
        if outcome.weights is not None:
            self._append_line("weights.jsonl", key | outcome.weights)
        self._append("records", outcome.records.tobytes())
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            self._sync()

    def close(self) -> None:
        try:
            self._sync()
        finally:
            for stream in self._streams.values():
                stream.close()

    def _sync(self) -> None:
        for stream in self._streams.values():
            os.fsync(stream.fileno())
        self._synced = time.monotonic()

    def _append_line(self, suffix: str, content: dict[str, Any]) -> None:
        self._append(suffix, json.dumps(content, default=str).encode() + b"\n")

    def _append(self, suffix: str, data: bytes) -> None:
        path = f"{self._stem}.{suffix}"
        try:
            if suffix not in self._streams:
                self._streams[suffix] = open(path, "xb", buffering=0)  # noqa: SIM115
            while data:
                data = data[self._streams[suffix].write(data) :]
        except OSError as error:
            raise OSError(
                error.errno,
                f"cannot write {path}: {error.strerror}. Finished searches are kept, and the same "
                "command continues",
            ) from None
