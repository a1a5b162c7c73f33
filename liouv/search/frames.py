"""Between users' operators and the real vectors, on sites numbered from 0, of a search."""

from collections.abc import Sequence

import numpy as np

from liouv.algebra.operator import Operator, arrays_of, wrap
from liouv.algebra.strings import Strings
from liouv.assembly.local_products import TermTable
from liouv.objective.terms import Point


class Frame:
    """Numbers the sites of some operators consecutively, so that an offset changes nothing."""

    def __init__(self, operators: Sequence[Operator]) -> None:
        self.sites = np.unique(np.concatenate([operator.sites for operator in operators]))
        self.fermionic = any(operator.fermionic for operator in operators)

    def table(self, operator: Operator, anticommutator: bool = False) -> TermTable:
        point = Frame.encode(self, operator)
        # One more site leaves room for `UnitaryFrame`.
        return TermTable(point.basis, point.coefficients, len(self.sites) + 1, anticommutator)

    def encode(self, operator: Operator) -> Point:
        strings, coefficients = arrays_of(operator)
        if self.sites[-1] >= len(self.sites):
            strings = strings.renumbered(self.sites)
        if strings.fermionic != self.fermionic:
            strings = Strings(strings.offsets, strings.factors, self.fermionic)
        return Point(strings, coefficients)

    def decode(self, point: Point) -> Operator:
        return wrap(point.basis.placed_on(self.sites), point.coefficients)


class UnitaryFrame(Frame):
    """Holds U = A + iB as the Hermitian τ = A⊗X + B⊗Y on one extra site.

    Then ‖τ² - I‖ = ‖U†U - I‖ and ‖[H, τ]‖ = ‖[H, U]‖, so the binarity serves as the unitarity.
    For fermions the extra site's two Majoranas play X and Y, which needs U of even parity.
    """

    def encode(self, operator: Operator) -> Point:
        plain = super().encode(operator)
        count, extra = len(plain), 4 * len(self.sites)
        parts = Strings.from_lists(
            [[extra + 1], [extra + (2 if self.fermionic else 3)]], self.fermionic
        )
        basis = plain.basis.times(np.tile(np.arange(count), 2), parts, np.repeat([0, 1], count))
        both = Point(basis, np.concatenate([plain.coefficients.real, plain.coefficients.imag]))
        # A string listed at zero offers both parts; any other brings those it has.
        return both.take(
            np.flatnonzero((both.coefficients != 0) | np.tile(plain.coefficients == 0, 2))
        )

    def decode(self, point: Point) -> Operator:
        last = point.basis.offsets[1:] - 1
        values = point.coefficients * np.where(point.basis.factors[last] & 3 == 1, 1, 1j)
        offsets = point.basis.offsets - np.arange(len(point) + 1)
        strings = Strings(offsets, np.delete(point.basis.factors, last), self.fermionic)
        distinct, rows = np.unique(strings.first_occurrences(), return_inverse=True)
        totals = np.zeros(len(distinct), complex)
        np.add.at(totals, rows, values)
        return super().decode(Point(strings.take(distinct), totals))
