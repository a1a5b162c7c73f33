"""Functions of time: an autocorrelation with its spectrum, and an imbalance."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator
from liouv.circuits import Circuit
from liouv.errors import SearchWarning, check_real
from liouv.results.base import Grown
from liouv.results.display import Row, leading_terms
from liouv.results.trees import storable

RELIABLE = 0.05  # the estimated error up to which C(t) counts as reliable
_RESOLVED = 3.0  # broadening times the latest time, at which the window has fallen to 1%
REACH = 5 / 3  # of the moments over the latest time; the window then falls to 4e-6
_SHOWN = 11


@storable
@dataclass(frozen=True, kw_only=True)
class Progress:
    """One entry of the history of an `Autocorrelation` or an `Imbalance`.

    Attributes
    ----------
    step
        "evolved" if C(t) was computed in this basis, and else "growing".
    basis_size, error
        The number of strings, and the largest estimated error of C(t), or NaN.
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
class Evolved(Grown):
    """What `Autocorrelation` and `Imbalance` share, and describe."""

    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    reliable_until: float
    is_exact: bool
    basis: Operator

    def _figures(self, symbol: str, meaning: str) -> list[Row]:
        mark = "(rounding)" if self.is_exact else "(estimate)"
        rows: list[Row] = []
        if noise := self.parameters.get("noise"):
            rates = (f"{name} {np.mean(rate):g}" for name, rate in noise.items())
            rows.append(("mean noise", ", ".join(rates), "the rates, averaged over the sites"))
        rows.append((f"{symbol}(t)", meaning))
        for k in np.unique(np.linspace(0, len(self.times) - 1, _SHOWN).round().astype(int)):
            value = f"{self.values[k]:+.6f} ± {self.errors[k]:.1e} {mark}"
            rows.append((f"{symbol}({self.times[k]:g})", value))
        until = f"t = {self.reliable_until:.4g}"
        whole = ", which holds all of it" if self.is_exact else ""
        return [
            *rows,
            ("reliable until", until, f"the estimated error stays below {RELIABLE}"),
            ("strings", self.basis_size, f"in the basis of the evolved operator{whole}"),
        ]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Imbalance(Evolved):
    """I(t) = s_i ⟨σᶻ_i(t)⟩ in a product state, as `imbalance` returns it.

    It also has the attributes of every `Grown` result, with a `Progress` for each basis.

    Attributes
    ----------
    times, values, errors
        As they were asked for, I at each, and an estimate of its error. That is no bound.
    biases
        An estimate of the part of each error that a mean over samples keeps. It is the error of
        the site's autocorrelation, which is the mean of I over all product states.
    reliable_until
        The time up to which the `errors` stay below 0.05; at most the latest time.
    site, state
        The site i; and s, for each site of the lattice or else of H.
    basis_size, is_exact, basis
        As for an `Autocorrelation`.
    """

    biases: np.ndarray
    site: int
    state: np.ndarray

    def figures(self) -> list[Row]:
        meaning = "⟨σᶻ(t)⟩ of that spin in the product state, times its first value"
        return [("site", self.site, "whose spin is followed"), *self._figures("I", meaning)]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Autocorrelation(Evolved):
    """C(t) = ⟨A(t), A⟩ at infinite temperature, as `autocorrelation` returns it.

    It also has the attributes of every `Grown` result, with a `Progress` for each basis.

    Attributes
    ----------
    times, values
        As they were asked for, and C at each.
    errors
        An estimate of the error of each value, from a basis of half the size and from the opposite
        kind of edge. It is no bound.
    reliable_until
        The time up to which that estimate stays below 0.05; at most the latest time.
    others, correlations, correlation_errors
        The other operators B, traceless and normalised; and ⟨A(t), B⟩ with its estimated errors,
        as a row for each.
    basis_size, is_exact
        The number of strings, and whether they hold all of A(t).
    reference, site
        A, traceless and normalised; and its site, if it has only one.
    moments, bandwidth, reach
        The Chebyshev moments of C, the largest frequency that they allow, and the time that they
        cover. A circuit's are C after each period.
    rival_moments, rival_scales
        What `spectrum_errors` needs: the moments behind the errors, and a row for each with its
        factor of safety and its bandwidth.
    basis
        What `resume` needs: the strings, in the search's own letters. It is of no other use.
    """

    others: tuple[Operator, ...]
    correlations: np.ndarray
    correlation_errors: np.ndarray
    reference: Operator
    site: int | None
    moments: np.ndarray
    bandwidth: float
    reach: float = 0.0  # older files lack these three
    rival_moments: tuple[np.ndarray, ...] = ()
    rival_scales: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def spectrum(self, frequencies: Any, broadening: float) -> np.ndarray:
        """S(ω) = ∫ C(t) exp(iωt - σ²t²/2) dt / 2π, which is never negative and integrates to 1.

        `frequencies` are the ω, in H's unit. `broadening` is σ, the standard deviation of the
        Gaussian that each line becomes. It must be at least 3 over the latest time, and below 3
        over `reliable_until` there is a warning. For a circuit S is the sum over the periods, and
        repeats after 2π. Noise is refused.
        """
        wanted, width = self._checked(frequencies, broadening)
        if width * self.reliable_until < _RESOLVED * (1 - 1e-9):
            text = (
                f"a broadening of {width:g} needs C up to t = {_RESOLVED / width:.3g}, but it is "
                f"reliable only up to {self.reliable_until:.3g}; see spectrum_errors, or broaden "
                "more"
            )
            warnings.warn(text, SearchWarning, stacklevel=2)
        # Only the end of the window, at 4e-6 of its height, can take it below zero.
        return np.maximum(self._broadened(self.moments, self.bandwidth, wanted, width), 0.0)

    def spectrum_errors(self, frequencies: Any, broadening: float) -> np.ndarray:
        """An estimate of the error of `spectrum`, with the same arguments. It is no bound.

        It compares the spectra of the curves behind `errors`, within one broadening of each ω.
        """
        wanted, width = self._checked(frequencies, broadening)
        if not self.is_exact and not self.rival_moments:
            raise ValueError(
                "this result holds nothing to compare its spectrum with; compute it anew"
            )
        around = np.add.outer([-width, 0, width], wanted)
        errors = np.zeros(wanted.shape)
        for moments, (safety, bandwidth) in zip(self.rival_moments, self.rival_scales, strict=True):
            # Both end at the same time, so that the ripples of that end cancel.
            ratio = self.bandwidth / bandwidth if bandwidth else 1.0
            ours = self.moments[: round(ratio * len(moments))]
            difference = self._broadened(ours, self.bandwidth, around, width)
            difference -= self._broadened(moments, bandwidth, around, width)
            errors = np.maximum(errors, safety * np.abs(difference).max(axis=0))
        return errors + (math.exp(-0.5 * (width * self._covered()) ** 2) + 1e-11) / width

    def figures(self) -> list[Row]:
        rows: list[Row] = [("reference", leading_terms(self.reference), "the operator A")]
        if self.others:
            rows.append(("others", len(self.others), "operators B, for ⟨A(t), B⟩"))
        return [*rows, *self._figures("C", "⟨A(t), A⟩ at infinite temperature")]

    def _covered(self) -> float:
        return self.reach or float(np.abs(self.times).max())

    def _checked(self, frequencies: Any, broadening: float) -> tuple[np.ndarray, float]:
        width = check_real("broadening", broadening, positive=True)
        wanted = np.asarray(frequencies, float)
        if not np.isfinite(wanted).all():
            raise ValueError("the frequencies must be finite")
        if self.parameters.get("noise"):
            raise ValueError("with noise C(t) is no sum of lines, so it has no such spectrum")
        if width * self._covered() < _RESOLVED * REACH * (1 - 1e-9):
            raise ValueError(
                f"a broadening of {width:g} is too narrow for these times, and its lines would "
                f"ring; compute C up to t = {_RESOLVED / width:.3g}, or broaden more"
            )
        return wanted, width

    def _broadened(
        self, moments: np.ndarray, bandwidth: float, wanted: np.ndarray, width: float
    ) -> np.ndarray:
        from scipy.fft import dct

        if isinstance(self.hamiltonian, Circuit):
            periods = np.arange(len(moments))
            weights = np.where(periods, 2, 1) * moments * np.exp(-0.5 * (width * periods) ** 2)
            values = [weights @ np.cos(at * periods) for at in wanted.ravel()]
            return np.reshape(values, wanted.shape) / (2 * math.pi)
        # Gauss's quadrature for Chebyshev polynomials, with lines that are closer than the width.
        count = 2 * len(moments)
        weights = dct(moments, 3, count) / count
        lines = bandwidth * np.cos(np.pi * (np.arange(count) + 0.5) / count)
        values = [weights @ np.exp(-0.5 * ((at - lines) / width) ** 2) for at in wanted.ravel()]
        return np.reshape(values, wanted.shape) / (width * math.sqrt(2 * math.pi))
