"""Writing an operator so that `read_operator` returns it bit for bit."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from liouv.algebra.fermions import ladder_terms
from liouv.algebra.operator import Operator
from liouv.errors import check_choice
from liouv.io.libraries import as_operator
from liouv.io.reading import FORMATS
from liouv.io.term_tables import VERSION_NAME
from liouv.results.atomic import PathLike, replacing

_BY_SUFFIX = {".csv": "csv", ".tsv": "tsv", ".json": "json", ".data": "openfermion"}


def write_operator(operator: Any, path: PathLike, format: str | None = None) -> None:
    """Write "text", "csv", "tsv", "json" or "openfermion".

    By default the suffix decides: .csv, .tsv, .json, .data for OpenFermion, and otherwise text.
    """
    format = format or _BY_SUFFIX.get(Path(path).suffix.lower(), "text")
    lines = _lines(as_operator(operator), check_choice("format", format, FORMATS))
    with replacing(path) as stream:
        stream.write(("\n".join(lines) + "\n").encode())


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
        yield delimiter.join(["term", "coefficient", VERSION_NAME.replace(" ", "_")])
        yield from (delimiter.join([label, _spelled(value), "1"]) for label, value in terms.items())


def _spelled(value: complex) -> str:
    """The brackets also keep a spreadsheet from taking -1+2j for a formula."""
    return f"({value.real!r}{value.imag:+}j)" if value.imag else repr(value.real)
