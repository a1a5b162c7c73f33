"""One draw of the disorder on a lattice, and the Hamiltonian made from it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from liouv.algebra.operator import from_arrays
from liouv.algebra.strings import MAJORANA_A, MAJORANA_B, OCCUPATION, Strings, X, Y, Z
from liouv.errors import check_choice, check_integer, check_real
from liouv.lattice import Lattice
from liouv.models.arguments import (
    Seed,
    bond_couplings,
    chosen_fields,
    further_pairs,
    generator_of,
    lattice_or_shape,
    site_fields,
)
from liouv.models.hamiltonian import Hamiltonian, on_lattice

DISORDERS = ("uniform", "gaussian", "quasiperiodic")
Terms = tuple[Strings, np.ndarray]
_LETTERS = {"X": X, "Y": Y, "Z": Z, "A": MAJORANA_A, "B": MAJORANA_B, "N": OCCUPATION}
_GOLDEN = (math.sqrt(5) - 1) / 2


class Sample:
    """The fields, drawn first, and the couplings; see docs/models.md.

    `pairs` holds the bonds, and then the further neighbours that are coupled.
    """

    def __init__(
        self,
        lattice: Any,
        strength: float | None,
        *,
        seed: Seed = None,
        fields: Any = None,
        periodic: Any = None,
        disorder: str = "uniform",
        mean_field: float = 0.0,
        coupling: Any = None,
        bond_disorder: float = 0.0,
        tilt: Any = 0.0,
        wavenumber: Any = None,
        further_couplings: Any = (),
        **unknown: Any,
    ) -> None:
        refuse_parameters(unknown, *unknown)
        self.lattice = lattice_or_shape(lattice, periodic)
        self._generator = generator_of(seed)
        check_choice("disorder", disorder, DISORDERS)
        fields = chosen_fields(strength, fields, self.lattice)
        if wavenumber is not None and (disorder != "quasiperiodic" or fields is not None):
            raise ValueError('wavenumber needs fields that are drawn with disorder="quasiperiodic"')
        if fields is None:
            fields = self._draw_fields(check_real("strength", strength), disorder, wavenumber)
        self.fields = site_fields(fields, self.lattice) + check_real("mean_field", mean_field)
        if np.ndim(tilt) or check_real("tilt", tilt):
            slopes, places = self._by_axis("tilt", tilt, others=0.0), self._places("a tilt needs")
            self.fields += (places - places[self.lattice.positions([self.lattice.centre])]) @ slopes
        self.coupling = bond_couplings(coupling, self.lattice)
        self._bond_disorder = check_real("bond_disorder", bond_disorder)
        further, self._further_couplings = further_pairs(further_couplings, self.lattice)
        self.pairs = np.concatenate([self.lattice.bonds, further])

    def couplings(self, count: int | None = None) -> np.ndarray:
        """A fresh J for each bond, or for each of `count` pairs; and then the further couplings."""
        if count is None:
            count = len(self.lattice.bonds)
            if not count and self.lattice.cells is None:
                raise ValueError("points have no bonds for this model; power_law couples them")
        nearest = self.coupling + self.uniform(self._bond_disorder, count)
        return np.concatenate([nearest, self._further_couplings])

    def uniform(self, width: float, count: int) -> np.ndarray:
        return width * self._random().uniform(-1, 1, count) if width else np.zeros(count)

    def displace(self, spread: float) -> None:
        """Move each site by a normal distribution of this width along every direction."""
        if spread < 0:
            raise ValueError(f"position_disorder must not be negative, not {spread}")
        if spread:
            places = self._places("position_disorder needs")
            moved = places + spread * self._random().standard_normal(places.shape)
            self.lattice = replace(self.lattice, coordinates=moved)

    def hamiltonian(self, *terms: Terms, lattice: Lattice | None = None) -> Hamiltonian:
        strings, values = zip(*terms, strict=True)
        operator = from_arrays(Strings.join(strings), np.concatenate(values))
        return on_lattice(operator, lattice or self.lattice, self.fields)

    def _random(self) -> np.random.Generator:
        if not isinstance(self._generator, np.random.Generator):
            raise ValueError("disorder needs a seed, so that every run and rank draws the same")
        return self._generator

    def _draw_fields(self, strength: float, disorder: str, wavenumber: Any) -> np.ndarray:
        if strength < 0:
            raise ValueError(f"strength must not be negative, not {strength}")
        if disorder == "uniform" or strength == 0:
            return self.uniform(strength, len(self.lattice))
        if disorder == "gaussian":
            normal = self._random().standard_normal(len(self.lattice))
            return normal * strength / (2 * math.sqrt(2 * math.log(2)))
        places = self._places("quasiperiodic fields need")
        waves = self._by_axis("wavenumber", _GOLDEN if wavenumber is None else wavenumber)
        phases = self._random().uniform(0, 2 * math.pi, places.shape[1])
        return strength * np.cos(2 * math.pi * waves * places + phases).sum(axis=1)

    def _places(self, who: str) -> np.ndarray:
        if self.lattice.coordinates is None:
            raise ValueError(f"{who} a lattice with coordinates")
        return self.lattice.coordinates

    def _by_axis(self, name: str, given: Any, others: float | None = None) -> np.ndarray:
        """One number counts for the first axis, and for the `others` unless they have a value."""
        axes = self._places(f"a {name} needs").shape[1]
        if not np.ndim(given):
            given = [given] + [given if others is None else others] * (axes - 1)
        if len(given) != axes:
            raise ValueError(f"{name} is one number, or one for each of the {axes} directions")
        return np.array([check_real(name, value) for value in given])


SHARED = tuple(Sample.__init__.__kwdefaults__ or ())  # the keywords that all models take


def refuse_parameters(given: Mapping[str, Any], *names: str) -> None:
    """Raise if one of the `names` is given, in the words of the model that the user called."""
    for name in given.keys() & set(names):
        shared = ", ".join(key for key in SHARED if key not in names)
        raise TypeError(
            f"this model has no parameter {name!r}; beside those in its signature it takes {shared}"
        )


def sample_generator(seed: int | np.random.SeedSequence, sample: int) -> np.random.Generator:
    """The generator of one sample of a sweep: that of the child number `sample` of the seed."""
    if not isinstance(seed, np.random.SeedSequence):
        seed = np.random.SeedSequence(check_integer("seed", seed))
    key = (*seed.spawn_key, check_integer("sample", sample))
    child = np.random.SeedSequence(seed.entropy, spawn_key=key, pool_size=seed.pool_size)
    return np.random.default_rng(child)


def terms_on(letters: str, sites: np.ndarray, values: Any) -> Terms:
    """One Hermitian string per row of `sites`, each sorted by site. N is 2n - 1."""
    rows = sites.reshape(-1, len(letters))
    if len(letters) == 2:  # sorting thousands of short rows is a third of a model's time
        rows = np.column_stack([np.minimum(*rows.T), np.maximum(*rows.T)])
    elif len(letters) > 2:
        rows = np.sort(rows, axis=1)
    codes = [_LETTERS[letter] for letter in letters]
    offsets = len(letters) * np.arange(len(rows) + 1)
    strings = Strings.from_factors(offsets, rows, codes, letters[0] in "ABN")
    return strings, np.broadcast_to(values, len(rows))
