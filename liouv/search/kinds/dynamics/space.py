"""The basis in which an operator is evolved, and how it is chosen.

A string is worth the weight that it holds over time. New ones are scored by perturbation theory,
tried, and pruned by the weight that they then have.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.algebra.turn import representatives
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.columns import KeptColumns
from liouv.linalg.assembly.projection import projected
from liouv.linalg.products.ladders import LadderProducts, LadderTerms
from liouv.linalg.products.sums import Image, OutsideSums
from liouv.linalg.solvers.backend import Backend, Matrix
from liouv.linalg.symmetry.orbits import QuarterTurn
from liouv.linalg.transport import our_part, sent
from liouv.runtime.ranks.layout import Layout
from liouv.runtime.ranks.selection import best_rows
from liouv.search.growth.rules import GROWTH, doubled_size
from liouv.search.kinds.dynamics.chebyshev import Series, bandwidth_of, series_of
from liouv.search.objective.terms import Footprint

# These were chosen on other samples than those of bench/dynamics.py.
RESOLUTION = 0.3  # of the couplings: energies that are closer count as resonant
_HORIZON = 30.0  # over the couplings: strings are chosen for times up to this
TRIAL = 1.5  # times the size that is kept
_ROUNDS = 2  # for each size
_WIDE_CHOICE = 10.0  # candidates for each string, from which one round will do
_THIN_EDGE = 0.1  # candidates for each string, up to which they are not worth weighing
_FIRST_SIZE = 200
_LEAST_BAND = 1e-3  # of the couplings, for a basis in which nothing moves
_UNREACHED = 1e-200  # the weight of a string that the evolution has not come to
FOOTPRINT = Footprint(bytes=1200, entries=30, rows=2)  # for each orbit, of the square lattice


class Motion(NamedTuple):
    """H's `terms`, and whole, Hermitian `operators` in ladder strings. The first is A."""

    terms: LadderTerms
    operators: Sequence[Combination]
    coupling: float
    latest: float


