"""The wall and core time spent on a folder, over all the commands that worked on it."""

import json
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_SECONDS_PER_NOTE = 10


@contextmanager
def timed(ledger: Path, leads: bool) -> Iterator[None]:
    """Note the times as the block runs, so that a killed command loses only a few seconds."""
    ledger.mkdir(parents=True, exist_ok=True)
    path, ended = ledger / f"{uuid.uuid4().hex}.json", threading.Event()
    wall, core = time.monotonic(), _core_seconds()

    def note() -> None:
        spent = {"wall": (time.monotonic() - wall) * leads, "core": _core_seconds() - core}
        path.with_suffix(".new").write_text(json.dumps(spent))
        path.with_suffix(".new").replace(path)

    def keep_noting() -> None:
        while not ended.wait(_SECONDS_PER_NOTE):
            note()

    thread = threading.Thread(target=keep_noting, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        note()


def seconds_spent(ledger: Path) -> dict[str, float]:
    notes = [json.loads(path.read_text()) for path in ledger.glob("*.json")]
    return {name: sum(note[name] for note in notes) for name in ("wall", "core")}


def _core_seconds() -> float:
    """The CPU time of this process and of its workers, whether they still run or have ended."""
    ours, total = psutil.Process(), 0.0
    for process in (ours, *ours.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            total += sum(process.cpu_times()[:4])
    return total
