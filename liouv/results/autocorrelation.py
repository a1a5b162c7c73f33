"""An autocorrelation as a function of time."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator
from liouv.errors import SearchWarning, check_real
from liouv.results.base import Grown
from liouv.results.display import Row, leading_terms
from liouv.results.trees import storable

RELIABLE = 0.05  # the estimated error up to which C(t) counts as reliable
_RESOLVED = 3.0  # broadening times the latest time, at which the window has fallen to 1%
_SHOWN = 11


@storable
@dataclass(frozen=True, kw_only=True)
class Progress:
    """One entry of `Autocorrelation.history`.

    Attributes
    ----------
    step
        "evolved" if C(t) was computed in this basis, and else "growing".
    basis_size, error
        The number of ladder strings, and the largest estimated error of C(t), or NaN.
    products, seconds
        The products with the matrix so far, and the time spent on this basis.
    """

    step: str
    basis_size: int
    error: float
    products: int
    seconds: float

    HEADER = "step          strings  products  seconds     error"

    def __str__(self) -> str:
        line = f"{self.step:<10} {self.basis_size:10d} {self.products:9d} {self.seconds:8.3f}"
        return line if math.isnan(self.error) else f"{line} {self.error:9.1e}"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Autocorrelation(Grown):
    """C(t) = ⟨A(t), A⟩ at infinite temperature, as `autocorrelation` returns it.

    It also has the attributes of every `Grown` result, with a `Progress` for each basis.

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
    reference, site
        A, traceless and normalised; and its site, if it has only one.
    moments, bandwidth
        The Chebyshev moments of C, and the largest frequency that they allow.
    basis
        What `resume` needs: the ladder strings, written as Majoranas. It is of no other use.
    """

    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    reliable_until: float
    others: tuple[Operator, ...]
    correlations: np.ndarray
    correlation_errors: np.ndarray
    is_exact: bool
    reference: Operator
    site: int | None
    moments: np.ndarray
    bandwidth: float
    basis: Operator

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

    def figures(self) -> list[Row]:
        mark = "(rounding)" if self.is_exact else "(estimate)"
        rows: list[Row] = [("reference", leading_terms(self.reference))]
        for k in np.unique(np.linspace(0, len(self.times) - 1, _SHOWN).round().astype(int)):
            value = f"{self.values[k]:+.6f} ± {self.errors[k]:.1e} {mark}"
            rows.append((f"C({self.times[k]:g})", value))
        until = f"t = {self.reliable_until:.4g}, by that estimate and to {RELIABLE}"
        rows.append(("reliable until", until))
        if self.others:
            rows.append(("others", len(self.others)))
        whole = ", which hold all of A(t)" if self.is_exact else ""
        return [*rows, ("ladder strings", f"{self.basis_size}{whole}")]
