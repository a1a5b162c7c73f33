"""What the searching commands share: checking their files, printing, and then saving.

A command calls `check_destinations` before its search, and `deliver` after it. Every command that
writes files does so through `OwnFiles`.
"""

import argparse
import dataclasses
import hashlib
import io
import json
import math
import os
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from liouv.cli.endings import FAILURE, Interrupted, print_error
from liouv.cli.model_arguments import input_paths
from liouv.results.base import team_of_result
from liouv.results.hdf5 import check_result_name
from liouv.runtime.atomic import (
    STANDARD_OUTPUT,
    PathLike,
    check_writable,
    descriptor_of,
    replacing,
    same_file,
)
from liouv.runtime.process.interrupts import Terminated, advising_on_sigterm
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import team_of

_JSON_FORMAT = 1
_DPI = 150
_NOTHING_SAVED = "nothing was saved, so the same command starts again"
_LEDGER = ".liouv-outputs"
# What a command line may change without making it another search.
_PRESENTATION = {"out", "plot", "checkpoint", "json", "terms", "couplings", "force"}
_NO_FLAGS = {"parser", "words", "for_json", "own_files"}


class OwnFiles:
    """The files that a command may replace: those that it wrote for the same `work`, unchanged.

    A hidden file in their folder lists a digest of the work and the content of each. That serves
    every format alike, and several commands can add to it at once.
    """

    def __init__(self, work: Any, force: bool) -> None:
        self._work = json.dumps(work, sort_keys=True, default=str)
        self._force = force
        self._entries = b""  # of this run, in case the folder's list cannot be written

    def may_replace(self, path: PathLike) -> bool:
        if self._force or not _holds_data(path):
            return True
        try:
            entry = self._entry(path)
            return entry in self._entries or entry in _ledger_beside(path).read_bytes()
        except OSError:
            return False

    def check(self, path: PathLike) -> None:
        if not self.may_replace(path):
            raise FileExistsError(
                f"{path} exists, and is not what this same command wrote earlier; choose another "
                "name, or add --force to replace it"
            )

    def note(self, path: PathLike) -> None:
        """Count the file as this work's. If that fails, the next run merely asks for --force."""
        if _holds_data(path):
            with suppress(OSError):
                entry = self._entry(path)
                self._entries += entry
                with open(_ledger_beside(path), "ab") as ledger:
                    ledger.write(entry)

    def _entry(self, path: PathLike) -> bytes:
        return hashlib.sha256((self._work + _digest(path)).encode()).hexdigest().encode() + b"\n"


def add_force_argument(parser: Any) -> None:
    parser.add_argument("--force", action="store_true", help="replace files of any other origin")


