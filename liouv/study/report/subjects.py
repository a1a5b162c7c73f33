"""A study as the report sees it."""

import warnings
from functools import cached_property

import pandas as pd

from liouv.errors import SearchWarning
from liouv.study import Study
from liouv.study.statistics import Transition, transition_region
from liouv.study.statistics.resampling import stages
from liouv.study.tables import RESERVED


class Subject:
    """`has_lbits` is False for a kind of search whose table has only columns of its own."""

    def __init__(self, study: Study, name: str) -> None:
        self.study, self.name = study, name
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SearchWarning)  # the summary counts the failures
            self.table = study.table(timings=True)
        if self.table.empty:
            cause = next(iter(study.failures()["error"]), "none has run yet")
            raise ValueError(f"{study.path} has no finished search: {cause}")
        self.expansions, self.weights = study.expansions(), study.weights()
        self.dimension = next((found.dimension for found in self.weights.values()), None)
        self.has_lbits = "stop_reason" in self.table
        self.control: Subject | None = None
        if study.control is not None and len(study.control.finished()):
            self.control = Subject(study.control, f"control of {name}")

    @cached_property
    def transition(self) -> Transition:
        return transition_region(self.table, control=self.control and self.control.table)

    @cached_property
    def stages(self) -> list[tuple[int, pd.DataFrame]]:
        return list(stages(self.expansions))

    @cached_property
    def own_columns(self) -> list[str]:
        """Those that the kind of search, a ceiling or a measure has added."""
        usual = RESERVED if self.has_lbits else {"strength", "sample", "seconds"}
        return [name for name in self.table if name not in usual]
