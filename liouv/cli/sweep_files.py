"""A sweep's flags from a TOML file, or from one of BIOMS's JSON input files."""

import argparse
import os
import re
import tomllib
import warnings
from collections.abc import Callable
from typing import Any

from liouv.cli.search_arguments import flag_of, repeated_flags
from liouv.errors import FileWarning, check_choice, check_integer
from liouv.io.text import (
    LineError,
    check_nesting,
    decode,
    line_at,
    lines_of,
    naming,
    parse_json,
    plain_text,
    read_bytes,
)
from liouv.runtime.ranks.team import Team

# A flag's name, its value, and the key of the file that gave it.
Setting = tuple[str, Any, str]
_NOT_FLAGS = {"parser", "words", "for_json", "petsc_options", "sweep_file"}
_PATHS = ("out", "edges", "coordinates", "coupling")
_BIOMS_MODELS = {f"{d}D_Heisenberg": ("heisenberg", d) for d in (1, 2, 3)} | {"2D": ("bosons", 2)}
_BIOMS_FLAGS = {
    "Ws": "strengths",
    "folder": "out",
    "periodic": "periodic",
    "start_mode": "first_basis",
    "truncation_size": "truncation",
    "xtol": "tolerance",
    "coeff_com_norm": "alpha",
    "coeff_binarity": "beta",
}


def is_sweep_file(name: str | None) -> bool:
    return name is not None and name.lower().endswith((".toml", ".json"))


def with_file(arguments: argparse.Namespace, team: Team | None) -> argparse.Namespace:
    """The file's settings, and over them those of the command line. Only a `team` warns."""
    path, parser = arguments.model, arguments.parser
    merged = parser.parse_args([])
    petsc_options: dict[str, Any] = {}
    with naming(path):
        data = read_bytes(path)
        typed, guessed = decode(data, arguments.encoding)
        text = plain_text(typed)
        parse = _toml if path.lower().endswith(".toml") else _bioms
        settings = _with_typed_paths(parse(text, path, team), parse, typed)
        for name, value, key in settings:
            try:
                if _is_path(name, value):
                    _check_path(value, guessed and not _is_utf8_in(data, value), path, team)
                if name == "petsc_options" and isinstance(value, dict):
                    petsc_options = value
                else:
                    parser.parse_args(_words(name, value, arguments), merged)
            except (ValueError, TypeError) as error:
                raise LineError(_line_of(key, text), f"{key}: {error}") from None
        model = next((str(value) for name, value, _ in settings if name == "model"), None)
        if model is None:
            raise LineError(None, 'the file needs a model, as in model = "heisenberg"')
    parser.parse_args(arguments.words, merged)
    merged.model, merged.petsc_options = model, petsc_options | arguments.petsc_options
    merged.sweep_file = path
    return merged


def _is_path(name: str, value: Any) -> bool:
    return isinstance(value, str) and name in _PATHS


def _with_typed_paths(
    settings: list[Setting], parse: Callable[[str, str, None], list[Setting]], typed: str
) -> list[Setting]:
    """A path keeps its dashes and spaces as typed, unless only its plain spelling exists."""
    try:
        originals = [] if typed.isascii() else parse(typed, "", None)
    except LineError:
        originals = []  # such a character also stands outside of quotes
    paths = {name: value for name, value, _ in originals if _is_path(name, value)}
    return [
        (name, value, key)
        if name not in paths or (os.path.exists(value) and not os.path.exists(paths[name]))
        else (name, paths[name], key)
        for name, value, key in settings
    ]


def _is_utf8_in(data: bytes, value: str) -> bool:
    return all(part.encode(errors="replace") in data for part in value.split("\\"))


def _check_path(value: str, guessed: bool, source: str, team: Team | None) -> None:
    """Refuse a path that is unlikely to be the one that was typed."""
    if re.search("[\x00-\x1f]", value):
        raise ValueError(f"{value!r} holds a control character; write / or \\\\ for a backslash")
    if not guessed or value.isascii():
        return
    remedy = "save the file as UTF-8, or name its code page, as in --encoding cp1251"
    # Western words have an accent here and there, and other scripts turn into runs of them.
    foreign = [
        run for run in re.findall(r"[^\x00-\x7f]+", value) if len(run) > 2 or not run.isalpha()
    ]
    if (foreign or not re.search("[A-Za-z]", value)) and not os.path.exists(value):
        raise ValueError(f"the file is not Unicode, and in cp1252 this reads {value!r}; {remedy}")
    if team is not None and team.rank == 0:
        text = (
            f"{source} is not Unicode, and {value!r} was read in cp1252; if it is wrong, {remedy}"
        )
        warnings.warn(text, FileWarning, 2)


