"""Plots of one search."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from liouv.algebra.operator import Operator
from liouv.results import Certificate, DividedOperator, Result
from liouv.results.effective import EffectiveHamiltonian
from liouv.results.observables import observe_history
from liouv.results.observables.quantities import WeightMap, weight_map
from liouv.study.plots.memory import PLOTS
from liouv.study.plots.style import Picture, label_of, log_axis, series_style, small_legend

_DECADES = 10


def plot_weights(
    axes: Any, subject: Result | Operator | DividedOperator | WeightMap, lattice: Any = None
) -> None:
    """The weights around the centre: along a chain, on a plane, or in space if `axes` are 3D.

    In any other case they are drawn against the distance. For a divided subject the call is
    collective.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    subject
        A result, an operator, or an entry of `Study.weights()`.
    lattice
        A `Lattice` or a networkx graph. A result brings its own.

    Examples
    --------
    >>> import liouv
    >>> result = liouv.find_lbit(liouv.models.heisenberg(21, 8, seed=1), max_basis=30)
    >>> from matplotlib.figure import Figure
    >>> plot_weights(Figure().add_subplot(), result)
    """
    found = subject if isinstance(subject, WeightMap) else weight_map(subject, lattice)
    weights, directions = np.array(found.weights), directions_of(found)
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


def directions_of(found: WeightMap) -> int:
    return 0 if found.displacements is None else len(found.displacements[0])


def plot_convergence(axes: Any, result: Result) -> None:
    """Both terms of Z against the size of the basis.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    result
        What a search returned.

    Examples
    --------
    >>> import liouv
    >>> result = liouv.find_lbit(liouv.models.heisenberg(21, 8, seed=1), max_basis=30)
    >>> from matplotlib.figure import Figure
    >>> plot_convergence(Figure().add_subplot(), result)
    """
    sizes = [step.basis_size for step in result.history]
    for index, name in enumerate(("commutator_norm", "binarity")):
        values = [getattr(step, name) for step in result.history]
        errors = [step.binarity_error * index for step in result.history]
        axes.errorbar(sizes, values, errors, label=label_of(name), **series_style(index))
        log_axis(axes, values)
    axes.set(xscale="log", xlabel="strings in the basis", ylabel="value for the normalised τ")
    small_legend(axes)


def plot_amplitudes(axes: Any, result: Result) -> None:
    """The log-average of the final amplitudes, by the expansion that first added their strings.

    For a divided result the call is collective.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    result
        What a search returned.

    Examples
    --------
    >>> import liouv
    >>> result = liouv.find_lbit(liouv.models.heisenberg(21, 8, seed=1), max_basis=30)
    >>> from matplotlib.figure import Figure
    >>> plot_amplitudes(Figure().add_subplot(), result)
    """
    values = [step.added_amplitude for step in observe_history(result)]
    axes.semilogy(values, **series_style(0))
    axes.set(xlabel="expansion that added the strings", ylabel="log-average amplitude")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def plot_couplings(axes: Any, effective: EffectiveHamiltonian) -> None:
    """Each J against distance. One that is not resolved is drawn at its size plus three errors.

    Parameters
    ----------
    axes
        Matplotlib's axes, to draw on.
    effective
        What `effective_hamiltonian` returned.

    Examples
    --------
    >>> import liouv
    >>> lbits = liouv.exact_lbits(liouv.models.heisenberg(5, 8, seed=1))
    >>> from matplotlib.figure import Figure
    >>> plot_couplings(Figure().add_subplot(), liouv.effective_hamiltonian(lbits))
    """
    columns = (effective.distances, effective.pairs, effective.pair_errors)
    distances, values, errors = (np.abs([*column.values()]) for column in columns)
    unresolved = effective.unresolved
    hidden = np.array([key in unresolved for key in effective.pairs], bool)
    style = series_style(0) | {"linestyle": ""}
    axes.errorbar(distances[~hidden], values[~hidden], errors[~hidden], label="resolved", **style)
    if hidden.any():
        limits = (values + 3 * errors)[hidden]
        axes.plot(
            distances[hidden],
            limits,
            "v",
            color="0.5",
            mfc="none",
            label="not resolved: upper limit",
        )
    log_axis(axes, values)
    axes.set(xlabel="distance between the l-bits", ylabel="|Jᵢⱼ|")
    small_legend(axes)


def result_figure(result: Result | Certificate) -> Figure:
    """The weights, the convergence and the amplitudes, side by side; or a certificate's bounds.

    A notebook shows the figure as a picture. Elsewhere, call its `savefig`. For a divided result
    the call is collective, and every rank gets the same figure.

    Parameters
    ----------
    result
        What a search returned.

    Returns
    -------
    matplotlib.figure.Figure
        For an l-bit, a figure with three axes.

    Examples
    --------
    >>> import liouv
    >>> result = liouv.find_lbit(liouv.models.heisenberg(21, 8, seed=1), max_basis=30)
    >>> result_figure(result).axes[0].get_ylabel()
    'weight'
    """
    if not isinstance(result, Result):
        if type(result) not in PLOTS:
            raise TypeError(f"there is no figure of a {type(result).__name__}")
        figure = Picture(figsize=(5.5, 4), layout="constrained")
        PLOTS[type(result)](figure.add_subplot(), result)
        return figure
    figure, found = Picture(figsize=(10, 3.5), layout="constrained"), weight_map(result)
    projection = "3d" if directions_of(found) == 3 else None
    plot_weights(figure.add_subplot(131, projection=projection), found)
    plot_convergence(figure.add_subplot(132), result)
    plot_amplitudes(figure.add_subplot(133), result)
    return figure
