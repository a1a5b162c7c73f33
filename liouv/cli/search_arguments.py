"""The flags of a search, shared by the commands that run one."""

import argparse
from collections.abc import Callable, Iterable
from typing import Any

from liouv.search.calls.registry import KINDS, Keyword, Kind, kind_named, kinds_returning
from liouv.search.calls.values import number_or_auto, whole_number

_FLAGS: dict[str, tuple[Callable[[str], Any], str]] = {
    "method": (str, "adaptive (default), paper or fixed"),
    "max_basis": (whole_number, "largest number of strings (default for a search: 2201)"),
    "alpha": (number_or_auto, "weight of the commutator norm, or auto for 1/J^2 (default: 1)"),
    "beta": (float, "weight of the binarity (default: 1)"),
    "commutator_strings": (
        whole_number,
        "paper: M1, strings added from [H,[H,tau]] (default: 100)",
    ),
    "binarity_strings": (whole_number, "paper: M2, strings added from tau^2 - I (default: 100)"),
    "truncation": (whole_number, "paper: terms kept of [H,tau] (default: 2000)"),
    "expansions": (whole_number, "paper: number of expansions (default: 11)"),
    "growth": (str, "quick (default), or careful for a slightly lower Z"),
    "tolerance": (float, "relative gain at which the last solve ends"),
    "pairs_per_string": (float, "products of tau^2 kept per string while minimising"),
    "target": (float, "stop once Z, or the gap between two bounds, is at most this"),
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


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_option_arguments(parser: argparse.ArgumentParser, *names: str) -> None:
    """The flags of some of the options that all searches share; by default of all."""
    group = parser.add_argument_group(
        "search", "PETSc options such as -ksp_type gmres or -log_view may be given as well."
    )
    for name in names or [*_FLAGS, *_SWITCHES]:
        if name in _SWITCHES:
            group.add_argument(
                flag_of(name), action=argparse.BooleanOptionalAction, help=_SWITCHES[name]
            )
        elif name in _FLAGS:
            group.add_argument(flag_of(name), type=_FLAGS[name][0], help=_FLAGS[name][1])


def add_kind_arguments(parser: argparse.ArgumentParser, *kinds: Kind) -> Any:
    """The flags that these kinds have registered. Returns their group."""
    group = parser.add_argument_group("what to find")
    for name, keyword in _with_flags(kinds).items():
        how: dict[str, Any] = {"action": "append" if keyword.repeated else "store"}
        how["metavar"] = keyword.metavar
        if keyword.parse is bool:
            how = {"action": "store_true", "default": None}
        owners = [kind.name for kind in kinds if name in kind.keywords]
        only = f" (for {' or '.join(owners)})" * (len(owners) < len(kinds) and name != "reference")
        group.add_argument(flag_of(name), help=keyword.help + only, **how)
    return group


def add_search_arguments(parser: argparse.ArgumentParser, returning: type = object) -> None:
    kinds = kinds_returning(returning)
    group = add_kind_arguments(parser, *kinds.values())
    group.add_argument("--find", metavar="KIND", help=f"{', '.join(kinds)} (default: lbit)")
    add_option_arguments(parser)


def chosen_kind(arguments: argparse.Namespace, returning: type = object, *own: str) -> Kind:
    """The kind that `--find` names, if the other flags suit it or are the command's `own`."""
    kind, kinds = kind_named(arguments.find or "lbit", returning), kinds_returning(returning)
    for name in _with_flags(kinds.values()):
        if getattr(arguments, name) is not None and name not in (*kind.keywords, *own):
            owners = [other.name for other in kinds.values() if name in other.keywords]
            raise ValueError(f"{flag_of(name)} needs --find {' or '.join(owners)}")
    return kind


def search_keywords(arguments: argparse.Namespace, kind: Kind) -> dict[str, Any]:
    """The keywords that the command line gave, for the kind's function."""
    given = {name: getattr(arguments, name, None) for name in (*_FLAGS, *_SWITCHES)}
    given["petsc_options"] = arguments.petsc_options or None
    for name, keyword in _with_flags([kind]).items():
        if (typed := getattr(arguments, name)) is not None and keyword.parse is not None:
            try:
                given[name] = keyword.parse(typed)
            except ValueError as error:
                if flag_of(name) in str(error):
                    raise
                raise ValueError(f"{flag_of(name)}: {error}") from None
    return {name: value for name, value in given.items() if value is not None}


def repeated_flags() -> list[str]:
    return [name for name, keyword in _with_flags(KINDS.values()).items() if keyword.repeated]


def _with_flags(kinds: Iterable[Kind]) -> dict[str, Keyword]:
    """Where kinds share a flag, the first one explains it."""
    found: dict[str, Keyword] = {}
    for kind in sorted(kinds, key=lambda kind: not kind.finds_one_operator):
        found |= {
            name: item for name, item in kind.keywords.items() if item.parse and name not in found
        }
    return found
