"""H or a circuit as a search sees it: along its fields, and without a large conserved part."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator, arrays_of
from liouv.circuits.circuit import Circuit, circuit_of
from liouv.linalg.products.generator import Generator
from liouv.results.axes import nearest_axes, signed_terms
from liouv.search.objective.charges import Charges
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.units import coupling_scale


@dataclass(frozen=True, eq=False)
class Setting:
    """`rest` is what is left without the part of the `charges`, in the user's own strings."""

    numbering: Numbering
    rest: Operator | Circuit
    charges: Charges | None = None

    @classmethod
    def of(
        cls,
        subject: Operator | Circuit,
        numbering: Numbering,
        axis: str,
        neutral: Sequence[Operator] | None,
    ) -> "Setting":
        """Aligns the `numbering`. Only charges that leave the `neutral` operators alone are
        subtracted, and none if that is None."""
        terms = signed_terms(subject)
        numbering.axes = nearest_axes(terms, numbering.sites, axis)
        if neutral is None or not len(terms):
            return cls(numbering, subject)
        parts = [
            Combination(operator.strings, part(operator.coefficients))
            for operator in (Numbering.encode(numbering, operator) for operator in neutral)
            for part in (np.real, np.imag)
        ]
        charges = Charges.of(Numbering.encode(numbering, terms), parts, len(numbering.sites))
        if charges is None:
            return cls(numbering, subject)
        part = Numbering.decode(numbering, charges.part)
        if isinstance(subject, Operator):
            return cls(numbering, subject - part, charges)
        gates, halves = arrays_of(part)
        return cls(numbering, subject + circuit_of(gates, -2 * halves, None), charges)

    @cached_property
    def coupling(self) -> float:
        return coupling_scale(self.rest)

    def generator(self, quasienergy: Any = None) -> Generator:
        """[H, ·], or the period of the circuit. It is the whole one's on what is `neutral`."""
        return self.numbering.generator(self.rest, quasienergy)

    def neutral(self, plain: Combination) -> Combination:
        """Our piece of what is reported of an operator. Each block must lie on one rank."""
        return plain if self.charges is None else self.charges.projected(plain)
