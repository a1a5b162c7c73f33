"""The sector that a user asks for, checked against the Hamiltonian."""

import itertools
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator, arrays_of, wrap
from liouv.algebra.strings import Strings, X, Y, Z
from liouv.algebra.turn import signed_images
from liouv.errors import check_choice
from liouv.lattice import Lattice
from liouv.linalg.symmetry.cells import MIRROR_AXES, Cells, mirrors
from liouv.linalg.symmetry.group import Group, PointElement, mapped

# The letters whose sign each symmetry changes.
_NEGATED = {"flip_x": (Y, Z), "flip_y": (X, Z), "flip_z": (X, Y), "conjugation": (Y,)}
_REFLECTIONS = ("reflection", *MIRROR_AXES)
SYMMETRIES = (*_NEGATED, "quarter_turn", *_REFLECTIONS)
_ROUNDING = 1e-13  # couplings that are computed from distances differ by this much


@dataclass(frozen=True, eq=False)
class Sector:
    """The operators on which `group` acts by its ρ, and each symmetry in `signs` by its sign.

    Those in `signs` map every string to plus or minus itself, so they only select strings.
    """

    group: Group
    signs: dict[str, int]

    def allows(self, strings: Strings) -> np.ndarray:
        allowed = np.ones(len(strings), bool)
        for name, sign in self.signs.items():
            allowed &= _signs_under(name, strings) == sign
        return allowed


def checked_signs(sector: Any) -> dict[str, int]:
    """A user's `sector`, as plain integers in a fixed order."""
    if not isinstance(sector, Mapping):
        raise TypeError(f"sector must be a mapping such as {{'flip_x': -1}}, not {sector!r}")
    for name, sign in sector.items():
        check_choice("symmetry", name, SYMMETRIES)
        if isinstance(sign, bool) or not isinstance(sign, numbers.Real) or sign not in (1, -1):
            raise ValueError(f"the sector of {name} must be 1 or -1, not {sign!r}")
    return {name: int(sector[name]) for name in SYMMETRIES if name in sector}


def sector_of(
    hamiltonian: Operator,
    sites: np.ndarray,
    lattice: Lattice | None,
    momentum: Any,
    signs: Mapping[str, int],
) -> Sector:
    """The sector on `sites`, which are the lattice's if there is one, numbered from 0.

    A Hamiltonian that lacks one of the symmetries is refused.
    """
    terms = _Terms(hamiltonian, sites)
    if lattice is None and (momentum is not None or signs.keys() & set(_REFLECTIONS)):
        raise ValueError(
            "a momentum or a reflection needs a lattice, and this Hamiltonian has none; pass one, "
            "as in lattice=liouv.lattice.hypercubic(12)"
        )
    cells, windings = Cells.single(len(sites)), np.zeros(0, np.int64)
    if lattice is not None and momentum is not None:
        cells = Cells.of(lattice)
        windings = cells.windings(momentum)
        _check_translations(terms, cells)
    selecting = {name: sign for name, sign in signs.items() if name in _NEGATED}
    for name in selecting:
        if hamiltonian.fermionic and name != "conjugation":
            raise ValueError(f"{name} is a symmetry of spins, and this Hamiltonian is of fermions")
        terms.check(name, terms.strings, _signs_under(name, terms.strings))
    generators = []
    if "quarter_turn" in signs:
        terms.check("quarter_turn", *signed_images(terms.strings, len(sites)))
        generators.append(PointElement(np.arange(len(sites)), True, (signs["quarter_turn"],) * 2))
        if selecting.setdefault("flip_z", 1) != 1:
            raise ValueError("two quarter turns are flip_z, so its sector cannot be -1 beside them")
    for name in _REFLECTIONS:
        if name in signs:
            assert lattice is not None
            mirror, sine_sign = _mirror(name, terms, lattice, cells, windings, generators)
            generators.append(PointElement(mirror, False, (signs[name], sine_sign * signs[name])))
    return Sector(Group(cells, windings, tuple(_products(generators))), selecting)


