"""`Combination`: the strings and real coefficients that a search computes with."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from liouv.algebra.operator import Operator, arrays_of, from_arrays, wrap
from liouv.algebra.strings import Strings


@dataclass(eq=False, slots=True)
class Combination:
    """Σ coefficients[a] strings[a], or one rank's piece of such a sum."""

    strings: Strings
    coefficients: np.ndarray

    @classmethod
    def of(cls, operator: Operator) -> "Combination":
        return cls(*arrays_of(operator))

    def to_operator(self) -> Operator:
        """The strings must be distinct."""
        return wrap(self.strings, self.coefficients)

    def __len__(self) -> int:
        return len(self.coefficients)

    def take(self, rows: np.ndarray) -> "Combination":
        return Combination(self.strings.take(rows), self.coefficients[rows])

    def where(self, is_kept: np.ndarray) -> "Combination":
        return self.take(is_kept.nonzero()[0])

    def scaled(self, factors: float | np.ndarray) -> "Combination":
        return Combination(self.strings, self.coefficients * factors)

    def on(self, strings: Strings) -> np.ndarray:
        """Our coefficient of each of `strings`."""
        return np.append(self.coefficients, 0.0)[self.strings.positions_of(strings)]

    @staticmethod
    def join(parts: Sequence["Combination"]) -> "Combination":
        if len(parts) == 1:
            return parts[0]
        coefficients = np.concatenate([part.coefficients for part in parts])
        return Combination(Strings.join([part.strings for part in parts]), coefficients)

    @staticmethod
    def sum(parts: Sequence["Combination"]) -> "Combination":
        """With each string once, and without zeros."""
        joined = Combination.join(parts)
        return Combination.of(from_arrays(joined.strings, joined.coefficients))
