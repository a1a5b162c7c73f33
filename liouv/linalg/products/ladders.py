"""[H, ·] on ladder strings."""

from collections.abc import Iterator

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.ladders import (
    DIAGONAL,
    LOWERING,
    MOST_FLIPS,
    RAISING,
    in_ladders,
    without_rounding,
)
from liouv.algebra.strings import Strings, factor_of, letter_of, site_of
from liouv.algebra.turn import representatives, sides_of
from liouv.linalg.products.commutators import nearby_terms
from liouv.linalg.products.records import BATCH, ProductSource, column_of, orbit_key
from liouv.linalg.products.terms import TermTable
from liouv.runtime.kernels.jit import inline, kernel, popcount

# The lower half of a tag, from its end: whether the product is negative, whether it is the adjoint
# of its orbit's representative, which of its σ⁺σ⁻ have become σᶻ and not 1, and the term of H.
NEGATIVE, ADJOINT = 1, 2
_CHOICE_SHIFT, _TERM_SHIFT = 2, 2 + MOST_FLIPS
_MOST_TERMS = 2 ** (32 - _TERM_SHIFT)
# By the term's letter and the string's: the letter that is left, or -1 if the product vanishes;
# whether the product is negative; and whether that depends on the order.
_LEFT = np.array([[0, 1, 2, 3], [1, -1, 0, 1], [2, 0, -1, 2], [3, 1, 2, 0]])
_SIGNS = np.array([[0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0], [0, 0, 1, 0]])
_SWAPS = np.array([[0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 1], [0, 1, 1, 0]])
_ADJOINTS = np.array([0, LOWERING, RAISING, DIAGONAL])


class LadderTerms:
    """H's terms, but for its fields along z. Those give each string its `energies`.

    Attributes
    ----------
    table, coefficients, shifts
        The terms by the factors that they act on; and for each its coefficient, and the energy that
        it adds to a string.
    """

    def __init__(self, hamiltonian: Combination, site_count: int) -> None:
        self.fermionic, self.site_count = hamiltonian.strings.fermionic, site_count
        terms = without_rounding(in_ladders("H", hamiltonian))
        firsts = terms.strings.factors[terms.strings.offsets[:-1]]
        is_field = (terms.strings.lengths == 1) & (letter_of(firsts) == DIAGONAL)
        self._steps = np.zeros((site_count, 4))
        self._steps[site_of(firsts[is_field]), RAISING] = 2 * terms.coefficients[is_field].real
        self._steps[:, LOWERING] = -self._steps[:, RAISING]
        terms = terms.take(np.flatnonzero(~is_field))
        if len(terms) >= _MOST_TERMS:
            raise ValueError(f"H has {len(terms):,} ladder terms, and at most {_MOST_TERMS:,} fit")
        # As for spins, two different letters on one site do not commute.
        plain = Strings(terms.strings.offsets, terms.strings.factors)
        self.table = TermTable(Combination(plain, terms.coefficients), site_count, False)
        self.coefficients, self.shifts = self.table.coefficients, self.energies(self.table.strings)
        singles = Strings(np.arange(4 * site_count + 1), np.arange(4 * site_count))
        self.words = singles.fingerprints  # of each possible factor

    def energies(self, strings: Strings) -> np.ndarray:
        """The E with [fields, string] = E string."""
        return strings.sum_over_factors(self._steps.ravel()[strings.factors])