class _Terms:
    """The terms of a Hamiltonian, to be compared with their images."""

    def __init__(self, hamiltonian: Operator, sites: np.ndarray) -> None:
        strings, self._coefficients = arrays_of(hamiltonian)
        self.strings, self._sites = strings.renumbered(sites), sites

    def on(self, site_map: np.ndarray) -> tuple[Strings, np.ndarray]:
        unturned = np.zeros(len(self.strings), bool)
        return mapped(self.strings, site_map[self.strings.factor_sites], unturned)

    def check(self, symmetry: str, images: Strings, signs: np.ndarray, advice: str = "") -> None:
        rows = self.strings.positions_of(images)
        wanted, held = signs * self._coefficients, np.where(rows < 0, 0, self._coefficients[rows])
        misses = np.abs(wanted - held)
        misses[misses <= _ROUNDING * np.abs(wanted)] = 0
        if not misses.any():
            return
        worst = np.argmax(misses, keepdims=True)
        label, value = self._spelt(self.strings, self._coefficients, worst)
        image, image_value = self._spelt(images, wanted, worst)
        raise ValueError(
            f"the Hamiltonian is not symmetric under {symmetry}: its term {label!r}, with the "
            f"coefficient {value}, becomes {image!r} with {image_value}, where the Hamiltonian has "
            f"{self._spelt(images, held, worst)[1]}{advice}"
        )

    def _spelt(self, strings: Strings, values: np.ndarray, row: np.ndarray) -> tuple[str, Any]:
        return wrap(strings.take(row).placed_on(self._sites), values[row]).to_dict().popitem()


def _signs_under(name: str, strings: Strings) -> np.ndarray:
    letters = strings.letters
    if not strings.fermionic:
        count = strings.sum_over_factors(np.isin(letters, _NEGATED[name]))
    elif name == "conjugation":  # B is imaginary, and so is the i that makes a string Hermitian
        count = strings.sum_over_factors(letters >> 1) + strings.phases
    else:
        count = strings.odd
    return 1 - 2 * (count % 2)


def _check_translations(terms: _Terms, cells: Cells) -> None:
    for axis, step in enumerate(np.eye(len(cells.sides), dtype=np.int64)):
        terms.check(
            "translation" + (f" along direction {axis}" if len(cells.sides) > 1 else ""),
            *terms.on(cells.shifted(np.arange(len(cells.places)), step)),
            "; if it repeats after several sites, pass a lattice with that unit cell",
        )


def _mirror(
    name: str,
    terms: _Terms,
    lattice: Lattice,
    cells: Cells,
    windings: np.ndarray,
    earlier: list[PointElement],
) -> tuple[np.ndarray, int]:
    """The first of the lattice's mirrors that keeps H, and -1 if it reverses the momentum."""
    refusal = None
    for mirror in mirrors(lattice, name):
        steps = cells.reflected_steps(mirror)
        if steps is None or any(np.any(mirror[e.sites] != e.sites[mirror]) for e in earlier):
            continue
        try:
            terms.check(name, *terms.on(mirror))
        except ValueError as error:
            refusal = refusal or error
            continue
        for sign in (1, -1):
            unreflected = cells.phases(windings, sign * np.eye(len(steps), dtype=np.int64))
            if np.allclose(cells.phases(windings, steps), unreflected, rtol=0, atol=1e-12):
                return mirror, sign
        raise ValueError(f"{name} maps this momentum to neither itself nor its opposite")
    beside = " that commutes with the other" if any(not e.turns for e in earlier) else ""
    raise refusal or ValueError(f"{lattice} has no {name}{beside}")


def _products(generators: list[PointElement]) -> Iterator[PointElement]:
    for count in range(1, len(generators) + 1):
        for first, *others in itertools.combinations(generators, count):
            sites, turns, (cosine, sine) = first
            for other in others:
                sites, turns = other.sites[sites], turns ^ other.turns
                cosine, sine = cosine * other.rho[0], sine * other.rho[1]
            yield PointElement(sites, turns, (cosine, sine))
