"""What searches return, and how it is saved."""

from liouv.results.autocorrelation import Autocorrelation, Imbalance, Progress
from liouv.results.base import Grown, package_versions
from liouv.results.certificate import Bounds, Certificate
from liouv.results.collections import LbitSet, SlowOperators
from liouv.results.divided import DividedOperator
from liouv.results.frame import Frame
from liouv.results.loading import load
from liouv.results.result import Expansion, Result, Route

__all__ = [
    "Autocorrelation",
    "Bounds",
    "Certificate",
    "DividedOperator",
    "Expansion",
    "Frame",
    "Grown",
    "Imbalance",
    "LbitSet",
    "Progress",
    "Result",
    "Route",
    "SlowOperators",
    "load",
    "package_versions",
]
