"""The command of any kind that returns no l-bit, such as `liouv certify`."""

import argparse
import dataclasses
from typing import Any

from liouv.algebra.operator import Operator
from liouv.cli.model_arguments import add_hamiltonian_arguments, hamiltonian_from, model_flags_given
from liouv.cli.output import (
    ProgressTable,
    add_continuation_arguments,
    add_output_arguments,
    add_plot_argument,
    check_destinations,
    deliver,
    how_to_continue,
    interruptible,
    print_json,
    text_stream,
)
from liouv.cli.search_arguments import add_kind_arguments, add_option_arguments, search_keywords
from liouv.lattice import Lattice
from liouv.results import DividedOperator, Result, load
from liouv.runtime.ranks.world import team_of
from liouv.search.calls.registry import Kind


class KindCommand:
    """Its flags follow from the kind's keywords, and from the arguments that its function has."""

    def __init__(self, kind: Kind, takes_lbit: bool = False, examples: str = "") -> None:
        self._kind, self._takes_lbit, self._examples = kind, takes_lbit, examples

    def add_arguments(self, parser: argparse.ArgumentParser) -> None:
        kind, parser.epilog = self._kind, self._examples
        add_hamiltonian_arguments(parser)
        group = add_kind_arguments(parser, kind)
        if self._takes_lbit:
            group.add_argument("--lbit", metavar="FILE", help="a saved l-bit, in place of a model")
        add_option_arguments(parser, *(kind.options or ()))
        group = add_output_arguments(parser)
        add_plot_argument(group, f"{kind.name}.png", "the result")
        if kind.takes("checkpoint"):
            add_continuation_arguments(group)

    def run(self, arguments: argparse.Namespace) -> int:
        team, kind = team_of(None), self._kind
        files = {name: getattr(arguments, name, None) for name in ("checkpoint", "resume", "lbit")}
        with interruptible(lambda: how_to_continue(arguments)):
            with team.together():
                kind.check_given(keywords := search_keywords(arguments, kind))
                check_destinations(team, arguments)
                has_model = arguments.hamiltonian or model_flags_given(arguments)
                if files["lbit"] and has_model:
                    raise ValueError("--lbit brings its own Hamiltonian, so it takes no model")
                if not has_model and (path := files["lbit"] or files["resume"]):
                    subject = load(path, divided=team.size > 1, comm=team)
                    if not files["lbit"]:
                        subject = getattr(subject, "hamiltonian", {})
                    elif not isinstance(subject, Result):
                        raise TypeError(f"{path} holds a {type(subject).__name__}, not an l-bit")
                else:
                    subject, keywords["lattice"] = hamiltonian_from(arguments)
            offered = files | {"divided": team.size > 1}
            offered["callback"] = None if team.rank else ProgressTable(text_stream(arguments))
            keywords |= {name: value for name, value in offered.items() if kind.takes(name)}
            result = kind.find(subject, **keywords)
        show = _print_json if arguments.json else _print_text
        return deliver(arguments, result, lambda: show(result))


def _print_text(result: Any) -> None:
    print("", *(line for line in repr(result).splitlines() if line[:7] != "warning"), sep="\n")


def _print_json(result: Any) -> None:
    """Every field and property of the result, but for its operators and its lattice."""
    names = [item.name for item in dataclasses.fields(result)]
    names += [name for name, item in vars(type(result)).items() if isinstance(item, property)]
    values = {name: getattr(result, name) for name in names if name != "lattice"}
    left_out = (Operator, DividedOperator, Lattice)
    print_json(
        {
            name: value
            for name, value in values.items()
            if not isinstance(value[0] if isinstance(value, tuple) and value else value, left_out)
        }
    )
