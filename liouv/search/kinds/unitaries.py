"""Unitaries that commute with H."""

import dataclasses
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator, arrays_of, wrap
from liouv.algebra.strings import MAJORANA_B, Strings, X, Y
from liouv.errors import check_real
from liouv.linalg.products.brackets import Bracket
from liouv.results import Result
from liouv.search.calls.call import Call
from liouv.search.calls.inputs import hermitian, normalised, operator_or_label
from liouv.search.calls.penalties import violation
from liouv.search.calls.registry import register
from liouv.search.calls.values import SITE, one_operator
from liouv.search.driver.options import Option, positive
from liouv.search.kinds.posing import problem_for, solved, with_verdict
from liouv.search.kinds.symmetries import COMMUTES_WITH, Symmetries
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.overlaps import Overlaps

_TRACE_STIFFNESS = 10.0  # in units of β; chosen
_IDENTITY = "I"
_OWN = {
    "site": SITE,
    "start": one_operator("The first U. It may have complex coefficients and an identity term."),
    "commutes_with": COMMUTES_WITH,
    "max_trace": Option(
        "A penalty holds the size of tr U / tr I near or below this, and so U away from the "
        "identity. By default halfway between the start's value and 1.",
        check_real,
        float,
    ),
    "threshold": positive(
        "U is found if the unitarity, the other terms and the commutator norm relative to the "
        "couplings at the start add up to at most this share of its traceless weight."
    ),
}


@register("unitary", Result, _OWN, defaults={"eigen_start": False}, judged=True)
def find_unitary(
    call: Call,
    site: Any = None,
    *,
    start: Any = None,
    commutes_with: Any = (),
    max_trace: float | None = None,
    threshold: float = 1e-3,
) -> Result:
    """Find a unitary U that commutes with H; `Result.binarity` is ‖U†U - I‖². Collective.

    The real and the imaginary part of a coefficient each count as one string of the basis.

    Returns
    -------
    Result
        U as its `operator`, and whether it was `found`.

    Examples
    --------
    >>> H = {"X0 X1": 1, "Y0 Y1": 1, "Z1": 0.4}
    >>> find_unitary(H, start={"I": 0.7, "Z0": 0.5j, "Z1": 0.4j}, solver="scipy").found
    True
    """
    call.refuse_circuit("find_unitary")
    if call.options.method == "paper":
        raise ValueError("method 'paper' expands Hermitian operators only; use 'adaptive'")
    start = call.operator_or_site("start", start, site)
    start = call.spin(site) if start is None else _checked_start(start, call.hamiltonian)
    ceiling = (1 + _trace(start)) / 2 if max_trace is None else max_trace
    if not 0 <= ceiling < 1:
        raise ValueError(f"max_trace must be at least 0 and below 1, not {ceiling}")
    symmetries = Symmetries(call.hamiltonian, commutes_with, ())
    setting = call.setting([start, *symmetries.operators], UnitaryNumbering)
    numbering, beta = setting.numbering, call.options.beta
    identities = numbering.directions(Operator({_IDENTITY: 1}))
    trace = Overlaps("trace", _TRACE_STIFFNESS * beta, identities, ceiling)
    problem = problem_for(call, start, setting, [*symmetries.terms(numbering, beta), trace])
    problem = dataclasses.replace(problem, returns_last=True)
    description = symmetries.described() | {"max_trace": round(ceiling, 12)}
    result = solved(call, problem, kind="unitary", **description)
    assert isinstance(setting.rest, Operator)
    return with_verdict(result, *_judged(result, setting.rest, threshold))


class UnitaryNumbering(Numbering):
    """Holds U = A + iB as the Hermitian τ = A⊗X + B⊗Y on one extra site.

    Then ‖τ² - I‖ = ‖U†U - I‖ and ‖[H, τ]‖ = ‖[H, U]‖, so the binarity serves as the unitarity.
    For fermions the extra site's two Majoranas play X and Y, which needs U of even parity.
    """

    def bracket(self, operator: Operator, anticommutator: bool = False) -> Bracket:
        """An odd operator anticommutes with the extra Majorana, which swaps the two brackets."""
        odd = arrays_of(operator)[0].odd
        if odd.any() != odd.all():
            raise ValueError("a symmetry or penalty of a unitary must have one fermion parity")
        return super().bracket(operator, anticommutator != bool(odd.any()))

    def directions(self, operator: Operator) -> list[Combination]:
        """Those of the overlap's real and imaginary part."""
        return [self.encode(phase * operator) for phase in (1, 1j)]

    def encode(self, operator: Operator) -> Combination:
        plain = super().encode(operator)
        count, second = len(plain), MAJORANA_B if self.fermionic else Y
        parts = Strings.from_factors([0, 1, 2], len(self.sites), [X, second], self.fermionic)
        basis = plain.strings.times(np.tile(np.arange(count), 2), parts, np.repeat([0, 1], count))
        both = Combination(basis, np.append(plain.coefficients.real, plain.coefficients.imag))
        # A string listed at zero offers both parts; any other brings those it has.
        return both.where((both.coefficients != 0) | np.tile(plain.coefficients == 0, 2))

    def decode(self, piece: Combination) -> Operator:
        last = piece.strings.offsets[1:] - 1
        values = piece.coefficients * np.where(piece.strings.letters[last] == X, 1, 1j)
        offsets = piece.strings.offsets - np.arange(len(piece) + 1)
        strings = Strings(offsets, np.delete(piece.strings.factors, last), self.fermionic)
        distinct, rows = strings.distinct()
        totals = np.zeros(len(distinct), complex)
        np.add.at(totals, rows, values)
        return super().decode(Combination(distinct, totals))


def _checked_start(value: Any, hamiltonian: Operator) -> Operator:
    start = operator_or_label(value)
    strings, coefficients = arrays_of(start)
    hermitian("the start", wrap(strings, np.abs(coefficients)))
    if strings.odd.any():
        raise ValueError("the start of a unitary must conserve fermion parity")
    return normalised("the start", start, hamiltonian)


def _trace(operator: Operator) -> float:
    return float(abs(operator.inner(Operator({_IDENTITY: 1}))))


def _judged(result: Result, hamiltonian: Operator, threshold: float) -> tuple[str, str]:
    """The commutator norm counts relative to the couplings at the start."""
    strings, coefficients = arrays_of(hamiltonian)
    near = strings.touch(result.start.sites)
    scale = 4 * np.linalg.norm(coefficients[near]) ** 2 / len(result.start.sites)
    miss = result.commutator_norm / scale + result.binarity
    miss += violation(result, result.parameters)
    # Near the identity any unitary nearly commutes, so only the traceless part counts.
    miss /= max(1 - _trace(result.operator) ** 2, 1e-300)
    if miss <= threshold:
        return "found", ""
    return "not found", (
        f"no unitary was found: the best operator of {result.basis_size} strings misses by "
        f"{miss:.1e}, and the threshold is {threshold:.1e}"
    )
