"""One string of each orbit that fits in a connected set of so many sites."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from liouv.algebra.strings import Strings, X, factor_of
from liouv.errors import BasisTooLargeError
from liouv.linalg.symmetry.sectors import Sector
from liouv.runtime.ranks.team import Team

MAX_STRINGS = 10**8  # before any is left out for its sector
_BATCH = 200_000  # strings listed at a time, which bounds the memory


def supports(sector: Sector, bonds: np.ndarray, size: int) -> list[np.ndarray]:
    """The subsets of the connected sets of `size` sites, up to translation.

    Entry m - 1 has a row of m ascending sites for each subset of that size.
    """
    count = len(sector.group.cells.places)
    ends = np.concatenate([bonds, bonds[:, ::-1]]).T
    adjacent = sparse.csr_array((np.ones(ends.shape[1], bool), tuple(ends)), (count, count))
    clusters = [sector.group.cells.sites[0][:, None]]
    while len(clusters) < size and len(clusters[-1]):
        _check_count(clusters[-1:], size)
        members = clusters[-1]
        rows, neighbours = adjacent[members.ravel()].nonzero()
        grown = np.column_stack([members[rows // members.shape[1]], neighbours])
        new = np.all(grown[:, :-1] != grown[:, -1:], axis=1)
        clusters.append(_distinct(sector, np.sort(grown[new], axis=1)))
    for length in range(len(clusters) - 1, 0, -1):
        _check_count(clusters[length:], size)
        shorter = [np.delete(clusters[length], column, axis=1) for column in range(length + 1)]
        clusters[length - 1] = _distinct(sector, np.concatenate([clusters[length - 1], *shorter]))
    return [sets for sets in clusters if len(sets)]


def strings_on(sector: Sector, sets: np.ndarray, fermionic: bool, team: Team) -> Iterator[Strings]:
    """Our share of the sector's strings, of even fermion parity, that fill a row of `sets`."""
    length = sets.shape[1]
    tail = min(length, 10)
    endings = 1 + np.indices((3,) * tail).reshape(tail, -1).T
    for beginning in itertools.product((1, 2, 3), repeat=length - tail):
        letters = np.hstack([np.tile(np.array(beginning, np.int64), (len(endings), 1)), endings])
        spelt = _equally_long(factor_of(np.arange(length), letters), fermionic)
        letters = letters[sector.allows(spelt) & ~spelt.odd]
        if not len(letters):
            continue
        step = max(1, _BATCH // len(letters))
        for begin in range(0, len(sets), step):
            factors = factor_of(sets[begin : begin + step, None], letters)
            yield _equally_long(factors.reshape(-1, length)[team.rank :: team.size], fermionic)


def _equally_long(factors: np.ndarray, fermionic: bool = False) -> Strings:
    offsets = factors.shape[1] * np.arange(len(factors) + 1)
    return Strings(offsets, factors.astype(np.int64, copy=False).ravel(), fermionic)


def _distinct(sector: Sector, sets: np.ndarray) -> np.ndarray:
    keys = sector.group.translations.locate(_equally_long(factor_of(sets, X))).keys
    return sets[np.unique(keys, return_index=True)[1]]


def _check_count(levels: list[np.ndarray], size: int) -> None:
    if sum(len(sets) * 3.0 ** sets.shape[1] for sets in levels) > MAX_STRINGS:
        raise BasisTooLargeError(f"a support of {size} sites gives over {MAX_STRINGS:.0e} strings")
