"""The quarter turn about z: X → Y and Y → -X, or for Majoranas A → B and B → -A.

It turns the sites below `turned_sites` and leaves the others alone, so 0 switches it off. It
keeps each string's flipped sites, and its square is -1 on a string with an odd number of them.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from liouv.algebra.strings import (
    MAJORANA_B,
    Strings,
    Y,
    factor_of,
    factor_word,
    hermitian_phase,
    letter_of,
    random_word,
    site_of,
)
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


def signed_images(
    strings: Strings, turned_sites: int, which: np.ndarray | None = None
) -> tuple[Strings, np.ndarray]:
    """The images and their signs. With `which`, only the strings marked are turned."""
    which = np.ones(len(strings), bool) if which is None else which
    fermionic = strings.fermionic
    factors, signs = _turned(strings.offsets, strings.factors, which, turned_sites, fermionic)
    return Strings(strings.offsets, factors, fermionic), signs


def turned(strings: Strings, turned_sites: int, which: np.ndarray | None = None) -> Strings:
    return signed_images(strings, turned_sites, which)[0]


def representatives(strings: Strings, turned_sites: int) -> Strings:
    """Of each string and its image, the one with the smaller fingerprint."""
    if not turned_sites:
        return strings
    fingerprints = sides_of(strings, turned_sites).fingerprints
    return turned(strings, turned_sites, fingerprints[:, 1] < fingerprints[:, 0])


def with_images(
    strings: Strings, values: np.ndarray, turned_sites: int
) -> tuple[Strings, np.ndarray]:
    """Σ value × the normalised sum of a string's orbit: the strings, and then their images."""
    sides = sides_of(strings, turned_sites)
    offsets, factors, values = _with_images(sides, values, turned_sites, strings.fermionic)
    return Strings(offsets, factors, strings.fermionic), values


@register_jitable
def turned_letter(letter: int, fermionic: bool) -> int:
    """The letter that the quarter turn makes of this one, without its sign."""
    if fermionic:
        return (letter >> 1) | ((letter & 1) << 1)
    return letter ^ ((letter & 1) << 1)


@register_jitable
def is_negated(letter: int, fermionic: bool) -> bool:
    """Whether the quarter turn gives this letter a minus sign."""
    return letter == (MAJORANA_B if fermionic else Y)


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
        for k in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            site, letter = site_of(factors[k]), letter_of(factors[k])
            other = turned_letter(letter, fermionic) if site < turned_sites else letter
            own ^= factor_word(site, letter)
            image ^= factor_word(site, other)
            doubles += letter == Y
            # The generator X becomes i X Z, and B becomes -A.
            power = 2 * is_negated(letter, True) if fermionic else 1
            powers_of_i += power if other != letter else 0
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
        if coefficients[row] == 0:
            continue
        for side in range(2):
            value = -coefficients[row] if phases[row, side] >= 2 else coefficients[row]
            value_word = random_word(np.float64(value).view(np.int64))
            word = random_word(np.int64(fingerprints[row, side] ^ value_word))
            difference = difference - word if side else difference + word
    return difference == 0


@inline
def _append_image(
    string: np.ndarray, turned_sites: int, fermionic: bool, images: np.ndarray, place: int
) -> float:
    """Write the factors of its image from a `place` on, and return the sign."""
    negative = False
    for k, factor in enumerate(string):
        site, letter = site_of(factor), letter_of(factor)
        image = factor_of(site, turned_letter(letter, fermionic))
        images[np.uint64(place + k)] = image if site < turned_sites else factor
        negative ^= (site < turned_sites) & is_negated(letter, fermionic)
    return -1.0 if negative else 1.0


@kernel
def _turned(
    offsets: np.ndarray, factors: np.ndarray, which: np.ndarray, turned_sites: int, fermionic: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The factors, with those of the strings marked in `which` turned, and each string's sign."""
    images, signs = np.empty(len(factors), np.int64), np.empty(len(which))
    for row in range(len(which)):
        string, limit = factors[offsets[row] : offsets[row + 1]], turned_sites * which[row]
        signs[row] = _append_image(string, limit, fermionic, images, offsets[row])
    return images, signs


@kernel
def _with_images(
    sides: Sides, values: np.ndarray, turned_sites: int, fermionic: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    offsets, factors, count = sides.offsets, sides.factors, 0
    ends, both = np.zeros(2 * len(values) + 1, np.int64), np.empty(2 * len(factors), np.int64)
    shares = np.empty(2 * len(values))
    for side in range(2):
        for row, size in enumerate(sides.orbit_sizes):
            if side < size:
                string = factors[offsets[row] : offsets[row + 1]]
                sign = _append_image(string, side * turned_sites, fermionic, both, ends[count])
                shares[count] = sign * values[row] * (np.sqrt(0.5) if size == 2 else 1.0)
                ends[count + 1] = ends[count] + len(string)
                count += 1
    return ends[: count + 1], both[: ends[count]], shares[:count]
