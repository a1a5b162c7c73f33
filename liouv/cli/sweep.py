"""`liouv sweep`."""

import argparse
import re

from liouv.cli.model_arguments import add_model_arguments, model_from
from liouv.cli.search_arguments import add_search_arguments, search_keywords
from liouv.cli.sweep_files import is_sweep_file, with_file
from liouv.errors import check_choice
from liouv.models import Model
from liouv.ranks.world import team_of
from liouv.study import sweep

_SOME_FAILED = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "In place of the model, give a TOML file, or one of BIOMS's JSON files."
    add_model_arguments(parser)
    group = parser.add_argument_group("sweep")
    group.add_argument("--strengths", help="a list, ranges or both, as in 1:5:0.5,8,20")
    group.add_argument("--samples", type=int, help="disorder samples per strength")
    group.add_argument("--out", metavar="FOLDER", help="the study; an existing one is continued")
    group.add_argument("--workers", type=int, help="processes without MPI (default: one per core)")
    group.add_argument("--ranks-per-search", type=int, help="ranks that share one search")
    group.add_argument("--part", metavar="K/N", help="run the K-th of N parts, for array jobs")
    group.add_argument("--first-basis", help="constant (default), linear or quadratic, as in BIOMS")
    group.add_argument("--store-operators", action="store_true", help="keep each operator")
    group.add_argument("--retry-failed", action="store_true", help="run failed searches again")
    group.add_argument("--quiet", action="store_true", help="show no progress")
    add_search_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    team = team_of(None)
    with team.together():
        if is_sweep_file(arguments.model):
            arguments = with_file(arguments, team)
        model, keywords = model_from(arguments), search_keywords(arguments)
        for name in ("strengths", "samples", "out"):
            if getattr(arguments, name) is None:
                raise ValueError(f"a sweep needs --{name}")
        part = re.fullmatch("([0-9]+)/([0-9]+)", arguments.part or "0/1")
        if part is None:
            raise ValueError(f"--part takes K/N, as in 3/10, not {arguments.part!r}")
        if basis := _first_basis(arguments.first_basis or "constant", model):
            keywords["basis"] = basis
    study = sweep(
        model,
        arguments.strengths,
        arguments.samples,
        arguments.out,
        seed=arguments.seed or 0,
        find=arguments.find or "lbit",
        workers=arguments.workers,
        ranks_per_search=1 if arguments.ranks_per_search is None else arguments.ranks_per_search,
        part=(int(part[1]), int(part[2])),
        store_operators=arguments.store_operators,
        retry_failed=arguments.retry_failed,
        progress=not arguments.quiet,
        **keywords,
    )
    if team.rank:
        return 0
    counts = study.counts()
    print(f"{study.path}: " + ", ".join(f"{count} {name}" for name, count in counts.items()))
    return _SOME_FAILED if counts["failed"] else 0


def _first_basis(mode: str, model: Model) -> list[str]:
    """Z on every site, and then every bilinear of Jordan-Wigner fermions."""
    if check_choice("first basis", mode, ("constant", "linear", "quadratic")) == "constant":
        return []
    sites = model.lattice.sites.tolist()
    labels = [f"Z{site}" for site in sites]
    if mode == "linear":
        return labels
    return labels + [
        " ".join([f"{letter}{sites[first]}", *labels[first + 1 : last], f"{letter}{sites[last]}"])
        for last in range(len(sites))
        for first in range(last)
        for letter in "XY"
    ]
