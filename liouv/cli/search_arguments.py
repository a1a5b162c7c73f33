"""The flags of a search, which follow from its options."""

import argparse
from typing import Any

from liouv.errors import check_choice
from liouv.search.calls.registry import Kind
from liouv.search.driver.options import OPTIONS, Option


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_search_arguments(parser: argparse.ArgumentParser, kinds: dict[str, Kind]) -> Any:
    """The flags of these kinds. Returns the group of those that say what to find."""
    what = parser.add_argument_group("what to find")
    how = parser.add_argument_group(
        "search", "PETSc options such as -ksp_type gmres or -log_view may be given as well."
    )
    for name, option in _with_flags(kinds).items():
        text, owners = option.help, _owners(name, kinds)
        if name not in (*OPTIONS, "reference") and len(owners) < len(kinds):
            helps = {owner: kinds[owner].arguments[name].help for owner in owners}
            text = " ".join(
                f"{said} (For {' or '.join(key for key in helps if helps[key] == said)}.)"
                for said in dict.fromkeys(helps.values())
            )
        text = text.replace("%", "%%").replace("`", "")
        manner: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        if option.parse is not bool:
            manner = {"action": "append" if option.repeated else "store", "metavar": option.metavar}
        (how if name in OPTIONS else what).add_argument(flag_of(name), help=text, **manner)
    if len(kinds) > 1:
        what.add_argument("--find", metavar="KIND", help=f"{', '.join(kinds)} (default: lbit)")
    return what


def chosen_kind(arguments: argparse.Namespace, kinds: dict[str, Kind], *own: str) -> Kind:
    """The kind that `--find` names, if the other flags suit it or are the command's `own`."""
    kind = kinds[check_choice("kind", arguments.find or "lbit", kinds)]
    for name in _with_flags(kinds):
        if getattr(arguments, name) is not None and name not in (*kind.arguments, *own):
            raise ValueError(f"{flag_of(name)} needs --find {' or '.join(_owners(name, kinds))}")
    return kind


def search_keywords(arguments: argparse.Namespace, kind: Kind) -> dict[str, Any]:
    """The keywords that the command line gave, for the kind's function."""
    given = {"petsc_options": arguments.petsc_options} if arguments.petsc_options else {}
    for name, option in _with_flags({kind.name: kind}).items():
        if (typed := getattr(arguments, name)) is not None and option.parse is not None:
            try:
                given[name] = option.parse(typed)
            except ValueError as error:
                raise ValueError(f"{flag_of(name)}: {error}") from None
    return given


def _owners(name: str, kinds: dict[str, Kind]) -> list[str]:
    return [kind.name for kind in kinds.values() if name in kind.arguments]


def _with_flags(kinds: dict[str, Kind]) -> dict[str, Option]:
    """Where kinds share a flag, the l-bit's or else the first one explains it."""
    found: dict[str, Option] = {}
    for kind in sorted(kinds.values(), key=lambda kind: kind.name != "lbit"):
        for name, option in kind.arguments.items():
            if option.parse is not None:
                found.setdefault(name, option)
    return found
