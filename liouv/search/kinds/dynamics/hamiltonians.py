"""The flow of a Hamiltonian in ladder strings, without noise and with it."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from liouv.algebra.combination import Combination
from liouv.algebra.ladders import in_ladders
from liouv.algebra.operator import Operator, arrays_of
from liouv.algebra.turn import representatives
from liouv.lattice.graphs import term_sites
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.columns import KeptColumns
from liouv.linalg.assembly.projection import leak_rates, lindbladian, projected, without_one
from liouv.linalg.assembly.rows import DividedRows
from liouv.linalg.products.ladders import LadderProducts, LadderTerms
from liouv.linalg.products.records import ListedStrings
from liouv.linalg.products.sums import Image, OutsideSums
from liouv.linalg.solvers.backend import Backend, Product
from liouv.linalg.symmetry.orbits import QuarterTurn
from liouv.runtime.ranks.layout import Layout
from liouv.runtime.ranks.selection import best_rows
from liouv.runtime.ranks.team import Team
from liouv.search.kinds.dynamics import chebyshev
from liouv.search.kinds.dynamics.flow import (
    UNREACHED,
    Candidates,
    Curves,
    Flow,
    Projection,
)
from liouv.search.kinds.dynamics.noise import Noise
from liouv.search.kinds.dynamics.tilts import LONGEST, tilted, tilts_of
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.terms import Footprint
from liouv.search.objective.units import coupling_scale

# These were chosen on other samples than those that the benchmarks report.
_RESOLUTION = 0.3  # of the couplings: energies that are closer count as resonant
_HORIZON = 30.0  # over the couplings: strings are chosen for times up to this
_LEAST_BAND = 1e-3  # of the couplings, for a basis in which nothing moves
_LONG_STRING = 4  # sites, for the forecast of the bandwidth


class LadderFlow(Flow):
    """i [H, ·], for some `operators`. If it `may_tilt`, each site's field is rotated onto z.

    An orbit is a string and its adjoint. Its coefficient has two `parts`, or one if all is real.
    """

    footprint = Footprint(bytes=1200, entries=30, rows=2)  # of the square lattice
    rounds = 2
    seconds_per_string = 1.4e-8
    safety = (2.0, 1.25)

    def __init__(
        self,
        hamiltonian: Operator,
        numbering: Numbering,
        operators: Sequence[Operator],
        may_tilt: bool,
    ) -> None:
        self._numbering, self.site_count = numbering, len(numbering.sites)
        everything = [hamiltonian, *operators]
        self._tilts = None
        if may_tilt and max(arrays_of(item)[0].lengths.max() for item in everything) <= LONGEST:
            self._tilts = tilts_of(numbering.encode(hamiltonian), self.site_count)
        terms = self._along_fields(hamiltonian)
        self.terms = LadderTerms(terms, self.site_count)
        self.orbits = QuarterTurn(self.site_count)
        coefficients = [self.terms.coefficients, *(self.encode(o).coefficients for o in operators)]
        self.parts = 2 if any(map(np.iscomplexobj, coefficients)) else 1

        self.coupling = coupling_scale(hamiltonian, "largest")
        self.horizon, self._resolution = _HORIZON / self.coupling, _RESOLUTION * self.coupling
        on_sites = term_sites(hamiltonian).T @ np.abs(arrays_of(hamiltonian)[1])
        self.products_per_time = 2 * float(np.sort(on_sites)[-_LONG_STRING:].sum())

    def encode(self, operator: Operator) -> Combination:
        return in_ladders("an operator", self._along_fields(operator))

    def project(self, basis: Basis, weights: np.ndarray, backend: Backend) -> Projection:
        return _Unitary(self, projected(self.terms, basis, self.parts), basis, backend)

    def candidates(
        self, weighted: Combination, known: np.ndarray, room: int, team: Team
    ) -> Candidates:
        sums = OutsideSums(self._scores(weighted), team)
        sums.add(known)
        sums.send_back()
        sizes = sums.orbit_sizes(self.orbits)
        offered, leaving = team.sum([sizes.sum(dtype=float), sums.values.sum()])
        best = sums.terms(best_rows(sums.values, sums.keys, sizes, room, team), weighted.strings)
        return Candidates(Combination(best.strings, abs(best.coefficients)), int(offered), leaving)

    def _scores(self, weighted: Combination) -> list[Image]:
        source = LadderProducts(self.terms, weighted.strings, self._resolution)
        return [Image(source, weighted.coefficients + UNREACHED)]

    def _along_fields(self, operator: Operator) -> Combination:
        terms = self._numbering.encode(operator)
        return terms if self._tilts is None else tilted(terms, self._tilts)


class LindbladFlow(LadderFlow):
    """The adjoint of a Lindblad equation. Its noise is diagonal, but that damping removes a Z."""

    footprint = Footprint(bytes=2000, entries=70, rows=2)
    seconds_per_string = 6e-8

    def __init__(
        self,
        hamiltonian: Operator,
        numbering: Numbering,
        operators: Sequence[Operator],
        may_tilt: bool,
        noise: Noise,
    ) -> None:
        super().__init__(hamiltonian, numbering, operators, may_tilt)
        self._noise, self.parts = noise, 2
        fastest = np.sort(noise.transverse + noise.damping)[-_LONG_STRING:].sum()
        self.products_per_time += 4 * float(fastest)

    def check_times(self, times: np.ndarray) -> None:
        if times.min() < 0:
            raise ValueError(
                f"noise acts forward in time, so the time {times.min():g} has no value"
            )

    def project(self, basis: Basis, weights: np.ndarray, backend: Backend) -> Projection:
        noise = self._noise
        rows = lindbladian(self.terms, basis, noise.transverse, noise.longitudinal, noise.damping)
        return _Dissipative(self, rows, basis, backend)

    def _scores(self, weighted: Combination) -> list[Image]:
        rows, shorter, rates = without_one(weighted.strings, self._noise.damping)
        shorter = representatives(shorter, self.site_count)
        shares = rates**2 / (rates**2 + self._resolution**2)
        signs = 1 - (shorter.phases & 2)  # which `ListedStrings` takes out again
        scores = signs * shares * (weighted.coefficients[rows] + UNREACHED)
        jumps = Image(ListedStrings(shorter, self.orbits.keys(shorter)), scores)
        return [*super()._scores(weighted), jumps]


class _Ladders(Projection):
    """One matrix, which reflects whatever would leave the basis."""

    def __init__(self, flow: LadderFlow, rows: DividedRows, basis: Basis, backend: Backend) -> None:
        self._flow, self._basis, self._backend = flow, basis, backend
        self._team, self._matrix = backend.team, backend.matrix(rows, "L_H")

    def cut_down(self, kept: np.ndarray, basis: Basis, weights: np.ndarray) -> None:
        parts = self._flow.parts
        unknowns = np.add.outer(parts * kept, range(parts)).ravel()
        rows = self._matrix.rows
        self._matrix.close()
        columns = KeptColumns(unknowns, rows.layout, Layout.of(len(unknowns), self._team))
        self._matrix = self._backend.matrix(rows.cut_down(columns, unknowns), "L_H")
        self._basis = basis
        vars(self).pop("_bandwidth", None)

    def close(self) -> None:
        self._matrix.close()

    @cached_property
    def _bandwidth(self) -> float:
        angles = (self._basis.keys >> np.uint64(40)).astype(float)
        noise = np.sin(np.add.outer(angles, range(self._flow.parts))).ravel()
        found = chebyshev.bandwidth_of(self._matrix, noise, self._team)
        return max(found, _LEAST_BAND * self._flow.coupling)

    def _leaks(self) -> np.ndarray:
        """The rate at which an absorbing edge damps each of our unknowns."""
        return np.repeat(leak_rates(self._flow.terms, self._basis), self._flow.parts)

    def _real(self, rows: sparse.csr_array) -> sparse.csr_array:
        """Complex coefficients of our orbits, as real rows on our unknowns."""
        parts = self._flow.parts
        values = np.column_stack([rows.data.real, rows.data.imag][:parts]).ravel()
        columns = np.add.outer(parts * rows.indices, range(parts)).ravel()
        shape = (rows.shape[0], parts * rows.shape[1])
        return sparse.csr_array((values, columns, parts * rows.indptr), shape)

    def _by_orbit(self, weights: np.ndarray) -> np.ndarray:
        return weights.reshape(-1, self._flow.parts).sum(axis=1)


class _Unitary(_Ladders):
    """One series of Chebyshev polynomials gives all times."""

    def weights(self, probes: sparse.csr_array, time: float) -> np.ndarray:
        return self._by_orbit(self._series(probes[[0]], time, time).weights)

    def curves(self, probes: sparse.csr_array, times: np.ndarray, reach: float) -> Curves:
        series = self._series(probes, abs(times).max(), reach)
        return Curves(series.at(times), series.own, series.bandwidth)

    def opposite(self, probes: sparse.csr_array, times: np.ndarray) -> Curves:
        series = chebyshev.absorbed_series(
            self._matrix,
            *self._vectors(probes),
            abs(times).max(),
            self._bandwidth,
            self._leaks(),
            self._team,
        )
        self._flow.products += series.products
        return Curves(series.at(times), series.own, series.bandwidth)

    def _series(self, probes: sparse.csr_array, time: float, reach: float) -> chebyshev.Series:
        series = chebyshev.series_of(
            self._matrix, *self._vectors(probes), time, reach, self._bandwidth, self._team
        )
        self._bandwidth = series.bandwidth
        self._flow.products += series.products
        return series

    def _vectors(self, probes: sparse.csr_array) -> tuple[np.ndarray, chebyshev.Probes]:
        even, odd = self._real(probes), self._real(-1j * probes)
        return even[[0]].toarray()[0], (even[1:], odd[1:]) if probes.shape[0] > 1 else None


class _Dissipative(_Ladders):
    """The matrix is the transposed generator, whose exponential is taken in steps."""

    def weights(self, probes: sparse.csr_array, time: float) -> np.ndarray:
        start = self._real(probes[[0]])
        weights, count = start.toarray()[0] ** 2, 1
        for step in self._steps(self._matrix.apply_transpose, start, time / 2):
            weights += step.vector**2
            count += 1
        return self._by_orbit(weights / count)

    def curves(self, probes: sparse.csr_array, times: np.ndarray, reach: float) -> Curves:
        return self._curves(self._matrix.apply_transpose, probes, times)

    def opposite(self, probes: sparse.csr_array, times: np.ndarray) -> Curves:
        leaks = self._leaks()
        return self._curves(lambda v: self._matrix.apply_transpose(v) - leaks * v, probes, times)

    def _curves(self, product: Product, probes: sparse.csr_array, times: np.ndarray) -> Curves:
        values = np.zeros((probes.shape[0], len(times)))
        for step in self._steps(product, self._real(probes), times.max()):
            inside = (step.begin <= times) & (times <= step.end)
            if inside.any():
                values[:, inside] = step.at(times[inside])
        return Curves(values)

    def _steps(
        self, product: Product, probes: sparse.csr_array, time: float
    ) -> Iterator[chebyshev.Step]:
        for step in chebyshev.steps_of(product, probes, time, self._bandwidth, self._team):
            self._flow.products += len(step.moments)
            yield step
