"""Files as bytes and as text, within stated limits, and errors that name the line."""

import codecs
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import webencodings

from liouv.runtime.atomic import PathLike

MAX_BYTES = 10**9
MAX_LINE = 10**6
MAX_NESTING = 20
JSON_STRING = r'"[^"\\\n]*+(?:\\.[^"\\\n]*+)*+"?'
UNDECODED = "\ufffd"  # stands for a byte that the encoding lacks
ENCODING_REMEDY = "save the file as UTF-8, or name its encoding (encoding=, or --encoding)"
# What word processors and web pages put in for a minus sign and a space.
_LOOK_ALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\uff0d", "-")
    | dict.fromkeys("\u00a0\u2002\u2003\u2009\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b", "")
    | dict.fromkeys("\u0085\u2028\u2029", "\n")
)
# Files that liouv does not read, by how they begin. Some of their libraries' readers run code.
_OTHER_FORMATS = {
    rb"QISKIT": "a QPY file of Qiskit; load it with qiskit.qpy.load, and give liouv the circuit",
    rb'[^\0]{0,200}"cirq_type"': "Cirq's JSON; load it with cirq.read_json, and give the circuit "
    "or the operator to liouv.io.from_cirq",
    rb"\x89HDF": "an HDF5 file; liouv.load opens a result. For HamLib, write one data set to a "
    'file of its own, as in Path("h.data").write_bytes(h5py.File(path)[key][()])',
    rb"PK\x03\x04": "a ZIP archive or a workbook; unpack it, or save the sheet as CSV",
    rb"\s*[&$](?i:FCI)\b": "an FCIDUMP file of integrals; load it with pyscf.tools.fcidump.read, "
    "and give liouv OpenFermion's operator of the integrals",
}


class LineError(ValueError):
    """What is wrong, and on which line; `naming` adds the file."""

    def __init__(self, line: int | None, cause: object) -> None:
        super().__init__(cause)
        self.line = line


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    try:
        yield
    except LineError as error:
        where = "" if error.line is None else f", line {error.line}"
        remedy = f"; {ENCODING_REMEDY}" if UNDECODED in str(error) else ""
        raise ValueError(f"{path}{where}: {error}{remedy}") from None


def read_bytes(path: PathLike) -> bytes:
    data = bytearray()
    with open(path, "rb") as stream:
        size = os.fstat(stream.fileno()).st_size
        # A pipe does not tell its size, so it is read in pieces.
        while size <= MAX_BYTES and (piece := stream.read(2**20)):
            data += piece
            size = max(size, len(data))
    if size > MAX_BYTES:
        raise LineError(None, f"the file is larger than the limit of {MAX_BYTES:,} bytes")
    for beginning, what in _OTHER_FORMATS.items():
        if re.match(beginning, data):
            raise LineError(None, f"this is {what}")
    return bytes(data)


def decoded(data: bytes, encoding: str | None) -> str:
    """The text, with "\\n" for each line's end. A byte-order mark overrules `encoding`."""
    try:
        codec = codecs.lookup(encoding or "utf-8")
        "".encode(codec.name)  # refuses a codec that is not for text, such as "hex"
    except LookupError:
        raise LineError(None, f"{encoding!r} is no encoding; try one such as cp1251") from None
    if codec.name.startswith("utf-32"):  # its mark begins like that of UTF-16
        text = data.decode(codec.name, "replace")
    else:
        text, _ = webencodings.decode(data, webencodings.Encoding(codec.name, codec))
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = line_at(text, text.index("\0"))
        raise LineError(line, f"a NUL shows that this is not text in UTF-8; {ENCODING_REMEDY}")
    return text


def plain_text(text: str) -> str:
    """`text` with ASCII spaces and minus signs, and without the fence of a Markdown block."""
    if "```" in text:
        text = re.sub(r"(?m)^```\w* *$", "", text)
    return text if text.isascii() else text.translate(_LOOK_ALIKES)


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def lines_of(text: str) -> list[str]:
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE:
        number = next(k for k, line in enumerate(lines, 1) if len(line) > MAX_LINE)
        raise LineError(number, f"the line is longer than the limit of {MAX_LINE:,} characters")
    return lines


def content_of(lines: list[str]) -> Iterator[tuple[int, str]]:
    """The number and the text of each line that has more than a comment."""
    for number, line in enumerate(lines, 1):
        if bare := line.partition("#")[0].strip():
            yield number, bare


def check_nesting(text: str, opening: bytes = b"[{", closing: bytes = b"]}") -> None:
    """Refuse brackets so deep that a parser would run out of stack."""
    bare = np.frombuffer(re.sub(JSON_STRING, "", text).encode(errors="replace"), np.uint8)
    marks = bare[np.isin(bare, list(opening + closing + b"\n"))]
    depths = np.cumsum(np.isin(marks, list(opening)).astype(int) - np.isin(marks, list(closing)))
    if len(deep := np.flatnonzero(depths > MAX_NESTING)):
        line = int(np.count_nonzero(marks[: deep[0]] == ord("\n"))) + 1
        raise LineError(line, f"brackets nest deeper than the limit of {MAX_NESTING}")


def parse_json(text: str, **hooks: Any) -> Any:
    check_nesting(text)
    try:
        return json.loads(text, **hooks)
    except ValueError as error:
        cause = f"this is not valid JSON: {getattr(error, 'msg', error)}"
        raise LineError(getattr(error, "lineno", None), cause) from None


def shown(text: str) -> str:
    """`text` quoted, and short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