class LadderProducts(ProductSource):
    """The commutators of the terms with some representatives, of which each rank has its own.

    A record's value is how much of its string's weight the product would come to hold, by second
    order in perturbation theory. `resolution` is the γ within which two energies are alike.
    """

    def __init__(self, terms: LadderTerms, strings: Strings, resolution: float = 1.0) -> None:
        self._terms, self._strings, self._resolution = terms, strings, resolution
        self.expected, self.other_count = terms.table.visits(strings) / 2, len(terms.coefficients)
        self.energies = terms.energies(strings)

    def batches(self) -> Iterator[np.ndarray]:
        return (records for records, _ in self.batches_and_ends())

    def batches_and_ends(self) -> Iterator[tuple[np.ndarray, int]]:
        """Each batch, with the first string that comes after it."""
        terms, table, strings = self._terms, self._terms.table, self._strings
        own = (strings.offsets, strings.factors, sides_of(strings, terms.site_count).fingerprints)
        others = (table.strings.offsets, table.strings.factors)
        index = (table.starts, table.terms, table.magnitudes, np.zeros(len(strings)))
        row, capacity = 0, int(min(2 * self.expected, BATCH)) + 1
        while row < len(strings):
            records, row = _products(
                own, others, index, terms.words, terms.fermionic, row, capacity
            )
            yield records, row

    def values(self, records: np.ndarray) -> np.ndarray:
        """Only for our own records."""
        shifts, sizes = self._terms.shifts, self._terms.table.magnitudes
        return _scores(records, self.energies, shifts, sizes, self._resolution)

    def strings(self, tags: np.ndarray) -> tuple[Strings, np.ndarray]:
        own, others = self._strings, self._terms.table.strings
        offsets, factors = _built(own.offsets, own.factors, others.offsets, others.factors, tags)
        built = Strings(offsets, factors, True)
        return representatives(built, self._terms.site_count), np.ones(len(tags))


@inline
def _pack_tag(string: int, term: int, choice: int, is_adjoint: bool, sign: int) -> int:
    flags = ADJOINT * is_adjoint + NEGATIVE * (sign & 1)
    return (string << 32) | (term << _TERM_SHIFT) | (choice << _CHOICE_SHIFT) | flags


@inline
def term_of(tag: int) -> int:
    return (tag & 0xFFFFFFFF) >> _TERM_SHIFT


@inline
def _word(words: np.ndarray, site: int, letter: int) -> np.uint64:
    return words[np.uint64(factor_of(site, letter))]