class Space:
    """The basis with its matrix. The strings of the operators never leave it. Collective.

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
    _bandwidth: float  # 0 until it is known

    def __init__(self, motion: Motion, backend: Backend, known: Combination | None) -> None:
        terms, operators, self.coupling, self._latest = motion
        self._terms, self.horizon = terms, min(motion.latest, _HORIZON / motion.coupling)
        self._backend, self._team = backend, backend.team
        self._orbits = QuarterTurn(terms.site_count)
        self._matrix: Matrix | None = None
        is_real = not any(
            map(np.iscomplexobj, [terms.coefficients, *(o.coefficients for o in operators)])
        )
        self._parts = 1 if is_real else 2
        self.is_exact, self.products, self.value = False, 0, 1.0
        # Each operator's coefficient z on its representatives, as one row.
        whole, ends = Combination.join(operators), np.cumsum([0, *map(len, operators)])
        strings = representatives(whole.strings, terms.site_count)
        values = whole.coefficients * np.sqrt(self._orbits.sizes(strings), dtype=float)
        values *= strings.fingerprints == whole.strings.fingerprints
        _, distinct, places = np.unique(
            strings.fingerprints, return_index=True, return_inverse=True
        )
        given = sparse.csr_array((values, places, ends), (len(operators), len(distinct)))
        strings = strings.take(distinct)
        ours = self._at_owners(
            our_part(Combination(strings, np.arange(len(strings), dtype=float)), self._team)
        )
        self._given = given[:, ours.coefficients.astype(int)]
        self.least_size = self._orbits.string_count(ours.strings, self._team)
        if known is None or not self._team.any(len(known) > 0):
            self._assemble(ours.strings)
            self.evolve(self.horizon)
        else:
            known = self._at_owners(known)
            further = np.flatnonzero(ours.strings.positions_of(known.strings) < 0)
            self._assemble(Strings.join([ours.strings, known.strings.take(further)]))
            self.weights = known.on(self.basis.strings)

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
        return [FOOTPRINT]

    def evolve(self, time: float) -> None:
        """Weigh the strings, by A's evolution up to half of a `time`."""
        self.weights = self._series(self._given[[0]], time).weights
        self.weights = self.weights.reshape(-1, self._parts).sum(axis=1)

    def series(self) -> Series:
        """Of A and the other operators, up to the latest time."""
        return self._series(self._given, self._latest)

    def _series(self, rows: sparse.csr_array, time: float) -> Series:
        assert self._matrix is not None
        width = self._matrix.rows.layout.owned
        even, odd = (self._unknowns(phase * rows, width) for phase in (1, -1j))
        probes = (even[1:], odd[1:]) if rows.shape[0] > 1 else None
        with self._backend.phase("evolution"):
            if not self._bandwidth:
                noise = np.sin(
                    np.add.outer((self.basis.keys >> np.uint64(40)) * 1.0, range(self._parts))
                ).ravel()
                self._bandwidth = max(
                    bandwidth_of(self._matrix, noise, self._team), _LEAST_BAND * self.coupling
                )
            series = series_of(
                self._matrix, even[[0]].toarray()[0], probes, time, self._bandwidth, self._team
            )
        self._bandwidth = series.bandwidth
        self.products += len(series.moments) // (1 if probes else 2)
        return series

    def expand(self, size: int) -> float:
        """Add the most promising strings, for a trial of this `size`. Returns how many there were
        to choose from, for each string."""
        strings, keys, old_size = self.basis.strings, self.basis.keys, self.size
        room = math.ceil(TRIAL * size) + 1 - old_size
        new, offered = self._candidates(self.weighted(), keys, room)
        if offered and self.value < _UNREACHED**0.5:
            # The other operators' moments come from twice as many products as A's own.
            self.evolve(self._latest if self._given.shape[0] == 1 else 2 * self._latest)
            new, offered = self._candidates(self.weighted(), keys, room)
        self.is_exact = self.value < _UNREACHED**0.5
        if self.is_exact:
            return 0.0

        # Along a thin edge, as in a free chain, there is no choice. So go on from shell to shell.
        shells, edge, total = [strings, new], offered, old_size + offered
        while 0 < edge < _THIN_EDGE * total and total + edge <= size:
            keys = np.append(keys, self._orbits.keys(new))
            new, edge = self._candidates(Combination(new, np.ones(len(new))), keys, size - total)
            shells.append(new)
            total += edge
        self._assemble(Strings.join(shells))
        return offered / old_size

    def _candidates(
        self, weighted: Combination, known: np.ndarray, room: int
    ) -> tuple[Strings, int]:
        """Our share of the best strings that these lead to, and how many there are in all."""
        team = self._team
        with self._backend.phase("expansion"):
            source = LadderProducts(self._terms, weighted.strings, RESOLUTION * self.coupling)
            sums = OutsideSums([Image(source, weighted.coefficients + _UNREACHED)], team)
            sums.add(known)
            sums.send_back()
            sizes = sums.orbit_sizes(self._orbits)
            offered, self.value = team.sum([sizes.sum(dtype=float), sums.values.sum()])
            rows = best_rows(sums.values, sums.keys, sizes, room, team)
            return self._at_owners(sums.terms(rows, weighted.strings)).strings, int(offered)

    def prune(self, size: int) -> None:
        """Keep the heaviest strings, up to this `size`."""
        assert self._matrix is not None
        basis, team, given = self.basis, self._team, self._given.shape[1]
        with self._backend.phase("assembly"):
            free = slice(given, None)
            kept = np.arange(given)
            if (room := size - self.least_size) > 0:
                sizes = basis.orbit_sizes[free]
                chosen = best_rows(self.weights[free], basis.keys[free], sizes, room, team)
                kept = np.append(kept, given + chosen)
            unknowns = np.add.outer(self._parts * kept, range(self._parts)).ravel()
            rows = self._matrix.rows
            self.close()
            columns = KeptColumns(unknowns, rows.layout, Layout.of(len(unknowns), team))
            self._matrix = self._backend.matrix(rows.cut_down(columns, unknowns), "L_H")
            self.basis, self.weights, self._bandwidth = basis.take(kept), self.weights[kept], 0.0

    def close(self) -> None:
        if self._matrix is not None:
            self._matrix.close()
            self._matrix = None

    def _assemble(self, strings: Strings) -> None:
        self.close()
        with self._backend.phase("assembly"):
            self.basis, self._bandwidth = Basis.of(strings, self._orbits, self._team), 0.0
            self._matrix = self._backend.matrix(
                projected(self._terms, self.basis, self._parts), "L_H"
            )

    def _at_owners(self, piece: Combination) -> Combination:
        owners = (piece.strings.fingerprints >> np.uint64(40)).astype(np.int64) % self._team.size
        return sent(piece, owners, self._team)

    def _unknowns(self, rows: sparse.csr_array, width: int) -> sparse.csr_array:
        """Coefficients z, of the strings that come first, as real rows on all of our unknowns."""
        values = np.column_stack([rows.data.real, rows.data.imag][: self._parts]).ravel()
        columns = np.add.outer(self._parts * rows.indices, range(self._parts)).ravel()
        return sparse.csr_array(
            (values, columns, self._parts * rows.indptr), (rows.shape[0], width)
        )


@dataclass
class WeighingRule:
    """Try the most promising strings, evolve, and keep the heaviest."""

    max_basis: int
    peak_factor: float = TRIAL

    def next_size(self, size: int, expansions: int) -> int | None:
        if size + 1 >= self.max_basis and expansions:  # an orbit has up to two strings
            return None
        least = min(_FIRST_SIZE, self.max_basis / GROWTH**1.5)
        return min(max(doubled_size(size, self.max_basis, least), size + 2), self.max_basis)

    def expand(self, solver: Space, size: int) -> bool:
        old_size = solver.size
        # Where candidates are few, as on a chain, the best strings lie several steps away.
        for _ in range(_ROUNDS):
            choice = solver.expand(size)
            if solver.is_exact:
                break
            solver.evolve(solver.horizon / 2 if choice > _WIDE_CHOICE else solver.horizon)
            if solver.size > size:
                solver.prune(size)
            if not _THIN_EDGE <= choice <= _WIDE_CHOICE:
                break
        return solver.size > old_size
