"""The axis of each site: the direction of the spin that an l-bit dresses.

It is that of the site's field. A site without a field takes the axis about which H conserves the
total spin, since a uniform field along that must change nothing. Failing both, it takes the
direction that commutes best with H.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator, arrays_of, from_arrays, wrap
from liouv.algebra.strings import OCCUPATION, Strings, X, Y, Z, offsets_of
from liouv.circuits.circuit import Circuit, blocks_of, gates_of
from liouv.linalg.products.generator import Effort
from liouv.linalg.products.periods import Period
from liouv.runtime.ranks.team import Team

AXES = ("x", "y", "z")
_LETTERS = np.array([X, Y, Z])
_COMPONENT = np.zeros(4, np.int64)
_COMPONENT[_LETTERS] = range(3)
# Row k has what each letter becomes when x, y or z is to be called z. These are proper rotations.
_RENAMED = np.zeros((3, 4), np.int64)
_RENAMED[:, _LETTERS] = [[Z, X, Y], [Y, Z, X], [X, Y, Z]]
SAME_AXIS = 0.9  # the cosine from which a search finds its way by itself
_ALIKE = 1e-9  # of the largest: two directions that differ by less commute equally well
_NEGLIGIBLE = 1e-6  # a component of a direction that is only rounding


def spin_on(site: int, subject: Operator | Circuit, parameters: Mapping[str, Any]) -> Operator:
    """The normalised spin along the site's axis, or 2n - 1, as a search's `parameters` say."""
    if subject.fermionic:
        return wrap(Strings.single(site, OCCUPATION, True), np.ones(1))
    if (axis := parameters["axis"]) in AXES:
        return along(site, np.eye(3)[AXES.index(axis)])
    if isinstance(subject, Circuit):
        return along(site, _steadiest(subject, site, parameters["quasienergy"]))
    field = fields_of(subject, np.array([site]))[0]
    return along(site, field if field.any() else _without_field(subject, site))


def along(site: int, direction: np.ndarray) -> Operator:
    """n·σ, where n is the unit vector whose largest component is positive."""
    direction = direction / direction[np.abs(direction).argmax()]
    direction[np.abs(direction) < _NEGLIGIBLE] = 0
    return from_arrays(_spins(site), direction / np.linalg.norm(direction))


def signed_terms(subject: Operator | Circuit) -> Operator:
    """H itself. For a circuit it is the H of which that would be a small Trotter step, times dt."""
    if isinstance(subject, Operator):
        return subject
    gates, angles = gates_of(subject)
    rows = np.flatnonzero(gates.lengths)
    return from_arrays(gates.take(rows), angles[rows] / 2)


def fields_of(hamiltonian: Operator, sites: np.ndarray) -> np.ndarray:
    """For each of some ascending sites, a row with the coefficients of its X, Y and Z."""
    strings, coefficients = arrays_of(hamiltonian)
    rows = np.flatnonzero(strings.lengths == 1)
    singles = strings.take(rows)
    places = np.searchsorted(sites, singles.factor_sites) % len(sites)
    ours = sites[places] == singles.factor_sites
    fields = np.zeros((len(sites), 3))
    fields[places[ours], _COMPONENT[singles.letters[ours]]] = coefficients[rows[ours]].real
    return fields


def nearest_axes(hamiltonian: Operator, sites: np.ndarray, axis: str) -> np.ndarray | None:
    """For each site 0, 1 or 2, as x, y or z is nearest to its axis; None if it is always z."""
    if hamiltonian.fermionic or axis == "z" or not len(hamiltonian.sites):
        return None
    if axis in AXES:
        return np.full(len(sites), AXES.index(axis))
    squares = fields_of(hamiltonian, sites) ** 2
    common = squares.sum(axis=0)
    if not common.any():
        common = _without_field(hamiltonian, hamiltonian.sites[0]) ** 2
    squares[~squares.any(axis=1)] = common
    axes = 2 - squares[:, ::-1].argmax(axis=1)  # in a tie it is the last
    return None if (axes == 2).all() else axes


def renamed(strings: Strings, axes: np.ndarray | None, back: bool = False) -> Strings:
    """With the nearest axis of each site called z, or `back`. The sites count from 0."""
    if axes is None:
        return strings
    table, sites = _RENAMED.argsort(axis=1) if back else _RENAMED, strings.factor_sites
    return Strings.from_factors(strings.offsets, sites, table[axes[sites], strings.letters])


def _without_field(hamiltonian: Operator, site: int) -> np.ndarray:
    """Write the site's terms as Σ (v·σ) R, for distinct strings R of the other sites.

    Then ‖[H, n·σ]‖² is 4 Σ (v² - (v·n)²).
    """
    strings, coefficients = arrays_of(hamiltonian)
    rows = np.flatnonzero(strings.sum_over_factors(strings.factor_sites == site))
    terms = strings.take(rows)
    here = terms.factor_sites == site
    rests = Strings(offsets_of(terms.lengths - 1), terms.factors[~here])
    vectors = np.zeros((len(rows), 3))
    vectors[rests.first_occurrences(), _COMPONENT[terms.letters[here]]] = coefficients[rows].real
    form = (vectors**2).sum() * np.eye(3) - vectors.T @ vectors
    normal = _normal_to_plane(form)
    if normal is not None and _conserves(hamiltonian, normal):
        return normal
    # Among directions that do equally well, the fields of the other sites decide.
    fields = fields_of(hamiltonian, hamiltonian.sites)
    return _lowest(form, fields.T @ fields)


def _steadiest(circuit: Circuit, site: int, quasienergy: Any) -> np.ndarray:
    """The direction with the least residual, or the axis about which the gates are symmetric."""
    sites = np.union1d(circuit.sites, [site])
    period = Period(blocks_of(circuit, sites), -1.0 if quasienergy else 1.0, 1.0)
    spins = _spins(int(sites.searchsorted(site)))

    def residual(direction: np.ndarray) -> float:
        return period.norm(Combination(spins, direction), Team(), Effort(0.1)).value

    unit = np.eye(3)
    form = np.diag([residual(direction) for direction in unit])
    for a, b in ((0, 1), (0, 2), (1, 2)):
        form[a, b] = form[b, a] = (residual(unit[a] + unit[b]) - form[a, a] - form[b, b]) / 2
    normal = _normal_to_plane(form)
    if normal is not None and normal @ form @ normal < 2:  # else it belongs to the other sign
        return normal
    direction = _lowest(form, np.zeros((3, 3)))
    # A period tilts every axis a little, by where it begins. What is measured is the named one.
    nearest = np.abs(direction).argmax()
    return unit[nearest] if abs(direction[nearest]) >= SAME_AXIS else direction


def _normal_to_plane(form: np.ndarray) -> np.ndarray | None:
    """The third direction, if the form has one value on all of a plane and another there."""
    values, vectors = np.linalg.eigh(form)
    lower_alike, upper_alike = np.diff(values) <= _ALIKE * values[-1]
    if lower_alike == upper_alike:
        return None
    return vectors[:, 2 if lower_alike else 0]


def _lowest(form: np.ndarray, preference: np.ndarray) -> np.ndarray:
    """Its lowest direction. A tie goes to the highest of `preference`, and then to z and x."""
    values, vectors = np.linalg.eigh(form)
    tied = vectors[:, values - values[0] <= _ALIKE * values[-1]]
    preference = preference / (preference.trace() or 1) + np.diag([1e-12, 0, 2e-12])
    return tied @ np.linalg.eigh(tied.T @ preference @ tied)[1][:, -1]


def _conserves(hamiltonian: Operator, direction: np.ndarray) -> bool:
    sites = hamiltonian.sites
    spins = Strings.from_factors(np.arange(3 * len(sites) + 1), sites[:, None], _LETTERS)
    total = from_arrays(spins, np.tile(direction, len(sites)))
    return hamiltonian.commutator(total).norm() <= _ALIKE * hamiltonian.norm()


def _spins(site: int) -> Strings:
    return Strings.from_factors(np.arange(4), site, _LETTERS)
