"""What an l-bit guarantees about dynamics. docs/bounds.md derives both bounds."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from liouv.lattice.conversion import site_number
from liouv.results import Result
from liouv.results.display import Row, Summary
from liouv.results.divided import is_real
from liouv.results.observables.quantities import observe
from liouv.results.observables.reference import Reference, overlap_with, spin_of, unit_reference


@dataclass(frozen=True, repr=False)
class AutocorrelationBound(Summary):
    """Lower bounds on C(t) = tr(A(t) A) / tr A², as `autocorrelation_bound` returns them.

    Attributes
    ----------
    site
        A is the spin on this site, along its axis. If it is None, A is the reference that was
        given.
    overlap, commutator_norm
        The squared overlap of τ with A, and ‖[H, τ]‖². The bounds depend on nothing else.
    quasienergy
        None for a Hamiltonian. For a circuit, times count periods; at "pi" the bounds are on
        (-1)ⁿ C(n). An estimated residual enters with its error added.
    """

    site: int | None
    overlap: float
    commutator_norm: float
    quasienergy: int | str | None = None

    def at(self, time: Any) -> Any:
        """The bound on C at a `time`, or an array of them, in the inverse of H's unit.

        It starts at 2 overlap - 1.
        """
        rotation = self._checked(time) * self._speed
        return np.cos(np.minimum(math.pi, 2 * self._angle + rotation))

    def averaged(self, time: Any) -> Any:
        """The bound on the average of C over ±`time`, or an array of them, in a triangular window.

        It starts at the overlap, and so says something however small that is.
        """
        rotation = self._checked(time) * math.sqrt(self.commutator_norm / 12)
        angle = self._angle + np.arcsin(np.minimum(1, rotation))
        return np.cos(np.minimum(math.pi / 2, angle)) ** 2

    @property
    def holds_until(self) -> float:
        """The time up to which C(t) is certainly positive."""
        return self._time(math.pi / 2 - 2 * self._angle, self._speed)

    @property
    def average_holds_until(self) -> float:
        """The window up to which the bound on the average is positive."""
        return self._time(math.sqrt(12 * self.overlap), math.sqrt(self.commutator_norm))

    def rows(self) -> list[Row]:
        rows: list[Row] = [
            ("site", self.site, "A is its spin"),
            ("quasienergy", self.quasienergy, "of τ in the circuit"),
            ("overlap", self.overlap, "⟨τ, A⟩²"),
            ("commutator_norm", self.commutator_norm, "the squared norm of τ's rate of change"),
            ("holds_until", self.holds_until, "C(t) is positive until then"),
            ("average_holds_until", self.average_holds_until, "and so is its average"),
        ]
        return [row for row in rows if row[1] is not None]

    @property
    def _angle(self) -> float:
        return math.acos(math.sqrt(min(1.0, self.overlap)))

    @property
    def _speed(self) -> float:
        """The angle by which τ turns in a unit of time. In one period it moves along a chord."""
        distance = math.sqrt(self.commutator_norm)
        return distance if self.quasienergy is None else 2 * math.asin(min(1.0, distance / 2))

    def _checked(self, time: Any) -> Any:
        if self.quasienergy is not None and np.any(np.mod(time, 1) != 0):
            raise ValueError("a circuit's time is a whole number of periods")
        return np.abs(time)

    def _time(self, rotation: float, speed: float) -> float:
        if rotation <= 0 or not speed:
            return 0.0 if rotation <= 0 else math.inf
        time = rotation / speed
        return time if self.quasienergy is None else float(math.ceil(time) - 1)


def autocorrelation_bound(
    result: Result, site: Any = None, *, reference: Reference | None = None
) -> AutocorrelationBound:
    """Lower bounds on an autocorrelation, from the `result` of a search for a Hermitian operator.

    They are for the spin, or the 2n - 1, of a `site`: a number or a place such as (x, y), by
    default the result's centre. A `reference` takes the site's place: an `Operator`, a dictionary
    of terms or one label, which is made traceless and normalised. For a divided result the call is
    collective.
    """
    if not isinstance(result, Result) or not is_real(result.dressed):
        raise TypeError("the bound needs the result of a search for a Hermitian operator")
    if reference is None:
        site = observe(result).centre if site is None else site_number(site, result.lattice)
        unit = spin_of(result, site)
    elif site is not None:
        raise TypeError("give the bound a site or a reference, not both")
    elif not (unit := unit_reference(reference)).is_hermitian():
        raise ValueError(
            "the bound needs a Hermitian reference; try reference + reference.adjoint()"
        )
    residual = result.commutator_norm + result.commutator_error
    return AutocorrelationBound(
        site, overlap_with(unit, result.operator), residual, result.quasienergy
    )
