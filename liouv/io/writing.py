"""Writing an operator so that `read_operator` returns it bit for bit."""

import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from liouv.algebra.fermions import ladder_terms
from liouv.algebra.operator import Operator
from liouv.errors import FileWarning, check_choice
from liouv.io.libraries import as_operator
from liouv.io.reading import FORMATS
from liouv.runtime.atomic import PathLike, replacing

_BY_SUFFIX = {".csv": "csv", ".tsv": "tsv", ".json": "json", ".data": "openfermion"}
_TEXT_SUFFIXES = (".txt", ".text", ".dat", ".op", ".ham")


def write_operator(operator: Any, path: PathLike, format: str | None = None) -> None:
    """Write an `operator`, or anything that a search takes for one, exactly. No lattice is kept.

    `format` is "text", "csv", "tsv", "json" or "openfermion". Without it the suffix of `path`
    decides: .txt or none, .csv, .tsv, .json, or .data. Others are refused.
    """
    lines = _lines(as_operator(operator), _format_of(path, format))
    with replacing(path) as stream:
        stream.write(("\n".join(lines) + "\n").encode())


def _format_of(path: PathLike, format: str | None) -> str:
    suffix = Path(path).suffix.lower()
    if format:
        check_choice("format", format, FORMATS)
        if _BY_SUFFIX.get(suffix, format) != format and suffix != ".data":
            text = f"{path} is written as {format}, though its suffix says {_BY_SUFFIX[suffix]}"
            warnings.warn(text, FileWarning, 3)
        return format
    # A name such as h_W2.5 or h_W2.5_seed1 has a decimal point and no suffix.
    if suffix in _TEXT_SUFFIXES or not suffix or re.search(r"[0-9]\.[0-9][^.]*$", Path(path).name):
        return "text"
    if suffix not in _BY_SUFFIX:
        raise ValueError(
            f"cannot write {path}: an operator has no format {suffix}; end the name with .txt, "
            f"{', '.join(_BY_SUFFIX)}, or give format="
        )
    return _BY_SUFFIX[suffix]


def _lines(operator: Operator, format: str) -> Iterator[str]:
    terms = operator.to_dict() or {"I": 0.0}
    if format == "json":
        yield json.dumps(terms, indent=1, default=_spelled)
    elif format == "openfermion":
        yield "FermionOperator:" if operator.fermionic else "QubitOperator:"
        pairs = ladder_terms(operator) if operator.fermionic else terms.items()
        yield " +\n".join(f"{_spelled(value)} [{label.strip('I')}]" for label, value in pairs)
    elif format == "text":
        yield "# liouv operator, format 1"
        yield from (f"{_spelled(value)} {label}" for label, value in terms.items())
    else:
        delimiter = "," if format == "csv" else "\t"
        yield delimiter.join(["term", "coefficient", "liouv_format"])
        yield from (delimiter.join([label, _spelled(value), "1"]) for label, value in terms.items())


def _spelled(value: complex) -> str:
    """The brackets also keep a spreadsheet from taking -1+2j for a formula."""
    return f"({value.real!r}{value.imag:+}j)" if value.imag else repr(value.real)
