"""Plots of what a spin remembers."""

import math
from typing import Any

from liouv.results import Certificate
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


PLOTS: dict[type, Any] = {Certificate: plot_certificate}
