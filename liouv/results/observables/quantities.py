"""The quantities of the paper and its supplement."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache, partial
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator, arrays_of
from liouv.circuits.circuit import terms_behind
from liouv.errors import SearchWarning
from liouv.lattice import Lattice
from liouv.lattice.conversion import as_lattice
from liouv.lattice.graphs import interaction_graph
from liouv.results import LbitSet, Result
from liouv.results.display import Row, Summary
from liouv.results.divided import DividedOperator, team_holding
from liouv.results.frame import sketch_of
from liouv.results.observables.boundary import boundary_contact
from liouv.results.observables.lineage import Lineage
from liouv.results.observables.reference import Reference, overlap_with, spin_of, unit_reference
from liouv.results.observables.shape import (
    NO_START,
    Places,
    WeightMap,
    map_of,
    moments_of,
    shape_of,
)
from liouv.results.result import Figures

_FIGURES = ("commutator_norm", "binarity", "binarity_error", "objective", "norm")
MEANINGS = {
    "basis_size": "the strings in the basis of τ",
    "commutator_norm": "‖[H, τ]‖², a squared norm; for a circuit, that of one period's change",
    "binarity": "‖τ² - I‖²",
    "binarity_error": "its standard error; 0 if it is exact",
    "objective": "Z, the weighted sum that is minimised",
    "norm": "‖τ‖ before normalising",
    "centre": "the site with the largest share of τ",
    "overlap": "⟨τ, A⟩², where A is by default the centre's spin",
    "drifted": "whether the centre lies outside the start",
    "drift": "the distance from the start to the centre",
    "range": "the mean diameter of a string",
    "locality": "the mean number of sites of a string",
    "ipr": "about how many sites hold τ",
    "correlation_length": "ξ of the fit exp(-r/ξ) to the sites' shares",
    "fit_r_squared": "the quality of that fit; 1 is perfect",
    "fit_failure": "why there is no fit, if there is none",
    "boundary_weight": "the share of τ that feels the size of the lattice",
    "start_fidelity": "the squared overlap of τ with the start",
    "final_fidelity": "the squared overlap with the returned τ",
    "added_strings": "the terms of the returned τ that this expansion added",
    "added_amplitude": "the log-average of their sizes",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Observables(Summary):
    """What is measured on one normalised operator; docs/method.md defines each quantity.

    Those that need a search, such as `commutator_norm` or `drift`, are NaN for a bare operator.

    Attributes
    ----------
    basis_size, commutator_norm, binarity, binarity_error, objective, norm
        As for `Result`.
    sites, weights, centre
        The share of the operator on each site, and the site with the largest share.
    overlap
        The squared overlap with the reference. By default that is the spin at the centre, along
        its axis; for a bare operator, σᶻ.
    drifted, drift
        Whether the centre lies outside the start, and how far.
    range, locality, ipr
        The mean diameter and mean number of sites of a string, and the inverse participation ratio.
    correlation_length, fit_r_squared, fit_failure
        ξ of an exponential fit to the weights, the fit's quality, and why ξ is NaN if it is.
    boundary_weight
        The weight that feels the size of the lattice.
    start_fidelity, final_fidelity
        The squared overlap with the start, and with the τ that the search returned.
    added_strings, added_amplitude
        How many terms of the returned τ this expansion first added, and their log-average size.
    """

    basis_size: int
    commutator_norm: float = math.nan
    binarity: float = math.nan
    binarity_error: float = math.nan
    objective: float = math.nan
    norm: float = math.nan
    centre: int
    overlap: float
    drifted: bool
    drift: float
    range: float
    locality: float
    ipr: float
    correlation_length: float
    fit_r_squared: float
    fit_failure: str
    boundary_weight: float
    start_fidelity: float = math.nan
    final_fidelity: float = math.nan
    added_strings: int = 0
    added_amplitude: float = math.nan
    sites: np.ndarray
    weights: np.ndarray

    def to_dict(self) -> dict[str, Any]:
        """One row of a table: every attribute by name, but for `sites` and `weights`."""
        return {item.name: getattr(self, item.name) for item in fields(self)[:-2]}

    def rows(self) -> list[Row]:
        return [(name, value, MEANINGS[name]) for name, value in self.to_dict().items()]


def observe(
    subject: Result | LbitSet | Operator | DividedOperator,
    lattice: Any = None,
    *,
    reference: Reference | None = None,
) -> Any:
    """Where an operator sits and how far it reaches, as `Observables`.

    `subject` is a result, an operator of any norm, or a set of l-bits, which gives a list.
    `lattice` is a `Lattice` or a networkx graph. A result brings its own, or else counts distance
    along the terms of H. `reference` takes the central spin's place in the `overlap`: an
    `Operator`, a dictionary of terms or one label, whose norm and multiple of the identity are
    ignored.

    For a divided subject the call is collective, and no rank gets the whole operator.
    """
    if isinstance(subject, LbitSet):
        return [observe(result, lattice, reference=reference) for result in subject.results]
    if isinstance(subject, Result):
        return _observe_records(subject, [subject], lattice, reference)[0]
    if not isinstance(subject, Operator | DividedOperator) or lattice is None:
        raise TypeError("observe needs a result, or an operator and its lattice")
    lattice = as_lattice(lattice)
    places = Places(lattice, subject.sites)
    shape = shape_of(moments_of(subject, places), places, NO_START)
    if reference is not None:
        shape["overlap"] = overlap_with(unit_reference(reference), subject)
    if text := boundary_contact(lattice, shape["sites"], shape["weights"])[1]:
        warnings.warn(text, SearchWarning, stacklevel=2)
    return Observables(basis_size=len(subject), norm=subject.norm(), **shape)


def observe_history(
    result: Result, lattice: Any = None, *, reference: Reference | None = None
) -> list[Observables]:
    """As `observe`, with its `lattice` and `reference`, for each entry of a `result`'s history."""
    if not isinstance(result, Result):
        raise TypeError(f"observe_history needs a result, not {type(result).__name__}")
    return _observe_records(result, result.history, lattice, reference)


