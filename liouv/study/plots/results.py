"""Plots of one search."""

import math
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from liouv.algebra.operator import Operator
from liouv.circuits import Circuit
from liouv.results import Autocorrelation, Certificate, DividedOperator, Imbalance, Result
from liouv.results.effective import EffectiveHamiltonian
from liouv.results.observables import observe_history
from liouv.results.observables.quantities import WeightMap, weight_map
from liouv.results.observables.reference import overlap_with
from liouv.study.plots.style import COLOURS, Picture, label_of, log_axis, series_style, small_legend

_DECADES = 10


def plot_weights(
    axes: Any, subject: Result | Operator | DividedOperator | WeightMap, lattice: Any = None
) -> None:
    """Draw the weights around the centre: along a chain, on a plane, or in space if `axes` are 3D.

    In any other case they are drawn against the distance. `subject` is a result, an operator, or an
    entry of `Study.weights()`; if it is divided, the call is collective. `lattice` is a `Lattice`
    or a networkx graph, and a result brings its own.
    """
    found = subject if isinstance(subject, WeightMap) else weight_map(subject, lattice)
    weights = np.array(found.weights)
    directions = directions_of(found)
    shown = weights >= weights.max() * 10.0**-_DECADES
    if directions == 2 or (directions == 3 and axes.name == "3d"):
        places, weights = np.array(found.displacements)[shown], weights[shown]
        # Sites that share a place are drawn as one.
        places, which = np.unique(places.round(9), axis=0, return_inverse=True)
        weights = np.bincount(which.ravel(), weights)
        scale = LogNorm(min(weights.min(), 0.1), 1)
        reach = max(1.0, np.abs(places).max()) + 0.7
        sizes = (2 + 70 * scale(weights) ** 2) if directions == 3 else min(150, (62 / reach) ** 2)
        dots = axes.scatter(*places.T, c=weights, s=sizes, norm=scale, cmap="viridis_r")
        for name in "xyz"[:directions]:
            axes.set(**{f"{name}label": name, f"{name}lim": (-reach, reach)})
            getattr(axes, f"{name}axis").set_major_locator(MaxNLocator(5, integer=True))
        axes.set_aspect("equal")
        pad = 0.16 if directions == 3 else 0.03
        axes.figure.colorbar(dots, ax=axes, label="weight", shrink=0.75, pad=pad)
        return
    along = np.array(found.displacements)[:, 0] if directions == 1 else np.array(found.distances)
    axes.semilogy(along[shown], weights[shown], **series_style(0) | {"linewidth": 0})
    place = "position from the centre" if directions == 1 else "distance from the centre"
    axes.set(xlabel=place, ylabel="weight")
    axes.xaxis.set_major_locator(
        MaxNLocator("auto", integer=not np.any(along[np.isfinite(along)] % 1))
    )


def directions_of(found: WeightMap) -> int:
    return 0 if found.displacements is None else len(found.displacements[0])


def plot_convergence(axes: Any, result: Result) -> None:
    """Draw on `axes` both terms of Z against the size of the basis, for a search's `result`."""
    sizes = [step.basis_size for step in result.history]
    for index, name in enumerate(("commutator_norm", "binarity")):
        values = [getattr(step, name) for step in result.history]
        errors = [step.binarity_error if name == "binarity" else 0 for step in result.history]
        axes.errorbar(sizes, values, errors, label=label_of(name), **series_style(index))
        log_axis(axes, values)
    axes.set(xscale="log", xlabel="strings in the basis", ylabel="value for the normalised τ")
    small_legend(axes)


def plot_amplitudes(axes: Any, result: Result) -> None:
    """Draw on `axes` the log-average of the final amplitudes, by the expansion that added them.

    If the search's `result` is divided, the call is collective.
    """
    values = [step.added_amplitude for step in observe_history(result)]
    axes.semilogy(values, **series_style(0))
    axes.set(xlabel="expansion that added the strings", ylabel="log-average amplitude")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def plot_couplings(axes: Any, effective: EffectiveHamiltonian) -> None:
    """Draw on `axes` each J of an `effective` Hamiltonian against distance.

    One that is not resolved is drawn at its size plus three errors.
    """
    columns = (effective.distances, effective.pairs, effective.pair_errors)
    distances, values, errors = (np.abs([*column.values()]) for column in columns)
    unresolved = effective.unresolved
    hidden = np.array([key in unresolved for key in effective.pairs], bool)
    style = series_style(0) | {"linestyle": ""}
    axes.errorbar(distances[~hidden], values[~hidden], errors[~hidden], label="resolved", **style)
    if hidden.any():
        limits = (values + 3 * errors)[hidden]
        label = "not resolved: upper limit"
        axes.plot(distances[hidden], limits, "v", color="0.5", mfc="none", label=label)
    log_axis(axes, values)
    axes.set(xlabel="distance between the l-bits", ylabel="|Jᵢⱼ|")
    small_legend(axes)


