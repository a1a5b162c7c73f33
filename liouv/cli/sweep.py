"""`liouv sweep`."""

import argparse
import os
import re
import shlex
import warnings
from typing import Any

from liouv.cli.endings import FAILURE
from liouv.cli.model_arguments import add_model_arguments, model_from
from liouv.cli.output import interruptible
from liouv.cli.search_arguments import add_search_arguments, chosen_kind, search_keywords
from liouv.cli.sweep_files import is_sweep_file, with_file
from liouv.errors import FileWarning, check_choice
from liouv.models import Model
from liouv.models.catalogue import is_model_name
from liouv.runtime.atomic import same_file
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import team_of
from liouv.study import Study, sweep
from liouv.study.folder import is_study
from liouv.study.recipe import recipe_of
from liouv.study.tasks import parse_strengths

_MODEL_FLAGS = ("shape", "lattice", "open", "edges", "coordinates", "set", "first_basis")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = """\
In place of the model, give a TOML file, one of BIOMS's JSON files,
or a study to continue.

examples:
  liouv sweep heisenberg --shape 21x21 --strengths 4:20:2 --samples 300 --out study
  liouv sweep study --samples 600"""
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
        continued = _names_a_study(arguments)
        if not continued and is_sweep_file(arguments.model):
            arguments = with_file(arguments, team)
        calls = _continued(arguments, team) if continued else [_described(arguments)]
        part = re.fullmatch("([0-9]+)/([0-9]+)", arguments.part or "0/1")
        if part is None:
            raise ValueError(f"--part takes K/N, as in 3/10, not {arguments.part!r}")
    with interruptible(lambda: _how_to_continue(calls[0]["out"], arguments.part)):
        for keywords in calls:
            study = sweep(
                workers=arguments.workers,
                ranks_per_search=(
                    1 if arguments.ranks_per_search is None else arguments.ranks_per_search
                ),
                part=(int(part[1]), int(part[2])),
                retry_failed=arguments.retry_failed,
                progress=not arguments.quiet,
                **keywords,
            )
    if team.rank:
        return 0
    counts = study.counts()
    print(f"{study.path}: " + ", ".join(f"{count} {name}" for name, count in counts.items()))
    return FAILURE if counts["failed"] else 0


def _names_a_study(arguments: argparse.Namespace) -> bool:
    """A folder may bear the name of its model, which then comes with a lattice."""
    name = arguments.model
    if name is None or not os.path.isdir(name):
        return False
    return not is_model_name(name) or (is_study(name) and not (arguments.shape or arguments.edges))


def _described(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `sweep`, from the flags."""
    if arguments.model and os.sep in arguments.model and not os.path.exists(arguments.model):
        raise FileNotFoundError(f"{arguments.model} is not a study: there is no such folder")
    model, keywords = model_from(arguments), search_keywords(arguments, chosen_kind(arguments))
    for name in ("strengths", "samples", "out"):
        if getattr(arguments, name) is None:
            raise ValueError(f"a sweep needs --{name}")
        keywords[name] = getattr(arguments, name)
    if basis := _first_basis((arguments.first_basis or "constant").strip().lower(), model):
        keywords["basis"] = basis
    return keywords | {
        "model": model,
        "seed": arguments.seed or 0,
        "find": arguments.find or "lbit",
        "store_operators": arguments.store_operators,
    }


def _continued(arguments: argparse.Namespace, team: Team) -> list[dict[str, Any]]:
    """The arguments of `sweep` from a study, for each number of samples that it was asked for."""
    folder = arguments.model
    if given := [name for name in _MODEL_FLAGS if getattr(arguments, name)]:
        flag = "--" + given[0].replace("_", "-")
        raise ValueError(f"{folder} brings its own model, so the command takes no {flag}")
    if arguments.out is not None and not same_file(arguments.out, folder):
        raise ValueError(f"{folder} is continued in place, so the command takes no other --out")
    keywords, asked = team.broadcast(None if team.rank else _stored(folder))
    arguments.find = arguments.find or keywords["find"]
    keywords |= search_keywords(arguments, chosen_kind(arguments)) | {
        "find": arguments.find,
        "out": folder,
    }
    if arguments.seed is not None:
        keywords["seed"] = arguments.seed
    if arguments.store_operators:
        keywords["store_operators"] = True
    strengths = list(asked) if arguments.strengths is None else parse_strengths(arguments.strengths)
    if not strengths or (arguments.samples is None and not asked):
        raise ValueError(f"{folder} has not been asked for any; give --strengths and --samples")
    groups: dict[int, list[float]] = {}
    for strength in strengths:
        samples = arguments.samples
        if samples is None:
            samples = asked.get(strength) or max(asked.values())
        groups.setdefault(samples, []).append(strength)
    return [keywords | {"strengths": values, "samples": count} for count, values in groups.items()]


def _stored(folder: str) -> tuple[dict[str, Any], dict[float, int]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FileWarning)  # the sweep itself will meet any damage
        study = Study(folder)
        return recipe_of(study), study.asked()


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
