"""The quarter turn about z: X → Y and Y → -X, or for Majoranas A → B and B → -A.

It turns the sites below `turned_sites` and leaves the others alone, so 0 switches it off. It
keeps each string's flipped sites, and its square is -1 on a string with an odd number of them.
"""

from typing import NamedTuple

import numpy as np

from liouv.algebra.strings import Strings, hermitian_phase, random_word
from liouv.runtime.kernels.jit import inline, kernel


class Sides(NamedTuple):
    """Strings (side 0) and their images (side 1), as the kernels read them.

    On each side, string a is ``i**phases[a, side]`` times the monomial with the fingerprint
    ``fingerprints[a, side]``. An image's phase includes its sign.
    """

    offsets: np.ndarray
    factors: np.ndarray  # of side 0; `turned_letter` gives the other
    fingerprints: np.ndarray
    phases: np.ndarray
    orbit_sizes: np.ndarray  # 1 if the image is the string itself, else 2


def sides_of(strings: Strings, turned_sites: int) -> Sides:
    """Computed once for each `Strings`."""
    known = vars(strings).setdefault("_sides", {})
    if turned_sites not in known:
        found = _sides(strings.offsets, strings.factors, turned_sites, strings.fermionic)
        known[turned_sites] = Sides(strings.offsets, strings.factors, *found)
    return known[turned_sites]


def turned(strings: Strings, turned_sites: int, which: np.ndarray | None = None) -> Strings:
    """The images, without their signs; with `which`, only those marked are turned."""
    which = np.ones(len(strings), bool) if which is None else which
    factors = _turned(strings.offsets, strings.factors, which, turned_sites, strings.fermionic)
    return Strings(strings.offsets, factors, strings.fermionic)


def image_signs(strings: Strings, turned_sites: int) -> np.ndarray:
    """The sign with which the turn gives each of `turned`: one minus for each Y, or each B."""
    negated = (strings.factors & 3) == (2 if strings.fermionic else 3)
    return 1.0 - 2 * (strings.sum_over_factors(negated & (strings.factors < 4 * turned_sites)) & 1)


def representatives(strings: Strings, turned_sites: int) -> Strings:
    """Of each string and its image, the one with the smaller fingerprint."""
    if not turned_sites:
        return strings
    fingerprints = sides_of(strings, turned_sites).fingerprints
    return turned(strings, turned_sites, fingerprints[:, 1] < fingerprints[:, 0])


def unfolded(
    strings: Strings, coefficients: np.ndarray, orbit_sizes: np.ndarray, turned_sites: int
) -> tuple[Strings, np.ndarray]:
    """The orbits' vectors in plain strings: the representatives, and after them the images."""
    offsets, factors, values = _unfolded(
        strings.offsets, strings.factors, coefficients, orbit_sizes, turned_sites, strings.fermionic
    )
    return Strings(offsets, factors, strings.fermionic), values


@inline
def turned_letter(letter: int, fermionic: bool) -> int:
    """The letter that the quarter turn makes of this one, without its sign."""
    if fermionic:
        return (letter >> 1) | ((letter & 1) << 1)
    return letter ^ ((letter & 1) << 1)


@kernel
def _sides(
    offsets: np.ndarray, factors: np.ndarray, turned_sites: int, fermionic: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fingerprints and phases of each string and of its image, and its orbit's size."""
    orbit_sizes = np.empty(len(offsets) - 1, np.int8)
    fingerprints = np.empty((len(offsets) - 1, 2), np.uint64)
    phases = np.empty((len(offsets) - 1, 2), np.int8)
    for row in range(len(fingerprints)):
        own, image = np.uint64(0), np.uint64(0)
        doubles = powers_of_i = 0
        for k in range(offsets[row], offsets[row + 1]):
            site, letter = factors[k] >> 2, factors[k] & 3
            other = turned_letter(letter, fermionic) if site < turned_sites else letter
            first, second = random_word(2 * site), random_word(2 * site + 1)
            own ^= first * np.uint64(letter & 1) ^ second * np.uint64(letter >> 1)
            image ^= first * np.uint64(other & 1) ^ second * np.uint64(other >> 1)
            doubles += letter == 3
            # The generator X becomes i X Z, and B becomes -A.
            powers_of_i += (other != letter) * (letter & 2 if fermionic else 1)
        phase = hermitian_phase(offsets[row + 1] - offsets[row], doubles, fermionic)
        fingerprints[row, 0], fingerprints[row, 1] = own, image
        phases[row, 0], phases[row, 1] = phase, (phase + powers_of_i) & 3
        orbit_sizes[row] = 1 + (own != image)
    return fingerprints, phases, orbit_sizes


@kernel
def is_unchanged(fingerprints: np.ndarray, phases: np.ndarray, coefficients: np.ndarray) -> bool:
    """Whether an operator has the same terms as its image, by a sum of 64-bit hashes of them."""
    difference = np.uint64(0)
    for row in range(len(coefficients)):
        for side in range(2 * (coefficients[row] != 0)):
            value = np.float64(coefficients[row] * (1 - (phases[row, side] & 2))).view(np.int64)
            word = random_word(np.int64(fingerprints[row, side] ^ random_word(value)))
            difference = difference - word if side else difference + word
    return difference == 0


@kernel
def _turned(
    offsets: np.ndarray, factors: np.ndarray, which: np.ndarray, turned_sites: int, fermionic: bool
) -> np.ndarray:
    """The factors, with those of the strings marked in `which` turned."""
    result = np.empty(len(factors), np.int64)
    for row in range(len(which)):
        limit = 4 * turned_sites * which[row]
        for k in range(offsets[row], offsets[row + 1]):
            image = (factors[k] & ~3) | turned_letter(factors[k] & 3, fermionic)
            result[k] = image if factors[k] < limit else factors[k]
    return result


@kernel
def _unfolded(
    offsets: np.ndarray,
    factors: np.ndarray,
    coefficients: np.ndarray,
    orbit_sizes: np.ndarray,
    turned_sites: int,
    fermionic: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each c on an orbit of two strings as c/√2 on the representative and ±c/√2 on its image."""
    count, end, negated = len(orbit_sizes), offsets[-1], 2 if fermionic else 3
    rows, entries = count, end
    for row, orbit_size in enumerate(orbit_sizes):
        rows += orbit_size - 1
        entries += (orbit_size - 1) * (offsets[row + 1] - offsets[row])
    new_offsets, new_factors = np.empty(rows + 1, np.int64), np.empty(entries, np.int64)
    values = np.empty(rows)
    for row in range(count + 1):
        new_offsets[row] = offsets[row]
    for k in range(end):
        new_factors[k] = factors[k]
    for row, orbit_size in enumerate(orbit_sizes):
        values[row] = coefficients[row] * (np.sqrt(0.5) if orbit_size == 2 else 1.0)
        if orbit_size == 2:
            minus = 0
            for k in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
                is_turned, letter = factors[k] < 4 * turned_sites, factors[k] & 3
                image = factors[k] & ~3 | turned_letter(letter, fermionic)
                new_factors[np.uint64(end)] = image if is_turned else factors[k]
                minus, end = minus ^ (is_turned & (letter == negated)), end + 1
            values[count], new_offsets[count + 1] = (1 - 2 * minus) * values[row], end
            count += 1
    return new_offsets, new_factors, values
