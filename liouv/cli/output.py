"""The files that commands write. None replaces a file of another origin, or loses a result."""

import argparse
import hashlib
import io
import json
import os
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

from liouv.cli.endings import FAILURE, print_error
from liouv.results.base import team_of_result
from liouv.results.hdf5 import check_result_name
from liouv.runtime.atomic import (
    STANDARD_OUTPUT,
    PathLike,
    check_writable,
    descriptor_of,
    replacing,
    same_file,
    writing_to,
)
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import team_of

_DPI = 150
_LEDGER = ".liouv-outputs"
# What a command line may change without making it another search, and what are no flags.
_PRESENTATION = {"out", "plot", "checkpoint", "json", "terms", "couplings", "force"}
_NO_FLAGS = {"parser", "words", "for_json"}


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


class Destinations:
    """The --out, --plot and --checkpoint of a search, and the stream for the `text` for people.

    Creating it refuses any that cannot be written, or that would destroy a file.
    """

    def __init__(self, arguments: argparse.Namespace, inputs: list[Path], team: Team) -> None:
        self._arguments = arguments
        given = {flag: getattr(arguments, flag, None) for flag in ("out", "plot", "checkpoint")}
        self._paths = {flag: path for flag, path in given.items() if path is not None}
        descriptors = {f"--{flag}": descriptor_of(path) for flag, path in self._paths.items()}
        streams = [flag for flag in descriptors if descriptors[flag] == STANDARD_OUTPUT]
        streams += ["--json"] if arguments.json else []
        self.text = sys.stderr if streams else sys.stdout
        if team.rank == 0:
            self._own = OwnFiles(self._search(inputs), arguments.force)
            for flag, path in self._paths.items():
                self._check(flag, path, inputs, team)
            if len(streams) > 1:
                raise ValueError(f"{' and '.join(streams)} cannot share standard output")

    def deliver(self, result: Any, show: Callable[[], None]) -> int:
        """Print by calling `show`, then write --out and --plot, and return the exit status.

        Each of the three is tried whatever became of the others. Collective for a divided result,
        whose `show` runs on every rank and is heard from rank 0.
        """
        team = team_of_result(result)
        if team.size == 1 and team_of(None).rank:
            return 0  # every rank holds the whole result
        stream = self._arguments.for_json if self._arguments.json else self.text
        stream = io.StringIO() if team.rank else stream
        try:
            with team.together(), writing_to("-"), redirect_stdout(stream):
                show()
                sys.stdout.flush()
        finally:
            saved = self._written("out", result.save, team)
            drawn = self._written("plot", lambda path: _draw(result, team, path), team)
        is_whole = saved and drawn and not getattr(result, "checkpoint_failure", None)
        # A rank that failed first could end rank 0 before it has spoken.
        return 0 if is_whole or team.rank else FAILURE

    def _check(self, flag: str, path: str, inputs: list[Path], team: Team) -> None:
        descriptor, resume = descriptor_of(path), getattr(self._arguments, "resume", None)
        if descriptor is None or flag == "checkpoint":
            check_writable(path)
        elif os.isatty(descriptor):
            remedy = "under mpiexec, name a file" if team.size > 1 else "redirect it"
            raise ValueError(f"--{flag} {path} would write binary data to a terminal; {remedy}")
        if descriptor is None and _is_among(path, *inputs):
            raise ValueError(f"--{flag} {path} would replace a file that this command reads")
        checkpoint = self._paths.get("checkpoint")
        if flag != "plot":
            check_result_name(path)
        elif descriptor is None:
            from liouv.study.plots.style import check_figure_path

            if _is_among(path, self._paths.get("out"), checkpoint, resume):
                raise ValueError(f"--plot {path} would replace the result; give it its own name")
            check_figure_path(path)
        # A result grows in place, unless a checkpoint that exists is continued instead.
        if _is_among(path, resume) and not (checkpoint and os.path.exists(checkpoint)):
            self._own.note(path)
        if not _is_among(path, checkpoint):  # the search refuses one that holds anything else
            self._own.check(path)

    def _search(self, inputs: list[Path]) -> dict[str, Any]:
        """The flags that decide the result, and the contents of the files that they name."""
        left_out, given = _PRESENTATION | _NO_FLAGS, vars(self._arguments)
        flags = {name: given[name] for name in given.keys() - left_out if given[name] is not None}
        words = set(map(str, inputs))
        for value in flags.values():
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, str):
                    words |= {item, *re.split("[=:,]", item)}
        contents = {}
        for word in words:
            if os.path.isfile(word):
                if not _is_among(word, *self._paths.values()):  # it may grow in place
                    contents[word] = _digest(word)
            elif word == "-" or (os.path.exists(word) and not os.path.isdir(word)):
                contents[word] = uuid.uuid4().hex  # a pipe can be read only once
        return {"command": self._arguments.parser.prog, "flags": flags, "files": contents}

    def _written(self, flag: str, write: Callable[[str], None], team: Team) -> bool:
        """Whether the file of this flag, if there is one, has been written under its name."""
        if flag not in self._paths:
            return True
        path = wanted = self._paths[flag]
        if team.rank == 0 and not _is_among(wanted, self._paths.get("checkpoint")):
            # Another command may have taken the name during the search. Then both files are kept.
            while not self._own.may_replace(path):
                path = str(Path(wanted).with_stem(f"{Path(wanted).stem}-{uuid.uuid4().hex[:6]}"))
        with team.together():
            path = team.broadcast(path)
        try:
            write(path)
        except BrokenPipeError:
            raise
        except OSError as error:
            if team.rank == 0:
                print_error(error)
            return False
        if team.rank == 0:
            self._own.note(path)
            if path != wanted:
                print_error(OSError(f"another {wanted} has appeared meanwhile, so this is {path}"))
        return path == wanted


def _is_among(path: PathLike, *others: PathLike | None) -> bool:
    return any(same_file(path, other) for other in others if other)


def _holds_data(path: PathLike) -> bool:
    return descriptor_of(path) is None and os.path.isfile(path) and os.path.getsize(path) > 0


def _ledger_beside(path: PathLike) -> Path:
    return Path(os.path.realpath(path)).with_name(_LEDGER)


def _digest(path: PathLike) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _draw(result: Any, team: Team, path: str) -> None:
    with team.together():
        from liouv.study.plots import result_figure

        figure = result_figure(result)
    if team.rank:
        return
    with replacing(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower() or "png", dpi=_DPI)
