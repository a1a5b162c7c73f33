"""Plots of what a spin remembers."""

import math
from typing import Any

import numpy as np

from liouv.results import Autocorrelation, Certificate, Result
from liouv.study.plots.style import COLOURS, series_style, small_legend


def plot_certificate(axes: Any, certificate: Certificate) -> None:
    """Both bounds against the size of the basis, and the overlap of the l-bit if one was given.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    certificate
        What `certify` returned.

    Examples
    --------
    >>> import liouv
    >>> certificate = liouv.certify(liouv.models.heisenberg(21, 8, seed=1), time=10, max_basis=60)
    >>> from matplotlib.figure import Figure
    >>> plot_certificate(Figure().add_subplot(), certificate)
    """
    sizes = [max(1, entry.basis_size) for entry in certificate.history]
    lower, upper = ([getattr(e, name) for e in certificate.history] for name in ("lower", "upper"))
    for_ever = certificate.time == math.inf
    axes.plot(sizes, upper, label="ceiling" if for_ever else "upper bound", **series_style(0))
    if any(lower):
        axes.plot(sizes, lower, label="lower bound", **series_style(1))
        axes.fill_between(sizes, lower, upper, color="0.9", linewidth=0)
    if certificate.overlap is not None:
        axes.axhline(certificate.overlap, color=COLOURS[2], linestyle="--", label="l-bit's overlap")
    subject = "plateau of C(t)" if for_ever else f"average of C(t) over T = {certificate.time:g}"
    axes.set(xscale="log", xlabel="strings in the basis", ylabel=subject)
    small_legend(axes)


def plot_autocorrelation(
    axes: Any,
    autocorrelation: Autocorrelation,
    certificate: Certificate | None = None,
    lbit: Result | None = None,
) -> None:
    """C(t) within its estimated errors. The times at which it is not reliable are shaded.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    autocorrelation
        What `autocorrelation` returned.
    certificate
        Adds its bounds, which hold for the average of C and not at each time.
    lbit
        Adds its squared overlap with A, which is the plateau that it suggests.

    Examples
    --------
    >>> import liouv
    >>> H = liouv.models.heisenberg(21, 8, seed=1)
    >>> from matplotlib.figure import Figure
    >>> found = liouv.autocorrelation(H, range(10), max_basis=200)
    >>> plot_autocorrelation(Figure().add_subplot(), found, lbit=liouv.find_lbit(H, max_basis=60))
    """
    found, order = autocorrelation, np.argsort(autocorrelation.times)
    if any(other and other.hamiltonian != found.hamiltonian for other in (certificate, lbit)):
        raise ValueError("the certificate or the l-bit is of another Hamiltonian")
    if certificate and (certificate.reference - found.reference).norm() > 1e-9:
        raise ValueError("the certificate is of another site or reference")
    times, values, errors = found.times[order], found.values[order], found.errors[order]
    axes.plot(times, values, color=COLOURS[0], marker="." * (len(times) < 30), label="C(t)")
    band = {"alpha": 0.25, "linewidth": 0, "color": COLOURS[0]}
    label = None if found.is_exact else "estimated error"
    axes.fill_between(times, values - errors, values + errors, label=label, **band)
    if times[-1] > found.reliable_until:
        axes.axvspan(found.reliable_until, times[-1], color="0.92", zorder=0, label="not reliable")
    if certificate and certificate.time == math.inf:
        axes.axhline(certificate.upper, color=COLOURS[1], label="ceiling of the plateau")
    elif certificate:
        label = f"bounds on the average over T = {certificate.time:g}"
        axes.axhline(certificate.lower, color=COLOURS[1])
        axes.axhline(certificate.upper, color=COLOURS[1], label=label)
    if lbit:
        overlap = abs(lbit.operator.inner(found.reference)) ** 2
        axes.axhline(overlap, color=COLOURS[2], linestyle="--", label="l-bit's overlap")
    axes.set(xlabel="time", ylabel="autocorrelation")
    small_legend(axes)


PLOTS: dict[type, Any] = {Certificate: plot_certificate, Autocorrelation: plot_autocorrelation}
