"""Statistics of a study's tables. Errors come from resampling whole disorder samples.

Each function takes `Study.table()`, or a frame with the same columns. Those that compare basis
sizes take `Study.expansions()`. `resamples=0` skips the errors.
"""

from liouv.study.statistics import *  # noqa: F403
from liouv.study.statistics import __all__ as __all__
