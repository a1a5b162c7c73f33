"""A group of signed permutations of strings, and the operators of one of its sectors.

An element g is a point element (mirrors, the quarter turn) followed by a translation. A sector is
a real representation ρ(g): a sign, or for a momentum other than 0 and π a matrix on (cos, sin).
Its operators are the sums

    Σ_g ⟨e₀, ρ(g) u⟩ g(P)

over the images of a string P. The sum vanishes unless u is fixed by the elements that keep P, so an
orbit gives as many orthonormal vectors, its *components*, as there are such u: 0, 1 or 2.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from liouv.algebra.strings import Strings, factor_of, is_odd, letter_of, random_word, site_of
from liouv.algebra.turn import is_negated, turned_letter
from liouv.linalg.symmetry.cells import Cells
from liouv.runtime.kernels.jit import inline, kernel


class PointElement(NamedTuple):
    """A map of sites, with or without the quarter turn, and the diagonal of its ρ."""

    sites: np.ndarray
    turns: bool
    rho: tuple[int, int]


class Located(NamedTuple):
    """Where some strings lie in their orbits.

    `keys` name the orbits, whatever the lattice's size. The point element `elements` and then the
    translation `steps` take a string to its representative. ``weights[string, component]`` is the
    component's u as seen from the string, times the square root of the number of elements that
    keep the string; it is zero for a component that the orbit lacks.
    """

    keys: np.ndarray
    weights: np.ndarray
    elements: np.ndarray
    steps: np.ndarray


@dataclass(frozen=True, eq=False)
class Group:
    """The translations of `cells` at the momentum 2π `windings` / sides, times `mirrors_and_turns`.

    The point elements must commute, be their own inverses in the sector, and include their
    products. The identity is not listed.
    """

    cells: Cells
    windings: np.ndarray
    mirrors_and_turns: tuple[PointElement, ...] = ()

    @cached_property
    def point_elements(self) -> tuple[PointElement, ...]:
        identity = PointElement(np.arange(len(self.cells.places)), False, (1, 1))
        return (identity, *self.mirrors_and_turns)

    @property
    def order(self) -> int:
        return self.cells.count * len(self.point_elements)

    @property
    def dimension(self) -> int:
        """That of ρ: 1 if the momentum is its own opposite, and otherwise 2."""
        return 2 if np.any(2 * self.windings % self.cells.sides) else 1

    @cached_property
    def translations(self) -> "Group":
        return Group(self.cells, self.windings)

    def locate(self, strings: Strings) -> Located:
        cells, count = self.cells, len(strings)
        located = Located(
            np.zeros(count, np.uint64),
            np.zeros((count, self.dimension, self.dimension)),
            np.zeros(count, np.int64),
            np.zeros((count, len(cells.sides)), np.int64),
        )
        torus = (cells.cells, cells.places, cells.sites, cells.sides, self.windings)
        _locate(strings.offsets, strings.factors, strings.fermionic, torus, self._points, located)
        return located

    def moved(
        self, strings: Strings, elements: np.ndarray | int, steps: np.ndarray | None = None
    ) -> tuple[Strings, np.ndarray]:
        """The images and their signs, under a point element and then a translation for each."""
        maps, turns, _ = self._points
        owners = strings.factor_rows
        elements = np.broadcast_to(elements, len(strings))
        sites = maps[elements[owners], strings.factor_sites]
        if steps is not None:
            sites = self.cells.shifted(sites, steps[owners] if steps.ndim == 2 else steps)
        return mapped(strings, sites, turns[elements])

    @cached_property
    def _points(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        maps, turns, rho = zip(*self.point_elements, strict=True)
        return np.array(maps, np.int64), np.array(turns), np.array(rho, float)


def mapped(strings: Strings, sites: np.ndarray, turns: np.ndarray) -> tuple[Strings, np.ndarray]:
    """Each factor put on its entry of `sites`, and the strings marked in `turns` turned."""
    factors, signs = _mapped(strings.offsets, strings.factors, strings.fermionic, sites, turns)
    return Strings(strings.offsets, factors, strings.fermionic), signs


@inline
def _nearest(step: int, side: int) -> int:
    """A difference of two cells, as the shorter way round the ring."""
    forward = step + side if step < 0 else step
    return forward - side if 2 * forward > side else forward


@kernel
def _mapped(
    offsets: np.ndarray, factors: np.ndarray, fermionic: bool, sites: np.ndarray, turns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The factors of each string's image, sorted by site, and the sign that this leaves."""
    images = np.empty_like(factors)
    signs = np.empty(len(turns))
    for row in range(len(turns)):
        negative = 0
        for k in range(offsets[row], offsets[row + 1]):
            letter = letter_of(factors[k])
            if turns[row]:
                negative ^= is_negated(letter, fermionic)
                letter = turned_letter(letter, fermionic)
            image, slot = factor_of(sites[k], letter), k
            while slot > offsets[row] and images[slot - 1] > image:
                negative ^= fermionic & is_odd(letter) & is_odd(letter_of(images[slot - 1]))
                images[slot] = images[slot - 1]
                slot -= 1
            images[slot] = image
        signs[row] = 1 - 2 * negative
    return images, signs


