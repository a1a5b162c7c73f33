"""Between users' operators and the real vectors of a search.

A search numbers the sites from 0, and calls the axis of each site's field z. So neither an offset
of the sites nor the names of the axes change its work.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator, arrays_of, wrap
from liouv.algebra.strings import Strings
from liouv.circuits.circuit import Circuit, blocks_of, circuit_of, gates_of
from liouv.linalg.products.brackets import Bracket
from liouv.linalg.products.generator import Generator
from liouv.linalg.products.periods import Period
from liouv.results.axes import renamed
from liouv.search.objective.units import coupling_scale


class Numbering:
    """For the sites of some operators.

    A rank that is `alone` need not number the terms of a bracket as any other would.

    Attributes
    ----------
    axes
        What `nearest_axes` has chosen to be called z; by default None, for the user's own z.
    """

    def __init__(self, operators: Sequence[Operator | Circuit], alone: bool = False) -> None:
        self._alone = alone
        self.sites = np.unique(np.concatenate([operator.sites for operator in operators]))
        self.fermionic = any(operator.fermionic for operator in operators)
        self.axes: np.ndarray | None = None

    def bracket(self, operator: Operator, anticommutator: bool = False) -> Bracket:
        """The generator [A, ·] / i of a Hermitian operator, or else {A, ·}."""
        # One more site leaves room for a marker, such as that of a unitary's imaginary part.
        terms = Numbering.encode(self, operator)
        return Bracket(terms, len(self.sites) + 1, anticommutator, as_listed=self._alone)

    def generator(self, subject: Operator | Circuit, quasienergy: Any) -> Generator:
        """That of a Hamiltonian, or of a circuit."""
        if isinstance(subject, Operator):
            return self.bracket(subject)
        if self.axes is not None:
            gates, angles = gates_of(subject)
            gates = renamed(gates.renumbered(self.sites), self.axes)
            subject = circuit_of(gates.placed_on(self.sites), angles, None)
        # The floors of screening were chosen for the unit that a bond's largest gate sets.
        unit = coupling_scale(subject, "largest")
        return Period(blocks_of(subject, self.sites), -1.0 if quasienergy else 1.0, unit)

    def directions(self, operator: Operator) -> list[Combination]:
        """The real vectors whose squared overlaps with τ add up to |⟨A, τ⟩|², for a Hermitian A."""
        return [self.encode(operator)]

    def encode(self, operator: Operator) -> Combination:
        strings, coefficients = arrays_of(operator)
        strings = renamed(strings.renumbered(self.sites), self.axes)
        if strings.fermionic != self.fermionic:
            strings = Strings(strings.offsets, strings.factors, self.fermionic)
        return Combination(strings, coefficients)

    def decode(self, piece: Combination) -> Operator:
        strings = renamed(piece.strings, self.axes, back=True)
        if self.sites[-1] >= len(self.sites):
            strings = strings.placed_on(self.sites)
        # A new `Strings` leaves behind what the search has cached.
        return wrap(Strings(strings.offsets, strings.factors, self.fermionic), piece.coefficients)
