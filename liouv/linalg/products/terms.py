"""An operator's terms, indexed by the factors that they do not commute with."""

import numpy as np
from numba.extending import register_jitable

from liouv.algebra.combination import Combination
from liouv.algebra.strings import (
    Strings,
    factor_of,
    fingerprint_of,
    is_odd,
    letter_of,
    site_of,
    site_swap,
    take_runs,
)
from liouv.linalg.products.records import MAX_OTHERS
from liouv.runtime.kernels.jit import kernel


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
        strings = operator.strings
        self.operator, self.strings, self.coefficients = operator, strings, operator.coefficients
        self.magnitudes = np.abs(self.coefficients)
        rivals = _RIVALS[strings.fermionic]
        self.starts, self.terms = _index_terms(strings.offsets, strings.factors, site_count, rivals)
        self._squares = np.full(4 * site_count, -1.0)  # of each list's terms, once it is in order

    def order_all(self) -> np.ndarray:
        """For each place in the lists, the sum of the squares from there to its list's end.

        It spares a large table the sorting of each list, unless that was left `as_listed`.
        """
        tails = _tails(self.starts, self.terms, self.magnitudes)
        self._squares = np.where(np.diff(self.starts), np.append(tails, 0)[self.starts[:-1]], 0.0)
        return tails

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
        uses = np.bincount(strings.factors)
        used = np.flatnonzero(uses)
        offsets, terms = take_runs(self.starts, self.terms, used)
        return self.magnitudes[terms], uses[used].astype(float).repeat(np.diff(offsets))

    def rough_norms(self, strings: Strings) -> np.ndarray:
        """An upper bound on the squared norm of each string's image, cheap and usually close."""
        if not self.local:
            return np.full(len(strings), 4 * self.coefficients @ self.coefficients)
        self.visits(strings)
        return 4 * strings.sum_over_factors(self._squares.take(strings.factors))


@register_jitable
def clash(first: int, second: int, fermionic: bool) -> int:
    """For two letters on one site, their share of the parity that makes even terms anticommute."""
    if fermionic:
        return is_odd(first & second)
    return site_swap(first, second) ^ site_swap(second, first)


def _rivals(fermionic: bool) -> np.ndarray:
    """Row l - 1 holds the two letters that the letter l clashes with."""
    return np.array([[b for b in (1, 2, 3) if clash(a, b, fermionic)] for a in (1, 2, 3)])


_RIVALS = {fermionic: _rivals(fermionic) for fermionic in (False, True)}


@kernel
def _index_terms(
    offsets: np.ndarray, factors: np.ndarray, site_count: int, rivals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each possible factor, the terms that clash with it: where they start, and those."""
    # A counting sort. The starts are stored one place late, and filling the lists moves them up.
    starts = np.zeros(4 * site_count + 2, np.int64)
    for factor in factors:
        for side in range(2):
            rival = factor_of(site_of(factor), rivals[letter_of(factor) - 1, side])
            starts[np.uint64(rival + 2)] += 1
    for k in range(1, len(starts)):
        starts[k] += starts[k - 1]
    terms = np.empty(starts[-1], np.int32)
    for term in range(len(offsets) - 1):
        for k in range(np.uint64(offsets[term]), np.uint64(offsets[term + 1])):
            for side in range(2):
                rival = factor_of(site_of(factors[k]), rivals[letter_of(factors[k]) - 1, side])
                terms[np.uint64(starts[np.uint64(rival + 1)])] = term
                starts[np.uint64(rival + 1)] += 1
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
    offsets, factors, magnitudes = operator
    total = 0
    for visitor in visitors:
        begin, end = starts[np.uint64(visitor)], starts[np.uint64(visitor + 1)]
        total += end - begin
        if squares[np.uint64(visitor)] >= 0:
            continue
        listed, prints = terms[begin:end], np.empty(end - begin, np.uint64)
        for k in range(len(listed)):
            prints[k] = fingerprint_of(offsets, factors, listed[k])
        gap = len(listed)
        while gap > 1:  # Shell's sort, which compiles far sooner than NumPy's
            gap = gap // 3 + 1
            for k in range(gap, len(listed)):
                term, word, place = listed[k], prints[k], k
                while place >= gap:
                    size, rival = magnitudes[listed[place - gap]], prints[place - gap]
                    if size > magnitudes[term] or (size == magnitudes[term] and rival < word):
                        break
                    listed[place], prints[place] = listed[place - gap], rival
                    place -= gap
                listed[place], prints[place] = term, word
        squares[visitor] = 0.0
        for k in range(len(listed)):
            squares[visitor] += magnitudes[listed[k]] ** 2
    return total


@kernel
def _tails(starts: np.ndarray, terms: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
    tails = np.empty(len(terms))
    for factor in range(len(starts) - 1):
        total = 0.0
        for k in range(starts[factor + 1] - 1, starts[factor] - 1, -1):
            total += magnitudes[np.uint32(terms[k])] ** 2
            tails[k] = total
    return tails
