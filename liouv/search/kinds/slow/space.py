"""The operators among which the slow ones are sought: all, or those of a momentum or a sector."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator, arrays_of
from liouv.algebra.strings import Strings
from liouv.circuits.circuit import Circuit, terms_behind
from liouv.lattice import Lattice
from liouv.lattice.graphs import interaction_graph
from liouv.linalg.assembly.basis import at_owners
from liouv.linalg.products.generator import Generator
from liouv.linalg.symmetry.clusters import strings_on, supports
from liouv.linalg.symmetry.momentum import SectorOrbits
from liouv.linalg.symmetry.orbits import Orbits
from liouv.linalg.symmetry.sectors import sector_of
from liouv.linalg.symmetry.translates import Translates
from liouv.linalg.transport import our_part
from liouv.runtime.ranks.team import Team
from liouv.search.kinds.slow.subspace import new_directions
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.setting import Setting


class Space:
    """Converts between users' operators and unknowns, and refuses an H without the symmetries.

    Attributes
    ----------
    momentum
        The exact one that the lattice allows, between -π and π.
    unknowns
        What messages call them.
    """

    def __init__(
        self, setting: Setting, lattice: Lattice | None, momentum: Any, signs: Mapping[str, int]
    ) -> None:
        self._setting, self._lattice = setting, lattice
        self._hamiltonian = hamiltonian = terms_behind(setting.rest)
        self.numbering, self.has_charges = setting.numbering, setting.charges is not None
        if momentum is not None or signs:
            # A symmetry is named in the user's axes, and moves the sites that H leaves idle too.
            self.numbering = Numbering([hamiltonian])
            self.numbering.sites = hamiltonian.sites if lattice is None else lattice.sites
        self._sector = sector_of(hamiltonian, self.numbering.sites, lattice, momentum, signs)
        group, sides = self._sector.group, self._sector.group.cells.sides
        self.orbits = SectorOrbits(group) if momentum is not None or group.order > 1 else Orbits()
        self.unknowns = "strings" if momentum is None and not signs else "orbits"
        shares = (group.windings - sides * (2 * group.windings > sides)) / sides
        self.momentum = None if momentum is None else (2 * math.pi * shares).tolist()

    def generator(self, quasienergy: Any, count: int) -> tuple[Generator, float]:
        """That of the circuit, or of H over a unit; and that unit."""
        subject, charges = self._setting.rest, self._setting.charges
        if isinstance(subject, Circuit):
            return self.numbering.generator(subject, quasienergy), 1.0
        largest = np.abs(arrays_of(subject)[1]).max()
        if charges is not None and count > 1:
            # More of the conserved part stays, so that no charged operator seems slow.
            part = self.numbering.decode(charges.part)
            subject = subject + part * (largest / np.abs(charges.part.coefficients).max())
        # The solvers never see the unit of energy, and a power of two changes no digit.
        unit = 2.0 ** round(math.log2(largest))
        return self.numbering.bracket(subject / unit), unit

    def neutral(self, vectors: Sequence[Combination], team: Team) -> list[Combination]:
        """Our pieces of the neutral parts of some vectors, made orthonormal again."""
        parts = [self._setting.neutral(vector) for vector in vectors]
        strings = Combination.join(parts).strings.distinct()[0]
        rows = np.reshape([part.on(strings) for part in parts], (len(parts), len(strings)))
        return [Combination(strings, row) for row in new_directions(rows[:0], rows, team)]

    def first_basis(
        self, listed: Sequence[Operator], support: int | None, generator: Generator, team: Team
    ) -> Combination:
        """Our piece of the orbits that `listed` meet or that fit the `support`. Collective."""
        parts = [Strings.from_lists([], self.numbering.fermionic)]
        for operator in listed:
            whole = self.numbering.encode(operator)
            strings = our_part(whole.take(np.argsort(whole.strings.fingerprints)), team).strings
            allowed = self._sector.allows(strings) & (strings.lengths > 0)
            parts.append(self.completed(strings.take(np.flatnonzero(allowed))))
        for sets in [] if support is None else self._supports(support):
            batches = strings_on(self._sector, sets, self.numbering.fermionic, team)
            parts += map(self.completed, batches)
        piece = at_owners(_at_zero(Strings.join(parts)), generator, team)
        piece = _at_zero(piece.strings.distinct()[0])
        if not team.any(len(piece) > 0):
            raise ValueError(
                "the first basis holds no operator of this momentum and sector; give a start that "
                "has a part in them, or a larger support"
            )
        return piece

    def completed(self, strings: Strings) -> Strings:
        """Every unknown of the orbits of some plain strings."""
        return self.orbits.fold(_at_zero(strings)).strings

    def plain(self, unknowns: Strings) -> Strings:
        """One string of each unknown's orbit, the same for a cosine and its sine."""
        orbits = self.orbits
        return orbits.unmarked(unknowns)[0] if isinstance(orbits, SectorOrbits) else unknowns

    def unknown_counts(self, strings: Strings) -> np.ndarray:
        """How many unknowns the orbit of each plain string has."""
        return self._sector.group.locate(strings).weights.any(axis=2).sum(axis=1)

    def operators(self, vectors: Sequence[Combination]) -> Sequence[Operator]:
        if self.momentum is None:
            return tuple(self.numbering.decode(self.orbits.unfold(vector)) for vector in vectors)
        assert isinstance(self.orbits, SectorOrbits) and self._lattice is not None
        densities = tuple(self.numbering.decode(self.orbits.density(one)) for one in vectors)
        return Translates(densities, self._lattice, self.momentum)

    def _supports(self, support: int) -> list[np.ndarray]:
        lattice = self._lattice or interaction_graph(self._hamiltonian)
        if len(idle := np.setdiff1d(lattice.sites, self._hamiltonian.sites)):
            raise ValueError(
                f"the Hamiltonian does not touch site {idle[0]}, which the lattice has"
            )
        return supports(self._sector, lattice.positions(lattice.bonds), support)


def _at_zero(strings: Strings) -> Combination:
    return Combination(strings, np.zeros(len(strings)))
