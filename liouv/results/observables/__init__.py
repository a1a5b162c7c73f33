"""What is measured on an operator: the paper's quantities, and what an l-bit guarantees."""

from liouv.results.observables.bounds import AutocorrelationBound, autocorrelation_bound
from liouv.results.observables.quantities import Observables, observe, observe_history

__all__ = [
    "AutocorrelationBound",
    "Observables",
    "autocorrelation_bound",
    "observe",
    "observe_history",
]
