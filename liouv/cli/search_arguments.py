"""The flags of a search, shared by the commands that run one."""

import argparse
from collections.abc import Callable
from typing import Any

from liouv.cli.values import number_or_auto, site_or_place, whole_number
from liouv.errors import check_choice

_KINDS = ("lbit", "zero-mode", "unitary")
_FLAGS: dict[str, tuple[Callable[[str], Any], str]] = {
    "site": (site_or_place, "start from Z on this site, or at X,Y (default: the centre)"),
    "start": (str, "start from this string instead, as in 'Z3 Z4'"),
    "method": (str, "adaptive (default), paper or fixed"),
    "max_basis": (whole_number, "largest number of strings (default: 2201)"),
    "alpha": (number_or_auto, "weight of the commutator norm, or auto for 1/J^2 (default: 1)"),
    "beta": (float, "weight of the binarity (default: 1)"),
    "commutator_strings": (
        whole_number,
        "paper: M1, strings added from [H,[H,tau]] (default: 100)",
    ),
    "binarity_strings": (whole_number, "paper: M2, strings added from tau^2 - I (default: 100)"),
    "truncation": (whole_number, "paper: terms kept of [H,tau] (default: 2000)"),
    "expansions": (whole_number, "paper: number of expansions (default: 11)"),
    "tolerance": (float, "relative gain at which Newton's method ends (default: 1e-6)"),
    "pairs_per_string": (float, "products of tau^2 kept per string while minimising"),
    "target": (float, "stop once Z is at most this"),
    "time_budget": (float, "stop before this many seconds"),
    "memory_budget": (str, "stop before all ranks together hold this much, as in 2GB"),
    "restarts": (whole_number, "further routes to try for a lower minimum (default: 0)"),
    "solver": (str, "petsc (default), cholmod, amg or scipy"),
}
_SWITCHES = {
    "exact_binarity": "force the exact final binarity, or an estimate",
    "eigen_start": "try the lowest eigenvector of C_H as the first guess (default: yes)",
    "symmetry": "use the quarter turn about z where the problem has it (default: yes)",
}
_KIND_FLAGS = {
    "commutes_with": ("zero-mode", "unitary"),
    "anticommutes_with": ("zero-mode",),
    "threshold": ("zero-mode", "unitary"),
    "max_trace": ("unitary",),
}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_option_arguments(parser: argparse.ArgumentParser, *names: str) -> None:
    """The flags of some of the options; by default of all but the start."""
    group = parser.add_argument_group(
        "search", "PETSc options such as -ksp_type gmres or -log_view may be given as well."
    )
    for name in names or [*list(_FLAGS)[2:], *_SWITCHES]:
        if name in _SWITCHES:
            group.add_argument(
                flag_of(name), action=argparse.BooleanOptionalAction, help=_SWITCHES[name]
            )
        else:
            group.add_argument(flag_of(name), type=_FLAGS[name][0], help=_FLAGS[name][1])


def add_search_arguments(parser: argparse.ArgumentParser) -> None:
    add_option_arguments(parser, *_FLAGS, *_SWITCHES)
    group = parser.add_argument_group("zero modes and unitaries")
    group.add_argument("--find", metavar="KIND", help="lbit (default), zero-mode or unitary")
    symmetry = "a label, parity (fermions), or parity-x, -y or -z (spins); may be repeated"
    group.add_argument("--commutes-with", action="append", metavar="SYMMETRY", help=symmetry)
    group.add_argument("--anticommutes-with", action="append", metavar="SYMMETRY", help="likewise")
    group.add_argument("--threshold", type=float, help="largest miss that counts as found")
    group.add_argument("--max-trace", type=float, help="ceiling on a unitary's |tr U| / tr I")


def search_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords that the command line gave, for the function that `--find` names."""
    given = {name: getattr(arguments, name, None) for name in (*_FLAGS, *_SWITCHES, *_KIND_FLAGS)}
    keywords = {name: value for name, value in given.items() if value is not None}
    kind = check_choice("kind", getattr(arguments, "find", None) or "lbit", _KINDS)
    for name, kinds in _KIND_FLAGS.items():
        if name in keywords and kind not in kinds:
            raise ValueError(f"{flag_of(name)} needs --find {' or '.join(kinds)}")
    if arguments.petsc_options:
        keywords["petsc_options"] = arguments.petsc_options
    return keywords
