"""`Flow`: a generator of motion, as the growth of a basis and the errors see it.

There is one for Hamiltonians, one for their Lindblad equations and one for circuits. Nothing that
uses a flow asks which it has, and its matrix need be neither antisymmetric nor orthogonal.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.symmetry.orbits import Orbits
from liouv.runtime.ranks.team import Team
from liouv.search.objective.terms import Footprint

UNREACHED = 1e-200  # the weight of a string that the evolution has not come to


class Curves(NamedTuple):
    """A row of `values` for each probe; and what `Autocorrelation.spectrum` needs, if it can."""

    values: np.ndarray
    moments: np.ndarray = np.zeros(0)
    bandwidth: float = 0.0


class Candidates(NamedTuple):
    """Our share of the `best` outside strings, with the weights that they may come to hold.

    So many are `offered` in all, and `leaving` is the sum of their weights.
    """

    best: Combination
    offered: int
    leaving: float


class Projection(ABC):
    """A flow within a basis. Every method is collective.

    `probes` has the coefficients of some operators on our orbits as its rows. The first is A,
    which is the one that moves.
    """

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

    @abstractmethod
    def close(self) -> None: ...

    def made_exact(self, probes: sparse.csr_array, time: float) -> bool:
        """For a basis that nothing seems to leave: whether nothing is now lost up to a `time`."""
        return True


class Flow(ABC):
    """Operators move in strings of its own, whose `orbits` have one coefficient each.

    Attributes
    ----------
    coupling, horizon, rounds
        The rate at which sites act on each other; the time for which strings are chosen; and how
        often they are, at most, for each size.
    products, products_per_time, seconds_per_string
        The products with a matrix so far; and for a forecast, how many a unit of time takes, and
        what each string adds to one of them on one core.
    safety
        The errors are at least so many times the differences from the basis of half the size, and
        from the opposite edge.
    """

    orbits: Orbits
    footprint: Footprint
    site_count: int
    coupling: float
    horizon: float
    rounds: int
    products = 0
    products_per_time: float
    seconds_per_string: float
    safety: tuple[float, float]

    @abstractmethod
    def encode(self, operator: Operator) -> Combination:
        """A whole, Hermitian operator in the flow's strings."""

    @abstractmethod
    def project(self, basis: Basis, weights: np.ndarray, backend: Backend) -> Projection:
        """The `weights` that our orbits are expected to hold tell which entries matter."""

    @abstractmethod
    def candidates(
        self, weighted: Combination, known: np.ndarray, room: int, team: Team
    ) -> Candidates:
        """Where our strings lead, but for the `known` keys; the best fill a `room`. Collective."""

    def check_times(self, times: np.ndarray) -> None:
        """Refuse those that mean nothing."""
        return

    def grid(self, latest: float, count: int) -> np.ndarray:
        """Even steps from 0 to the `latest` time."""
        return np.linspace(0, latest, count)