@inline
def _hash_from(
    anchor: int, kinds: np.ndarray, where: np.ndarray, length: int, sides: np.ndarray
) -> np.uint64:
    """A hash of a string's factors as one of them sees them, which no translation changes."""
    word = np.uint64(0)
    for k in range(length):
        code = kinds[k]
        for axis in range(len(sides)):
            apart = _nearest(where[k, axis] - where[anchor, axis], sides[axis])
            code = code * 0x2545F4914F6CDD1D + apart
        word += random_word(code)
    return word


@inline
def _set_components(weights: np.ndarray, total: tuple[float, ...], ties: int) -> None:
    """From A = `total` / `ties`, given by rows. A Aᵀ projects on the u that the orbit allows."""
    a, b, c, d = total
    scale = 1 / math.sqrt(ties)
    top, bottom = (a * a + b * b) / ties**2, (c * c + d * d) / ties**2
    rank = round(top + bottom)
    if rank == 0:
        return
    if len(weights) == 1:
        weights[0, 0] = scale * a
    elif rank == 2:
        weights[0, 0], weights[0, 1] = scale * a, scale * b
        weights[1, 0], weights[1, 1] = scale * c, scale * d
    else:
        # Not 0.5, which a momentum can give exactly, so that rounding would decide.
        cosine, sine, square = (a, b, top) if top > 0.4 else (c, d, bottom)
        scale /= math.sqrt(square)
        weights[0, 0], weights[0, 1] = scale * cosine, scale * sine


@kernel
def _locate(
    offsets: np.ndarray,
    factors: np.ndarray,
    fermionic: bool,
    torus: tuple[np.ndarray, ...],
    points: tuple[np.ndarray, ...],
    located: Located,
) -> None:
    """The representative is the image of least hash among those with an *anchor* in cell 0.

    Anchors are the factors whose place and letter come first, so only a few images are tried, and
    every element that keeps the string shows as a tie.
    """
    cells, places, site_table, sides, windings = torus
    maps, turns, rho = points
    keys, weights, elements, steps = located
    longest = 0
    for row in range(len(keys)):
        longest = max(longest, offsets[row + 1] - offsets[row])
    directions = len(sides)
    kinds = np.empty(longest, np.int64)  # each factor of an image, with its place for its site
    where = np.empty((longest, directions), np.int64)  # and its cell
    sites, step = np.empty(longest, np.int64), np.empty(directions, np.int64)
    for row in range(len(keys)):
        begin, length = offsets[row], offsets[row + 1] - offsets[row]
        least, ties = np.uint64(0), 0
        a = b = c = d = 0.0  # the sum over the ties of sign × ρ, by rows
        for element in range(len(turns)):
            turn_sign, first_kind = 0, 1 << 62
            for k in range(length):
                factor = factors[begin + k]
                site, letter = maps[element, site_of(factor)], letter_of(factor)
                if turns[element]:
                    turn_sign ^= is_negated(letter, fermionic)
                    letter = turned_letter(letter, fermionic)
                kinds[k] = factor_of(places[site], letter)
                first_kind = min(first_kind, kinds[k])
                for axis in range(directions):
                    where[k, axis] = cells[site, axis]
            for anchor in range(length):
                if kinds[anchor] != first_kind:
                    continue
                word = _hash_from(anchor, kinds, where, length, sides)
                if ties and word > least:
                    continue
                # The representative begins in cell 0, rather than reaching back round the ring.
                phase = 0.0
                for axis in range(directions):
                    back = 0
                    for k in range(length):
                        apart = _nearest(where[k, axis] - where[anchor, axis], sides[axis])
                        back = min(back, apart)
                    step[axis] = -where[anchor, axis] - back
                    if windings[axis]:
                        phase += step[axis] * windings[axis] % sides[axis] / sides[axis]
                if not ties or word < least:
                    least, ties = word, 0
                    a = b = c = d = 0.0
                    elements[row] = element
                    for axis in range(directions):
                        steps[row, axis] = step[axis]
                negative = turn_sign
                if fermionic:  # putting the Majoranas in order again gives a sign
                    for k in range(length):
                        cell = 0
                        for axis in range(directions - 1, -1, -1):
                            cell = cell * sides[axis] + (where[k, axis] + step[axis]) % sides[axis]
                        sites[k] = site_table[cell, site_of(kinds[k])]
                        for earlier in range(k):
                            both = is_odd(letter_of(kinds[k])) & is_odd(letter_of(kinds[earlier]))
                            negative ^= both & (sites[earlier] > sites[k])
                cos, sin = 1.0, 0.0
                if phase:
                    cos, sin = math.cos(2 * math.pi * phase), math.sin(2 * math.pi * phase)
                sign = 1 - 2 * negative
                first, second = sign * rho[element, 0], sign * rho[element, 1]
                a, b, c, d = a + cos * first, b - sin * second, c + sin * first, d + cos * second
                ties += 1
        keys[row] = random_word(least)  # the least of several hashes is not uniform
        if ties:
            _set_components(weights[row], (a, b, c, d), ties)
