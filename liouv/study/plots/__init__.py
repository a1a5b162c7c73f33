"""What users import as `liouv.plots`."""

from liouv.study.plots.distributions import (
    plot_cdf_exponents,
    plot_cdfs,
    plot_histograms,
    plot_scatter,
    plot_threshold_outlines,
)
from liouv.study.plots.results import (
    plot_amplitudes,
    plot_autocorrelation,
    plot_certificate,
    plot_convergence,
    plot_couplings,
    plot_imbalance,
    plot_weights,
    result_figure,
)
from liouv.study.plots.trends import (
    plot_added_amplitudes,
    plot_basis_scaling,
    plot_by_basis,
    plot_fluctuation_maxima,
    plot_inverse_length,
    plot_mean_autocorrelation,
    plot_mean_couplings,
    plot_mean_imbalance,
    plot_statistic,
)

__all__ = [
    "plot_added_amplitudes",
    "plot_amplitudes",
    "plot_autocorrelation",
    "plot_basis_scaling",
    "plot_by_basis",
    "plot_cdf_exponents",
    "plot_cdfs",
    "plot_certificate",
    "plot_convergence",
    "plot_couplings",
    "plot_fluctuation_maxima",
    "plot_histograms",
    "plot_imbalance",
    "plot_inverse_length",
    "plot_mean_autocorrelation",
    "plot_mean_couplings",
    "plot_mean_imbalance",
    "plot_scatter",
    "plot_statistic",
    "plot_threshold_outlines",
    "plot_weights",
    "result_figure",
]
