"""Following an operator in one basis, in the three ways that generators of motion call for."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from liouv.algebra.combination import Combination
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.assembly.rows import Csr, DividedRows
from liouv.linalg.products.generator import Generator
from liouv.linalg.solvers.backend import Backend, Matrix, Product
from liouv.linalg.symmetry.orbits import Orbits
from liouv.runtime.ranks.layout import Layout
from liouv.search.kinds.dynamics import chebyshev
from liouv.search.objective.terms import Footprint

_LEAST_BAND = 1e-3  # of the couplings, for a basis in which nothing moves
_ROUNDING = 1e-13  # of the weight, in one period


@dataclass(kw_only=True)
class Motion:
    """What moves, and by which `generator`.

    Attributes
    ----------
    noiseless
        The generator without the noise that comes with each of its steps, if there is any.
    operators, state
        Whole, and in the generator's strings. The first is A. A `state` is Σ s_j σᶻ_j, and stands
        for the product state with those signs.
    coupling, horizon
        The rate at which sites act on each other, and the time for which strings are chosen.
    products_per_time, products
        With the generator: a forecast for a unit of time, and how many have been made.
    """

    generator: Generator
    orbits: Orbits
    site_count: int
    operators: Sequence[Combination]
    coupling: float
    horizon: float
    products_per_time: float
    noiseless: Generator | None = None
    state: Combination | None = None
    products: int = 0

    @property
    def integrator(self) -> type["Integrator"]:
        if self.generator.is_discrete:
            return Powers
        return OneSeries if self.generator.is_antisymmetric else SeriesInSteps


class Curves(NamedTuple):
    """A row of `values` for each probe; and what `Autocorrelation.spectrum` needs, if it can."""

    values: np.ndarray
    moments: np.ndarray = np.zeros(0)
    bandwidth: float = 0.0


class Integrator(ABC):
    """A motion within a basis, whose orbits are expected to hold some weights. All is collective.

    `probes` has the coefficients of some operators on our orbits as its rows. The first is A.
    """

    # These were chosen on other samples than those that the benchmarks report.
    rounds: int  # in which strings are chosen, at most, for each size
    safety: tuple[float, float]  # on the differences from half the basis, and from the other edge
    seconds_per_string: float  # in one product on one core

    def __init__(self, motion: Motion, basis: Basis, weights: np.ndarray, backend: Backend) -> None:
        self._motion, self._generator, self._backend = motion, motion.generator, backend
        self._basis, self._team = basis, basis.team
        self._project(weights)

    @staticmethod
    @abstractmethod
    def footprint(ranks: int) -> Footprint:
        """That on the square lattice."""

    @staticmethod
    def grid(times: np.ndarray, count: int) -> np.ndarray:
        """The `times`, unless some mean nothing, and then so many even steps up to the latest."""
        return np.append(times, np.linspace(0, np.abs(times).max(), count))

    @abstractmethod
    def weights(self, probes: sparse.csr_array, time: float) -> np.ndarray:
        """The mean square of A's coefficient on each of our orbits, up to half a `time` or more."""

    @abstractmethod
    def curves(self, probes: sparse.csr_array, times: np.ndarray, reach: float) -> Curves:
        """⟨A(t), B⟩ for each probe B, with moments of C up to the time `reach`."""

    @abstractmethod
    def opposite(self, probes: sparse.csr_array, times: np.ndarray) -> Curves:
        """After `curves`: the same with an edge that errs the other way."""

    @abstractmethod
    def cut_down(self, kept: np.ndarray, basis: Basis, weights: np.ndarray) -> None:
        """To the `basis` of our `kept` orbits, which hold these `weights`."""

    def made_exact(self, probes: sparse.csr_array, time: float) -> bool:
        """For a basis that nothing seems to leave: whether nothing is now lost up to a `time`."""
        return True

    def close(self) -> None:
        return

    @abstractmethod
    def _project(self, weights: np.ndarray) -> None: ...


