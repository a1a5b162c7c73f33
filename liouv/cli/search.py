"""The command of any kind of search, such as `liouv find` and `liouv certify`."""

import argparse
from dataclasses import dataclass
from typing import Any

from liouv.cli.model_arguments import (
    add_hamiltonian_arguments,
    hamiltonian_from,
    model_flags_given,
    operator_from,
)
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
from liouv.cli.printing import as_json, as_text
from liouv.cli.search_arguments import (
    add_kind_arguments,
    add_search_arguments,
    chosen_kind,
    search_keywords,
)
from liouv.errors import check_integer
from liouv.results import LbitSet, Result, SlowOperators, load
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import team_of
from liouv.search.calls.registry import KINDS, Kind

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

    def add_arguments(self, parser: argparse.ArgumentParser) -> None:
        kind = self.kind
        if self.name in _COMMANDS:
            examples = (f"  liouv {self.name} {words}" for words in _COMMANDS[self.name][1:])
            parser.epilog = "\n".join(["examples:", *examples])
        add_hamiltonian_arguments(parser)
        if self.name == "find":
            group = add_search_arguments(parser, Result)
        else:
            group = add_kind_arguments(parser, kind)
        if kind.takes_lbit:
            group.add_argument("--lbit", metavar="FILE", help="a saved l-bit, in place of a model")
        if "exclude" in kind.own:
            text = "an operator to project out, or H"
            group.add_argument("--exclude", action="append", metavar="FILE", help=text)

        group = add_output_arguments(parser)
        if kind.result is LbitSet:
            group.add_argument(
                "--couplings", action="store_true", help="also write H in the l-bits"
            )
        elif kind.result is not SlowOperators:
            add_plot_argument(group, f"{kind.name}.png", "the result")
        if kind.finds_one_operator:
            group.add_argument(
                "--terms", type=int, default=10, help="how many of the largest to print"
            )
        if "checkpoint" in kind.arguments:
            add_continuation_arguments(group)

    def run(self, arguments: argparse.Namespace) -> int:
        team = team_of(None)
        with interruptible(lambda: how_to_continue(arguments)):
            with team.together():
                kind = chosen_kind(arguments, Result) if self.name == "find" else self.kind
                keywords = search_keywords(arguments, kind)
                kind.checked(keywords)  # before a large file is read
                check_integer("--terms", getattr(arguments, "terms", 0))
                check_destinations(team, arguments)
                subject, keywords["lattice"] = _subject(arguments, kind, team)
                if names := getattr(arguments, "exclude", None):
                    keywords["exclude"] = [
                        subject if name == "H" else operator_from(name, arguments) for name in names
                    ]
            offered = {name: getattr(arguments, name, None) for name in ("checkpoint", "resume")}
            offered["divided"] = team.size > 1
            offered["callback"] = None if team.rank else ProgressTable(text_stream(arguments))
            keywords |= {name: offered[name] for name in offered if name in kind.arguments}
            result = kind.find(subject, **keywords)
        if arguments.json:
            return deliver(arguments, result, lambda: print_json(as_json(result, arguments)))
        return deliver(arguments, result, lambda: print(as_text(result, arguments)))


def _subject(arguments: argparse.Namespace, kind: Kind, team: Team) -> tuple[Any, Any]:
    """H and its lattice from the flags; or else what a saved result brings."""
    lbit, resume = getattr(arguments, "lbit", None), getattr(arguments, "resume", None)
    has_model = arguments.hamiltonian or model_flags_given(arguments)
    if lbit and has_model:
        raise ValueError("--lbit brings its own Hamiltonian, so it takes no model")
    if has_model or not (lbit or resume):
        return hamiltonian_from(arguments)
    saved = load(
        lbit or arguments.resume, divided=team.size > 1 and "divided" in kind.arguments, comm=team
    )
    if not lbit:
        return getattr(saved, "hamiltonian", {}), None
    if not isinstance(saved, Result):
        raise TypeError(f"{lbit} holds a {type(saved).__name__}, not an l-bit")
    return saved, None
