"""An autocorrelation as a function of time."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator
from liouv.errors import SearchWarning, check_real
from liouv.lattice import Lattice
from liouv.results.display import html_table
from liouv.results.result import Saveable

RELIABLE = 0.05  # the estimated error up to which C(t) counts as reliable
_RESOLVED = 3.0  # broadening times the latest time, at which the window has fallen to 1%
_SHOWN = 11


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Autocorrelation(Saveable):
    """C(t) = ⟨A(t), A⟩ at infinite temperature, as `autocorrelation` returns it.

    Attributes
    ----------
    times, values
        As they were asked for, and C at each.
    errors
        An estimate of the error of each value, from a basis of half the size. It is no bound.
    reliable_until
        The time up to which that estimate stays below 0.05; at most the latest time.
    others, correlations, correlation_errors
        The other operators B, traceless and normalised; and ⟨A(t), B⟩ with its estimated errors,
        as a row for each.
    basis_size, is_exact
        The number of ladder strings, and whether they hold all of A(t).
    warnings
        What needs a second look.
    reference, site
        A, traceless and normalised; and its site, if it has only one.
    moments, bandwidth
        The Chebyshev moments of C, and the largest frequency that they allow.
    hamiltonian, lattice, parameters
        What it was given.
    solver, ranks, seconds, timings, versions
        As for `Result`.

    Examples
    --------
    >>> import liouv
    >>> found = liouv.autocorrelation({"X0": 0.5}, [0, np.pi], site=0)
    >>> found.values.round(9).tolist(), found.is_exact
    ([1.0, -1.0], True)
    """

    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    reliable_until: float
    others: tuple[Operator, ...]
    correlations: np.ndarray
    correlation_errors: np.ndarray
    basis_size: int
    is_exact: bool
    warnings: tuple[str, ...]
    reference: Operator
    site: int | None
    moments: np.ndarray
    bandwidth: float
    hamiltonian: Operator
    lattice: Lattice | None
    parameters: dict[str, Any]
    solver: str
    ranks: int
    seconds: float
    timings: dict[str, float]
    versions: dict[str, str]

    def spectrum(self, frequencies: Any, broadening: float) -> np.ndarray:
        """S(ω) = ∫ C(t) exp(iωt - σ²t²/2) dt / 2π, whose integral over all ω is 1.

        Parameters
        ----------
        frequencies
            The ω, in H's unit.
        broadening
            σ, the standard deviation of the Gaussian that each line becomes. It should be at least
            3 over the latest reliable time, or a warning says so.

        Returns
        -------
        numpy.ndarray
            S at each frequency.

        Examples
        --------
        >>> import liouv
        >>> found = liouv.autocorrelation({"X0": 0.5}, 50, site=0)
        >>> found.spectrum([0, 1], 0.1).round(2).tolist()
        [0.0, 1.99]
        """
        from scipy.fft import dct

        width, wanted = (
            check_real("broadening", broadening, positive=True),
            np.asarray(frequencies, float),
        )
        if not np.isfinite(wanted).all():
            raise ValueError("the frequencies must be finite")
        if width * self.reliable_until < _RESOLVED:
            text = (
                f"a broadening of {width:g} needs C up to t = {_RESOLVED / width:.3g}, but it is "
                f"reliable only up to {self.reliable_until:.3g}; go on longer, or broaden more"
            )
            warnings.warn(text, SearchWarning, stacklevel=2)
        # Gauss's quadrature for Chebyshev polynomials, with lines that are closer than the width.
        count = min(
            max(2 * len(self.moments), math.ceil(4 * self.bandwidth / width)), 8 * len(self.moments)
        )
        weights = dct(self.moments, 3, count) / count
        lines = self.bandwidth * np.cos(np.pi * (np.arange(count) + 0.5) / count)
        values = [weights @ np.exp(-0.5 * ((at - lines) / width) ** 2) for at in wanted.ravel()]
        return np.reshape(values, wanted.shape) / (width * math.sqrt(2 * math.pi))

    def __repr__(self) -> str:
        return "\n".join(f"{name:<18} {value}" for name, value in self._rows())

    def _repr_html_(self) -> str:
        return html_table(self._rows())

    def _rows(self) -> list[tuple[str, str]]:
        terms, mark = (
            self.reference.largest(3).to_dict(),
            "(rounding)" if self.is_exact else "(estimate)",
        )
        shown = np.unique(np.linspace(0, len(self.times) - 1, _SHOWN).round().astype(int))
        return [
            ("reference", ", ".join(terms) + ", ..." * (len(self.reference) > len(terms))),
            *(
                (f"C({self.times[k]:g})", f"{self.values[k]:+.6f} ± {self.errors[k]:.1e} {mark}")
                for k in shown
            ),
            (
                "reliable until",
                f"t = {self.reliable_until:.4g}, by that estimate and to {RELIABLE}",
            ),
            *([("others", str(len(self.others)))] if self.others else []),
            ("ladder strings", f"{self.basis_size}" + ", which hold all of A(t)" * self.is_exact),
            ("solver", f"{self.solver} on {self.ranks} rank{'s' * (self.ranks > 1)}"),
            ("seconds", f"{self.seconds:.3f}"),
            *(("warning", text) for text in self.warnings),
        ]
