"""H or a circuit as a search sees it: along its fields, and without a large conserved part."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator, arrays_of
from liouv.algebra.strings import Strings
from liouv.circuits.circuit import Circuit, circuit_of
from liouv.linalg.products.generator import Generator
from liouv.results.axes import nearest_axes, signed_terms
from liouv.search.objective.charges import DOMINANT, Charges, commute_with_all
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.units import coupling_scale


@dataclass(frozen=True, eq=False)
class Setting:
    """`rest` is what is left without its conserved part, in the user's own strings.

    The search begins `near` some sites.
    """

    numbering: Numbering
    rest: Operator | Circuit
    charges: Charges | None = None
    near: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        subject: Operator | Circuit,
        numbering: Numbering,
        axis: str,
        neutral: Sequence[Operator] | None,
        near: np.ndarray | None = None,
        first_basis: Sequence[Operator] | None = None,
    ) -> "Setting":
        """Aligns the `numbering`, and subtracts what is conserved, unless `neutral` is None.

        Only charges that leave the `neutral` operators alone are subtracted. If the search reaches
        nothing but from those and a `first_basis`, so are large parities, whose rounding would
        drown the couplings.
        """
        if neutral is not None and first_basis is not None and isinstance(subject, Operator):
            subject = _without_parities(subject, [*neutral, *first_basis])
        terms = signed_terms(subject)
        numbering.axes = nearest_axes(terms, numbering.sites, axis)
        if neutral is None or not len(terms):
            return cls(numbering, subject, None, near)
        parts = [
            Combination(operator.strings, part(operator.coefficients))
            for operator in (Numbering.encode(numbering, operator) for operator in neutral)
            for part in (np.real, np.imag)
        ]
        charges = Charges.of(Numbering.encode(numbering, terms), parts, len(numbering.sites))
        if charges is not None:
            subject = _without(subject, Numbering.decode(numbering, charges.part))
        return cls(numbering, subject, charges, near)

    @cached_property
    def coupling(self) -> float:
        return self._coupling("auto")

    def coupling_by(self, rule: str) -> float:
        return self.coupling if rule == "auto" else self._coupling(rule)

    def _coupling(self, rule: str) -> float:
        """J, of H without any of its conserved part."""
        subject = self.rest
        if self.charges is not None:
            subject = _without(subject, Numbering.decode(self.numbering, self.charges.left))
        return coupling_scale(subject, rule, self.near)

    def generator(self, quasienergy: Any = None) -> Generator:
        """[H, ·], or the period of the circuit. It is the whole one's on what is `neutral`."""
        return self.numbering.generator(self.rest, quasienergy)

    def neutral(self, plain: Combination) -> Combination:
        """Our piece of what is reported of an operator. Each block must lie on one rank."""
        return plain if self.charges is None else self.charges.projected(plain)


def _without_parities(hamiltonian: Operator, operators: Sequence[Operator]) -> Operator:
    """Without the large terms that commute with all others, and with each string of `operators`."""
    terms = Combination.of(hamiltonian)
    bonds = np.abs(terms.coefficients) * (terms.strings.lengths > 1)
    if not bonds.any() or bonds.max() <= DOMINANT * bonds[bonds > 0].min():
        return hamiltonian
    involved = Strings.join([terms.strings, *(arrays_of(operator)[0] for operator in operators)])
    is_parity = commute_with_all(involved)[: len(terms)] & (bonds > 0) & ~involved.odd.any()
    if is_parity.any():
        is_parity &= bonds > DOMINANT * coupling_scale(hamiltonian)
    return hamiltonian - terms.where(is_parity).to_operator() if is_parity.any() else hamiltonian


def _without(subject: Operator | Circuit, part: Operator) -> Operator | Circuit:
    if isinstance(subject, Operator):
        return subject - part
    gates, halves = arrays_of(part)
    return subject + circuit_of(gates, -2 * halves, None)
