"""A reference page with the flags of each command, from its parser."""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path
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


def _write_page(app: Any) -> None:
    folder = Path(app.srcdir, "reference")
    folder.mkdir(exist_ok=True)
    (folder / "flags.md").write_text("\n\n".join(["# Flags", *sections()]) + "\n")


def setup(app: Any) -> None:
    app.connect("builder-inited", _write_page)
