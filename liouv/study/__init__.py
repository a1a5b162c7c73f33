"""Sweeps over disorder, and the folders that hold them."""

from liouv.study.sweeping import sweep
from liouv.study.tables import Study, load_study

__all__ = ["Study", "load_study", "sweep"]
