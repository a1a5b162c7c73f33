"""`Combination`: the strings and real coefficients that a search computes with."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from liouv.algebra.strings import Strings


@dataclass(frozen=True, eq=False)
class Combination:
    """Σ coefficients[a] strings[a], or one rank's piece of such a sum."""

    strings: Strings
    coefficients: np.ndarray

    def __len__(self) -> int:
        return len(self.coefficients)

    def take(self, rows: np.ndarray) -> "Combination":
        return Combination(self.strings.take(rows), self.coefficients[rows])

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