class _Exponential(Integrator):
    """Of one matrix, which reflects what would leave the basis. The opposite edge absorbs it."""

    rounds, safety = 2, (2.0, 1.25)
    _matrix: Matrix
    _found_bandwidth = 0.0

    def cut_down(self, kept: np.ndarray, basis: Basis, weights: np.ndarray) -> None:
        parts = self._generator.parts
        unknowns = np.add.outer(parts * kept, range(parts)).ravel()
        layout = Layout.of(len(unknowns), self._team)
        self._matrix = self._backend.cut_down(self._matrix, unknowns, layout, square=True)
        self._basis, self._found_bandwidth = basis, 0.0

    def close(self) -> None:
        self._matrix.close()

    def _project(self, weights: np.ndarray) -> None:
        rows = self._generator.projected(self._basis, weights)
        lengths, columns = np.diff(rows.indptr), rows.indices.astype(np.int32, copy=False)
        layout = Layout.of(len(lengths), self._team)
        divided = DividedRows.of(Csr.from_lengths(lengths, columns, rows.data), layout)
        self._matrix = self._backend.matrix(divided, "L_H")

    @property
    def _bandwidth(self) -> float:
        if not self._found_bandwidth:
            angles = (self._basis.keys >> np.uint64(40)).astype(float)
            noise = np.sin(np.add.outer(angles, range(self._generator.parts))).ravel()
            found = chebyshev.bandwidth_of(self._matrix, noise, self._team)
            self._found_bandwidth = max(found, _LEAST_BAND * self._motion.coupling)
        return self._found_bandwidth

    def _leaks(self) -> np.ndarray:
        return np.repeat(self._generator.leak_rates(self._basis), self._generator.parts)

    def _by_orbit(self, weights: np.ndarray) -> np.ndarray:
        return weights.reshape(-1, self._generator.parts).sum(axis=1)


class OneSeries(_Exponential):
    """For an antisymmetric generator, one series of Chebyshev polynomials gives all times."""

    seconds_per_string = 1.4e-8

    @staticmethod
    def footprint(ranks: int) -> Footprint:
        return Footprint(bytes=1200, entries=30)

    def weights(self, probes: sparse.csr_array, time: float) -> np.ndarray:
        return self._by_orbit(self._series(probes[[0]], time, time).weights)

    def curves(self, probes: sparse.csr_array, times: np.ndarray, reach: float) -> Curves:
        series = self._series(probes, abs(times).max(), reach)
        return Curves(series.at(times), series.own, series.bandwidth)

    def opposite(self, probes: sparse.csr_array, times: np.ndarray) -> Curves:
        (start, others), latest = self._vectors(probes), abs(times).max()
        series = chebyshev.absorbed_series(
            self._matrix, start, others, latest, self._bandwidth, self._leaks(), self._team
        )
        self._motion.products += series.products
        return Curves(series.at(times), series.own, series.bandwidth)

    def _series(self, probes: sparse.csr_array, time: float, reach: float) -> chebyshev.Series:
        series = chebyshev.series_of(
            self._matrix, *self._vectors(probes), time, reach, self._bandwidth, self._team
        )
        self._found_bandwidth = series.bandwidth
        self._motion.products += series.products
        return series

    def _vectors(self, probes: sparse.csr_array) -> tuple[np.ndarray, chebyshev.Probes]:
        even, odd = (self._generator.on_unknowns(probes, odd) for odd in (False, True))
        return even[[0]].toarray()[0], (even[1:], odd[1:]) if probes.shape[0] > 1 else None


