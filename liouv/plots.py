"""Plots. Each takes matplotlib axes and the data; `result_figure` makes a whole figure."""

from liouv.study.plots import *  # noqa: F403
from liouv.study.plots import __all__ as __all__
