"""`liouv slow`."""

import argparse
import math
import re

from liouv.cli.model_arguments import add_hamiltonian_arguments, hamiltonian_from, operator_from
from liouv.cli.output import (
    add_output_arguments,
    check_destinations,
    deliver,
    interruptible,
    print_json,
)
from liouv.cli.search_arguments import add_option_arguments, search_keywords
from liouv.linalg.symmetry.sectors import SYMMETRIES
from liouv.results import SlowOperators
from liouv.runtime.ranks.world import team_of
from liouv.search.kinds import slow_operators

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"
_ANGLE = re.compile(rf"([-+]?)(?=.)({_NUMBER})?(?:\*?(pi|π))?(?:/({_NUMBER}))?")
_SHOWN = ("commutator_norms", "basis_size", "history", "stop_reason", "solver", "versions")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = """examples:
  liouv slow heisenberg --shape 41 --strength 6 --seed 1 --count 2 --max-basis 300
  liouv slow heisenberg --shape 99 --strength 0 --support 4 --momentum 0 --sector flip_x=1"""
    add_hamiltonian_arguments(parser)
    group = parser.add_argument_group("slow operators")
    group.add_argument("--count", type=int, default=1, help="how many (default: 1)")
    group.add_argument("--support", type=int, help="use all strings on so many connected sites")
    group.add_argument(
        "--exclude", action="append", metavar="FILE", help="an operator to project out, or H"
    )
    group.add_argument(
        "--momentum",
        metavar="K",
        help="in radians per cell, for each periodic direction, as in 0 or 2pi/3 or pi,0",
    )
    group.add_argument(
        "--sector",
        action="append",
        metavar="NAME=SIGN",
        help=f"1 or -1 under {', '.join(SYMMETRIES)}; as in flip_x=-1,conjugation=-1",
    )
    add_option_arguments(parser, "site", "start", "max_basis", "solver")
    add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    team = team_of(None)
    with interruptible():
        with team.together():
            keywords = search_keywords(arguments)
            if arguments.momentum is not None:
                keywords["momentum"] = _momentum(arguments.momentum)
            if arguments.sector is not None:
                keywords["sector"] = _sector(",".join(arguments.sector))
            check_destinations(team, arguments)
            hamiltonian, lattice = hamiltonian_from(arguments)
            names = arguments.exclude or ()
            exclude = [
                hamiltonian if name == "H" else operator_from(name, arguments) for name in names
            ]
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
    return deliver(arguments, found, lambda: (_print_json if arguments.json else print)(found))


def _print_json(found: SlowOperators) -> None:
    content = {name: getattr(found, name) for name in (*_SHOWN, "momentum", "sector")}
    print_json(content | {"terms": [item.largest(10).to_dict() for item in found.densities]})


def _momentum(text: str) -> float | list[float]:
    parts = []
    for word in text.lower().replace(" ", "").split(","):
        match = _ANGLE.fullmatch(word)
        if match is None or not (match[2] or match[3]) or not float(match[4] or 1):
            raise ValueError(f"--momentum takes radians, as in 0 or 2pi/3 or pi,0, not {text!r}")
        sign, factor, pi, divisor = match.groups()
        parts.append(float(sign + (factor or "1")) * (math.pi if pi else 1) / float(divisor or 1))
    return parts[0] if len(parts) == 1 else parts


def _sector(text: str) -> dict[str, int]:
    signs: dict[str, int] = {}
    for word in text.replace(" ", "").split(","):
        name, _, sign = word.partition("=")
        name = name.replace("-", "_")
        if sign not in ("1", "+1", "-1"):
            raise ValueError(f"--sector takes a name and 1 or -1, as in flip_x=-1, not {word!r}")
        if signs.setdefault(name, int(sign)) != int(sign):
            raise ValueError(f"--sector gives {name} both signs")
    return signs