def result_figure(result: Result | Certificate | Autocorrelation | Imbalance) -> Figure:
    """A figure of what a search returned: of a curve in time, a certificate's bounds or an l-bit.

    An l-bit has three axes, for its weights, its convergence and its amplitudes. A notebook shows
    the figure as a picture. Elsewhere, call its `savefig`. For a divided `result` the call is
    collective, and every rank gets the same figure.
    """
    plots: dict[type, Any] = {Certificate: plot_certificate, Imbalance: plot_imbalance}
    plots[Autocorrelation] = plot_autocorrelation
    if plot := plots.get(type(result)):
        figure = Picture(figsize=(5.5, 4), layout="constrained")
        plot(figure.add_subplot(), result)
        return figure
    if not isinstance(result, Result):
        raise TypeError(f"there is no figure of a {type(result).__name__}")
    figure = Picture(figsize=(10, 3.5), layout="constrained")
    found = weight_map(result)
    projection = "3d" if directions_of(found) == 3 else None
    plot_weights(figure.add_subplot(131, projection=projection), found)
    plot_convergence(figure.add_subplot(132), result)
    plot_amplitudes(figure.add_subplot(133), result)
    return figure


def plot_certificate(axes: Any, certificate: Certificate) -> None:
    """Draw on `axes` a `certificate`'s bounds by basis size, and any l-bit's overlap."""
    sizes = [max(1, entry.basis_size) for entry in certificate.history]
    lower = [entry.lower for entry in certificate.history]
    upper = [entry.upper for entry in certificate.history]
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
    """Draw on `axes` an `autocorrelation` within its estimated errors, shaded where unreliable.

    A `certificate` adds its bounds, which hold for the average of C and not at each time. An `lbit`
    adds its squared overlap with A, which is the plateau that it suggests.
    """
    found = autocorrelation
    if any(other and other.hamiltonian != found.hamiltonian for other in (certificate, lbit)):
        raise ValueError("the certificate or the l-bit is of another Hamiltonian")
    if certificate and (certificate.reference - found.reference).norm() > 1e-9:
        raise ValueError("the certificate is of another site or reference")
    _curve(axes, found, "C(t)")
    if certificate and certificate.time == math.inf:
        axes.axhline(certificate.upper, color=COLOURS[1], label="ceiling of the plateau")
    elif certificate:
        label = f"bounds on the average over T = {certificate.time:g}"
        axes.axhline(certificate.lower, color=COLOURS[1])
        axes.axhline(certificate.upper, color=COLOURS[1], label=label)
    if lbit:
        overlap = overlap_with(found.reference, lbit.operator)
        axes.axhline(overlap, color=COLOURS[2], linestyle="--", label="l-bit's overlap")
    axes.set_ylabel("autocorrelation")
    small_legend(axes)


def plot_imbalance(axes: Any, imbalance: Imbalance) -> None:
    """Draw on `axes` one `imbalance` within its estimated errors, shaded where unreliable."""
    _curve(axes, imbalance, "I(t)")
    axes.set_ylabel(f"imbalance of site {imbalance.site}")
    small_legend(axes)


def _curve(axes: Any, found: Autocorrelation | Imbalance, name: str) -> None:
    order = np.argsort(found.times)
    times, values, errors = found.times[order], found.values[order], found.errors[order]
    axes.plot(times, values, color=COLOURS[0], marker="." if len(times) < 30 else "", label=name)
    band = {"alpha": 0.25, "linewidth": 0, "color": COLOURS[0]}
    label = None if found.is_exact else "estimated error"
    axes.fill_between(times, values - errors, values + errors, label=label, **band)
    if times[-1] > found.reliable_until:
        axes.axvspan(found.reliable_until, times[-1], color="0.92", zorder=0, label="not reliable")
    axes.set_xlabel("periods" if isinstance(found.hamiltonian, Circuit) else "time")
