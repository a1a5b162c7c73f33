"""The part of H that only counts a conserved charge, such as a uniform field.

It commutes with every neutral operator, and so should not matter to one. Yet strings are ranked one
by one, as if its terms did not cancel between them, and a large field then hides the useful ones.
So a search works without that part, and projects what it finds on the neutral operators.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import MAJORANA_B, Strings, X, Y, Z
from liouv.runtime.kernels.jit import inline, kernel

DOMINANT = 4.0  # times the root mean square of the other terms; a smaller part does no harm
_MOST_FLIPS = 12  # of a term that is tested for neutrality, which takes 2 to this power strings
_ROUNDING = 1e-14  # of an operator's norm
_TO_LADDERS = np.array([[1, -1j], [1, 1j]]) / np.sqrt(2)  # from X and Y, or from two Majoranas


@dataclass(frozen=True, eq=False)
class Charges:
    """Groups of sites, of which each keeps its total σᶻ or its number of fermions.

    Attributes
    ----------
    codes
        For each site, a random integer that stands for the energy of a particle there; or 0.
    part, left
        Terms of H that are a function of those totals: what a search subtracts, and what it keeps.
    """

    codes: np.ndarray
    part: Combination
    left: Combination

    @classmethod
    def of(cls, terms: Combination, neutral: Sequence[Combination], sites: int) -> "Charges | None":
        """The groups whose part dominates the `terms` of H, and that leave the `neutral` alone."""
        groups = clusters_of(terms.strings, terms.strings.is_flip, sites)
        part = _dominant_part(terms, groups)
        if not len(part):
            return None
        # One more site leaves room for a unitary's marker, in a group of its own.
        groups = np.append(groups, groups.max() + 1)
        # A particle may move between two groups at no cost if their parts are the same.
        sums = np.bincount(
            part.strings.factor_sites,
            np.repeat(part.coefficients, part.strings.lengths),
            len(groups),
        )
        random = np.random.default_rng(0).integers(1, 2**62, len(groups))
        codes = random[np.unique(sums, return_inverse=True)[1]] * (sums != 0)
        for operator in (terms, *neutral):
            codes *= ~np.isin(groups, groups[cls(codes, part, part)._charged_sites(operator)])
        kept = part.strings.sum_over_factors(codes[part.strings.factor_sites] != 0)
        if not kept.any():
            return None
        # As much as one hop stays in H, which keeps a search from straying to charged operators.
        part, is_hop = part.where(kept), terms.strings.sum_over_factors(terms.strings.is_flip) > 0
        hop = np.median(np.abs(terms.coefficients[is_hop]))
        share = min(0.5, hop / np.abs(part.coefficients).max())
        return cls(codes, part.scaled(1 - share), part.scaled(share))

    def projected(self, piece: Combination) -> Combination:
        """The neutral part of a plain operator, which has more strings.

        Only strings that differ in X and Y alone are mixed, and one rank holds all of those.
        """
        flips = piece.strings.sum_over_factors(self._flips(piece.strings))
        parts = [piece.where(flips == 0)]
        for count in np.unique(flips[flips > 0]).tolist():
            parts.append(self._with_flips(piece.where(flips == count), count))
        return Combination.join(parts)

    def _charged_sites(self, operator: Combination) -> np.ndarray:
        """The sites that a whole operator flips in a way that changes a total, or may do so."""
        flips = operator.strings.sum_over_factors(self._flips(operator.strings))
        untested = operator.strings.take(np.flatnonzero(flips > _MOST_FLIPS))
        tested = operator.where((flips > 0) & (flips <= _MOST_FLIPS))
        left = Combination.sum([tested, self.projected(tested).scaled(-1.0)])
        rounding = 10 * _ROUNDING * np.abs(tested.coefficients).max(initial=0)
        charged = Strings.join([untested, left.where(np.abs(left.coefficients) > rounding).strings])
        return charged.factor_sites[self._flips(charged)]

    def _flips(self, strings: Strings) -> np.ndarray:
        return strings.is_flip & (self.codes[strings.factor_sites] != 0)

    def _with_flips(self, piece: Combination, count: int) -> Combination:
        """`projected`, for strings that each flip `count` sites of the groups."""
        strings, weights = piece.strings, 2 ** np.arange(count)[::-1]
        second = MAJORANA_B if strings.fermionic else Y
        is_flip = self._flips(strings)
        patterns = (strings.letters[is_flip] == second).reshape(-1, count) @ weights

        # A block has the strings that are alike once every flip is written as X.
        alike, blocks = strings.with_letters(np.where(is_flip, X, strings.letters)).distinct()
        table = np.zeros((len(alike), 2**count), complex)
        table[blocks, patterns] = piece.coefficients

        # In ladder strings, each flip raises or lowers the total of its group.
        bits = np.arange(2**count)[:, None] // weights % 2
        codes = self.codes[alike.factor_sites[self._flips(alike)]].reshape(-1, count)
        table = _on_each_flip(_TO_LADDERS, table, count)
        table *= codes @ (1 - 2 * bits.T) == 0
        table = _on_each_flip(_TO_LADDERS.conj().T, table, count).real

        sizes = np.abs(table)
        blocks, patterns = np.nonzero(sizes > _ROUNDING * sizes.max(axis=1, keepdims=True))
        kept = alike.take(blocks)
        letters = kept.letters
        letters[self._flips(kept)] = np.where(bits[patterns], second, X).ravel()
        return Combination(kept.with_letters(letters), table[blocks, patterns])


def commute_with_all(strings: Strings) -> np.ndarray:
    """Which terms commute with every other, as a parity does.

    Such a term commutes with any product of the others, and each other term fails that for half of
    the products. So 64 random products decide, one in each bit of a word.
    """
    words = np.random.default_rng(0).integers(2**64, size=len(strings), dtype=np.uint64)
    rows, letters = strings.factor_rows, strings.letters
    sites = strings.renumbered(strings.sites).factor_sites
    having = np.zeros((4, len(strings.sites)), np.uint64)
    np.bitwise_xor.at(having, (letters, sites), words[rows])
    with_x, with_z = having[X] ^ having[Y], having[Z] ^ having[Y]

    # An X anticommutes with a Z, but even products of Majoranas do so where they share one.
    against = np.zeros_like(having)
    against[X], against[Z] = (with_x, with_z) if strings.fermionic else (with_z, with_x)
    against[Y] = with_x ^ with_z
    signs = np.zeros(len(strings), np.uint64)
    np.bitwise_xor.at(signs, rows, against[letters, sites])
    return signs == 0


def clusters_of(strings: Strings, joins: np.ndarray, sites: int) -> np.ndarray:
    """For each site, its cluster's number. A string joins the sites of its factors in `joins`."""
    return _clusters(strings.offsets, strings.factor_sites, joins, sites)


