"""Unitaries that commute with H."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator, arrays_of, wrap
from liouv.errors import check_real
from liouv.extensions.zero_modes.search import ZeroMode
from liouv.objective.penalties import OverlapTerm
from liouv.objective.terms import Term
from liouv.results import Result
from liouv.search.frames import Frame, UnitaryFrame
from liouv.search.inputs import hermitian, site_operator
from liouv.search.kinds import Lbit
from liouv.search.options import SearchOptions
from liouv.search.runner import run_search

_TRACE_STIFFNESS = 10.0
_IDENTITY = "I"


def find_unitary(
    hamiltonian: Any,
    site: int | None = None,
    *,
    commutes_with: Any = (),
    max_trace: float | None = None,
    threshold: float = 1e-3,
    **keywords: Any,
) -> Result:
    """Find a unitary U that commutes with H; `Result.binarity` is ‖U†U - I‖².

    The real and the imaginary part of a coefficient each count as one string of the basis.

    Parameters
    ----------
    commutes_with, threshold
        As for `find_zero_mode`. The threshold is relative to the weight of U's traceless part.
    max_trace
        A penalty holds |tr U| / tr I near or below this, and so U away from the identity. By
        default halfway between the start's value and 1.
    **keywords
        As for `find_lbit`; `start` may have complex coefficients and an identity term.
    """
    kind = Unitary(commutes_with, (), threshold, max_trace)
    keywords.setdefault("eigen_start", False)
    return run_search(kind, hamiltonian, site, **keywords)


@dataclass
class Unitary(ZeroMode):
    """Complex coefficients, and a ceiling on the trace that keeps U from the identity."""

    max_trace: float | None = None
    name = "unitary"

    def default_site(self, hamiltonian: Operator, centre: int | None) -> int:
        return Lbit.default_site(self, hamiltonian, centre)

    def start_on(self, site: int, hamiltonian: Operator) -> Operator:
        return site_operator(site, hamiltonian)

    def checked_start(self, start: Operator) -> Operator:
        strings, coefficients = arrays_of(start)
        hermitian("the start", wrap(strings, np.abs(coefficients)))
        if strings.odd.any():
            raise ValueError("the start of a unitary must conserve fermion parity")
        return start

    def set_up(
        self, hamiltonian: Operator, start: Operator, options: SearchOptions
    ) -> tuple[Frame, list[Term], dict[str, Any]]:
        if options.method == "paper":
            raise ValueError("method 'paper' expands Hermitian operators only; use 'adaptive'")
        frame, terms, description = super().set_up(hamiltonian, start, options)
        ceiling = (
            (1 + _trace(start)) / 2
            if self.max_trace is None
            else check_real("max_trace", self.max_trace)
        )
        if not 0 <= ceiling < 1:
            raise ValueError(f"max_trace must be at least 0 and below 1, not {ceiling}")
        identities = [frame.encode(Operator({_IDENTITY: phase})) for phase in (1, 1j)]
        terms.append(OverlapTerm("trace", _TRACE_STIFFNESS * options.beta, identities, ceiling))
        return frame, terms, description | {"max_trace": round(ceiling, 12)}

    def judge(self, result: Result) -> tuple[str, str]:
        return _judge(result, self.threshold)

    def _frame(self, operators: list[Operator]) -> Frame:
        return UnitaryFrame(operators)


def _trace(operator: Operator) -> float:
    return float(abs(Operator({_IDENTITY: 1}).inner(operator)))


def _judge(result: Result, threshold: float) -> tuple[str, str]:
    """The commutator norm counts relative to the couplings at the start."""
    strings, coefficients = arrays_of(result.hamiltonian)
    near = strings.sum_over_factors(np.isin(strings.factors >> 2, result.start.sites)) > 0
    scale = 4 * np.linalg.norm(coefficients[near]) ** 2 / len(result.start.sites)
    miss = result.commutator_norm / scale + result.binarity + sum(result.penalties.values())
    # Near the identity any unitary nearly commutes, so only the traceless part counts.
    miss /= max(1 - _trace(result.operator) ** 2, 1e-300)
    if miss <= threshold:
        return "found", ""
    return "not found", (
        f"no unitary was found: the best operator of {result.basis_size} strings misses by "
        f"{miss:.1e}, and the threshold is {threshold:.1e}"
    )
