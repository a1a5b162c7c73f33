"""Ladder strings: products of √2 σ⁺, √2 σ⁻ and σᶻ, or of √2 c†, √2 c and 2n - 1.

They are orthonormal, and fields along z act on each by a number. Their `Strings` have the letters
below and are marked as fermionic, since the quarter turn of Majoranas swaps the first two letters.
So it takes a ladder string to its adjoint, and its orbits and keys serve here too.
"""

import itertools

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.labels import format_labels
from liouv.algebra.operator import arrays_of, from_arrays
from liouv.algebra.strings import POWERS_OF_I, Strings, X

RAISING, LOWERING, DIAGONAL = 1, 2, 3
MOST_FLIPS = 8  # of one term, which has 2 to this power ladder strings
_ROUNDING = 1e-14


def in_ladders(what: str, operator: Combination) -> Combination:
    """The same operator, with complex coefficients unless all are real."""
    strings = operator.strings
    flips = strings.sum_over_factors(strings.letters != strings.diagonal_letter)
    if flips.max(initial=0) > MOST_FLIPS:
        (label,) = format_labels(strings.take(flips.argmax(keepdims=True)))
        raise ValueError(
            f"a term of {what}, like {label!r:.60}, flips more than {MOST_FLIPS} sites"
        )
    # X and A are (σ⁺ + σ⁻), Y is -i (σ⁺ - σ⁻), B is i (c† - c), and A B is -i (2n - 1).
    phases = strings.phases - (strings.lengths - flips) if strings.fermionic else 0 * flips
    raising_power = 1 if strings.fermionic else -1  # of i, in B or Y
    parts = []
    for count in np.unique(flips).tolist():
        rows = np.flatnonzero(flips == count)
        ours = strings.take(rows)
        flipped = np.flatnonzero(ours.letters != strings.diagonal_letter).reshape(len(rows), count)
        is_imaginary, sites = ours.letters[flipped] != X, ours.factor_sites
        for choice in itertools.product((RAISING, LOWERING), repeat=count):
            letters = np.full(len(sites), DIAGONAL)
            letters[flipped] = choice
            signs = np.where(np.equal(choice, RAISING), 1, -1)
            powers = phases[rows] + raising_power * (is_imaginary @ signs)
            values = operator.coefficients[rows] * POWERS_OF_I[powers % 4] * 0.5 ** (count / 2)
            parts.append(
                Combination(Strings.from_factors(ours.offsets, sites, letters, True), values)
            )
    joined = Combination.join(parts)
    return Combination(*arrays_of(from_arrays(joined.strings, joined.coefficients)))


def without_rounding(operator: Combination) -> Combination:
    """Without what is left of terms that cancel, by the largest term on the same sites."""
    strings, sizes = operator.strings, np.abs(operator.coefficients)
    bonds = Strings.from_factors(strings.offsets, strings.factor_sites, X).first_occurrences()
    largest = np.zeros(len(sizes))
    np.maximum.at(largest, bonds, sizes)
    return operator.take(np.flatnonzero(sizes > _ROUNDING * largest[bonds]))