def weight_map(subject: Result | Operator | DividedOperator, lattice: Any = None) -> WeightMap:
    """What `plot_weights` draws. Collective, if the subject is divided."""
    if isinstance(subject, Result):
        operator = sketch_of(subject.operator)
        return map_of(operator, lattice_for(subject, lattice), subject.start.sites)
    if lattice is None:
        raise TypeError("a bare operator needs its lattice")
    return map_of(subject, as_lattice(lattice), NO_START)


def lattice_for(result: Result, given: Any = None) -> Lattice:
    if given is not None:
        return as_lattice(given)
    return result.lattice or interaction_graph(terms_behind(result.hamiltonian))


def _observe_records(
    result: Result, records: Sequence[Figures], lattice: Any, reference: Reference | None
) -> list[Observables]:
    with team_holding(result.operator).together():
        unit = None if reference is None else unit_reference(reference)
        lineage, start_sites = Lineage(result, records[-1].index), result.start.sites
        operators = [sketch_of(record.operator) for record in records]
        used = np.concatenate([start_sites, *(operator.sites for operator in operators)])
        places = Places(lattice_for(result, lattice), used)
        spin_at = cache(partial(spin_of, result))
        observed = []
        for record, operator in zip(records, operators, strict=True):
            values = shape_of(moments_of(operator, places), places, start_sites)
            compared = spin_at(values["centre"]) if unit is None else unit
            if not _is_diagonal_spin(compared, values["centre"]):  # which the moments have measured
                values["overlap"] = overlap_with(compared, operator)
            values |= lineage.of(record.index) | {name: getattr(record, name) for name in _FIGURES}
            observed.append(Observables(basis_size=record.basis_size, **values))
    return observed


def _is_diagonal_spin(operator: Operator, site: int) -> bool:
    strings = arrays_of(operator)[0]
    return strings.factor_sites.tolist() == [site] and strings.letters[0] == strings.diagonal_letter
