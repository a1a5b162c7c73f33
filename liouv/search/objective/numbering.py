"""Between users' operators and the real vectors, on sites numbered from 0, of a search."""

from collections.abc import Sequence

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator, arrays_of, wrap
from liouv.algebra.strings import Strings
from liouv.linalg.products.terms import TermTable


class Numbering:
    """Numbers the sites of some operators consecutively, so that an offset changes nothing."""

    def __init__(self, operators: Sequence[Operator]) -> None:
        self.sites = np.unique(np.concatenate([operator.sites for operator in operators]))
        self.fermionic = any(operator.fermionic for operator in operators)

    def table(self, operator: Operator, anticommutator: bool = False) -> TermTable:
        # One more site leaves room for a marker, such as that of a unitary's imaginary part.
        return TermTable(Numbering.encode(self, operator), len(self.sites) + 1, anticommutator)

    def encode(self, operator: Operator) -> Combination:
        strings, coefficients = arrays_of(operator)
        if self.sites[-1] >= len(self.sites):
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
