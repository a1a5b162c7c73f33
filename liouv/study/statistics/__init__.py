"""What users import as `liouv.statistics`."""

from liouv.study.statistics.fits import (
    basis_scaling,
    cdf_exponents,
    fluctuation_maxima,
    length_scaling,
)
from liouv.study.statistics.power import detectable_depth
from liouv.study.statistics.summaries import (
    compare,
    correlations,
    drift_fraction,
    histograms,
    mean_at,
    summarise,
)
from liouv.study.statistics.transition import (
    Transition,
    overlap_valleys,
    transition_region,
    transition_sensitivity,
)

__all__ = [
    "Transition",
    "basis_scaling",
    "cdf_exponents",
    "compare",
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
