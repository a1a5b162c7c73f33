"""A sweep's flags from a TOML file, or from one of BIOMS's JSON input files."""

import argparse
import re
import tomllib
import warnings
from typing import Any

from liouv.cli.search_arguments import flag_of
from liouv.errors import FileWarning, check_choice, check_integer
from liouv.io import text as files
from liouv.io.text import LineError
from liouv.runtime.ranks.team import Team

# A flag's name, its value, and the key of the file that gave it.
Setting = tuple[str, Any, str]
_PATHS = ("out", "edges", "coordinates", "coupling", "checkpoint")
_QUOTED = re.compile(r"""("[^"\n]*"|'[^'\n]*')""")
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


def with_file(arguments: argparse.Namespace, team: Team) -> argparse.Namespace:
    """The file's settings, and over them those of the command line."""
    path, parser = arguments.model, arguments.parser
    merged = parser.parse_args([])
    petsc_options: dict[str, Any] = {}
    with files.naming(path):
        # What is in quotes, such as a path, keeps its dashes and spaces as they were typed.
        pieces = _QUOTED.split(files.decoded(files.read_bytes(path), arguments.encoding))
        pieces[::2] = map(files.plain_text, pieces[::2])
        text = "".join(pieces)
        settings = _toml(text) if path.lower().endswith(".toml") else _bioms(text, path, team)
        for name, value, key in settings:
            try:
                if isinstance(value, str):
                    value = _checked_path(value) if name in _PATHS else files.plain_text(value)
                if name == "petsc_options" and isinstance(value, dict):
                    petsc_options = value
                else:
                    parser.parse_args(_words(name, value, parser), merged)
            except (ValueError, TypeError) as error:
                raise LineError(_line_of(key, text), f"{key}: {error}") from None
        model = next((str(value) for name, value, _ in settings if name == "model"), None)
        if model is None:
            raise LineError(None, 'the file needs a model, as in model = "heisenberg"')
    parser.parse_args(arguments.words, merged)
    merged.model, merged.petsc_options = model, petsc_options | arguments.petsc_options
    return merged


def _checked_path(path: str) -> str:
    """Refuse a path that is not the one that was typed."""
    if re.search("[\x00-\x1f]", path):
        raise ValueError(f"{path!r} holds a control character; write / or \\\\ for a backslash")
    if files.UNDECODED in path:
        raise ValueError(f"{path!r} has letters that are not UTF-8")
    return path


def _words(name: str, value: Any, parser: argparse.ArgumentParser) -> list[str]:
    """The flags that say what a key does."""
    actions = {flag[2:].replace("-", "_"): a for flag, a in parser._option_string_actions.items()}
    keys = [key for key in actions if not key.startswith("no_") and key not in ("", "help")]
    if check_choice("key", name, sorted([*keys, "model", "periodic"])) == "model":
        return [str(value)]
    if name == "periodic" and isinstance(value, bool):
        name, value = "open", not value
    action = actions.get(name)
    if action is not None and isinstance(value, bool) and action.nargs in (0, "?"):
        return [flag_of(name)] if value else [*action.option_strings[1:]]  # as --no-symmetry
    items = value if isinstance(value, list) else [value]
    if action is None or action.nargs == 0 or not items or {*map(type, items)} - {str, int, float}:
        raise ValueError(f"{value!r} is of the wrong type")
    if "" in items:
        raise ValueError("it is empty")
    if name == "coupling" and isinstance(value, list):
        items = [str(value)]
    elif not isinstance(action, argparse._AppendAction):
        if len(items) > 1 and name in _PATHS:
            raise ValueError("it takes one value, not a list")
        items = [",".join(map(str, items))]
    return [f"{flag_of(name)}={item}" for item in items]


def _line_of(key: str, text: str) -> int | None:
    match = re.search(rf"""^[ \t]*{re.escape(key)}[ \t]*=|"{re.escape(key)}"\s*[:=]""", text, re.M)
    return match and files.line_at(text, match.start())


def _toml(text: str) -> list[Setting]:
    files.lines_of(text)
    files.check_nesting(text)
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


def _bioms(text: str, path: str, team: Team) -> list[Setting]:
    content = files.parse_json(text)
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
    if unused and team.rank == 0:
        warnings.warn(f"{path}: these keys have no effect: {', '.join(unused)}", FileWarning, 2)
    if content.get("truncation_size") is None:
        content["truncation_size"] = 2**30
    return [
        ("model", model, "ham_type"),
        ("method", "paper", "ham_type"),
        ("shape", [counts["L"]] * dimension, "L"),
        ("samples", counts["num_samples"] * team.size, "num_samples"),  # BIOMS counts per rank
        ("commutator_strings", counts["dbasis"] // 2, "dbasis"),
        ("binarity_strings", counts["dbasis"] // 2, "dbasis"),
        ("expansions", counts["num_expansions"] - 1, "num_expansions"),
        *((name, content[key], key) for key, name in _BIOMS_FLAGS.items() if key in content),
    ]
