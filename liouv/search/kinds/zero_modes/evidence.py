"""What a finished search shows of a zero mode: how its error fell, and where it lives."""

import math
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from liouv.algebra.operator import Operator, arrays_of
from liouv.algebra.weights import site_weights
from liouv.circuits.circuit import Circuit, terms_behind
from liouv.lattice.graphs import interaction_graph, term_sites
from liouv.results.result import Figures, Result
from liouv.runtime.ranks.team import Team
from liouv.search.calls.penalties import violation
from liouv.search.objective.numbering import Numbering

_NEGLIGIBLE = 1e-6  # of the error: a smaller weight has no bearing on it
_LARGEST_RESIDUAL = 4.0  # of a normalised operator under a circuit
_FELT_AT_EDGE = 0.01  # of the largest weight on a site


@dataclass(frozen=True)
class Place:
    """Where an operator lives, on the graph of H's terms.

    Attributes
    ----------
    site, scale
        The site of largest weight, and 4 Σ c² over the terms of H that act on it.
    far_weight
        The weight on the half of the system that is farther from `site`.
    has_edge, at_edge
        Whether any site has fewer neighbours than most, and whether the operator is felt on one.
    """

    site: int
    scale: float
    far_weight: float
    has_edge: bool
    at_edge: bool


@dataclass(frozen=True)
class Stage:
    """A normalised operator, its error without units, and the number of sites it reaches."""

    operator: Operator
    error: float
    reach: int


def place_of(operator: Operator, subject: Operator | Circuit) -> Place:
    hamiltonian = terms_behind(subject)
    graph = interaction_graph(hamiltonian)
    sites, held = site_weights(operator)
    weights = np.zeros(len(graph))
    weights[np.isin(graph.sites, sites)] = held[np.isin(sites, graph.sites)]
    peak = int(np.argmax(weights >= weights.max() * (1 - 1e-6)))
    squares = np.abs(arrays_of(hamiltonian)[1]) ** 2
    distances = graph.distances(graph.sites[[peak]], graph.sites)[0]
    outwards = np.lexsort((-weights, distances))
    neighbours = np.bincount(graph.positions(graph.bonds).ravel(), minlength=len(graph))
    most = _LARGEST_RESIDUAL if isinstance(subject, Circuit) else math.inf
    edge = neighbours < np.median(neighbours)
    return Place(
        site=int(graph.sites[peak]),
        scale=min(float(4 * (term_sites(hamiltonian).T @ squares)[peak]), most),
        far_weight=float(weights[outwards[(len(graph) + 1) // 2 :]].sum()),
        has_edge=bool(edge.any()),
        at_edge=bool(weights[edge].sum() >= _FELT_AT_EDGE * weights[peak]),
    )


class Stages:
    """The stages by which a search came to its operator, `last`."""

    def __init__(self, result: Result, scale: float) -> None:
        self._result, self._scale = result, scale
        self._records = result.history[: result.index]
        # An estimated binarity counts against the mode: high at the end, and low before it.
        error = self._error(result, +2)
        self._least_weight = _NEGLIGIBLE * min(error, 1)
        self._other_terms = error - result.commutator_norm / scale
        self.last = Stage(result.operator, error, self._reach(result.operator))

    def recorded(self, share: float) -> Stage | None:
        """The last minimisation that had at most this share of the final reach, if any had."""
        count = bisect_right(
            self._records, share * self.last.reach, key=lambda past: self._reach(past.operator)
        )
        if not count:
            return None
        record = self._records[count - 1]
        return Stage(record.operator, self._error(record, -2), self._reach(record.operator))

    def truncated(self, share: float) -> Stage | None:
        """The largest terms of the final operator that have at most this share of its reach."""
        whole = self.last.operator
        count = bisect_right(
            range(1, len(whole)),
            share * self.last.reach,
            key=lambda count: self._reach(whole.largest(count)),
        )
        if not count:
            return None
        part = whole.largest(count) / whole.largest(count).norm()
        error = self._commutator_norm(part) / self._scale + self._other_terms
        return Stage(part, error, self._reach(part))

    def exponent(self, earlier: Stage) -> float:
        """The p with which the error fell as reach⁻ᵖ since `earlier`."""
        fall = max(earlier.error, 1e-300) / max(self.last.error, 1e-300)
        return math.log(fall) / math.log(self.last.reach / earlier.reach)

    def overlap(self, earlier: Stage) -> float:
        """The squared overlap of `earlier` with the final operator."""
        return float(abs(earlier.operator.inner(self.last.operator)) ** 2)

    def last_doubling(self, size: int) -> float:
        """The factor by which the error fell while the basis grew from half of `size`."""
        smaller = [past for past in self._records if past.basis_size <= math.ceil(size / 2)]
        if not smaller:
            return math.inf
        return self._error(smaller[-1], -2) / max(self.last.error, 1e-300)

    def _error(self, figures: Figures, deviations: float) -> float:
        binarity = max(0.0, figures.binarity + deviations * figures.binarity_error)
        penalties = violation(figures, self._result.parameters)
        residual = max(0.0, figures.commutator_norm + deviations / 2 * figures.commutator_error)
        return residual / self._scale + binarity + penalties

    def _commutator_norm(self, operator: Operator) -> float:
        subject = self._result.hamiltonian
        numbering = Numbering([subject, operator])
        generator = numbering.generator(subject, self._result.quasienergy)
        return generator.norm(numbering.encode(operator), Team()).value

    def _reach(self, operator: Operator) -> int:
        return int(np.count_nonzero(site_weights(operator)[1] > self._least_weight))
