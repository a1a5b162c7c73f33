"""The basis in which an operator is evolved, and how it is chosen.

A string is worth the weight that it holds over time. New ones are scored by the generator, tried,
and pruned by the weight that they then have.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.algebra.turn import representatives
from liouv.linalg.assembly.basis import Basis, at_owners
from liouv.linalg.products.generator import UNREACHED
from liouv.linalg.products.sums import OutsideSums
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.transport import our_part
from liouv.runtime.ranks.selection import best_rows
from liouv.search.growth.rules import GROWTH, doubled_size
from liouv.search.kinds.dynamics.integrators import Curves, Integrator, Motion
from liouv.search.objective.terms import Footprint

# These were chosen on other samples than those that the benchmarks report.
TRIAL = 1.5  # times the size that is kept
_WIDE_CHOICE = 10.0  # candidates for each string, from which one round will do
_THIN_EDGE = 0.1  # candidates for each string, up to which they are not worth weighing
_FIRST_SIZE = 200


class Space:
    """The basis with its integrator. The strings of the operators never leave it. Collective.

    It begins with those, and with any `known` ones, of which we have a piece with their weights.

    Attributes
    ----------
    weights
        Of each of our orbits, in the latest evolution.
    value
        How much weight would leave the basis, by the latest scores.
    is_exact
        Whether no string leads out of the basis by the latest time.
    """

    basis: Basis
    _integrator: Integrator

    def __init__(
        self, motion: Motion, latest: float, backend: Backend, known: Combination | None
    ) -> None:
        self._motion, operators, self._state = motion, motion.operators, motion.state
        self._latest = latest
        # A's overlap with itself rests on the first half of the time, and a state's on all of it.
        self.horizon = min(latest * (1 if motion.state is None else 2), motion.horizon)
        self._backend, self._team, self._orbits = backend, backend.team, motion.orbits
        self._is_open = self.is_exact = False
        self.value = 1.0
        # Each operator's coefficient z on its representatives, as one row.
        whole, ends = Combination.join(operators), np.cumsum([0, *map(len, operators)])
        strings = representatives(whole.strings, self._orbits.turned_sites)
        values = whole.coefficients * np.sqrt(self._orbits.sizes(strings), dtype=float)
        values *= strings.fingerprints == whole.strings.fingerprints
        if self._state is not None:  # damping makes the identity, which only a state sees
            strings = Strings.join([strings, Strings.from_lists([[]])])
        _, distinct, places = np.unique(
            strings.fingerprints, return_index=True, return_inverse=True
        )
        shape = (len(operators), len(distinct))
        given = sparse.csr_array((values, places[: len(values)], ends), shape)
        numbered = Combination(strings.take(distinct), np.arange(len(distinct), dtype=float))
        ours = self._at_owners(our_part(numbered, self._team))
        self._given = given[:, ours.coefficients.astype(int)]
        self.least_size = self._orbits.string_count(ours.strings, self._team)
        if known is None or not self._team.any(len(known) > 0):
            self._assemble(Combination(ours.strings, np.ones(len(ours))))
            self.evolve(self.horizon)
        else:
            known = self._at_owners(known)
            further = np.flatnonzero(ours.strings.positions_of(known.strings) < 0)
            strings = Strings.join([ours.strings, known.strings.take(further)])
            self._assemble(Combination(strings, known.on(strings)))

    @property
    def size(self) -> int:
        return self.basis.size

    def weighted(self) -> Combination:
        return Combination(self.basis.strings, self.weights)

    def solve(self, last: bool) -> None:
        """Nothing is left to do, since the strings were weighed as they were chosen."""

    def tighten(self) -> bool:
        """An expansion that adds nothing may have shown that the basis is exact."""
        return self.is_exact

    def footprints(self) -> list[Footprint]:
        return [self._motion.integrator.footprint(self._team.size)]

    def evolve(self, time: float) -> None:
        """Weigh the strings, by A's evolution up to half of a `time`."""
        with self._backend.phase("evolution"):
            self.weights = self._integrator.weights(self._operators(), time)

    def curves(self, times: np.ndarray, reach: float) -> Curves:
        """A's overlap with each operator, and then its expectation in any state."""
        with self._backend.phase("evolution"):
            return self._integrator.curves(self._probes(), times, reach)

    def opposite(self, times: np.ndarray) -> Curves:
        """The same with the opposite edge."""
        with self._backend.phase("evolution"):
            return self._integrator.opposite(self._probes(), times)

    def expand(self, size: int) -> float:
        """Add the most promising strings, for a trial of this `size`. Returns how many there were
        to choose from, for each string."""
        keys, old_size = self.basis.keys, self.size
        room = math.ceil(TRIAL * size) + 1 - old_size
        new, offered = self._candidates(self.weighted(), keys, room)
        if self.value < UNREACHED**0.5:
            is_lossless = self._integrator.made_exact(self._operators(), 2 * self._latest)
            if offered or self._team.any(not self.weights.all()):  # it may get further later
                self.evolve(2 * self._latest)
                new, offered = self._candidates(self.weighted(), keys, room)
            if self.value < UNREACHED**0.5:
                self.is_exact = is_lossless
                return 0.0

        # Along a thin edge, as in a free chain, there is no choice. So go on from shell to shell.
        shells, edge, total = [self.weighted(), new], offered, old_size + offered
        while 0 < edge < _THIN_EDGE * total and total + edge <= size:
            keys = np.append(keys, self._orbits.keys(new.strings))
            shell = Combination(new.strings, np.ones(len(new)))
            new, edge = self._candidates(shell, keys, size - total)
            shells.append(new)
            total += edge
        self._assemble(Combination.join(shells))
        return offered / old_size

    def prune(self, size: int) -> None:
        """Keep the heaviest strings, up to this `size`."""
        basis, given = self.basis, self._given.shape[1]
        with self._backend.phase("assembly"):
            free = slice(given, None)
            kept = np.arange(given)
            if (room := size - self.least_size) > 0:
                sizes = basis.orbit_sizes[free]
                chosen = best_rows(self.weights[free], basis.keys[free], sizes, room, self._team)
                kept = np.append(kept, given + chosen)
            self.basis, self.weights = basis.take(kept), self.weights[kept]
            self._integrator.cut_down(kept, self.basis, self.weights)

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self._integrator.close()
            del self._integrator

    def _candidates(
        self, weighted: Combination, known: np.ndarray, room: int
    ) -> tuple[Combination, int]:
        """Our share of the best strings that these lead to, and how many there are in all."""
        team = self._team
        with self._backend.phase("expansion"):
            sums = OutsideSums(self._motion.generator.spread(weighted, known, room, team), team)
            sums.add(known)
            sums.send_back()
            sizes = sums.orbit_sizes(self._orbits)
            offered, self.value = team.sum([sizes.sum(dtype=float), sums.values.sum()])
            rows = best_rows(sums.values, sums.keys, sizes, room, team)
            return self._at_owners(sums.terms(rows, weighted.strings)), int(offered)

    def _assemble(self, weighted: Combination) -> None:
        self.close()
        with self._backend.phase("assembly"):
            self.basis = Basis.of(weighted.strings, self._orbits, self._team)
            self.weights = weighted.coefficients
            self._integrator = self._motion.integrator(
                self._motion, self.basis, self.weights, self._backend
            )
            self._is_open = True

    def _at_owners(self, piece: Combination) -> Combination:
        return at_owners(piece, self._motion.generator, self._team)

    def _operators(self) -> sparse.csr_array:
        """Their coefficients on all of our orbits, of which theirs come first."""
        rows = self._given
        shape = (rows.shape[0], len(self.basis.strings))
        return sparse.csr_array((rows.data, rows.indices, rows.indptr), shape)

    def _probes(self) -> sparse.csr_array:
        """A state is the operator Π (1 + s_j σᶻ_j), so its coefficients are products."""
        if self._state is None:
            return self._operators()
        strings = self.basis.strings
        by_factor = np.zeros(4 * self._motion.site_count, self._state.coefficients.dtype)
        by_factor[self._state.strings.factors] = self._state.coefficients
        factors = np.append(by_factor[strings.factors], 1)
        products = np.multiply.reduceat(factors, strings.offsets)[:-1]
        row = np.where(strings.lengths, products, 1) * np.sqrt(self.basis.orbit_sizes, dtype=float)
        return sparse.csr_array(sparse.vstack([self._operators(), sparse.csr_array(row[None])]))


@dataclass
class WeighingRule:
    """Try the most promising strings, evolve, and keep the heaviest."""

    max_basis: int
    rounds: int
    peak_factor: float = TRIAL

    def next_size(self, size: int, expansions: int) -> int | None:
        if size + 1 >= self.max_basis and expansions:  # an orbit has up to two strings
            return None
        least = min(_FIRST_SIZE, self.max_basis / GROWTH**1.5)
        return min(max(doubled_size(size, self.max_basis, least), size + 2), self.max_basis)

    def expand(self, solver: Space, size: int) -> bool:
        old_size = solver.size
        # Where candidates are few, as on a chain, the best strings lie several steps away.
        for _ in range(self.rounds):
            choice = solver.expand(size)
            if not choice:
                break
            solver.evolve(solver.horizon / 2 if choice > _WIDE_CHOICE else solver.horizon)
            if solver.size > size:
                solver.prune(size)
            if not _THIN_EDGE <= choice <= _WIDE_CHOICE:
                break
        return solver.size > old_size