@kernel
def _products(
    own: tuple[np.ndarray, ...],
    terms: tuple[np.ndarray, ...],
    index: tuple[np.ndarray, ...],
    words: np.ndarray,
    fermionic: bool,
    a: int,
    capacity: int,
) -> tuple[np.ndarray, int]:
    """The strings of [term, string], which is ±2 times each, from string `a` on; and the next.

    On one site, Z σ± = ±σ± = -σ± Z and σ±σ∓ = 1 ± Z. The two orders of a product differ by a sign
    for each Z that is met or made in this way, and for fermions by one more for each σ±σ∓.
    """
    offsets, factors, fingerprints = own
    term_offsets, term_factors = terms
    letters = np.zeros(len(words) // 4, np.uint8)  # of the current string, by site
    met = np.empty(MOST_FLIPS, np.uint64)  # the word of Z on each site where σ⁺ meets σ⁻
    seen_by = np.zeros(len(term_offsets), np.uint32)
    nearby = np.empty_like(seen_by)
    records, count = np.empty((capacity + 2**MOST_FLIPS, 2), np.int64), 0
    while a < len(offsets) - 1 and count < capacity:
        string, own_flips = factors[offsets[a] : offsets[a + 1]], 0
        for factor in string:
            letters[np.uint64(site_of(factor))] = letter_of(factor)
            own_flips += letter_of(factor) != DIAGONAL
        for j in nearby[: nearby_terms(string, a, index, seen_by, nearby)]:
            plain, image = fingerprints[a, 0], fingerprints[a, 1]
            flips, vanishes = own_flips, False
            negative = swaps = meetings = lowered = 0
            for k in range(np.uint64(term_offsets[j]), np.uint64(term_offsets[j + 1])):
                site, theirs = site_of(term_factors[k]), letter_of(term_factors[k])
                ours = np.int64(letters[np.uint64(site)])
                left = _LEFT[theirs, ours]
                if left < 0:
                    vanishes = True
                    break
                plain ^= _word(words, site, ours) ^ _word(words, site, left)
                image ^= _word(words, site, _ADJOINTS[ours]) ^ _word(words, site, _ADJOINTS[left])
                negative += _SIGNS[theirs, ours]
                swaps += _SWAPS[theirs, ours]
                if fermionic and theirs != DIAGONAL:  # it passes our fermions on earlier sites
                    flips += 1
                    for factor in string:
                        negative += (site_of(factor) < site) & (letter_of(factor) != DIAGONAL)
                if ours * theirs == RAISING * LOWERING:
                    met[meetings] = _word(words, site, DIAGONAL)
                    lowered |= (theirs == LOWERING) << meetings
                    meetings += 1
            if vanishes:
                continue
            if count + 2**MOST_FLIPS > len(records):
                records = np.concatenate((records, records))
            swaps += meetings if fermionic else 0
            for choice in range(1 << meetings):  # a bit for each meeting that gives Z, and not 1
                if (swaps + popcount(choice)) % 2 == 0:  # the two orders cancel
                    continue
                made = np.uint64(0)
                for place in range(meetings):
                    made ^= met[place] * np.uint64((choice >> place) & 1)
                is_adjoint = (image ^ made) < (plain ^ made)
                sign = negative + popcount(choice & lowered)
                if fermionic:  # the adjoint of k fermions has the sign of k (k - 1) / 2
                    sign += is_adjoint * (flips // 2 + meetings)
                records[count, 0] = orbit_key(plain ^ made, image ^ made)
                records[count, 1] = _pack_tag(a, np.int64(j), choice, is_adjoint, sign)
                count += 1
        for factor in string:
            letters[np.uint64(site_of(factor))] = 0
        a += 1
    return records[:count], a


@kernel
def _built(
    offsets: np.ndarray,
    factors: np.ndarray,
    term_offsets: np.ndarray,
    term_factors: np.ndarray,
    tags: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and factors of the products that some tags name."""
    room = 0
    for tag in tags:
        a, j = column_of(tag), term_of(tag)
        room += offsets[a + 1] - offsets[a] + term_offsets[j + 1] - term_offsets[j]
    ends, built = np.zeros(len(tags) + 1, np.int64), np.empty(room, np.int64)
    count, beyond = 0, 2**62
    for row, tag in enumerate(tags):
        a, j, choice = column_of(tag), term_of(tag), tag >> _CHOICE_SHIFT
        i, k = offsets[a], term_offsets[j]
        while i < offsets[a + 1] or k < term_offsets[j + 1]:
            our_site = site_of(factors[i]) if i < offsets[a + 1] else beyond
            their_site = site_of(term_factors[k]) if k < term_offsets[j + 1] else beyond
            site = min(our_site, their_site)
            ours = letter_of(factors[i]) if our_site == site else 0
            theirs = letter_of(term_factors[k]) if their_site == site else 0
            i += our_site == site
            k += their_site == site
            left = _LEFT[theirs, ours]
            if ours * theirs == RAISING * LOWERING:
                left = DIAGONAL if choice & 1 else 0
                choice >>= 1
            built[count] = factor_of(site, left)
            count += left != 0
        ends[row + 1] = count
    return ends, built[:count]


@kernel
def _scores(
    records: np.ndarray,
    energies: np.ndarray,
    shifts: np.ndarray,
    sizes: np.ndarray,
    resolution: float,
) -> np.ndarray:
    """L_ba² [1 / (E_b² + γ²) + f / ((E_b - E_a)² + γ²)], for string a and its product b.

    The first part follows a's slow motion. The second follows a's own oscillation, of which a far
    smaller share f is excited if E_a is large.
    """
    scores, square = np.empty(len(records)), resolution**2
    for k in range(len(records)):
        ours, j = energies[column_of(records[k, 1])], term_of(records[k, 1])
        share = 0.02 + 1 / (1 + ours**2 / (180 * square))
        slow, oscillating = (
            1 / ((ours + shifts[j]) ** 2 + square),
            share / (shifts[j] ** 2 + square),
        )
        scores[k] = sizes[j] ** 2 * (slow + oscillating)
    return scores
