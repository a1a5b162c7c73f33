"""The command of any kind of search, such as `liouv find` and `liouv certify`."""

import argparse
import os
from dataclasses import dataclass
from typing import Any

from liouv.cli import model_arguments as flags
from liouv.cli.endings import interruptible
from liouv.cli.output import Destinations, add_force_argument
from liouv.cli.printing import ProgressTable, as_json, as_text, print_json
from liouv.cli.search_arguments import add_search_arguments, chosen_kind, search_keywords
from liouv.errors import check_integer
from liouv.results import LbitSet, Result, SlowOperators, load
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import team_of
from liouv.search.calls.registry import KINDS, Kind, kinds_returning

# Each command's kind, and its examples. `find` also has the other kinds that find one operator.
_COMMANDS = {
    "find": (
        "lbit",
        "heisenberg --shape 21x21 --strength 20 --seed 1 --out lbit.h5 --plot lbit.png",
        "h.txt --site 0 --max-basis 5000 --json",
    ),
    "lbits": (
        "lbits",
        "heisenberg --shape 12 --strength 8 --seed 1 --max-basis 300 --couplings",
        "h.txt --sites 0,1 --out lbits.h5",
    ),
    "slow": (
        "slow",
        "heisenberg --shape 41 --strength 6 --seed 1 --count 2 --max-basis 300",
        "heisenberg --shape 99 --strength 0 --support 4 --momentum 0 --sector flip_x=1",
    ),
    "certify": (
        "certificate",
        "heisenberg --shape 21x21 --strength 20 --seed 1 --time 10 --plot",
        "--lbit lbit.h5 --max-basis 20000 --json",
    ),
    "autocorrelation": (
        "autocorrelation",
        "heisenberg --shape 21x21 --strength 20 --seed 1 --times 0:10:0.1 --plot",
        "model.txt --site 3 --times 0:50:1 --others Z4 --json",
    ),
    "imbalance": (
        "imbalance",
        "heisenberg --shape 40 --strength 8 --seed 1 --times 0:10:0.1 --state checkerboard --plot",
        "time_crystal --shape 40 --strength 3 --times 0:50:1 --state wall --noise damping=0.01",
    ),
}


@dataclass(frozen=True)
class SearchCommand:
    """One of liouv's commands, or that of a kind which a program has registered."""

    name: str

    @property
    def kind(self) -> Kind:
        return KINDS[_COMMANDS.get(self.name, [self.name])[0]]

    @property
    def _kinds(self) -> dict[str, Kind]:
        return kinds_returning(Result) if self.name == "find" else {self.kind.name: self.kind}

    def add_arguments(self, parser: argparse.ArgumentParser) -> None:
        kind = self.kind
        if self.name in _COMMANDS:
            examples = (f"  liouv {self.name} {words}" for words in _COMMANDS[self.name][1:])
            parser.epilog = "\n".join(["examples:", *examples])
        flags.add_hamiltonian_arguments(parser)
        group = add_search_arguments(parser, self._kinds)
        if kind.takes_lbit:
            group.add_argument("--lbit", metavar="FILE", help="a saved l-bit, in place of a model")
        if "exclude" in kind.own:
            text = "an operator to project out, or H"
            group.add_argument("--exclude", action="append", metavar="FILE", help=text)

        add = (group := parser.add_argument_group("output")).add_argument
        add("--json", action="store_true", help="print JSON, for programs")
        add("--out", metavar="FILE", help="save the result as HDF5; - is standard output")
        add_force_argument(group)
        if kind.result is LbitSet:
            add("--couplings", action="store_true", help="also write H in the l-bits")
        elif kind.result is not SlowOperators:
            text = f"draw the result (default: {kind.name}.png)"
            add("--plot", nargs="?", const=f"{kind.name}.png", metavar="FILE", help=text)
        if kind.finds_one_operator:
            add("--terms", type=int, default=10, help="how many of the largest to print")
        if "checkpoint" in kind.arguments:
            add("--checkpoint", metavar="FILE", help="save as it goes; continue if it exists")
            add("--resume", metavar="FILE", help="grow a saved result; it brings its H")

    def run(self, arguments: argparse.Namespace) -> int:
        team = team_of(None)
        with interruptible(lambda: _how_to_continue(arguments)):
            with team.together():
                kind = chosen_kind(arguments, self._kinds) if self.name == "find" else self.kind
                keywords = search_keywords(arguments, kind)
                kind.checked(keywords)  # before a large file is read
                check_integer("--terms", getattr(arguments, "terms", 0))
                destinations = Destinations(arguments, flags.input_paths(arguments), team)
                subject, keywords["lattice"] = _subject(arguments, kind, team)
                if names := getattr(arguments, "exclude", None):
                    keywords["exclude"] = [
                        subject if name == "H" else flags.operator_from(name, arguments)
                        for name in names
                    ]
            offered = {name: getattr(arguments, name, None) for name in ("checkpoint", "resume")}
            offered["divided"] = team.size > 1
            offered["callback"] = None if team.rank else ProgressTable(destinations.text)
            keywords |= {name: offered[name] for name in offered if name in kind.arguments}
            result = kind.find(subject, **keywords)
        if arguments.json:
            return destinations.deliver(result, lambda: print_json(as_json(result, arguments)))
        return destinations.deliver(result, lambda: print(as_text(result, arguments)))


def _how_to_continue(arguments: argparse.Namespace) -> str:
    if "checkpoint" not in arguments:
        return "nothing was saved, so the same command starts again"
    if arguments.checkpoint is None:
        return "nothing was saved; with --checkpoint FILE the same command would continue"
    if os.path.exists(arguments.checkpoint):
        return f"the same command continues from {arguments.checkpoint}"
    return f"{arguments.checkpoint} was not yet written, so the same command starts again"


def _subject(arguments: argparse.Namespace, kind: Kind, team: Team) -> tuple[Any, Any]:
    """H and its lattice from the flags; or else what a saved result brings."""
    lbit, resume = getattr(arguments, "lbit", None), getattr(arguments, "resume", None)
    has_model = arguments.hamiltonian or flags.model_flags_given(arguments)
    if lbit and has_model:
        raise ValueError("--lbit brings its own Hamiltonian, so it takes no model")
    if has_model or not (lbit or resume):
        return flags.hamiltonian_from(arguments)
    saved = load(
        lbit or arguments.resume, divided=team.size > 1 and "divided" in kind.arguments, comm=team
    )
    if not lbit:
        return getattr(saved, "hamiltonian", {}), None
    if not isinstance(saved, Result):
        raise TypeError(f"{lbit} holds a {type(saved).__name__}, not an l-bit")
    return saved, None
