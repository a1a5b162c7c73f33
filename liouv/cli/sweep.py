"""`liouv sweep`."""

import argparse
import os
import re
import shlex
from collections.abc import Callable
from typing import Any

from liouv.cli.endings import FAILURE, interruptible
from liouv.cli.model_arguments import add_model_arguments, model_from
from liouv.cli.search_arguments import add_search_arguments, chosen_kind, search_keywords
from liouv.cli.sweep_files import is_sweep_file, with_file
from liouv.errors import check_choice
from liouv.models import Model
from liouv.models.catalogue import MODELS, is_model_name
from liouv.runtime.ranks.world import team_of
from liouv.search.calls.registry import KINDS
from liouv.search.calls.values import label_or_file
from liouv.study import Study, sweep
from liouv.study.folder import is_study
from liouv.study.recipe import recipe_of

_MODEL_FLAGS = ("shape", "lattice", "open", "edges", "coordinates", "set", "first_basis")
_SWITCHES = ("store_operators", "store_results", "certify")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = """\
In place of the model, give a TOML file, one of BIOMS's JSON files,
or a study: to continue it, or to repeat it in another --out.

examples:
  liouv sweep heisenberg --shape 21x21 --strengths 4:20:2 --samples 300 --out study
  liouv sweep study --samples 600 --control free"""
    add_model_arguments(parser)
    add = parser.add_argument_group("sweep").add_argument
    add("--strengths", help="a list, ranges or both, as in 1:5:0.5,8,20")
    add("--samples", type=int, help="disorder samples per strength")
    add("--out", metavar="FOLDER", help="the study; an existing one is continued")
    add("--workers", type=int, help="processes without MPI (default: one per core)")
    add("--ranks-per-search", type=int, default=1, help="ranks that share one search")
    add("--part", metavar="K/N", help="run the K-th of N parts, for array jobs")
    add("--first-basis", help="constant (default), linear or quadratic, as in BIOMS")
    add("--store-operators", action="store_true", help="keep each operator")
    add("--store-results", action="store_true", help="keep each whole result")
    add("--control", metavar="MODEL", help="also run free, the free twin, or this model")
    text = "save each running search, in the study or in this folder, to continue it later"
    add("--checkpoint", nargs="?", const=True, metavar="FOLDER", help=text)
    add("--certify", action="store_true", help="add each l-bit's ceiling")
    add("--retry-failed", action="store_true", help="run failed searches again")
    add("--quiet", action="store_true", help="show no progress")
    add_search_arguments(parser, KINDS)


def run(arguments: argparse.Namespace) -> int:
    team = team_of(None)
    with team.together():
        continued = _names_a_study(arguments)
        if not continued and is_sweep_file(arguments.model):
            arguments = with_file(arguments, team)
        keywords = _continued(arguments) if continued else _described(arguments)
        part = re.fullmatch("([0-9]+)/([0-9]+)", arguments.part or "0/1")
        if part is None:
            raise ValueError(f"--part takes K/N, as in 3/10, not {arguments.part!r}")
    with interruptible(lambda: _how_to_continue(keywords["out"], arguments.part)):
        study = sweep(
            workers=arguments.workers,
            ranks_per_search=arguments.ranks_per_search,
            part=(int(part[1]), int(part[2])),
            retry_failed=arguments.retry_failed,
            progress=not arguments.quiet,
            **keywords,
        )
    if team.rank:
        return 0
    failed = 0
    for item in filter(None, (study, study.control)):
        counts = item.counts()
        print(f"{item.path}: " + ", ".join(f"{count} {name}" for name, count in counts.items()))
        failed += counts["failed"]
    return FAILURE if failed else 0


def _names_a_study(arguments: argparse.Namespace) -> bool:
    """A folder may bear the name of its model, which then comes with a lattice."""
    name = arguments.model
    if name is None or not os.path.isdir(name):
        return False
    has_lattice = arguments.shape or arguments.edges or arguments.coordinates
    return not is_model_name(name) or (is_study(name) and not has_lattice)


def _described(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `sweep`, from the flags."""
    if arguments.model and os.sep in arguments.model and not os.path.exists(arguments.model):
        raise FileNotFoundError(f"{arguments.model} is not a study: there is no such folder")
    model = model_from(arguments)
    keywords = _shared(arguments, lambda: model)
    for name in ("strengths", "samples", "out"):
        if keywords[name] is None:
            raise ValueError(f"a sweep needs --{name}")
    if basis := _first_basis((arguments.first_basis or "constant").strip().lower(), model):
        keywords["basis"] = basis
    return keywords | {"model": model}


def _continued(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `sweep`, for a study that is continued or repeated."""
    folder = arguments.model
    if given := [name for name in _MODEL_FLAGS if getattr(arguments, name)]:
        flag = "--" + given[0].replace("_", "-")
        raise ValueError(f"{folder} brings its own model, so the command takes no {flag}")
    study = Study(folder)
    arguments.find = arguments.find or study.physics["find"]
    keywords = _shared(arguments, lambda: recipe_of(study)["model"])
    return keywords | {"model": study, "out": arguments.out or folder}


def _shared(arguments: argparse.Namespace, model: Callable[[], Model]) -> dict[str, Any]:
    keywords = search_keywords(arguments, chosen_kind(arguments, KINDS, "reference"))
    names = ("strengths", "samples", "out", "seed", "find", "checkpoint")
    keywords |= {name: getattr(arguments, name) for name in names}
    keywords |= {name: True for name in _SWITCHES if getattr(arguments, name)}
    if arguments.reference is not None:
        keywords["reference"] = label_or_file(arguments.reference)
    if (control := arguments.control) is not None:
        if not is_model_name(control):
            control = check_choice("control", control.lower(), ["free", *MODELS])
        keywords["control"] = control if control == "free" else Model(control, model().lattice)
    return keywords


def _how_to_continue(folder: str, part: str | None) -> str:
    if not is_study(folder):
        return "no search had finished, so the same command starts again"
    short = f"liouv sweep {shlex.quote(folder)}" + (f" --part {part}" if part else "")
    return f"finished searches are kept; continue with the same command, or with `{short}`"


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
