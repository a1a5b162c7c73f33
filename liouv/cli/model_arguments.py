"""The flags that say which Hamiltonian a command works on."""

import argparse
import os
import re
from pathlib import Path
from typing import Any

from liouv.algebra.operator import Operator
from liouv.cli.sweep_files import is_sweep_file, with_file
from liouv.errors import check_choice
from liouv.io import read_coordinates, read_edges, read_fields, read_operator
from liouv.lattice import Lattice, graph
from liouv.lattice.crystals import NAMED
from liouv.models import Model
from liouv.models.catalogue import MODELS
from liouv.models.sample import sample_generator

_MODEL_FLAGS = ("model", "strength", "seed", "sample", "fields", "set")
_FILE_FLAGS = ("sweep_file", "hamiltonian", "fields", "edges", "coordinates")


def add_model_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("model")
    group.add_argument("model", nargs="?", help=", ".join(MODELS))
    group.add_argument("--shape", help="cells along each side, as in 101, 21x21 or 11x11x11")
    group.add_argument("--lattice", help=f"{', '.join(NAMED)} (default: the first)")
    group.add_argument("--open", action="store_true", help="open boundaries, not periodic ones")
    group.add_argument("--edges", metavar="FILE", help="any graph, in place of a shape")
    group.add_argument("--coordinates", metavar="FILE", help="the places of the graph's sites")
    group.add_argument(
        "--set", action="append", metavar="NAME=VALUE", help="a parameter, as in delta=0.5"
    )
    group.add_argument("--seed", type=int, help="of the disorder (default: 0)")
    return group


def add_hamiltonian_arguments(parser: argparse.ArgumentParser) -> None:
    group = add_model_arguments(parser)
    group.add_argument("--strength", type=float, help="of the disorder")
    group.add_argument("--sample", type=int, help="this sample of a sweep with the same seed")
    group.add_argument("--fields", metavar="FILE", help="given fields, in place of a strength")
    group.add_argument("--hamiltonian", metavar="FILE", help="any operator, in place of a model")


def lattice_from(arguments: argparse.Namespace) -> Lattice | None:
    if arguments.edges is not None:
        if arguments.shape or arguments.lattice or arguments.open:
            raise ValueError("--edges replaces --shape, --lattice and --open")
        places = None if arguments.coordinates is None else read_coordinates(arguments.coordinates)
        return graph(read_edges(arguments.edges), places)
    if arguments.coordinates is not None:
        raise ValueError("--coordinates needs --edges")
    if arguments.shape is None:
        if arguments.lattice or arguments.open:
            raise ValueError("--lattice and --open need --shape")
        return None
    sides = re.split(r"\s*[xX×,]\s*", arguments.shape.strip())
    if not all(re.fullmatch("[0-9]{1,18}", side) for side in sides):
        raise ValueError(f"--shape takes sides such as 101 or 21x21, not {arguments.shape!r}")
    build: Any = NAMED[check_choice("lattice", arguments.lattice or "hypercubic", NAMED)]
    return build([int(side) for side in sides], not arguments.open)


def model_from(arguments: argparse.Namespace) -> Model:
    if arguments.model is None:
        raise ValueError(f"name a model ({', '.join(MODELS)}) or a file; see --help")
    parameters: dict[str, Any] = {}
    for setting in arguments.set or ():
        name, equals, text = map(str.strip, setting.partition("="))
        if not equals or name in ("name", "lattice", "periodic"):
            raise ValueError(f"--set takes a model's parameter as NAME=VALUE, not {setting!r}")
        try:
            parameters[name.replace("-", "_")] = float(text)
        except ValueError:
            parameters[name.replace("-", "_")] = text
    lattice = lattice_from(arguments)
    model = Model(arguments.model, lattice or 1, **parameters)  # a wrong name comes first
    if lattice is None:
        raise ValueError("a model needs --shape, as in --shape 21x21, or --edges")
    return model


def hamiltonian_from(arguments: argparse.Namespace) -> tuple[Operator, Lattice | None]:
    if arguments.hamiltonian is not None:
        if given := model_flags_given(arguments):
            raise ValueError(f"--hamiltonian replaces the model, so it takes no {given[0]}")
        return read_operator(arguments.hamiltonian), lattice_from(arguments)
    model, seed = model_from(arguments), arguments.seed or 0
    if (arguments.strength is None) == (arguments.fields is None):
        raise ValueError("give either --strength or --fields")
    fields = None if arguments.fields is None else read_fields(arguments.fields)
    source = seed if arguments.sample is None else sample_generator(seed, arguments.sample)
    hamiltonian = model(arguments.strength, source, fields)
    return hamiltonian, hamiltonian.lattice


def model_flags_given(arguments: argparse.Namespace) -> list[str]:
    return [name for name in _MODEL_FLAGS if getattr(arguments, name) is not None]


def input_paths(arguments: argparse.Namespace) -> list[Path]:
    """The existing files that a command reads, which its output must not replace.

    A sweep file counts with the files that it names, before `with_file` or after it. The files of
    --resume and --checkpoint do not count, since a search may grow them in place.
    """
    if "strengths" in arguments and is_sweep_file(arguments.model):
        arguments = with_file(arguments, None)
    given = vars(arguments)
    names = [given.get(flag) for flag in _FILE_FLAGS]
    names += [name for name in given.get("exclude") or () if name != "H"]
    names += [setting.partition("=")[2].strip() for setting in given.get("set") or ()]
    if given.get("model") not in MODELS:
        names.append(given.get("model"))
    return [Path(name) for name in dict.fromkeys(names) if name and os.path.isfile(name)]
