"""The basis B: a sparse index of orbits of strings, each with one owner.

A block holds the strings with the same flipped sites and the same diagonal sites. On-site fields,
the large entries of C_H at strong disorder, connect strings only within a block. A hash of the
block names the owner, which balances the ranks and keeps the preconditioner on one rank.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings, random_word
from liouv.errors import BasisTooLargeError
from liouv.linalg.symmetry.orbits import Orbits
from liouv.linalg.transport import sent
from liouv.runtime.kernels.jit import kernel
from liouv.runtime.ranks.layout import Layout
from liouv.runtime.ranks.team import Team

MAX_UNKNOWNS = 2**31 - 1
_PLACE_BITS = np.uint64(20)  # of a string's place, those that order it within its block


@dataclass(frozen=True, eq=False)
class Basis:
    """Our representatives, block by block. `size` counts the strings of all ranks' orbits."""

    strings: Strings
    orbits: Orbits
    layout: Layout
    blocks: np.ndarray
    lengths: np.ndarray
    size: int

    @classmethod
    def of(cls, strings: Strings, orbits: Orbits, team: Team) -> "Basis":
        """With the strings where they are, and in their order. Collective."""
        lengths, layout = orbits.lengths(strings), Layout.of(len(strings), team)
        if layout.total > MAX_UNKNOWNS:
            raise BasisTooLargeError(f"a basis can have {MAX_UNKNOWNS:,} unknowns and no more")
        size = int(team.sum(lengths.sum(dtype=float)))
        return cls(strings, orbits, layout, _places_of(strings) >> _PLACE_BITS, lengths, size)

    @classmethod
    def divided(cls, piece: Combination, orbits: Orbits, team: Team) -> tuple["Basis", np.ndarray]:
        """The basis of all ranks' representatives, and our coefficients in it. Collective."""
        ours = at_owners(piece, team)
        ours = ours.take(np.argsort(_places_of(ours.strings)))
        return cls.of(ours.strings, orbits, team), ours.coefficients

    @property
    def team(self) -> Team:
        return self.layout.team

    @cached_property
    def keys(self) -> np.ndarray:
        return self.orbits.keys(self.strings)

    def take(self, rows: np.ndarray) -> "Basis":
        """Collective."""
        return Basis.of(self.strings.take(rows), self.orbits, self.team)

    def magnitudes(self, coefficients: np.ndarray) -> np.ndarray:
        """The size of each orbit's coefficient on one of its strings."""
        return np.abs(coefficients) / np.sqrt(self.lengths, dtype=float)

    def in_unknowns(self, strings: float) -> int:
        """About how many orbits hold so many strings."""
        return max(1, int(strings * self.layout.total / self.size))


def at_owners(piece: Combination, team: Team) -> Combination:
    """Send each string to its owner; the quarter turn keeps that. Collective."""
    if team.size == 1:
        return piece
    blocks = _places_of(piece.strings) >> _PLACE_BITS
    return sent(piece, (blocks % np.uint64(team.size)).view(np.int64), team)


def _places_of(strings: Strings) -> np.ndarray:
    return _places(strings.offsets, strings.factors, strings.diagonal_letter)


@kernel
def _places(offsets: np.ndarray, factors: np.ndarray, diagonal_letter: int) -> np.ndarray:
    """Hashes of the flipped sites, of the block and of the string, in one word to sort by."""
    places = np.empty(len(offsets) - 1, np.uint64)
    for row in range(len(places)):
        place = np.uint64(0)
        for k in range(offsets[row], offsets[row + 1]):
            word, letter = random_word(factors[k] >> 2), factors[k] & 3
            if letter == diagonal_letter:
                place ^= word << np.uint64(20) & np.uint64(2**48 - 1)
            else:
                place ^= word if letter == 1 else word >> _PLACE_BITS << _PLACE_BITS
        places[row] = place
    return places
