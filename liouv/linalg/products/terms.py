"""An operator's terms, indexed by the factors that they do not commute with."""

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings, fingerprint_of
from liouv.linalg.products.records import MAX_OTHERS
from liouv.runtime.kernels.jit import inline, kernel


class TermTable:
    """A real operator A, indexed for [A, O] / i or, with `anticommutator`, for {A, O}.

    For every factor it lists the terms that could give a product with a string holding that
    factor, largest first. A term far from a string commutes with it, unless both have odd
    fermion parity. Then, and for anticommutators, every term is tried.

    Terms are numbered in an order of their own, on which all ranks agree. A rank on its own may
    leave them `as_listed`. A list is sorted when it is first visited, so that terms far from a
    search cost next to nothing.
    """

    def __init__(
        self, operator: Combination, site_count: int, anticommutator: bool, as_listed: bool = False
    ) -> None:
        if len(operator) >= MAX_OTHERS:
            raise ValueError(f"an operator may have {MAX_OTHERS:,} terms, not {len(operator):,}")
        self.anticommutator, self.site_count = anticommutator, site_count
        self.local = not anticommutator and not operator.strings.odd.any()
        if not (as_listed and self.local):
            order = np.argsort(operator.strings.fingerprints)
            order = order[np.argsort(-np.abs(operator.coefficients[order]), kind="stable")]
            operator = operator.take(order)
        self.operator, self.strings, self.coefficients = (
            operator,
            operator.strings,
            operator.coefficients,
        )
        self.magnitudes, strings = np.abs(self.coefficients), self.strings
        self.starts, self.terms = _index_terms(
            strings.offsets, strings.factors, site_count, strings.fermionic
        )
        self._squares = np.full(4 * site_count, -1.0)  # of each list's terms, once it is in order

    def visits(self, strings: Strings) -> int:
        """An upper bound on the number of products with `strings`, whose lists it puts in order."""
        if not self.local:
            return len(strings) * len(self.strings)
        ours = (self.strings.offsets, self.strings.factors, self.magnitudes)
        return _order_lists(self.starts, self.terms, ours, self._squares, strings.factors)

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
        self.visits(strings)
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
    offsets: np.ndarray, factors: np.ndarray, site_count: int, fermionic: bool
) -> tuple[np.ndarray, np.ndarray]:
    """For each possible factor, the terms that clash with it: where they start, and those."""
    rivals = np.zeros((4, 2), np.uint32)  # each letter clashes with two
    for letter in range(1, 4):
        for other in range(1, 4):
            if clash(letter, other, fermionic):
                rivals[letter, 0], rivals[letter, 1] = other, rivals[letter, 0]
    starts = np.zeros(4 * site_count + 2, np.int64)
    for k in range(len(factors)):
        for side in range(2):
            starts[np.uint64((factors[k] & ~3) + rivals[factors[k] & 3, side] + 2)] += 1
    for k in range(1, len(starts)):
        starts[k] += starts[k - 1]
    terms = np.empty(starts[-1], np.int32)
    for term in range(len(offsets) - 1):
        for k in range(np.uint64(offsets[term]), np.uint64(offsets[term + 1])):
            for side in range(2):
                key = np.uint64((factors[k] & ~3) + rivals[factors[k] & 3, side] + 1)
                terms[np.uint64(starts[key])] = term
                starts[key] += 1
    return starts[:-1], terms


@kernel
def _order_lists(
    starts: np.ndarray,
    terms: np.ndarray,
    operator: tuple[np.ndarray, ...],
    squares: np.ndarray,
    visitors: np.ndarray,
) -> int:
    """Sort the lists of some factors by falling size, and sum their squares; their total length.

    Ties go by fingerprint, so that the order of the terms changes no bit of a result.
    """
    (offsets, factors, magnitudes), total = operator, 0
    for visitor in visitors:
        begin, end = starts[np.uint64(visitor)], starts[np.uint64(visitor + 1)]
        total += end - begin
        if squares[np.uint64(visitor)] >= 0:
            continue
        listed, prints, gap = terms[begin:end], np.empty(end - begin, np.uint64), end - begin
        for k in range(len(listed)):
            prints[k] = fingerprint_of(offsets, factors, listed[k])
        while gap > 1:  # Shell's sort
            gap = gap // 3 + 1
            for k in range(gap, len(listed)):
                term, word, place = listed[k], prints[k], k
                while place >= gap:
                    size, rival = magnitudes[listed[place - gap]], prints[place - gap]
                    if size > magnitudes[term] or (size == magnitudes[term] and rival < word):
                        break
                    listed[place], prints[place], place = listed[place - gap], rival, place - gap
                listed[place], prints[place] = term, word
        squares[visitor] = 0.0
        for k in range(len(listed)):
            squares[visitor] += magnitudes[listed[k]] ** 2
    return total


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
