"""Between users' operators and the real vectors, on sites numbered from 0, of a search."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator, arrays_of, wrap
from liouv.algebra.strings import Strings
from liouv.circuits.circuit import Circuit, blocks_of
from liouv.linalg.products.brackets import Bracket
from liouv.linalg.products.generator import Generator
from liouv.linalg.products.periods import Period


class Numbering:
    """Numbers the sites of some operators consecutively, so that an offset changes nothing.

    A rank that is `alone` need not number the terms of a bracket as any other would.
    """

    def __init__(self, operators: Sequence[Operator | Circuit], alone: bool = False) -> None:
        self._alone = alone
        self.sites = np.unique(np.concatenate([operator.sites for operator in operators]))
        self.fermionic = any(operator.fermionic for operator in operators)

    def bracket(self, operator: Operator, anticommutator: bool = False) -> Bracket:
        """The generator [A, ·] / i of a Hermitian operator, or else {A, ·}."""
        # One more site leaves room for a marker, such as that of a unitary's imaginary part.
        terms = Numbering.encode(self, operator)
        return Bracket(terms, len(self.sites) + 1, anticommutator, as_listed=self._alone)

    def generator(
        self, subject: Operator | Circuit, quasienergy: Any, coupling: float
    ) -> Generator:
        """That of a Hamiltonian or of a circuit, whose gates have about the size `coupling`."""
        if isinstance(subject, Operator):
            return self.bracket(subject)
        return Period(blocks_of(subject, self.sites), -1.0 if quasienergy else 1.0, coupling)

    def directions(self, operator: Operator) -> list[Combination]:
        """The real vectors whose squared overlaps with τ add up to |⟨A, τ⟩|², for a Hermitian A."""
        return [self.encode(operator)]

    def encode(self, operator: Operator) -> Combination:
        strings, coefficients = arrays_of(operator)
        strings = strings.renumbered(self.sites)
        if strings.fermionic != self.fermionic:
            strings = Strings(strings.offsets, strings.factors, self.fermionic)
        return Combination(strings, coefficients)

    def decode(self, piece: Combination) -> Operator:
        strings = piece.strings
        if self.sites[-1] >= len(self.sites):
            strings = strings.placed_on(self.sites)
        # A new `Strings` leaves behind what the search has cached.
        return wrap(Strings(strings.offsets, strings.factors, self.fermionic), piece.coefficients)
