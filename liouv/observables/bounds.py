"""What an l-bit guarantees about dynamics. docs/bounds.md derives both bounds."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator, arrays_of, wrap
from liouv.algebra.strings import Strings
from liouv.algebra.weights import heaviest_site, site_weights
from liouv.errors import check_integer
from liouv.results import Result


@dataclass(frozen=True)
class AutocorrelationBound:
    """Lower bounds on C(t) = tr(σᶻ(t) σᶻ) / tr I, from τ's overlap with σᶻ and ‖[H, τ]‖²."""

    site: int
    overlap: float
    commutator_norm: float

    def at(self, time: Any) -> Any:
        """The bound on C(t) itself. It starts at 2 overlap - 1."""
        turn = np.abs(time) * math.sqrt(self.commutator_norm)
        return np.cos(np.minimum(math.pi, 2 * self._angle + turn))

    def averaged(self, time: Any) -> Any:
        """The bound on the average of C over ±`time` with a triangular window.

        It starts at the overlap, and so says something however small that is.
        """
        turn = np.abs(time) * math.sqrt(self.commutator_norm / 12)
        return np.cos(np.minimum(math.pi / 2, self._angle + np.arcsin(np.minimum(1, turn)))) ** 2

    @property
    def holds_until(self) -> float:
        """The time up to which C(t) is certainly positive."""
        return self._time(math.pi / 2 - 2 * self._angle)

    @property
    def average_holds_until(self) -> float:
        """The window up to which the bound on the average is positive."""
        return self._time(math.sqrt(12 * self.overlap))

    @property
    def _angle(self) -> float:
        return math.acos(math.sqrt(min(1.0, self.overlap)))

    def _time(self, turn: float) -> float:
        if turn <= 0:
            return 0.0
        return turn / math.sqrt(self.commutator_norm) if self.commutator_norm else math.inf


def autocorrelation_bound(result: Result, site: int | None = None) -> AutocorrelationBound:
    """The bounds for σᶻ, or 2n - 1, on `site`; by default on the centre of the result."""
    if not isinstance(result, Result) or result.parameters["kind"] == "unitary":
        raise TypeError("the bound needs the result of a search for a Hermitian operator")
    if site is None:
        site = heaviest_site(*site_weights(result.operator), result.start.sites)
    strings = arrays_of(result.operator)[0]
    factor = 4 * check_integer("site", site) + strings.diagonal_letter
    spin: Operator = wrap(Strings.from_lists([[factor]], strings.fermionic), np.ones(1))
    return AutocorrelationBound(site, spin.inner(result.operator) ** 2, result.commutator_norm)
