"""The fixed-width record of one expansion, as a study stores it. See docs/files.md."""

import math
from typing import Any

import numpy as np

from liouv.results import Result
from liouv.results.observables import observe_history
from liouv.results.observables.decay import FAILURES

_STOPS = "complete exact exhausted target time memory callback stalled"
CODES = {
    "stop_reason": tuple(_STOPS.split()),
    "fit_failure": ("", *FAILURES),
    "verdict": ("", "found", "not found", "undecided"),
}
_REALS = (
    "strength overlap commutator_norm binarity binarity_error objective norm drift range locality "
    "ipr correlation_length fit_r_squared boundary_weight start_fidelity final_fidelity "
    "added_amplitude found seconds digest"
)
_COUNTS = "sample expansion expansions basis_size added_strings newton_steps krylov_iterations"
RECORD = np.dtype(
    [(name, "<f8") for name in _REALS.split()]
    + [("centre", "<i8")]
    + [(name, "<i4") for name in _COUNTS.split()]
    + [("stop_reason", "u1"), ("fit_failure", "u1")]
    + [(name, "?") for name in ("returned", "drifted", "converged", "has_operator")]
    + [("verdict", "u1")]
    + [(name, "?") for name in ("has_routes", "has_columns", "columns_only")]
    + [("unused_too", "<u2"), ("alpha", "<f8"), ("checksum", "<u8")]
)
_SALT = np.uint64(0x6C696F7576)  # so that a block of zeros is no valid record


def records_of(result: Result, reference: Any, **shared: Any) -> np.ndarray:
    """One record per expansion; `shared` gives the fields that the result lacks."""
    observed = observe_history(result, reference=reference)
    records = np.zeros(len(observed), RECORD)
    for name in observed[0].to_dict():
        values = [getattr(seen, name) for seen in observed]
        records[name] = list(map(CODES[name].index, values)) if name in CODES else values
    for name in ("converged", "newton_steps", "krylov_iterations", "seconds"):
        records[name] = [getattr(step, name) for step in result.history]
    for name in ("stop_reason", "verdict"):
        records[name] = CODES[name].index(getattr(result, name) or "")
    for name, value in shared.items():
        records[name] = value
    records["expansion"], records["expansions"] = np.arange(len(records)), len(records)
    records["returned"][result.index] = True
    records["found"] = math.nan if result.found is None else result.found
    records["alpha"] = result.alpha
    return records


def bare_record(**fields: Any) -> np.ndarray:
    """The one record of a search of another kind, whose figures are all in its line of columns."""
    record = np.zeros(1, RECORD)
    fields = dict.fromkeys([*_REALS.split(), "alpha"], math.nan) | fields
    for name, value in (fields | {"expansions": 1, "returned": True, "columns_only": True}).items():
        record[name] = value
    return record


def in_layout(records: np.ndarray, layout: np.dtype) -> np.ndarray:
    """The records with their checksums, and with these fields, of which any new ones are zero."""
    other = np.zeros(len(records), layout)
    for name in set(layout.names or ()) & set(records.dtype.names or ()):
        other[name] = records[name]
    other["checksum"] = checksums(other)
    return other


def checksums(records: np.ndarray) -> np.ndarray:
    words = records.view("<u8").reshape(len(records), records.itemsize // 8)
    return words[:, :-1].sum(axis=1, dtype=np.uint64) + _SALT


def whole_searches(records: np.ndarray) -> tuple[np.ndarray, int]:
    """Where each search with all of its records intact begins, and how many are damaged."""
    intact = checksums(records) == records["checksum"]
    starts = np.flatnonzero(intact & (records["expansion"] == 0))
    ends = starts + records["expansions"][starts]
    starts, ends = starts[ends <= len(records)], ends[ends <= len(records)]
    damaged = np.concatenate([[0], np.cumsum(~intact)])
    return starts[damaged[ends] == damaged[starts]], int(damaged[-1])
