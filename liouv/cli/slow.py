"""`liouv slow`."""

import argparse

from liouv.cli.model_arguments import add_hamiltonian_arguments, hamiltonian_from, operator_from
from liouv.cli.output import (
    add_output_arguments,
    check_destinations,
    deliver,
    interruptible,
    print_json,
)
from liouv.cli.search_arguments import add_kind_arguments, add_option_arguments, search_keywords
from liouv.results import SlowOperators
from liouv.runtime.ranks.world import team_of
from liouv.search import slow_operators
from liouv.search.calls.registry import KINDS

_SHOWN = ("commutator_norms", "basis_size", "history", "stop_reason", "solver", "versions")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = """examples:
  liouv slow heisenberg --shape 41 --strength 6 --seed 1 --count 2 --max-basis 300
  liouv slow heisenberg --shape 99 --strength 0 --support 4 --momentum 0 --sector flip_x=1"""
    add_hamiltonian_arguments(parser)
    add_kind_arguments(parser, KINDS["slow"]).add_argument(
        "--exclude", action="append", metavar="FILE", help="an operator to project out, or H"
    )
    add_option_arguments(parser, *KINDS["slow"].options or ())
    add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    team = team_of(None)
    with interruptible():
        with team.together():
            keywords = search_keywords(arguments, KINDS["slow"])
            check_destinations(team, arguments)
            hamiltonian, lattice = hamiltonian_from(arguments)
            names = arguments.exclude or ()
            exclude = [
                hamiltonian if name == "H" else operator_from(name, arguments) for name in names
            ]
        found = slow_operators(hamiltonian, exclude=exclude, lattice=lattice, **keywords)
    return deliver(arguments, found, lambda: (_print_json if arguments.json else print)(found))


def _print_json(found: SlowOperators) -> None:
    content = {name: getattr(found, name) for name in (*_SHOWN, "momentum", "sector")}
    print_json(content | {"terms": [item.largest(10).to_dict() for item in found.densities]})
