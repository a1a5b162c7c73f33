"""Statistics of a study's tables. Errors come from resampling whole disorder samples.

Each function takes `Study.table()`, or a frame with the same columns. Those that compare basis
sizes take `Study.expansions()`. `resamples=0` skips the errors.
"""

from liouv.statistics.fits import basis_scaling, cdf_exponents, fluctuation_maxima, length_scaling
from liouv.statistics.power import detectable_depth
from liouv.statistics.summaries import correlations, drift_fraction, histograms, mean_at, summarise
from liouv.statistics.transition import (
    Transition,
    overlap_valleys,
    transition_region,
    transition_sensitivity,
)

__all__ = [
    "Transition",
    "basis_scaling",
    "cdf_exponents",
    "correlations",
    "detectable_depth",
    "drift_fraction",
    "fluctuation_maxima",
    "histograms",
    "length_scaling",
    "mean_at",
    "overlap_valleys",
    "summarise",
    "transition_region",
    "transition_sensitivity",
]
