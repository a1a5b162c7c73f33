"""The matrix of an operator on a few sites."""

import numpy as np
from scipy import sparse

from liouv.algebra.strings import POWERS_OF_I, Strings

MAX_MATRIX_SITES = 24


def sparse_matrix(strings: Strings, coefficients: np.ndarray, site_count: int) -> sparse.csr_array:
    """Site 0 is the leftmost factor of the Kronecker product; fermions follow Jordan-Wigner."""
    if site_count > MAX_MATRIX_SITES:
        raise ValueError(
            f"a matrix on {site_count} sites is too large; the limit is {MAX_MATRIX_SITES}"
        )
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


def _as_flips_and_signs(
    factors: list[int], fermionic: bool, site_count: int
) -> tuple[int, int, complex]:
    """Write a monomial as phase * X**flips * Z**signs."""
    flips, signs, phase = 0, 0, 1 + 0j
    for factor in factors:
        bit = 1 << (site_count - 1 - (factor >> 2))
        tail = (1 << site_count) - 2 * bit
        generators = (
            [(bit, tail, 1), (bit, tail | bit, 1j)] if fermionic else [(bit, 0, 1), (0, bit, 1)]
        )
        for present, (x, z, scale) in zip((factor & 1, factor & 2), generators, strict=True):
            if present:
                phase *= -scale if signs & x else scale
                flips ^= x
                signs ^= z
    return flips, signs, phase
