"""The flags that say which Hamiltonian a command works on."""

import argparse
import contextlib
import json
import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from liouv.algebra.labels import LABEL_ORDERS
from liouv.algebra.operator import Operator
from liouv.errors import FileWarning, check_choice
from liouv.io import read_coordinates, read_edges, read_fields, read_operator
from liouv.io.arrays import read_couplings
from liouv.io.circuits import holds_circuit, read_circuit
from liouv.lattice import Lattice, graph, hypercubic, points
from liouv.lattice.crystals import NAMED
from liouv.lattice.sizes import check_model_fits
from liouv.models import Model
from liouv.models.catalogue import MODELS, is_circuit_name, is_model_name, model_name
from liouv.models.sample import sample_generator
from liouv.search.calls.values import number_with_pi, whole_number

_MODEL_FLAGS = ("model", "strength", "seed", "sample", "fields", "set")
_FILE_FLAGS = ("hamiltonian", "fields", "edges", "coordinates", "lbit", "reference")
_DIMENSIONS = {"chain": 1, "square": 2, "cubic": 3}
_LATTICES: dict[str, Callable[..., Lattice]] = NAMED | dict.fromkeys(_DIMENSIONS, hypercubic)


def add_model_arguments(parser: argparse.ArgumentParser, instead: str = "") -> Any:
    """The flags of a model. All integer flags of `parser` then take 1e5 as well."""
    parser.register("type", int, whole_number)
    parser.register("type", float, number_with_pi)
    group = parser.add_argument_group("model")
    add = group.add_argument
    add("model", nargs="?", help=", ".join(MODELS) + instead)
    add("--shape", help="cells along each side, as in 101, 21x21 or 11x11x11")
    add("--lattice", help=f"{', '.join(_LATTICES)} (default: the first)")
    add("--open", action="store_true", help="open boundaries, not periodic ones")
    add("--edges", metavar="FILE", help="any graph, in place of a shape")
    add("--coordinates", metavar="FILE", help="the places of the graph's sites, or of atoms")
    add("--periods", metavar="VECTORS", help="under which those places repeat, as in 10,0/0,8")
    text = "a number, or a file with one for each bond (default: the weights in --edges, or 1)"
    setting = "coupling={}".format
    add("--coupling", action="append", dest="set", type=setting, metavar="J", help=text)
    add("--ignore-weights", action="store_true", help="leave the weights in --edges unused")
    add("--set", action="append", metavar="NAME=VALUE", help="a parameter, as in delta=0.5")
    add("--seed", type=int, help="of the disorder (default: 0)")
    add("--encoding", metavar="NAME", help="of input files that are not UTF-8, as in cp1251")
    text = "columns of input tables to leave out, as in sample,error"
    add("--ignore-columns", action="append", metavar="NAMES", help=text)
    return group


def add_hamiltonian_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_model_arguments(parser, ", or the file of an operator or a circuit").add_argument
    add("--strength", type=float, help="of the disorder; for a circuit an angle, as in 0.9pi")
    add("--sample", type=int, help="this sample of a sweep with the same seed")
    add("--fields", metavar="FILE", help="given fields, in place of a strength")
    text = "any operator or circuit, in place of a model"
    add("--hamiltonian", "--circuit", metavar="FILE", help=text)
    text = "how the sites ascend in dense labels such as IXZY; Qiskit's are right-to-left"
    add("--label-order", choices=LABEL_ORDERS, help=text)


def lattice_from(arguments: argparse.Namespace, for_model: bool = False) -> Lattice | None:
    if arguments.periods is not None and arguments.coordinates is None:
        raise ValueError("--periods needs --coordinates")
    if arguments.ignore_weights and arguments.edges is None:
        raise ValueError("--ignore-weights needs --edges")
    if arguments.edges is not None or arguments.coordinates is not None:
        return _graph_from(arguments)
    if arguments.shape is None:
        if arguments.lattice or arguments.open:
            raise ValueError("--lattice and --open need --shape")
        return None
    try:
        sides = [whole_number(side) for side in re.split("[xX×,]", arguments.shape)]
    except ValueError:
        raise ValueError(
            f"--shape takes sides such as 101 or 21x21, not {arguments.shape!r}"
        ) from None
    name = check_choice(
        "lattice", (arguments.lattice or "hypercubic").lower().replace("-", "_"), _LATTICES
    )
    if len(sides) != (count := _DIMENSIONS.get(name, len(sides))):
        raise ValueError(
            f"--lattice {name} needs a --shape such as "
            f"{'x'.join([str(sides[0])] * count)}, not {arguments.shape}"
        )
    try:
        if for_model and min(sides) > 0:
            check_model_fits(sides)
        return _LATTICES[name](sides, not arguments.open)
    except ValueError as error:
        raise ValueError(f"--shape {arguments.shape}: {error}") from None


def model_from(arguments: argparse.Namespace) -> Model:
    if arguments.model is None:
        raise ValueError(f"name a model ({', '.join(MODELS)}) or a file; see --help")
    name, texts = model_name(arguments.model), {}
    for setting in arguments.set or ():
        key, equals, text = map(str.strip, setting.partition("="))
        if not equals or key in ("name", "lattice", "periodic"):
            raise ValueError(f"--set takes a model's parameter as NAME=VALUE, not {setting!r}")
        texts[key.replace("-", "_")] = text
    lattice = lattice_from(arguments, for_model=True)
    if lattice is None:
        raise ValueError("a model needs --shape, as in --shape 21x21, or --edges")
    parameters = {key: _number_or_text(text) for key, text in texts.items()}
    if isinstance(parameters.get("coupling"), str | list):
        parameters["coupling"] = _couplings(texts["coupling"], lattice, arguments)
    return Model(name, lattice, **parameters)


