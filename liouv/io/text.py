"""Text files as people save them: any usual encoding and line ending, within stated limits."""

import codecs
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from liouv.runtime.atomic import PathLike

MAX_BYTES = 10**9
MAX_LINE = 10**6
MAX_NESTING = 20
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOK_ALIKES = (
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\uff0d", "-")
    | dict.fromkeys("\u00a0\u2002\u2003\u2009\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b", "")
    | dict.fromkeys("\u0085\u2028\u2029", "\n")
)
JSON_STRING = r'"[^"\\\n]*+(?:\\.[^"\\\n]*+)*+"?'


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
        raise ValueError(f"{path}{where}: {error}") from None


def read_bytes(path: PathLike) -> bytes:
    with open(path, "rb") as stream:
        too_large = stream.seekable() and stream.seek(0, 2) > MAX_BYTES
        if stream.seekable():
            stream.seek(0)
        if too_large or len(data := stream.read(MAX_BYTES + 1)) > MAX_BYTES:
            raise LineError(None, f"the file is larger than the limit of {MAX_BYTES:,} bytes")
    return data


def decoded(data: bytes, encoding: str | None = None) -> str:
    """The text, with plain line ends, spaces and minus signs."""
    return plain_text(decode(data, encoding)[0])


def decode(data: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether some of it was decoded by a guess.

    A byte-order mark overrules `encoding`.
    """
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    chosen = marked or encoding or "utf-8"
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if not (marked or encoding) and max(even, odd) > max(1, len(data[:200]) / 4):
        chosen = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text, guessed = data.decode(chosen), False
    except LookupError:
        raise LineError(None, f"{chosen!r} is no encoding; try one such as cp1251") from None
    except UnicodeError:
        if not chosen.startswith("utf-8") or encoding:
            raise LineError(None, f"the file is not text, or is damaged {chosen}") from None
        # Terms and numbers are ASCII, so for them the exact code page does not matter.
        lines = data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
        text, guessed = "".join(map(_in_either_encoding, lines)), True
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a"), guessed


def _in_either_encoding(line: bytes) -> str:
    """One stray byte does not change how the other lines of a UTF-8 file are read."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def plain_text(text: str) -> str:
    """`text` with ASCII for the spaces and minus signs that word processors put in."""
    if "```" in text:  # the fence around a block that was copied from Markdown
        text = re.sub(r"(?m)^```\w* *$", "", text)
    if not text.isascii():
        for character, plain in _LOOK_ALIKES.items():
            text = text.replace(character, plain)
    if "\0" in text:
        raise LineError(line_at(text, text.index("\0")), "the file is not text: it holds a NUL")
    return text


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def lines_of(text: str) -> list[str]:
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE:
        number = next(k for k, line in enumerate(lines, 1) if len(line) > MAX_LINE)
        raise LineError(number, f"the line is longer than the limit of {MAX_LINE:,} characters")
    return lines


def check_nesting(text: str) -> None:
    """Refuse brackets so deep that a parser would run out of stack."""
    bare = np.frombuffer(re.sub(JSON_STRING, "", text).encode(errors="replace"), np.uint8)
    marks = bare[np.isin(bare, list(b"[]{}\n"))]
    depths = np.cumsum(np.isin(marks, list(b"[{")).astype(int) - np.isin(marks, list(b"]}")))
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
