"""The basis B of the paper's Eq. (4): a sparse index of orbits of strings, each with one owner.

The generator sorts the strings into blocks. A hash of the block names the owner, which balances
the ranks and keeps the preconditioner on one rank. Owners that kept connected strings together
would halve the entries between ranks, but load them unevenly, and each rank would still need most
of the others' columns.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.errors import BasisTooLargeError
from liouv.linalg.products.generator import PLACE_BITS, Generator
from liouv.linalg.symmetry.orbits import Orbits
from liouv.linalg.transport import sent
from liouv.runtime.ranks.layout import Layout
from liouv.runtime.ranks.team import Team

MAX_UNKNOWNS = 2**31 - 1  # a tag holds a column in 32 bits


@dataclass(frozen=True, eq=False)
class Basis:
    """Our representatives, block by block. `size` counts the strings of all ranks' orbits."""

    strings: Strings
    orbits: Orbits
    layout: Layout
    blocks: np.ndarray
    orbit_sizes: np.ndarray
    size: int

    @classmethod
    def of(
        cls, strings: Strings, orbits: Orbits, team: Team, blocks: np.ndarray | None = None
    ) -> "Basis":
        """With the strings where they are, by default each in a block of its own. Collective."""
        sizes, layout = orbits.sizes(strings), Layout.of(len(strings), team)
        if layout.total > MAX_UNKNOWNS:
            raise BasisTooLargeError(f"a basis can have {MAX_UNKNOWNS:,} unknowns and no more")
        blocks = np.arange(len(strings), dtype=np.uint64) if blocks is None else blocks
        return cls(strings, orbits, layout, blocks, sizes, int(team.sum(sizes.sum(dtype=float))))

    @classmethod
    def distributed(
        cls, piece: Combination, generator: Generator, orbits: Orbits, team: Team
    ) -> tuple["Basis", np.ndarray]:
        """The basis of all ranks' representatives, and our coefficients in it. Collective."""
        ours = at_owners(piece, generator, team)
        order = np.argsort(keys := generator.sort_keys(ours.strings))
        ours = ours.take(order)
        return cls.of(ours.strings, orbits, team, keys[order] >> PLACE_BITS), ours.coefficients

    @property
    def team(self) -> Team:
        return self.layout.team

    @cached_property
    def keys(self) -> np.ndarray:
        return self.orbits.keys(self.strings)

    @cached_property
    def block_ends(self) -> np.ndarray:
        """For each of our orbits, the row at which its block ends."""
        changes = np.flatnonzero(self.blocks[1:] != self.blocks[:-1]) + 1
        bounds = np.concatenate(([0], changes, [len(self.blocks)]), dtype=np.int32)
        return bounds[1:].repeat(bounds[1:] - bounds[:-1])

    def take(self, rows: np.ndarray) -> "Basis":
        """Collective."""
        return Basis.of(self.strings.take(rows), self.orbits, self.team, self.blocks[rows])

    def magnitudes(self, coefficients: np.ndarray) -> np.ndarray:
        """The size of each orbit's coefficient on one of its strings."""
        return np.abs(coefficients) / np.sqrt(self.orbit_sizes, dtype=float)

    def in_unknowns(self, strings: float) -> int:
        """About how many orbits hold so many strings."""
        return max(1, int(strings * self.layout.total / self.size))


def at_owners(piece: Combination, generator: Generator, team: Team) -> Combination:
    """Send each string to the owner of its block. Collective."""
    if team.size == 1:
        return piece
    blocks = generator.sort_keys(piece.strings) >> PLACE_BITS
    return sent(piece, (blocks % np.uint64(team.size)).view(np.int64), team)