def add_output_arguments(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print JSON, for programs")
    group.add_argument(
        "--out", metavar="FILE", help="save the result as HDF5; - is standard output"
    )
    add_force_argument(group)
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
        self._stream = stream
        self._has_begun = False

    def __call__(self, record: Any) -> None:
        header = "" if self._has_begun else f"{record.HEADER}\n"
        print(f"{header}{record}", file=self._stream, flush=True)
        self._has_begun = True


def check_destinations(team: Team, arguments: argparse.Namespace) -> None:
    """Refuse an --out, --plot or --checkpoint that cannot be written or would destroy a file."""
    if team.rank:
        return
    given = _destinations(arguments)
    inputs = input_paths(arguments)
    arguments.own_files = OwnFiles(_search_of(arguments, inputs), arguments.force)
    for flag, path in given.items():
        descriptor = descriptor_of(path)
        if descriptor is None or flag == "--checkpoint":
            check_writable(path)
        elif os.isatty(descriptor):
            remedy = "under mpiexec, name a file" if team.size > 1 else "redirect it"
            raise ValueError(f"{flag} {path} would write binary data to a terminal; {remedy}")
        if descriptor is None and any(same_file(path, name) for name in inputs):
            raise ValueError(f"{flag} {path} would replace a file that this command reads")
        if flag != "--plot":
            check_result_name(path)
        elif descriptor is None:
            from liouv.study.plots.style import check_figure_path

            results = [getattr(arguments, name, None) for name in ("out", "checkpoint", "resume")]
            if any(same_file(path, name) for name in results if name):
                raise ValueError(f"--plot {path} would replace the result; give it its own name")
            check_figure_path(path)
        if flag == "--out" and _is_resumed(arguments, path):
            arguments.own_files.note(path)  # it grows in place, and keeps all of its history
        if not _is_checkpoint(arguments, path):
            arguments.own_files.check(path)
    rivals = _on_standard_output(arguments)
    if arguments.json:
        rivals.append("--json")
    if len(rivals) > 1:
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
        saved = _written(result.save, arguments, "out", team)
        drawn = _written(partial(_draw, result, team), arguments, "plot", team)
    if team.rank:
        return 0  # a rank that failed first could end rank 0 before it has spoken
    lost = getattr(result, "checkpoint_failure", None)
    return 0 if saved and drawn and not lost else FAILURE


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


def _search_of(arguments: argparse.Namespace, inputs: list[Path]) -> dict[str, Any]:
    """The flags that decide the result, and the contents of the files that they name."""
    left_out = _PRESENTATION | _NO_FLAGS
    flags = {
        name: value
        for name, value in vars(arguments).items()
        if name not in left_out and value is not None
    }
    words = set(map(str, inputs))
    for value in flags.values():
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, str):
                words |= {item, *re.split("[=:,]", item)}
    contents = {}
    for word in words:
        if os.path.isfile(word):
            # A result that grows in place is still the same input.
            if not any(same_file(word, path) for path in _destinations(arguments).values()):
                contents[word] = _digest(word)
        elif word == "-" or (os.path.exists(word) and not os.path.isdir(word)):
            contents[word] = uuid.uuid4().hex  # a pipe can be read only once, and may hold anything
    return {"command": arguments.parser.prog, "flags": flags, "files": contents}


def _is_checkpoint(arguments: argparse.Namespace, path: str) -> bool:
    """The search itself refuses a checkpoint that holds anything else."""
    checkpoint = getattr(arguments, "checkpoint", None)
    return checkpoint is not None and same_file(path, checkpoint)


def _is_resumed(arguments: argparse.Namespace, path: str) -> bool:
    """A checkpoint that exists is continued in place of --resume."""
    resume, checkpoint = (getattr(arguments, name, None) for name in ("resume", "checkpoint"))
    if resume is None or (checkpoint is not None and os.path.exists(checkpoint)):
        return False
    return same_file(path, resume)


def _holds_data(path: PathLike) -> bool:
    return descriptor_of(path) is None and os.path.isfile(path) and os.path.getsize(path) > 0


def _ledger_beside(path: PathLike) -> Path:
    return Path(os.path.realpath(path)).with_name(_LEDGER)


def _digest(path: PathLike) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _written(
    write: Callable[[str], None], arguments: argparse.Namespace, flag: str, team: Team
) -> bool:
    """Whether the file of this flag, if there is one, has been written under its name."""
    if (wanted := getattr(arguments, flag, None)) is None:
        return True
    path = wanted
    if team.rank == 0 and not _is_checkpoint(arguments, wanted):
        # Another command may have taken the name during the search. Then both files are kept.
        while not arguments.own_files.may_replace(path):
            path = str(Path(wanted).with_stem(f"{Path(wanted).stem}-{uuid.uuid4().hex[:6]}"))
    with team.together():
        path = team.broadcast(path)
    try:
        write(path)
    except OSError as error:
        if isinstance(error, BrokenPipeError):
            raise
        if team.rank == 0:
            print_error(error)
        return False
    if team.rank == 0:
        arguments.own_files.note(path)
        if path != wanted:
            print_error(OSError(f"another {wanted} has appeared meanwhile, so this one is {path}"))
    return path == wanted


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
