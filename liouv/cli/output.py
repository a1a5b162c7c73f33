"""What the searching commands share: checking their files, printing, and then saving.

A command calls `check_destinations` before its search, and `deliver` after it.
"""

import argparse
import dataclasses
import io
import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from liouv.cli.endings import FAILURE, Interrupted, print_error
from liouv.cli.model_arguments import input_paths
from liouv.results.hdf5 import check_result_name
from liouv.results.result import team_of_result
from liouv.runtime.atomic import (
    STANDARD_OUTPUT,
    check_writable,
    descriptor_of,
    replacing,
    same_file,
)
from liouv.runtime.process.termination import Terminated, advising_on_sigterm
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import team_of

_JSON_FORMAT = 1
_DPI = 150
_NOTHING_SAVED = "nothing was saved, so the same command starts again"


def add_output_arguments(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print JSON, for programs")
    group.add_argument(
        "--out", metavar="FILE", help="save the result as HDF5; - is standard output"
    )
    return group


def add_plot_argument(group: Any, default: str, what: str) -> None:
    text = f"draw {what} (default: {default})"
    group.add_argument("--plot", nargs="?", const=default, metavar="FILE", help=text)


def add_continuation_arguments(group: Any) -> None:
    add = group.add_argument
    add("--checkpoint", metavar="FILE", help="save as it goes; continue if it exists")
    add("--resume", metavar="FILE", help="grow a saved result; it brings its H")


def how_to_continue(arguments: argparse.Namespace) -> str:
    if "checkpoint" not in arguments:
        return _NOTHING_SAVED
    if arguments.checkpoint is None:
        return "nothing was saved; with --checkpoint FILE the same command would continue"
    if os.path.exists(arguments.checkpoint):
        return f"the same command continues from {arguments.checkpoint}"
    return f"{arguments.checkpoint} was not yet written, so the same command starts again"


class ProgressTable:
    """A callback that prints each record as it comes, below the `HEADER` of its class."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._has_begun = stream, False

    def __call__(self, record: Any) -> None:
        header = "" if self._has_begun else f"{record.HEADER}\n"
        print(f"{header}{record}", file=self._stream, flush=True)
        self._has_begun = True


def check_destinations(team: Team, arguments: argparse.Namespace) -> None:
    """Refuse an --out, --plot or --checkpoint that cannot be written or would replace an input."""
    if team.rank:
        return
    given = _destinations(arguments)
    inputs = input_paths(arguments)
    for flag, path in given.items():
        descriptor = descriptor_of(path)
        if descriptor is None or flag == "--checkpoint":
            check_writable(path)
        elif os.isatty(descriptor):
            remedy = "under mpiexec, name a file" if team.size > 1 else "redirect it"
            raise ValueError(f"{flag} {path} would write binary data to a terminal; {remedy}")
        # A result that is resumed may grow in place, since it keeps all of its history.
        others = [*given.values(), getattr(arguments, "resume", None)] if flag == "--plot" else []
        if descriptor is None and any(same_file(path, name) for name in inputs):
            raise ValueError(f"{flag} {path} would replace a file that this command reads")
        if sum(same_file(path, name) for name in filter(None, others)) > 1:
            raise ValueError(f"--plot {path} would replace the result; give it a name of its own")
        if flag != "--plot":
            check_result_name(path)
        elif descriptor is None:
            from liouv.study.plots.style import check_figure_path

            check_figure_path(path)
    if len(rivals := _on_standard_output(arguments) + ["--json"] * arguments.json) > 1:
        raise ValueError(f"{' and '.join(rivals)} cannot share standard output")


def text_stream(arguments: argparse.Namespace) -> TextIO:
    """Where text for people goes: standard output, unless JSON or a file goes there."""
    return sys.stderr if arguments.json or _on_standard_output(arguments) else sys.stdout


def deliver(arguments: argparse.Namespace, result: Any, show: Callable[[], None]) -> int:
    """Print by calling `show`, then write --out and --plot, and return the exit status.

    Each of the three is tried whatever became of the others. Collective for a divided result,
    whose `show` runs on every rank and is heard from rank 0.
    """
    team = team_of_result(result)
    if team.size == 1 and team_of(None).rank:
        return 0  # every rank holds the whole result
    stream = arguments.for_json if arguments.json else text_stream(arguments)
    try:
        with team.together(), redirect_stdout(io.StringIO() if team.rank else stream):
            show()
            sys.stdout.flush()
    finally:
        written = [
            _written(result.save, arguments.out, team),
            _written(partial(_draw, result, team), getattr(arguments, "plot", None), team),
        ]
    if team.rank:
        return 0  # a rank that failed first could end rank 0 before it has spoken
    lost = any(text.startswith("the checkpoint") for text in getattr(result, "warnings", ()))
    return 0 if all(written) and not lost else FAILURE


@contextmanager
def interruptible(
    advice: Callable[[], str] = lambda: _NOTHING_SAVED,
) -> Iterator[None]:
    """After Ctrl-C or SIGTERM in the block, the command ends with `advice` on how to continue."""
    try:
        with advising_on_sigterm(advice):
            yield
    except Terminated:
        raise
    except KeyboardInterrupt:
        raise Interrupted(advice()) from None


def _destinations(arguments: argparse.Namespace) -> dict[str, str]:
    given = {f"--{name}": getattr(arguments, name, None) for name in ("out", "plot", "checkpoint")}
    return {flag: path for flag, path in given.items() if path is not None}


def _on_standard_output(arguments: argparse.Namespace) -> list[str]:
    given = _destinations(arguments)
    return [flag for flag, path in given.items() if descriptor_of(path) == STANDARD_OUTPUT]


def _written(write: Callable[[str], None], path: str | None, team: Team) -> bool:
    try:
        if path is not None:
            write(path)
    except OSError as error:
        if isinstance(error, BrokenPipeError):
            raise
        if team.rank == 0:
            print_error(error)
        return False
    return True


def _draw(result: Any, team: Team, path: str) -> None:
    with team.together():
        from liouv.study.plots import result_figure

        figure = result_figure(result)
    if team.rank:
        return
    with replacing(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower() or "png", dpi=_DPI)


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(_plain({"format_version": _JSON_FORMAT} | content), allow_nan=False))


def _plain(value: Any) -> Any:
    """NaN and infinity become null, and a complex number text such as "(1+2j)"."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
