"""What a basis needs to know of a group of signed permutations of strings.

An orbit's vector is the normalised, signed sum of its strings, and one of them, the
representative, labels it. A `Combination` of representatives is called folded.
"""

import math

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.strings import Strings
from liouv.algebra.turn import is_unchanged, sides_of, signed_images, turned, with_images
from liouv.linalg.products.generator import Generator
from liouv.linalg.products.records import ProductSource
from liouv.runtime.ranks.team import Team


class Orbits:
    """The trivial group, in which every string is its own orbit."""

    name = "none"
    turned_sites = 0  # the kernels know the quarter turn, and apply it to so many sites
    size_is_in_key = True  # its lowest bit tells an orbit of two strings from one of one
    mean_size = 1.0  # of an orbit, for the memory model

    def keys(self, representatives: Strings) -> np.ndarray:
        """The key that each orbit has in the records of products."""
        fingerprints = sides_of(representatives, self.turned_sites).fingerprints
        return fingerprints[:, 0] & ~np.uint64(1) | (fingerprints[:, 0] != fingerprints[:, 1])

    def sizes(self, representatives: Strings) -> np.ndarray:
        """How many strings each orbit counts as."""
        return sides_of(representatives, self.turned_sites).orbit_sizes

    def string_count(self, representatives: Strings, team: Team) -> int:
        """How many strings all ranks' orbits count as. Collective."""
        return int(team.sum(self.sizes(representatives).sum(dtype=float)))

    def fold(self, plain: Combination) -> Combination:
        """The overlaps with the vectors of the orbits that `plain` meets."""
        return plain

    def unfold(self, folded: Combination) -> Combination:
        return folded

    def products(
        self, generator: Generator, representatives: Strings, floors: np.ndarray | None = None
    ) -> ProductSource:
        """The generator's map on these orbits, without the entries below each orbit's floor."""
        return generator.products(representatives, self.turned_sites, floors)


class QuarterTurn(Orbits):
    """The quarter turn about z on the sites below `turned_sites`; see `liouv.algebra.turn`."""

    name = "quarter turn"
    mean_size = 1.85  # nearly every orbit has two strings

    def __init__(self, turned_sites: int) -> None:
        self.turned_sites = turned_sites

    def fold(self, plain: Combination) -> Combination:
        """Every orbit must be whole; see `is_closed`."""
        fingerprints = sides_of(plain.strings, self.turned_sites).fingerprints
        rows = np.flatnonzero(fingerprints[:, 0] <= fingerprints[:, 1])
        images, signs = signed_images(plain.strings, self.turned_sites)
        image = Combination(images, signs * plain.coefficients)
        sums = (plain.coefficients + image.on(plain.strings))[rows]
        long = fingerprints[rows, 0] != fingerprints[rows, 1]
        return Combination(plain.strings.take(rows), sums * np.where(long, math.sqrt(0.5), 0.5))

    def unfold(self, folded: Combination) -> Combination:
        """The representatives, and after them the images of those that have one."""
        return Combination(*with_images(folded.strings, folded.coefficients, self.turned_sites))

    def is_closed(self, strings: Strings) -> bool:
        """Whether the strings are whole orbits, none of whose signs cancel."""
        flips = strings.sum_over_factors(
            strings.is_flip & (strings.factor_sites < self.turned_sites)
        )
        if (flips % 2).any():  # two turns negate such a string
            return False
        return bool((strings.positions_of(turned(strings, self.turned_sites)) >= 0).all())

    def keeps(self, operator: Combination) -> bool:
        """Whether the turn leaves `operator` unchanged, to the last bit."""
        sides = sides_of(operator.strings, self.turned_sites)
        return is_unchanged(sides.fingerprints, sides.phases, operator.coefficients)