def hamiltonian_from(arguments: argparse.Namespace) -> tuple[Any, Lattice | None]:
    path, given = arguments.hamiltonian, model_flags_given(arguments)
    if path is None and _names_a_file(arguments.model):
        path, given = arguments.model, given[1:]
    if path is not None:
        if given:
            raise ValueError(
                f"the operator in {path} replaces the model, so it takes no {given[0]}"
            )
        hamiltonian: Any
        if os.path.isfile(path) and holds_circuit(path):
            hamiltonian = read_circuit(path, **_reading(arguments))
        else:
            hamiltonian = operator_from(path, arguments)
        lattice = lattice_from(arguments)
        if lattice is not None and lattice.weights is not None:
            text = f"the weights in {arguments.edges} are not used, since {path} gives all terms"
            warnings.warn(f"{text}; --ignore-weights says so", FileWarning, 2)
        return hamiltonian, lattice
    model, seed = model_from(arguments), arguments.seed or 0
    if is_circuit_name(model.name):
        if arguments.strength is None:
            raise ValueError("a circuit needs --strength, the angle of its gates")
    elif arguments.strength is not None and arguments.fields is not None:
        raise ValueError("give either --strength or --fields, not both")
    elif arguments.strength is None and arguments.fields is None and model.lattice.fields is None:
        raise ValueError("give either --strength or --fields")
    fields = None
    if arguments.fields is not None:
        fields = read_fields(arguments.fields, model.lattice, **_reading(arguments))
    source = seed if arguments.sample is None else sample_generator(seed, arguments.sample)
    built = model(arguments.strength, source, fields)
    return built, built.lattice


def operator_from(path: str, arguments: argparse.Namespace) -> Operator:
    """The operator in a file, read as --label-order and --encoding say."""
    return read_operator(path, order=arguments.label_order, **_reading(arguments))


def model_flags_given(arguments: argparse.Namespace) -> list[str]:
    return [name for name in _MODEL_FLAGS if getattr(arguments, name) is not None]


def input_paths(arguments: argparse.Namespace) -> list[Path]:
    """The files that a search reads, but for those that it may grow in place."""
    given = vars(arguments)
    names = [given.get(flag) for flag in _FILE_FLAGS]
    names += [name for name in given.get("exclude") or () if name != "H"]
    names += [setting.partition("=")[2].strip() for setting in arguments.set or ()]
    if _names_a_file(arguments.model):
        names.append(arguments.model)
    return [Path(name) for name in dict.fromkeys(names) if name and os.path.isfile(name)]


def _reading(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords that every reader of files takes."""
    ignored = [name for names in arguments.ignore_columns or () for name in names.split(",")]
    return {"encoding": arguments.encoding, "ignore_columns": ignored}


def _names_a_file(word: str | None) -> bool:
    """A word that is no model's name is a file if it exists, or if it looks like a path."""
    if word is None or is_model_name(word):
        return False
    return os.path.exists(word) or "." in word or os.sep in word


def _graph_from(arguments: argparse.Namespace) -> Lattice:
    says_open = arguments.open and arguments.coordinates is not None and arguments.periods is None
    if arguments.shape or arguments.lattice or (arguments.open and not says_open):
        raise ValueError("--edges or --coordinates replaces --shape, --lattice and --open")
    if arguments.edges is None:
        places = read_coordinates(arguments.coordinates, **_reading(arguments))
        return points(places, periods=_periods_from(arguments, places))
    edges = read_edges(arguments.edges, **_reading(arguments))
    weights = False if arguments.ignore_weights else None
    bare = graph(edges, weights=weights)
    if arguments.coordinates is None:
        return bare
    places = read_coordinates(arguments.coordinates, bare, **_reading(arguments))
    periods = [] if says_open else _periods_from(arguments, places)
    return graph(edges, places, periods=periods, weights=weights)


def _periods_from(arguments: argparse.Namespace, places: Any) -> list[list[float]] | None:
    if arguments.periods is None:
        return None
    try:
        rows = re.split("[/;]", arguments.periods)
        periods = [[float(part) for part in row.split(",")] for row in rows]
    except ValueError:
        periods = []
    if {len(row) for row in periods} != {places.shape[1]}:
        raise ValueError(
            f"--periods takes vectors of {places.shape[1]} components, with / between two, as "
            f"in 10,0/0,8, not {arguments.periods!r}"
        )
    return periods


def _number_or_text(text: str) -> float | list[float] | str:
    try:
        if "," in text:
            return [float(part) for part in text.strip("[]()").split(",")]
        return number_with_pi(text)
    except ValueError:
        return text


def _couplings(text: str, lattice: Lattice, arguments: argparse.Namespace) -> Any:
    if text == "weight":
        return text
    if os.path.exists(text):
        return read_couplings(text, lattice, **_reading(arguments))
    if re.fullmatch(r"\[[^\[\]{}]*\]", text):
        with contextlib.suppress(ValueError):
            return json.loads(text)
    raise ValueError(
        "the coupling is a number, weight, a list such as [1,0.5,1] or an existing file, not "
        f"{text[:60]!r}"
    )
