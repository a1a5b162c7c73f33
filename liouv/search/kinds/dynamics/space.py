"""The basis in which an operator is evolved, and how it is chosen.

A string is worth the weight that it holds over time. New ones are scored by perturbation theory,
tried, and pruned by the weight that they then have.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.algebra.turn import representatives
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.columns import KeptColumns
from liouv.linalg.assembly.projection import projected
from liouv.linalg.products.ladders import LadderProducts, LadderTerms
from liouv.linalg.solvers.backend import Backend, Matrix
from liouv.linalg.symmetry.orbits import QuarterTurn
from liouv.linalg.transport import our_part, sent
from liouv.runtime.ranks.layout import Layout
from liouv.runtime.ranks.selection import best_rows
from liouv.search.growth.candidates import OutsideSums
from liouv.search.kinds.dynamics.chebyshev import Series, bandwidth_of, series_of
from liouv.search.objective.terms import OutsideGradient

RESOLUTION = 0.3  # of the couplings: energies that are closer count as resonant
_LEAST_BAND = 1e-3  # of the couplings, for a basis in which nothing moves


class Space:
    """The basis with its matrix. The strings of the `operators` never leave it. Collective.

    The `operators` are whole, Hermitian and in ladder strings. The first is A.

    Attributes
    ----------
    weights
        Of each of our orbits, in the latest evolution.
    is_closed
        Whether no string leads out of the basis, so that evolution in it is exact.
    """

    basis: Basis
    _bandwidth: float  # 0 until it is known

    def __init__(
        self,
        terms: LadderTerms,
        operators: Sequence[Combination],
        coupling: float,
        backend: Backend,
    ) -> None:
        self._terms, self.coupling = terms, coupling
        self._backend, self._team = backend, backend.team
        self._orbits = QuarterTurn(terms.site_count)
        self._matrix: Matrix | None = None
        is_real = not any(
            map(np.iscomplexobj, [terms.coefficients, *(o.coefficients for o in operators)])
        )
        self._parts, self.is_closed, self.products = 1 if is_real else 2, False, 0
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
        self._assemble(ours.strings)
        self.least_size, self.weights = self.basis.size, np.zeros(len(ours))

    def evolve(self, time: float) -> None:
        """Weigh the strings, by A's evolution up to half of a `time`."""
        self.weights = self._series(self._given[[0]], time).weights
        self.weights = self.weights.reshape(-1, self._parts).sum(axis=1)

    def series(self, time: float) -> Series:
        """Of A and the other operators, up to a `time`."""
        return self._series(self._given, time)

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
        """Add the most promising strings, up to this `size`. Returns the candidates per string."""
        basis, team = self.basis, self._team
        with self._backend.phase("expansion"):
            source = LadderProducts(self._terms, basis.strings, RESOLUTION * self.coupling)
            sums = OutsideSums([OutsideGradient(source, self.weights + 1e-200)], team)
            sums.add(basis.keys)
            sums.send_back()
            sizes = sums.orbit_sizes(self._orbits)
            self.is_closed = not (offered := team.sum(float(sizes.sum())))
            rows = best_rows(sums.values, sums.keys, sizes, size - basis.size, team)
            new = self._at_owners(sums.terms(rows, basis.strings)).strings
        if not self.is_closed:
            self._assemble(Strings.join([basis.strings, new]))
        return offered / basis.size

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
