"""`liouv lbits`."""

import argparse

from liouv.cli.model_arguments import add_hamiltonian_arguments, hamiltonian_from
from liouv.cli.output import (
    add_output_arguments,
    check_destinations,
    deliver,
    interruptible,
    print_json,
)
from liouv.cli.search_arguments import add_kind_arguments, add_option_arguments, search_keywords
from liouv.results import LbitSet
from liouv.results.effective import couplings_of, label_of
from liouv.runtime.ranks.world import team_of
from liouv.search import effective_hamiltonian, find_lbits
from liouv.search.calls.registry import KINDS

_FIGURES = ("site", "commutator_norm", "binarity", "binarity_error", "norm", "basis_size")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = """examples:
  liouv lbits heisenberg --shape 12 --strength 8 --seed 1 --max-basis 300 --couplings
  liouv lbits h.txt --sites 0,1 --out lbits.h5"""
    add_hamiltonian_arguments(parser)
    group = add_kind_arguments(parser, KINDS["lbits"])
    group.add_argument("--couplings", action="store_true", help="also write H in the l-bits")
    add_option_arguments(parser)
    add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    team = team_of(None)
    with interruptible():
        with team.together():
            keywords = search_keywords(arguments, KINDS["lbits"])
            check_destinations(team, arguments)
            hamiltonian, lattice = hamiltonian_from(arguments)
        lbits = find_lbits(hamiltonian, lattice=lattice, **keywords)
    show = _print_json if arguments.json else _print_text
    return deliver(arguments, lbits, lambda: show(lbits, arguments.couplings))


def _print_json(lbits: LbitSet, couplings: bool) -> None:
    shared = ("mutual_commutators", "mutual_errors", "overlaps", "duplicates", "warnings")
    content = {name: getattr(lbits, name) for name in shared}
    content["lbits"] = [{name: getattr(one, name) for name in _FIGURES} for one in lbits.results]
    if couplings:
        effective = effective_hamiltonian(lbits)
        content["couplings"] = effective.to_operator().to_dict()
        content["coupling_errors"] = {
            label_of(key): error for key, _, error in couplings_of(effective)
        }
        content["unresolved"] = list(map(label_of, sorted(effective.unresolved)))
        content["warnings"] += effective.warnings
        content |= {"remainder": effective.remainder, "remainder_error": effective.remainder_error}
    print_json(content)


def _print_text(lbits: LbitSet, couplings: bool) -> None:
    print("   #      site  commutator  binarity")
    for index, one in enumerate(lbits.results):
        print(f"{index:4d} {one.site:9d}  {one.commutator_norm:10.4e}  {one.binarity_text}")
    print(f"\n{lbits}", flush=True)
    if couplings:
        print(f"\n{effective_hamiltonian(lbits)}")