class SeriesInSteps(_Exponential):
    """For a generator with any spectrum."""

    seconds_per_string = 6e-8

    @staticmethod
    def footprint(ranks: int) -> Footprint:
        return Footprint(bytes=2000, entries=70)

    @staticmethod
    def grid(times: np.ndarray, count: int) -> np.ndarray:
        if (first := times.min()) < 0:
            raise ValueError(f"noise acts forward in time, so the time {first:g} has no value")
        return Integrator.grid(times, count)

    def weights(self, probes: sparse.csr_array, time: float) -> np.ndarray:
        start = self._generator.on_unknowns(probes[[0]])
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
        for step in self._steps(product, self._generator.on_unknowns(probes), times.max()):
            inside = (step.begin <= times) & (times <= step.end)
            if inside.any():
                values[:, inside] = step.at(times[inside])
        return Curves(values)

    def _steps(
        self, product: Product, probes: sparse.csr_array, time: float
    ) -> Iterator[chebyshev.Step]:
        for step in chebyshev.steps_of(product, probes, time, self._bandwidth, self._team):
            self._motion.products += len(step.moments)
            yield step


class Powers(Integrator):
    """Step by step, losing what leaves the basis. The opposite edge scales up what is left."""

    rounds, safety, seconds_per_string = 1, (1.5, 0.7), 5e-7

    @staticmethod
    def footprint(ranks: int) -> Footprint:
        return Footprint(bytes=ranks * 6000, entries=1)

    @staticmethod
    def grid(times: np.ndarray, count: int) -> np.ndarray:
        if len(wrong := times[(times < 0) | (times != times.round())]):
            raise ValueError(f"a circuit's times count whole periods from 0, unlike {wrong[0]}")
        return Integrator.grid(times, count).round()

    def weights(self, probes: sparse.csr_array, time: float) -> np.ndarray:
        count = math.ceil(time)
        squares = (vector**2 for vector in self._vectors(probes, count))
        return sum(squares, np.zeros(1)) / (count + 1)

    def curves(self, probes: sparse.csr_array, times: np.ndarray, reach: float) -> Curves:
        self._values, self._shares = self._followed(probes, math.ceil(reach))
        return Curves(self._values[:, times.astype(int)], self._values[0].copy())

    def opposite(self, probes: sparse.csr_array, times: np.ndarray) -> Curves:
        kept = np.cumprod(np.append(1, self._shares))
        values = self._values / np.sqrt(np.maximum(kept, 1e-200))
        return Curves(values[:, times.astype(int)], values[0].copy())

    def cut_down(self, kept: np.ndarray, basis: Basis, weights: np.ndarray) -> None:
        self._basis = basis
        self._project(weights)

    def made_exact(self, probes: sparse.csr_array, time: float) -> bool:
        self._project(self._weights, math.inf)
        return bool(np.all(self._followed(probes, math.ceil(time))[1] > 1 - _ROUNDING))

    def _project(self, weights: np.ndarray, fineness: float = 1.0) -> None:
        """That is put off until it is needed, since a basis may be left before."""
        basis, self._weights = self._basis, weights
        self._step_of = cache(lambda generator: generator.projected(basis, weights, fineness))

    def _followed(self, probes: sparse.csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The probes' values, and the share of the weight that each step keeps in the basis.

        What the noise takes is no loss, so that share is then measured without it.
        """
        rows, noiseless = [], self._motion.noiseless
        for vector in self._vectors(probes, count):
            kept = self._step_of(noiseless)(vector) if noiseless else vector
            rows.append([vector @ vector, kept @ kept, *(probes @ vector)])
        sums = self._team.sum(np.array(rows)).T
        before, after = sums[0, :-1], sums[1, :-1] if noiseless else sums[0, 1:]
        return sums[2:], np.divide(after, before, out=np.ones(count), where=before > 1e-200)

    def _vectors(self, probes: sparse.csr_array, count: int) -> Iterator[np.ndarray]:
        """Our slice of A, at the start and after each of so many steps."""
        vector = probes[[0]].toarray()[0]
        yield vector
        for _ in range(count):
            vector = self._step_of(self._generator)(vector)
            yield vector
        self._motion.products += count