def _dominant_part(terms: Combination, groups: np.ndarray) -> Combination:
    """The powers of each group's total, as far as H holds them, if they outweigh the rest."""
    strings, sizes = terms.strings, np.bincount(groups)
    first = groups[strings.factor_sites[strings.offsets[:-1]]]
    is_foreign = groups[strings.factor_sites] != np.repeat(first, strings.lengths)
    counts_one_group = strings.sum_over_factors(strings.is_flip | is_foreign) == 0
    part = np.zeros(len(terms))
    # The total has a term on every site, its square one on every pair, and so on.
    for length in np.unique(strings.lengths[counts_one_group]):
        rows = np.flatnonzero(counts_one_group & (strings.lengths == length))
        complete = np.bincount(first[rows], minlength=len(sizes))
        has_all = complete > 1
        for group in np.flatnonzero(has_all):
            has_all[group] = complete[group] == math.comb(sizes[group], length)
        rows = rows[has_all[first[rows]]]
        rows = rows[np.lexsort((terms.coefficients[rows], first[rows]))]
        medians = np.searchsorted(first[rows], first[rows]) + complete[first[rows]] // 2
        part[rows] = terms.coefficients[rows[medians]]
    rest = np.bincount(first, (terms.coefficients - part) ** 2, len(sizes)) / sizes
    return Combination(strings, part).where(part**2 > DOMINANT**2 * rest[first])


def _on_each_flip(matrix: np.ndarray, table: np.ndarray, count: int) -> np.ndarray:
    """Apply the Kronecker power of a 2 × 2 matrix to each row."""
    for flip in range(count):
        table = matrix @ table.reshape(-1, 2, 2**flip)
    return table.reshape(-1, 2**count)


@inline
def _first_site(parents: np.ndarray, site: int) -> int:
    while parents[site] != site:
        parents[site] = parents[parents[site]]
        site = parents[site]
    return site


@kernel
def _clusters(offsets: np.ndarray, sites: np.ndarray, joins: np.ndarray, count: int) -> np.ndarray:
    """By union and find. SciPy's graphs would take 1% of a small search just to be built."""
    parents, numbers, found = np.arange(count), np.empty(count, np.int64), 0
    for row in range(len(offsets) - 1):
        root = -1
        for k in range(offsets[row], offsets[row + 1]):
            if joins[k]:
                other = _first_site(parents, sites[k])
                root = other if root < 0 else root
                parents[max(root, other)] = min(root, other)
                root = min(root, other)
    for site in range(count):
        numbers[site] = found if parents[site] == site else numbers[parents[site]]
        found += parents[site] == site
    return numbers
