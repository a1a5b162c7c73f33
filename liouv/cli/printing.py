"""What a command prints of each type of result, as text and as JSON."""

import dataclasses
import json
import math
from argparse import Namespace
from functools import singledispatch
from typing import Any, TextIO

import numpy as np

from liouv.algebra.operator import Operator
from liouv.circuits import Circuit
from liouv.lattice import Lattice
from liouv.results import DividedOperator, LbitSet, Result, SlowOperators
from liouv.results.display import Row, text_table
from liouv.results.divided import is_real
from liouv.results.effective import couplings_of, label_of
from liouv.results.frame import sketch_of
from liouv.results.observables import Observables, autocorrelation_bound, observe_history
from liouv.results.observables.quantities import MEANINGS, lattice_for
from liouv.runtime.atomic import writing_to
from liouv.search import effective_hamiltonian

_JSON_FORMAT = 1
_NO_JSON = (Operator, DividedOperator, Circuit, Lattice)
_EFFORT = ("newton_steps", "krylov_iterations", "seconds")
_OF_EACH_LBIT = ("site", "commutator_norm", "binarity", "binarity_error", "norm", "basis_size")


@singledispatch
def as_text(result: Any, arguments: Namespace) -> str:
    """Without its warnings, which have gone to standard error."""
    return f"\n{text_table(result.rows())}" if hasattr(result, "rows") else f"\n{result!r}"


@singledispatch
def as_json(result: Any, arguments: Namespace) -> dict[str, Any]:
    return _attributes(result)


@as_text.register
def _one_operator_as_text(result: Result, arguments: Namespace) -> str:
    history = observe_history(result)
    amplitudes = [f"{step.added_amplitude:.1e}".replace("nan", "-") for step in history]
    fidelities = [f"{step.final_fidelity:.5f}" for step in history]
    rows = [
        *_observed_rows(result, history[result.index]),
        ("amplitudes added", " ".join(amplitudes), "the typical term that each expansion added"),
        ("fidelity with last", " ".join(fidelities), "each expansion's squared overlap with τ"),
    ]
    lines = ["", text_table(result.rows()), "", text_table(rows), ""]
    if arguments.terms:
        terms = sketch_of(result.operator).largest(arguments.terms).to_dict()
        lines += ["largest terms", *(f"{value:+.6e}  {label}" for label, value in terms.items())]
    return "\n".join(lines)


@as_json.register
def _one_operator_as_json(result: Result, arguments: Namespace) -> dict[str, Any]:
    history = observe_history(result)
    content = (
        _attributes(result, "unfinished", "binarity_text", "frame")
        | history[result.index].to_dict()
    )
    content["start"] = result.start.to_dict()
    content["terms"] = sketch_of(result.operator).largest(arguments.terms).to_dict()
    content["history"] = [
        observed.to_dict() | {name: getattr(step, name) for name in _EFFORT}
        for step, observed in zip(result.history, history, strict=True)
    ]
    return content


@as_text.register
def _lbits_as_text(lbits: LbitSet, arguments: Namespace) -> str:
    lines = ["   #      site  commutator  binarity"]
    for index, one in enumerate(lbits.results):
        lines.append(f"{index:4d} {one.site:9d}  {one.commutator_norm:10.4e}  {one.binarity_text}")
    lines += ["", text_table(lbits.rows())]
    if arguments.couplings:
        lines += ["", repr(effective_hamiltonian(lbits))]
    return "\n".join(lines)


@as_json.register
def _lbits_as_json(lbits: LbitSet, arguments: Namespace) -> dict[str, Any]:
    content = _attributes(lbits, "results", "operators")
    content["lbits"] = [
        {name: getattr(one, name) for name in _OF_EACH_LBIT} for one in lbits.results
    ]
    if arguments.couplings:
        effective = effective_hamiltonian(lbits)
        content["couplings"] = effective.to_operator().to_dict()
        content["coupling_errors"] = {
            label_of(key): error for key, _, error in couplings_of(effective)
        }
        content["unresolved"] = list(map(label_of, sorted(effective.unresolved)))
        content["warnings"] += effective.warnings
        content |= {"remainder": effective.remainder, "remainder_error": effective.remainder_error}
    return content


@as_json.register
def _slow_operators_as_json(found: SlowOperators, arguments: Namespace) -> dict[str, Any]:
    terms = [density.largest(10).to_dict() for density in found.densities]
    return _attributes(found, "operators", "densities") | {"terms": terms}


class ProgressTable:
    """A callback that prints each record as it comes, below the `HEADER` of its class."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._has_begun = False

    def __call__(self, record: Any) -> None:
        header = "" if self._has_begun else f"{record.HEADER}\n"
        with writing_to("-"):
            print(f"{header}{record}", file=self._stream, flush=True)
        self._has_begun = True


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(_plain({"format_version": _JSON_FORMAT} | content), allow_nan=False))


def _plain(value: Any) -> Any:
    """NaN and infinity become null, and a complex number text such as "(1+2j)"."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _attributes(result: Any, *left_out: str) -> dict[str, Any]:
    """Every field and property, but for operators and the lattice."""
    names = [item.name for item in dataclasses.fields(result)]
    names += [
        name for name in dir(result) if isinstance(getattr(type(result), name, None), property)
    ]
    values = {name: getattr(result, name) for name in names if name not in ("lattice", *left_out)}
    return {
        name: value
        for name, value in values.items()
        if not isinstance(value[0] if isinstance(value, tuple) and value else value, _NO_JSON)
    }


def _observed_rows(result: Result, seen: Observables) -> list[Row]:
    fit = seen.fit_failure or f"R² = {seen.fit_r_squared:.4f}"
    length = f"{seen.correlation_length:.6g} ({fit})"
    shares = (f"{seen.sites[k]}: {seen.weights[k]:.3g}" for k in seen.weights.argsort()[::-1][:4])
    centre = f"has the largest share of τ, at distance {seen.drift:.3g} from the start"
    rows: list[Row] = [
        ("lattice", lattice_for(result).name),
        ("centre", f"site {seen.centre}", centre),
        ("weights", ", ".join(shares), "site: its share of τ"),
        ("overlap", f"{seen.overlap:.6f}", "the squared overlap of τ with the centre's spin"),
        ("range", f"{seen.range:.6g}", MEANINGS["range"]),
        ("locality", f"{seen.locality:.6g}", MEANINGS["locality"]),
        ("IPR", f"{seen.ipr:.6g}", MEANINGS["ipr"]),
        ("correlation length", length, MEANINGS["correlation_length"]),
        ("start fidelity", f"{seen.start_fidelity:.6f}", MEANINGS["start_fidelity"]),
    ]
    if result.verdict is None and is_real(result.dressed):
        until = f"{autocorrelation_bound(result).holds_until:.4g}"
        sign = "alternates" if result.quasienergy else "positive"
        span = f"until t = {until}" if result.quasienergy is None else f"for {until} periods"
        rows.append(("autocorrelation", f"{sign} {span}", "of the centre's spin, as τ proves"))
    return rows
