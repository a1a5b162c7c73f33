"""Choosing a command, and turning its errors into one line and an exit status."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from liouv import __version__
from liouv.errors import MissingPackageError, RankError, SolverError, check_choice
from liouv.ranks.launch import launched_rank, split_petsc_options

_COMMANDS = {
    "find": "find one l-bit, zero mode or unitary",
    "lbits": "find several l-bits that commute with each other",
    "slow": "find the operators that commute best with H, binary or not",
    "sweep": "search over disorder strengths and samples",
    "export": "write a study's tables as CSV",
    "report": "write the statistics and figures of studies",
    "doctor": "show what is installed and whether it fits together",
}
_USER_ERRORS = (ValueError, TypeError, OSError, MissingPackageError)
_BAD_INPUT, _FAILURE, _INTERRUPTED, _BROKEN_PIPE = 2, 1, 130, 141


class _UsageError(ValueError):
    """The command line is wrong, and so is wrong on every rank."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise _UsageError(f"{message} (see `{self.prog} --help`)")


def main(words: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _run(list(sys.argv[1:] if words is None else words))
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except (*_USER_ERRORS, RankError, SolverError, MemoryError) as error:
        on_all_ranks = isinstance(error, _UsageError | MissingPackageError | RankError)
        if launched_rank() and (on_all_ranks or getattr(error, "told_all_ranks", False)):
            return 0  # rank 0 reports it; failing first could end that rank before it has
        print(f"liouv: error: {' '.join(str(error).split()) or repr(error)}", file=sys.stderr)
        return _BAD_INPUT if isinstance(error, _USER_ERRORS) else _FAILURE


def _run(words: list[str]) -> int:
    if not words or words[0] in ("-h", "--help"):
        commands = "\n".join(f"  {name:<8}{text}" for name, text in _COMMANDS.items())
        print(f"usage: liouv COMMAND [--help] ...\n\n{commands}")
        return 0 if words else _BAD_INPUT
    if words[0] == "--version":
        print(f"liouv {__version__}")
        return 0
    try:
        name = check_choice("command", words[0], _COMMANDS)
    except ValueError as error:
        raise _UsageError(*error.args) from None
    command = import_module(f"liouv.cli.{name}")
    parser = _Parser(prog=f"liouv {name}", description=_COMMANDS[name], allow_abbrev=False)
    command.add_arguments(parser)
    petsc_options, others = split_petsc_options(words[1:])
    arguments = parser.parse_args(others)
    arguments.petsc_options, arguments.parser, arguments.words = petsc_options, parser, others
    return command.run(arguments)


def _show_warning(message: Warning | str, *_where: Any, **_more: Any) -> None:
    print(f"liouv: warning: {message}", file=sys.stderr)
