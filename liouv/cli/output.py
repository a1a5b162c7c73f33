"""What the searching commands share: one reporting rank, prompt interrupts and strict JSON."""

import argparse
import json
import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from liouv.ranks.team import Team
from liouv.results.atomic import check_writable

_JSON_FORMAT = 1


def add_output_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print JSON, for programs")
    group.add_argument("--out", metavar="FILE", help="save the result as HDF5")
    return group


def check_outputs(team: Team, *paths: str | None) -> None:
    for path in paths:
        if path is not None and team.rank == 0:
            check_writable(path)


@contextmanager
def interruptible() -> Iterator[None]:
    """Let Ctrl-C end the process even inside a compiled kernel. Files are written atomically."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(_plain({"format_version": _JSON_FORMAT} | content), allow_nan=False))


def _plain(value: Any) -> Any:
    """NaN and infinity become null, and a complex number text such as "(1+2j)"."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
