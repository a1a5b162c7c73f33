"""`liouv slow`."""

import argparse

from liouv.cli.model_arguments import add_hamiltonian_arguments, hamiltonian_from
from liouv.cli.output import add_output_arguments, check_outputs, interruptible, print_json
from liouv.cli.search_arguments import add_option_arguments, search_keywords
from liouv.extensions import slow_operators
from liouv.io import read_operator
from liouv.ranks.world import team_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_hamiltonian_arguments(parser)
    group = parser.add_argument_group("slow operators")
    group.add_argument("--count", type=int, default=1, help="how many (default: 1)")
    group.add_argument("--support", type=int, help="use all strings on so many connected sites")
    group.add_argument(
        "--exclude", action="append", metavar="FILE", help="an operator to project out, or H"
    )
    add_option_arguments(parser, "site", "start", "max_basis", "solver")
    add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    team = team_of(None)
    with interruptible():
        with team.together():
            keywords = search_keywords(arguments)
            check_outputs(team, arguments.out)
            hamiltonian, lattice = hamiltonian_from(arguments)
            names = arguments.exclude or ()
            exclude = [hamiltonian if name == "H" else read_operator(name) for name in names]
        found = slow_operators(
            hamiltonian,
            arguments.count,
            support=arguments.support,
            exclude=exclude,
            lattice=lattice,
            **keywords,
        )
    if team.rank:
        return 0
    if arguments.out:
        found.save(arguments.out)
    if arguments.json:
        names = ("commutator_norms", "basis_size", "history", "stop_reason", "solver", "versions")
        terms = [operator.largest(10).to_dict() for operator in found.operators]
        print_json({name: getattr(found, name) for name in names} | {"terms": terms})
    else:
        print(found)
    return 0
