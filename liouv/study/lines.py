"""The lines of a study's side files: JSON objects that end with a checksum. See docs/saving.md."""

import json
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from liouv.results.hdf5 import json_value

_SEAL = re.compile(rb', "crc32": "([0-9a-f]{8})"}')
_SEAL_BYTES = 22
_KEY = re.compile(rb'{"strength": ([^,]+), "sample": ([0-9]+),')
# What a line without a checksum, from format 1, must hold to count as intact.
_UNSEALED: dict[str, dict[str, Any]] = {
    "runs": {"strengths": list, "samples": int | str, "versions": dict},
    "failures": {"strength": float, "sample": int, "error": str},
    "operators": {"strength": float, "sample": int, "terms": dict},
    "weights": {"strength": float, "sample": int, "weights": list, "distances": list},
}


def sealed(content: dict[str, Any]) -> bytes:
    body = json.dumps(content, default=_spelled).encode()[:-1]
    return b'%s, "crc32": "%08x"}\n' % (body, zlib.crc32(body))


def content_of(line: bytes) -> dict[str, Any]:
    content = json.loads(line)
    content.pop("crc32", None)
    return content


def key_of(line: bytes) -> tuple[float, int]:
    """The strength and sample, without parsing a long line."""
    if match := _KEY.match(line):
        return float(match[1]), int(match[2])
    content = content_of(line)
    return content["strength"], content["sample"]


def intact_lines(
    path: Path, kind: str, version: int, damaged: Callable[[int], None]
) -> Iterator[bytes]:
    """The lines of a file; `damaged` is told the numbers of those left out."""
    with open(path, "rb") as stream:
        for number, whole in enumerate(stream, 1):
            lines, is_damaged = intact_in(whole, kind, version)
            if is_damaged:
                damaged(number)
            yield from lines


def intact_in(whole: bytes, kind: str, version: int) -> tuple[list[bytes], bool]:
    """What can be trusted between two line breaks, and whether there is damage."""
    line = whole.rstrip(b"\r\n")
    if not line:
        return [], False
    if _is_sealed(line) or (version == 1 and _is_plausible(line, kind)):
        return [line], False
    # A last line without its end may be in the writing.
    return list(filter(_is_sealed, _run_together(line))), whole.endswith(b"\n")


def _is_sealed(line: bytes) -> bool:
    seal = _SEAL.fullmatch(line[-_SEAL_BYTES:])
    return seal is not None and int(seal[1], 16) == zlib.crc32(line[:-_SEAL_BYTES])


def _is_plausible(line: bytes, kind: str) -> bool:
    if kind not in _UNSEALED or b'"crc32"' in line[-2 * _SEAL_BYTES :]:
        return False
    try:
        content = json.loads(line)
        # Format 1 holds a NumPy integer as text.
        int(content["samples" if kind == "runs" else "sample"])
        return all(isinstance(content[name], wanted) for name, wanted in _UNSEALED[kind].items())
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return False


def _run_together(line: bytes) -> Iterator[bytes]:
    """The lines that a damaged line break has joined."""
    begin = 0
    for seal in _SEAL.finditer(line):
        yield line[max(begin, line.find(b'{"', begin)) : seal.end()]
        begin = seal.end()


def _spelled(value: Any) -> Any:
    return json_value(value) if isinstance(value, np.generic | np.ndarray) else str(value)
