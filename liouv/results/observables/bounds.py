"""What an l-bit guarantees about dynamics. docs/bounds.md derives both bounds."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from liouv.lattice.conversion import site_number
from liouv.results import Result
from liouv.results.display import html_table
from liouv.results.divided import is_real
from liouv.results.observables.quantities import observe
from liouv.results.observables.reference import Reference, overlap_with, spin_of, unit_reference


@dataclass(frozen=True)
class AutocorrelationBound:
    """Lower bounds on C(t) = tr(A(t) A) / tr A², as `autocorrelation_bound` returns them.

    docs/bounds.md derives them.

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
        """The bound on C(t) itself. It starts at 2 overlap - 1.

        Parameters
        ----------
        time
            A time or an array of times, in the inverse of H's unit.

        Returns
        -------
        float or numpy.ndarray
            A number that C does not fall below at each time.
        """
        rotation = self._checked(time) * self._speed
        return np.cos(np.minimum(math.pi, 2 * self._angle + rotation))

    def averaged(self, time: Any) -> Any:
        """The bound on the average of C over ±`time` with a triangular window.

        It starts at the overlap, and so says something however small that is.

        Parameters
        ----------
        time
            The window's half width, or an array of them, in the inverse of H's unit.

        Returns
        -------
        float or numpy.ndarray
            A number that the average does not fall below for each window.
        """
        rotation = self._checked(time) * math.sqrt(self.commutator_norm / 12)
        return (
            np.cos(np.minimum(math.pi / 2, self._angle + np.arcsin(np.minimum(1, rotation)))) ** 2
        )

    @property
    def holds_until(self) -> float:
        """The time up to which C(t) is certainly positive."""
        return self._time(math.pi / 2 - 2 * self._angle, self._speed)

    @property
    def average_holds_until(self) -> float:
        """The window up to which the bound on the average is positive."""
        return self._time(math.sqrt(12 * self.overlap), math.sqrt(self.commutator_norm))

    def _repr_html_(self) -> str:
        names = (
            "site",
            "quasienergy",
            "overlap",
            "commutator_norm",
            "holds_until",
            "average_holds_until",
        )
        values = ((name, getattr(self, name)) for name in names)
        return html_table((name, value) for name, value in values if value is not None)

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
        return (
            rotation / speed if self.quasienergy is None else float(math.ceil(rotation / speed) - 1)
        )


def autocorrelation_bound(
    result: Result, site: Any = None, *, reference: Reference | None = None
) -> AutocorrelationBound:
    """Lower bounds on the autocorrelation of a spin, of 2n - 1, or of any Hermitian operator.

    For a divided result the call is collective.

    Parameters
    ----------
    result
        The result of a search for a Hermitian operator.
    site
        A number or a place such as (x, y). By default the centre of the result.
    reference
        An `Operator`, a dictionary of terms or one label, in place of `site`. The bounds are for
        its traceless part, normalised so that C(0) = 1.

    Returns
    -------
    AutocorrelationBound
        The bounds as functions of time, and the times up to which they are positive.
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
