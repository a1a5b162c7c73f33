"""Studies of formats 1 to 3, as format 4 sees them.

Their files are translated as they are read, and never changed. So reading needs no right to write,
and continuing replaces only study.json, in one atomic step. That file then keeps the earlier
version as "migrated_from".
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from liouv.study.lines import Damaged, Line, Place, content_of, intact_in, is_sealed, key_of
from liouv.study.physics import migrated_physics
from liouv.study.records import CODES, RECORD, checksums, in_layout

# The files that held what is now a line of each kind.
_FILES = {
    "request": ["requests"],
    "run": ["runs"],
    "failure": ["failures"],
    "search": ["weights", "routes", "columns"],
    "operator": ["operators"],
}
# Format 1 had no checksums on its lines. Such a line counts as intact if it has these fields.
_UNSEALED: dict[str, dict[str, Any]] = {
    "runs": {"strengths": list, "samples": int | str, "versions": dict},
    "failures": {"strength": float, "sample": int, "error": str},
    "operators": {"strength": float, "sample": int, "terms": dict},
    "weights": {"strength": float, "sample": int, "weights": list, "distances": list},
}


def record_layout(first_version: int) -> np.dtype:
    """That of all records of a study, also of those that later releases add to it."""
    if first_version > 1:
        return RECORD
    return np.dtype([field for field in RECORD.descr if field[0] != "alpha"])


def migrated_records(records: np.ndarray, physics: dict[str, Any]) -> np.ndarray:
    """Format 1 had one α for the whole study, and no verdicts but "found" and "not found"."""
    if records.dtype == RECORD:
        return records
    records = in_layout(records, RECORD)
    records["alpha"] = physics["alpha"]
    lacking = (records["verdict"] == 0) & ~np.isnan(records["found"])
    found, not_found = (CODES["verdict"].index(name) for name in ("found", "not found"))
    records["verdict"][lacking] = np.where(records["found"][lacking] > 0, found, not_found)
    records["checksum"] = checksums(records)
    return records


def migrated_lines(folder: Path, kind: str, version: int, damaged: Damaged) -> Iterator[Line]:
    """The lines of one kind from the files that a study had in its earlier `version`."""
    for name in _FILES[kind]:
        for path in sorted(folder.glob(f"parts/*.{name}.jsonl")):
            for line, place in _intact_lines(path, name, version, damaged):
                if name != "operators":
                    yield _migrated(content_of(line), name, version)
                elif key := key_of(line):
                    yield {"strength": key[0], "sample": key[1], "place": place}


def _migrated(line: Line, name: str, version: int) -> Line:
    if name == "runs":
        line["samples"] = int(line["samples"])  # format 1 holds a NumPy integer as text
    elif name == "requests" and "physics" in line:
        line["physics"] = migrated_physics(line["physics"], version)
    elif name == "weights":
        return {"strength": line.pop("strength"), "sample": line.pop("sample"), "weights": line}
    elif name == "columns":
        line["measures"] = list(line.get("measures", ()))  # each had a digest of its code
    return line


def _intact_lines(
    path: Path, name: str, version: int, damaged: Damaged
) -> Iterator[tuple[bytes, Place]]:
    def is_intact(line: bytes) -> bool:
        return is_sealed(line) or (version == 1 and _is_plausible(line, name))

    offset = 0
    with open(path, "rb") as stream:
        for number, text in enumerate(stream, 1):
            lines, is_damaged = intact_in(text, is_intact)
            if is_damaged:
                damaged(path, number)
            for line in lines:
                yield line, Place(path, offset, is_intact)
            offset += len(text)


def _is_plausible(line: bytes, name: str) -> bool:
    if name not in _UNSEALED or b'"crc32"' in line[-44:]:  # the second has a checksum that fails
        return False
    try:
        content = json.loads(line)
        int(content["samples" if name == "runs" else "sample"])
        return all(isinstance(content[field], kind) for field, kind in _UNSEALED[name].items())
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return False
