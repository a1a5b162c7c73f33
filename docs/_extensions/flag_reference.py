"""The tables of flags.md, from the parser of each command."""

import argparse
import re
from collections.abc import Iterator
from typing import Any

from liouv.cli.main import COMMANDS, parser_of


def _row(action: argparse.Action) -> str:
    value = action.metavar or ("|".join(action.choices) if action.choices else action.dest.upper())
    value = "" if action.nargs == 0 else f" [{value}]" if action.nargs == "?" else f" {value}"
    names = [f"`{flag}{value}`" for flag in action.option_strings] or [f"`{action.dest}`"]
    meaning = re.sub(r"([*_<\[$])", r"\\\1", (action.help or "") % vars(action))
    meaning = re.sub(r"--[a-z-]+", r"`\g<0>`", meaning)  # or the two hyphens become a dash
    return "| {} | {} |".format(
        *(text.replace("|", r"\|") for text in ("<br>".join(names), meaning))
    )


def sections() -> Iterator[str]:
    for name in [name for name in COMMANDS if name != "help"]:
        parser = parser_of(name)
        yield f"## liouv {name}\n\n{COMMANDS[name][0].upper()}{COMMANDS[name][1:]}."
        if parser.epilog:
            yield f"```text\n{parser.epilog}\n```"
        # argparse has no public way to list its arguments.
        for group in parser._action_groups:
            if rows := [_row(action) for action in group._group_actions if action.dest != "help"]:
                yield "\n".join(
                    [f"| {str(group.title).capitalize()} | Meaning |", "|---|---|", *rows]
                )
                yield group.description or ""


def _add_tables(_app: Any, page: str, source: list[str]) -> None:
    if page == "flags":
        source[0] = "\n\n".join([source[0], *sections()]) + "\n"


def setup(app: Any) -> None:
    app.connect("source-read", _add_tables)
