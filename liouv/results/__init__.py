"""What searches return, and how it is saved."""

from liouv.results.collections import LbitSet, SlowOperators
from liouv.results.loading import load
from liouv.results.result import Expansion, Result
from liouv.results.versions import package_versions

__all__ = ["Expansion", "LbitSet", "Result", "SlowOperators", "load", "package_versions"]
