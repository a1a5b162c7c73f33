"""Studies of formats 1 to 3, as format 4 sees them.

Their files are translated as they are read, and never changed. So reading needs no right to write,
and continuing replaces only study.json, in one atomic step. That file then keeps the earlier
version as "migrated_from".
"""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from liouv.models.catalogue import is_circuit_name
from liouv.results.migration import former_defaults
from liouv.study.lines import Damaged, Line, Place, content_of, is_sealed, key_of
from liouv.study.physics import physical_options
from liouv.study.records import CODES, RECORD, in_layout

_FILES = {"search": ["weights", "routes", "columns"]}  # any other kind of line had one file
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


def migrated_physics(physics: dict[str, Any], version: int) -> dict[str, Any]:
    """What a study of format `version` has stored, in today's terms."""
    if version >= 4:
        return physics
    defaults = former_defaults(physics)
    if "method" not in physics:
        del defaults["alpha"], defaults["rounds"]
    may_be_circuit = physics["model"] == "function" or is_circuit_name(physics["model"])
    if not may_be_circuit or physics["find"] == "autocorrelation":
        del defaults["quasienergy"]
    physics = defaults | physics | {"defaults": defaults}
    if physics.get("alpha") == "auto":
        physics["alpha"] = "largest"
    # An option that came after the study was made has changed nothing there.
    return physical_options({}) | physics if "method" in physics else physics


def migrated_records(records: np.ndarray, physics: dict[str, Any]) -> np.ndarray:
    """Format 1 had one α for the whole study, and no verdicts but "found" and "not found"."""
    if records.dtype == RECORD:
        return records
    records = in_layout(records, RECORD)
    records["alpha"] = physics["alpha"]
    lacking = (records["verdict"] == 0) & ~np.isnan(records["found"])
    found, not_found = (CODES["verdict"].index(name) for name in ("found", "not found"))
    records["verdict"][lacking] = np.where(records["found"][lacking] > 0, found, not_found)
    return records


def migrated_lines(folder: Path, kind: str, version: int, damaged: Damaged) -> Iterator[Line]:
    """The lines of one kind from the files that a study had in its earlier `version`."""
    for name in _FILES.get(kind, [f"{kind}s"]):
        is_intact = partial(_is_plausible, name) if version == 1 else is_sealed
        for path in sorted(folder.glob(f"parts/*.{name}.jsonl")):
            for line, place in Place(path, 0, is_intact).lines(damaged):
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


def _is_plausible(name: str, line: bytes) -> bool:
    if name not in _UNSEALED or b'"crc32"' in line[-44:]:
        return is_sealed(line)
    try:
        content = json.loads(line)
        int(content["samples" if name == "runs" else "sample"])
        return all(isinstance(content[field], kind) for field, kind in _UNSEALED[name].items())
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return False
