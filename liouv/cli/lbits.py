"""`liouv lbits`."""

import argparse
import re

from liouv.cli.model_arguments import add_hamiltonian_arguments, hamiltonian_from
from liouv.cli.output import (
    add_output_arguments,
    check_destinations,
    deliver,
    interruptible,
    print_json,
)
from liouv.cli.search_arguments import add_option_arguments, search_keywords
from liouv.results import LbitSet
from liouv.runtime.ranks.world import team_of
from liouv.search.kinds import effective_hamiltonian, find_lbits

_FIGURES = ("site", "commutator_norm", "binarity", "binarity_error", "norm", "basis_size")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = """examples:
  liouv lbits heisenberg --shape 12 --strength 8 --seed 1 --max-basis 300 --couplings
  liouv lbits h.txt --sites 0,1 --out lbits.h5"""
    add_hamiltonian_arguments(parser)
    group = parser.add_argument_group("l-bits")
    group.add_argument("--sites", help="where they start, as in 3,4,10-15 (default: everywhere)")
    group.add_argument("--mutual-weight", type=float, help="of the pairs' terms (default: 30)")
    group.add_argument("--passes", type=int, help="against the other l-bits (default: 2)")
    group.add_argument("--neighbours", type=int, help="how many others each feels (default: 20)")
    group.add_argument("--exact-mutual", action="store_true", default=None, help="no estimates")
    group.add_argument("--couplings", action="store_true", help="also write H in the l-bits")
    add_option_arguments(parser)
    add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    team = team_of(None)
    with interruptible():
        with team.together():
            keywords = search_keywords(arguments)
            for name in ("mutual_weight", "passes", "neighbours", "exact_mutual"):
                if getattr(arguments, name) is not None:
                    keywords[name] = getattr(arguments, name)
            check_destinations(team, arguments)
            hamiltonian, lattice = hamiltonian_from(arguments)
            sites = None if arguments.sites is None else _sites(arguments.sites)
        lbits = find_lbits(hamiltonian, sites, lattice=lattice, **keywords)
    if team.rank:
        return 0
    show = _print_json if arguments.json else _print_text
    return deliver(arguments, lbits, lambda: show(lbits, arguments.couplings))


def _print_json(lbits: LbitSet, couplings: bool) -> None:
    shared = ("mutual_commutators", "mutual_errors", "overlaps", "duplicates", "warnings")
    content = {name: getattr(lbits, name) for name in shared}
    content["lbits"] = [{name: getattr(one, name) for name in _FIGURES} for one in lbits.results]
    if couplings:
        effective = effective_hamiltonian(lbits)
        content["couplings"] = effective.to_operator().to_dict()
        content |= {"remainder": effective.remainder, "remainder_error": effective.remainder_error}
    print_json(content)


def _print_text(lbits: LbitSet, couplings: bool) -> None:
    print("   #      site  commutator  binarity")
    for index, one in enumerate(lbits.results):
        print(f"{index:4d} {one.site:9d}  {one.commutator_norm:10.4e}  {one.binarity_text}")
    print(f"\n{lbits}", flush=True)
    if couplings:
        effective = effective_hamiltonian(lbits)
        print(f"\n{effective}\nlargest couplings, with Zk for l-bit number k")
        largest = effective.to_operator().largest(2 * len(lbits.results))
        for label, value in largest.to_dict().items():
            print(f"{value:+.6e}  {label}")


def _sites(text: str) -> list[int]:
    sites: list[int] = []
    for word in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,19})(?:-([0-9]{1,19}))?\s*", word)
        if match is None or not 0 <= int(match[2] or match[1]) - int(match[1]) < 10**6:
            raise ValueError(f"--sites takes numbers and ranges, as in 3,4,10-15, not {word!r}")
        sites += range(int(match[1]), int(match[2] or match[1]) + 1)
    return sites
