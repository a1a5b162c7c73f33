"""Summing the images of linear maps, on strings that no basis holds.

The owner of a product's key sums it. The sum goes back to a rank that made one of its summands,
which alone can build the string. Every function is collective.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings, position_in
from liouv.linalg.products.records import (
    ProductSource,
    column_of,
    distribute,
    joined,
    numbered_from,
    squared_sums,
    summed,
)
from liouv.runtime.kernels.jit import kernel
from liouv.runtime.ranks.layout import Layout
from liouv.runtime.ranks.team import Team, cut

if TYPE_CHECKING:
    from liouv.linalg.symmetry.orbits import Orbits

_STRINGS_AT_ONCE = 20_000  # candidates that are built at a time, which bounds the memory


class Image(NamedTuple):
    """An operator that is not yet summed: the source's map, applied to these coefficients."""

    source: ProductSource
    coefficients: np.ndarray


def squared_norm(batches: Iterable[np.ndarray], width: int, expected: float, team: Team) -> float:
    """Our summand of the squared norm of all ranks' records, whose last word is a value."""
    return float(sum(map(squared_sums, distribute(batches, width, expected, team))))


def total(parts: Sequence[Image], like: Strings, team: Team) -> Combination:
    """Our piece of the sum of some maps' images, without its identity and its zeros."""
    sums = OutsideSums(parts, team)
    sums.add(np.zeros(0, np.uint64))
    sums.send_back()
    return sums.terms(np.flatnonzero(sums.values), like)


class OutsideSums:
    """The sum of some images, on the orbits that are not yet known.

    With `most`, a sum is dropped once so many larger ones, of orbits as long, are held.
    `squared_norm` is our summand of that of all sums, the known and the dropped ones included.
    """

    def __init__(self, images: Sequence[Image], team: Team, most: int | None = None) -> None:
        self._images, self._team, self._most = images, team, most
        self._firsts = [0, *itertools.accumulate(len(part.coefficients) for part in images)]
        self._layout = Layout.of(self._firsts[-1], team)
        self.squared_norm = 0.0
        self._found = [np.zeros((0, 3), np.int64)]
        self._floors = np.zeros(2)  # for short orbits and for long ones

    def add(self, known_keys: np.ndarray) -> None:
        """Sum what the sources list now, which must be all products of the orbits among them."""
        known = np.zeros((len(known_keys), 3), np.int64)
        known[:, 0], known[:, 1] = known_keys.view(np.int64), -1
        batches = [
            numbered_from(self._layout.first + first, source.summands(coefficients))
            for (source, coefficients), first in zip(self._images, self._firsts, strict=False)
        ]
        expected = len(known) + sum(part.source.expected for part in self._images)
        for bucket in distribute(itertools.chain([known], *batches), 3, expected, self._team):
            found, squares = _new_sums(bucket, *summed(bucket)[:2], self._floors)
            self._found.append(found)
            self.squared_norm += squares
            if self._most is not None and sum(map(len, self._found)) > 8 * self._most:
                self._raise_floors(self._most)

    def send_back(self) -> None:
        """End the summing. A sum's `values` and `keys` go to a rank that can build its string."""
        found = self._layout.to_owners(joined(self._found))
        self._found = []
        self._tags, self.values, self.keys, self._bounds = _by_part(found, np.array(self._firsts))

    def members(self) -> Iterator[Strings]:
        """For each sum a string of its orbit, in batches of a bounded size."""
        for source, tags in self._by_source(slice(None)):
            for begin in range(0, len(tags), _STRINGS_AT_ONCE):
                yield source.members(tags[begin : begin + _STRINGS_AT_ONCE])

    def orbit_sizes(self, orbits: "Orbits") -> np.ndarray:
        if orbits.size_is_in_key:
            return 1 + (self.keys & np.uint64(1)).astype(np.int8)
        return joined([np.zeros(0, int), *map(orbits.sizes, self.members())])

    def terms(self, rows: np.ndarray | slice, like: Strings) -> Combination:
        """Some ascending `rows` of the sums, on their representatives; `like` gives the algebra."""
        built = [source.strings(tags) for source, tags in self._by_source(rows)]
        strings = Strings.join([like.take(np.zeros(0)), *(item[0] for item in built)])
        signs = np.concatenate([np.zeros(0), *(item[1] for item in built)])
        return Combination(strings, signs * self.values[rows])

    def _by_source(self, rows: np.ndarray | slice) -> Iterator[tuple[ProductSource, np.ndarray]]:
        bounds = self._bounds if isinstance(rows, slice) else rows.searchsorted(self._bounds)
        for part, tags in zip(self._images, cut(self._tags[rows], bounds[1:]), strict=True):
            if len(tags):
                yield part.source, tags

    def _raise_floors(self, most: int) -> None:
        found = joined(self._found)
        sizes, long = np.abs(found[:, 1].view(float)), found[:, 2] & 1
        for kind in (0, 1):
            if len(ours := sizes[long == kind]) > most:
                self._floors[kind] = np.partition(ours, -most)[-most] * (1 - 1e-4)
        self._found = [found[sizes >= self._floors[long]]]


@kernel
def _new_sums(
    records: np.ndarray, first: np.ndarray, sums: np.ndarray, floors: np.ndarray
) -> tuple[np.ndarray, float]:
    """The tag, sum and key of each row that is large enough, not known and not the identity.

    The second is the sum of the squares of all rows.
    """
    found = np.empty((len(first) + 1, 3), np.int64)
    values, count, squares = found.view(np.float64), np.uint32(0), 0.0
    for row, value in enumerate(sums):
        key, tag = records[np.uint32(first[row]), 0], records[np.uint32(first[row]), 1]
        found[count, 0], values[count, 1], found[count, 2] = tag, value, key
        count = np.uint32(count + ((tag >= 0) & (key != 0) & (abs(value) >= floors[key & 1])))
        squares += value**2
    return found[:count].copy(), squares


@kernel
def _by_part(found: np.ndarray, firsts: np.ndarray) -> tuple[np.ndarray, ...]:
    """The tags, sums and keys by the image that made them, and where those of each begin.

    Image p has the columns from ``firsts[p]`` on, and its tags count from there afterwards.
    """
    parts, cursor = np.zeros(len(found), np.uint32), np.zeros(len(firsts) + 1, np.int64)
    beginnings = firsts[:-1]
    for k in range(len(found)):
        parts[k] = part = position_in(beginnings, column_of(found[k, 0]))
        cursor[part + 2] += 1
    for part in range(2, len(cursor)):
        cursor[part] += cursor[part - 1]
    tags, keys = np.empty(len(found), np.int64), np.empty(len(found), np.uint64)
    sums = np.empty(len(found))
    for k in range(len(found)):
        place = np.uint64(cursor[parts[k] + 1])
        cursor[parts[k] + 1] += 1
        tags[place], keys[place] = found[k, 0] - (firsts[parts[k]] << 32), found[k, 2]
        sums[place] = np.int64(found[k, 1]).view(np.float64)
    return tags, sums, keys, cursor[:-1]
