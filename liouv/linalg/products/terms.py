"""An operator's terms, indexed by the factors that they do not commute with."""

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.linalg.products.records import MAX_OTHERS
from liouv.runtime.kernels.jit import inline, kernel


class TermTable:
    """A real operator A, indexed for [A, O] / i or, with `anticommutator`, for {A, O}.

    For every factor it lists the terms that could give a product with a string holding that
    factor, largest first. A term far from a string commutes with it, unless both have odd
    fermion parity. Then, and for anticommutators, every term is tried.
    """

    def __init__(self, operator: Combination, site_count: int, anticommutator: bool) -> None:
        if len(operator) >= MAX_OTHERS:
            raise ValueError(f"an operator may have {MAX_OTHERS:,} terms, not {len(operator):,}")
        # This order depends on the terms alone, not on how they were listed.
        order = np.argsort(operator.strings.fingerprints)
        order = order[np.argsort(-np.abs(operator.coefficients[order]), kind="stable")]
        self.operator = operator.take(order)
        self.strings, self.coefficients = self.operator.strings, self.operator.coefficients
        self.magnitudes = np.abs(self.coefficients)
        self.anticommutator = anticommutator
        self.local = not anticommutator and not self.strings.odd.any()
        self.site_count = site_count
        self.starts, self.terms, self._squares = _index_terms(
            self.strings.offsets,
            self.strings.factors,
            self.magnitudes,
            site_count,
            self.strings.fermionic,
        )

    def visits(self, strings: Strings) -> int:
        """An upper bound on the number of products with `strings`."""
        if not self.local:
            return len(strings) * len(self.strings)
        return _visits(self.starts, strings.factors)

    def visit_counts(self, strings: Strings) -> tuple[np.ndarray, np.ndarray]:
        """Magnitudes of terms, and how often `strings` visit each."""
        if not self.local:
            return self.magnitudes, np.full(len(self.magnitudes), float(len(strings)))
        terms, counts = _visit_counts(self.starts, self.terms, strings.factors)
        return self.magnitudes[terms], counts

    def rough_norms(self, strings: Strings) -> np.ndarray:
        """An upper bound on the squared norm of each string's image, cheap and usually close."""
        if not self.local:
            return np.full(len(strings), 4 * self.coefficients @ self.coefficients)
        return 4 * _sum_over_factors(strings.offsets, strings.factors, self._squares)


@inline
def clash(first: int, second: int, fermionic: bool) -> int:
    """One site's share of the parity that says whether an even term anticommutes."""
    if fermionic:
        common = first & second
        return (common ^ (common >> 1)) & 1
    return ((first >> 1) & second ^ (second >> 1) & first) & 1


@kernel
def _index_terms(
    offsets: np.ndarray,
    factors: np.ndarray,
    coefficients: np.ndarray,
    site_count: int,
    fermionic: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each possible factor, the terms that clash with it and the sum of their squares."""
    starts = np.zeros(4 * site_count + 2, np.int64)
    for factor in factors:
        for letter in range(1, 4):
            starts[(factor & ~3) + letter + 2] += clash(factor & 3, letter, fermionic)
    for key in range(1, len(starts)):
        starts[key] += starts[key - 1]
    terms = np.empty(starts[-1], np.int32)
    squares = np.zeros(4 * site_count)
    for term in range(len(coefficients)):
        for factor in factors[offsets[term] : offsets[term + 1]]:
            for letter in range(1, 4):
                if clash(factor & 3, letter, fermionic):
                    key = (factor & ~3) + letter
                    terms[starts[key + 1]] = term
                    starts[key + 1] += 1
                    squares[key] += coefficients[term] ** 2
    return starts[:-1], terms, squares


@kernel
def _visit_counts(
    starts: np.ndarray, terms: np.ndarray, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The terms that some `factors` clash with, and how many of those each entry meets."""
    uses = np.zeros(len(starts) - 1)
    for factor in factors:
        uses[factor] += 1
    visited = np.empty(len(terms), np.int32)
    counts = np.empty(len(terms))
    total = 0
    for key in range(len(uses)):
        if uses[key]:
            for k in range(starts[key], starts[key + 1]):
                visited[total] = terms[k]
                counts[total] = uses[key]
                total += 1
    return visited[:total], counts[:total]


@kernel
def _sum_over_factors(offsets: np.ndarray, factors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each string, the sum of `values` at its factors."""
    totals = np.zeros(len(offsets) - 1)
    for row in range(len(totals)):
        for k in range(offsets[row], offsets[row + 1]):
            totals[row] += values[factors[k]]
    return totals


@kernel
def _visits(starts: np.ndarray, factors: np.ndarray) -> int:
    """How many terms the `factors` clash with, counted once for each factor."""
    total = 0
    for factor in factors:
        total += starts[factor + 1] - starts[factor]
    return total
