"""Choosing a command, and turning its errors into one line and an exit status."""

import argparse
import atexit
import difflib
import errno
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any, NoReturn, TextIO

from liouv.cli.endings import FAILURE, Interrupted, print_error
from liouv.errors import MissingPackageError, RankError, SolverError, check_choice
from liouv.runtime.atomic import WriteError
from liouv.runtime.process.interrupts import Terminated
from liouv.runtime.process.launch import launched_rank, split_petsc_options
from liouv.version import __version__

COMMANDS = {
    "find": "find one l-bit, zero mode or unitary",
    "lbits": "find several l-bits that commute with each other",
    "slow": "find the operators that commute best with H, binary or not",
    "certify": "bound what a spin remembers, rigorously",
    "autocorrelation": "follow a spin's memory in time",
    "imbalance": "follow a spin in time, from a product state",
    "sweep": "search over disorder strengths and samples",
    "export": "write a study's tables as CSV",
    "report": "write the statistics and figures of studies",
    "compile": "compile the kernels in advance",
    "doctor": "show what is installed and whether it fits together",
    "help": "show this, or all of a command's flags",
}
_OTHER_COMMANDS = ("sweep", "export", "report", "compile", "doctor")  # than those of one search
_EXAMPLES = """examples:
  liouv find heisenberg --shape 21x21 --strength 20 --seed 1
  liouv help sweep"""
_RARE_FLAGS = {
    *("periods", "ignore_weights", "encoding", "ignore_columns", "sample", "label_order"),
    *("penalties", "divided", "commutes_with", "anticommutes_with", "max_trace", "threshold"),
    *("method", "commutator_strings", "binarity_strings", "truncation", "expansions", "beta"),
    *("growth", "rounds", "tolerance", "pairs_per_string", "exact_binarity", "eigen_start"),
    *("restarts", "symmetry", "subtract_charges", "axis", "terms", "alpha", "target", "solver"),
    *("coordinates", "hamiltonian", "quasienergy", "memory_budget", "first_basis"),
}
BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 2, 130, 141  # exit statuses
_OBJECTS_PER_COLLECTION = 200_000
_USER_ERRORS = (ValueError, TypeError, OSError, MissingPackageError)


class _UsageError(ValueError):
    """The command line is wrong, and so is wrong on every rank."""


class _BriefFormatter(argparse.RawDescriptionHelpFormatter):
    def add_argument(self, action: argparse.Action) -> None:
        if action.dest not in _RARE_FLAGS:
            super().add_argument(action)


class _Parser(argparse.ArgumentParser):
    def print_help(self, file: Any = None) -> None:
        """For `--help`, which ends the command. `liouv help` prints every flag."""
        if _RARE_FLAGS.intersection(action.dest for action in self._actions):
            self.formatter_class = _BriefFormatter
            fuller = self.prog.replace(" ", " help ", 1)
            self.usage = f"%(prog)s [model] [flags]; `{fuller}` adds the rarely used flags"
        super().print_help(file)

    def error(self, message: str) -> NoReturn:
        raise _UsageError(f"{message} (see `{self.prog} --help`)")

    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        # A mistyped flag comes first, since its value would be taken for another argument.
        for word in args[: args.index("--")] if "--" in args else args:
            flag = word.partition("=")[0]
            if flag.lstrip("-")[:1].isalpha() and flag[0] == "-" and " " not in flag:
                self._check_flag(flag)
        return super().parse_args(args, namespace)

    def _check_flag(self, flag: str) -> None:
        if flag in (known := list(self._option_string_actions)):
            return
        spelled = "--" + flag.lstrip("-").lower().replace("_", "-")
        nearest = [name for name in known if name.startswith(spelled)]
        nearest = nearest or difflib.get_close_matches(spelled, known, n=1, cutoff=0.7)
        hint = f"; did you mean {' or '.join(nearest[:3])}?" if nearest else ""
        self.error(f"unknown flag {flag}{hint}")


def main(words: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    for_json = _take_over_process() if words is None else sys.stdout
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status = _run(list(sys.argv[1:] if words is None else words), for_json)
            print(end="", flush=True)
            return status
    except KeyboardInterrupt as stop:
        advice = stop if isinstance(stop, Interrupted) else "the same command starts again"
        if not (launched_rank() or isinstance(stop, Terminated)):
            print(f"liouv: interrupted; {advice}", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        _drop_stuck_output()
        return BROKEN_PIPE
    except (*_USER_ERRORS, RankError, SolverError, MemoryError) as error:
        on_all_ranks = isinstance(error, _UsageError | MissingPackageError | RankError)
        if launched_rank() and (on_all_ranks or getattr(error, "told_all_ranks", False)):
            return 0  # rank 0 reports it; failing first could end that rank before it has
        print_error(error)
        _drop_stuck_output()
        is_full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        has_failed = is_full or isinstance(error, WriteError) or not isinstance(error, _USER_ERRORS)
        return FAILURE if has_failed else BAD_INPUT


def _take_over_process() -> TextIO:
    """What a command may change, but a library must not. Returns the stream for JSON."""
    # Collections would take a fifth of a short run.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    # Numba would start colorama, which ends a terminal's output, as mpiexec's is, with an escape.
    os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")
    with suppress(ValueError):  # not on the main thread
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # a scheduler's Ctrl-C
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a figure must not be lost for the sake of a "±"
    if "--json" in sys.argv:
        with suppress(OSError):  # one of the two is closed
            reserved = os.dup(1)
            os.dup2(2, 1)  # whatever a library prints now goes to standard error
            return open(reserved, "w", buffering=1, closefd=False)
    return sys.stdout


def _run(words: list[str], for_json: Any) -> int:
    explain = words[:1] == ["help"] and len(words) > 1
    if explain:
        words = words[1:]
    if not words or words[0] in ("-h", "--help", "help"):
        commands = "\n".join(f"  {name:<16}{text}" for name, text in COMMANDS.items())
        print(f"usage: liouv COMMAND [--help] ...\n\n{commands}\n\n{_EXAMPLES}")
        return 0 if words else BAD_INPUT
    if words[0] == "--version":
        print(f"liouv {__version__}")
        return 0
    parser = parser_of(words[0])
    if explain:
        print(parser.format_help(), end="")
        return 0
    petsc_options, others = split_petsc_options(words[1:])
    arguments = parser.parse_args(others)
    arguments.petsc_options, arguments.parser, arguments.words = petsc_options, parser, others
    arguments.for_json = for_json
    return _command(words[0]).run(arguments)


def parser_of(name: str) -> argparse.ArgumentParser:
    parser = _Parser(
        prog=f"liouv {name}",
        description=COMMANDS.get(name),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    _command(name).add_arguments(parser)
    return parser


def _command(name: str) -> Any:
    """One of liouv's, or that of a kind of search which a program has registered."""
    if name in _OTHER_COMMANDS:
        return import_module(f"liouv.cli.{name}")
    from liouv.cli.search import SearchCommand
    from liouv.search.calls.registry import KINDS

    foreign = [key for key, kind in KINDS.items() if not kind.is_built_in]
    try:
        return SearchCommand(check_choice("command", name, [*COMMANDS, *foreign]))
    except ValueError as error:
        raise _UsageError(*error.args) from None


def _drop_stuck_output() -> None:
    """Python would try again at its exit, and complain."""
    try:
        print(end="", flush=True)
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show_warning(message: Warning | str, *_where: Any, **_more: Any) -> None:
    print(f"liouv: warning: {message}", file=sys.stderr)