def _words(name: str, value: Any, arguments: argparse.Namespace) -> list[str]:
    check_choice(
        "key", name, sorted(vars(arguments).keys() - _NOT_FLAGS | {"periodic", "coupling"})
    )
    switch = name == "periodic" or isinstance(getattr(arguments, name, None), bool)
    if (switch or name in ("exact_binarity", "eigen_start", "symmetry")) != isinstance(value, bool):
        raise ValueError(f"{value!r} is of the wrong type")
    if name == "periodic":
        return [] if value else ["--open"]
    if isinstance(value, bool):
        return [flag_of(name)] if value else [] if switch else [flag_of(f"no_{name}")]
    if name == "model":
        return [str(value)]
    items = value if isinstance(value, list) else [value]
    if not items or not all(isinstance(item, str | int | float) for item in items):
        raise ValueError(f"{value!r} is of the wrong type")
    if "" in items:
        raise ValueError("it is empty")
    if name == "coupling" and isinstance(value, list):
        items = [str(value)]
    if name in ("shape", "strengths", "site"):
        items = [",".join(map(str, items))]
    if len(items) > 1 and name not in ("set", *repeated_flags()):
        raise ValueError("it takes one value, not a list")
    return [f"{flag_of(name)}={item}" for item in items]


def _line_of(key: str, text: str) -> int | None:
    match = re.search(rf"""^[ \t]*{re.escape(key)}[ \t]*=|"{re.escape(key)}"\s*[:=]""", text, re.M)
    return match and line_at(text, match.start())


def _toml(text: str, _path: str, _team: Team | None) -> list[Setting]:
    lines_of(text)
    check_nesting(text)
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        where = re.search(r" \(at line (\d+).*", str(error))
        cause = f"this is not valid TOML: {str(error).removesuffix(where[0] if where else '')}"
        raise LineError(int(where[1]) if where else text.count("\n") + 1, cause) from None
    settings: list[Setting] = []
    for key, value in content.items():
        name = key.lower().replace("-", "_")
        if name == "parameters" and isinstance(value, dict):
            settings += [_parameter(inner, item) for inner, item in value.items()]
        elif name in ("search", "sweep") and isinstance(value, dict):
            settings += [(k.lower().replace("-", "_"), item, k) for k, item in value.items()]
        elif name != "liouv_format":
            settings.append((name, value, key))
        elif value not in (1, "1"):
            raise LineError(_line_of(key, text), f"this liouv reads format 1, not {value!r}")
    return settings


def _parameter(key: str, value: Any) -> Setting:
    if key.lower() == "coupling" and not isinstance(value, int | float):
        return "coupling", value, key  # it may be a list or a path
    return "set", f"{key.lower()}={value}", key


def _bioms(text: str, path: str, team: Team | None) -> list[Setting]:
    content = parse_json(text)
    needed = ("ham_type", "L", "Ws", "num_samples", "dbasis", "num_expansions")
    if not isinstance(content, dict) or (lacking := [key for key in needed if key not in content]):
        what = f"the key {lacking[0]!r}" if isinstance(content, dict) else "an object of keys"
        raise LineError(None, f"a BIOMS input file needs {what}")
    key = "ham_type"
    try:
        model, dimension = _BIOMS_MODELS[check_choice(key, content[key], _BIOMS_MODELS)]
        counts = {}
        for key in ("L", "num_samples", "dbasis", "num_expansions"):
            counts[key] = check_integer(key, content[key], 1)
    except (ValueError, TypeError) as error:
        raise LineError(_line_of(key, text), error) from None
    unused = [key for key in content if key not in (*needed, *_BIOMS_FLAGS)]
    ranks = 1 if team is None else team.size
    if unused and team is not None and team.rank == 0:
        warnings.warn(f"{path}: these keys have no effect: {', '.join(unused)}", FileWarning, 2)
    if content.get("truncation_size") is None:
        content["truncation_size"] = 2**30
    return [
        ("model", model, "ham_type"),
        ("method", "paper", "ham_type"),
        ("shape", [counts["L"]] * dimension, "L"),
        ("samples", counts["num_samples"] * ranks, "num_samples"),  # BIOMS counts per rank
        ("commutator_strings", counts["dbasis"] // 2, "dbasis"),
        ("binarity_strings", counts["dbasis"] // 2, "dbasis"),
        ("expansions", counts["num_expansions"] - 1, "num_expansions"),
        *((name, content[key], key) for key, name in _BIOMS_FLAGS.items() if key in content),
    ]
