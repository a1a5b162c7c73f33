"""The matrix of an operator on a few sites, and the operator of a matrix."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import hadamard

from liouv.algebra.strings import POWERS_OF_I, Strings, letter_of, offsets_of, site_of
from liouv.errors import check_integer, plain_number


def sites_of_matrix(sites: Any, own: np.ndarray, most: int = 24) -> np.ndarray:
    """From what a user gave for something that acts on its `own` sites."""
    sites = int(own.max(initial=-1)) + 1 if sites is None else sites
    is_count = plain_number(sites) is not None
    if (count := check_integer("sites", sites) if is_count else np.size(sites)) > most:
        raise ValueError(
            f"a matrix on {count} sites is too large, as it has at most {most} sites; "
            "to leave out idle sites, pass the list of those to keep"
        )
    listed = range(count) if is_count else np.ravel(sites)
    chosen = np.array([check_integer("a site", site) for site in listed], np.int64)
    if np.any(np.diff(chosen) <= 0):
        raise ValueError("the sites of a matrix must be ascending and distinct")
    if len(missing := np.setdiff1d(own, chosen)):
        raise ValueError(f"the operator acts on site {missing[0]}, which the matrix lacks")
    return chosen


def sparse_matrix(strings: Strings, coefficients: np.ndarray, site_count: int) -> sparse.csr_array:
    """Site 0 is the leftmost factor of the Kronecker product; fermions follow Jordan-Wigner."""
    states = np.arange(2**site_count)
    parity_signs = np.ones(1)
    for _ in range(site_count):
        parity_signs = np.concatenate([parity_signs, -parity_signs])
    by_flips = {0: np.zeros(len(states), complex)}
    for row, coefficient in enumerate(coefficients * POWERS_OF_I[strings.phases]):
        factors = strings.factors[strings.offsets[row] : strings.offsets[row + 1]]
        flips, signs, phase = _as_flips_and_signs(factors.tolist(), strings.fermionic, site_count)
        by_flips[flips] = (
            by_flips.get(flips, 0) + coefficient * phase * parity_signs[states & signs]
        )
    rows = np.concatenate([states ^ flips for flips in by_flips])
    columns = np.tile(states, len(by_flips))
    values = np.concatenate(list(by_flips.values()))
    matrix = sparse.csr_array((values, (rows, columns)), shape=(len(states), len(states)))
    matrix.eliminate_zeros()
    return matrix


def terms_of(matrix: np.ndarray, fermionic: bool, floor: float) -> tuple[Strings, np.ndarray]:
    """The inverse of `sparse_matrix` for a Hermitian matrix, without the terms below a `floor`."""
    states, site_count = np.arange(len(matrix)), len(matrix).bit_length() - 1
    # Entry (x, z) is the coefficient of X**x Z**z.
    table = walsh_transform(matrix[states[:, None] ^ states, states])
    flips, signs = np.nonzero(np.abs(table) > floor)
    letters = np.empty((len(flips), site_count), np.int8)
    later, powers = np.zeros((2, len(flips)), np.int8)
    for site in reversed(range(site_count)):
        x, z = ((mask >> (site_count - 1 - site) & 1).astype(np.int8) for mask in (flips, signs))
        if fermionic:  # A is X and B is i X Z, each with Z on the earlier sites
            z ^= later
            later ^= x
            powers += z
            x ^= z
        letters[:, site] = x + 2 * z
    rows, sites = np.nonzero(letters)
    offsets = offsets_of(np.bincount(rows, minlength=len(flips)))
    strings = Strings.from_factors(offsets, sites, letters[rows, sites], fermionic)
    return strings, (table[flips, signs] * POWERS_OF_I[-(powers + strings.phases) % 4]).real


def walsh_transform(values: np.ndarray) -> np.ndarray:
    """Along the last axis: from a diagonal to its coefficients on the products of Z."""
    size = values.shape[-1]
    low = 2 ** (size.bit_length() // 2)
    square = values.reshape(*values.shape[:-1], size // low, low)
    transformed = hadamard(size // low, float) @ square @ hadamard(low, float)
    return transformed.reshape(values.shape) / size


def _as_flips_and_signs(
    factors: list[int], fermionic: bool, site_count: int
) -> tuple[int, int, complex]:
    """Write a monomial as phase * X**flips * Z**signs."""
    flips, signs, phase = 0, 0, 1 + 0j
    for factor in factors:
        bit = 1 << (site_count - 1 - site_of(factor))
        earlier = (1 << site_count) - 2 * bit  # the sites of Jordan and Wigner's string
        # The site's two generators, each as its flips, signs and phase.
        generators = [(bit, 0, 1 + 0j), (0, bit, 1 + 0j)]
        if fermionic:
            generators = [(bit, earlier, 1), (bit, earlier | bit, 1j)]
        for place, (x, z, scale) in enumerate(generators):
            if (letter_of(factor) >> place) & 1:
                phase *= -scale if signs & x else scale
                flips ^= x
                signs ^= z
    return flips, signs, phase
