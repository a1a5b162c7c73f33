"""The kinds of search. Each is a start and a list of terms beyond commutator and binarity."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator, arrays_of, wrap
from liouv.errors import check_real
from liouv.objective.commutator import CommutatorTerm
from liouv.objective.penalties import OverlapTerm
from liouv.objective.terms import Term
from liouv.results import Result
from liouv.search.frames import Frame, UnitaryFrame
from liouv.search.inputs import checksum, hermitian, site_operator, symmetry_list
from liouv.search.options import SearchOptions

_TRACE_STIFFNESS = 10.0
_IDENTITY = "I"


class Lbit:
    """No further terms."""

    name = "lbit"

    def default_site(self, hamiltonian: Operator, centre: int | None) -> int:
        if centre is None:
            raise ValueError(
                "give a site or a start: this Hamiltonian has no lattice with a centre"
            )
        return centre

    def start_on(self, site: int, hamiltonian: Operator) -> Operator:
        return site_operator(site, hamiltonian)

    def checked_start(self, start: Operator) -> Operator:
        return hermitian("the start", start)

    def set_up(
        self, hamiltonian: Operator, start: Operator, options: SearchOptions
    ) -> tuple[Frame, list[Term], dict[str, Any]]:
        """The frame, the further terms, and what identifies them in a saved result."""
        return Frame([hamiltonian]), [], {"kind": self.name}

    def shortfall(self, result: Result) -> tuple[float, float] | None:
        """How far the result is from its kind and how far it may be, if that can be said."""
        return None


@dataclass
class ZeroMode(Lbit):
    """Commutators or anticommutators with symmetries."""

    commutes_with: Any
    anticommutes_with: Any
    threshold: float
    name = "zero mode"

    def default_site(self, hamiltonian: Operator, centre: int | None) -> int:
        return int(hamiltonian.sites[0])

    def start_on(self, site: int, hamiltonian: Operator) -> Operator:
        """The factor on `site` that fits the symmetries best, and among those H."""
        even = symmetry_list(self.commutes_with, hamiltonian)
        odd = symmetry_list(self.anticommutes_with, hamiltonian)

        def misfit(factor: Operator) -> tuple[float, float]:
            images = [item.commutator(factor) / item.norm() for item in even]
            images += [item.anticommutator(factor) / item.norm() for item in odd]
            broken = sum(image.norm() ** 2 for image in images)
            return round(broken, 9), hamiltonian.commutator(factor).norm()

        letters = (1, 2) if hamiltonian.fermionic else (2, 1, 3)
        return min((site_operator(site, hamiltonian, letter) for letter in letters), key=misfit)

    def set_up(
        self, hamiltonian: Operator, start: Operator, options: SearchOptions
    ) -> tuple[Frame, list[Term], dict[str, Any]]:
        check_real("threshold", self.threshold, positive=True)
        groups = {
            "commutes_with": symmetry_list(self.commutes_with, hamiltonian),
            "anticommutes_with": symmetry_list(self.anticommutes_with, hamiltonian),
        }
        frame = self._frame([hamiltonian, *groups["commutes_with"], *groups["anticommutes_with"]])
        terms: list[Term] = [
            CommutatorTerm(
                name,
                options.alpha,
                [frame.table(item / item.norm(), name == "anticommutes_with") for item in group],
            )
            for name, group in groups.items()
            if group
        ]
        return (
            frame,
            terms,
            {"kind": self.name} | {name: checksum(*group) for name, group in groups.items()},
        )

    def shortfall(self, result: Result) -> tuple[float, float]:
        """The commutator norm counts relative to the couplings at the start."""
        strings, coefficients = arrays_of(result.hamiltonian)
        near = strings.sum_over_factors(np.isin(strings.factors >> 2, result.start.sites)) > 0
        scale = 4 * np.linalg.norm(coefficients[near]) ** 2 / len(result.start.sites)
        total = result.commutator_norm / scale + result.binarity + sum(result.penalties.values())
        return float(total), self.threshold

    def _frame(self, operators: list[Operator]) -> Frame:
        return Frame(operators)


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

    def shortfall(self, result: Result) -> tuple[float, float]:
        """Near the identity any unitary nearly commutes, so only the traceless part counts."""
        total, threshold = super().shortfall(result)
        return total / max(1 - _trace(result.operator) ** 2, 1e-300), threshold

    def _frame(self, operators: list[Operator]) -> Frame:
        return UnitaryFrame(operators)


def _trace(operator: Operator) -> float:
    return float(abs(Operator({_IDENTITY: 1}).inner(operator)))
