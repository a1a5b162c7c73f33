"""A study as the report sees it."""

import warnings
from functools import cached_property

import pandas as pd

from liouv.errors import SearchWarning
from liouv.study import Study
from liouv.study.statistics import Transition, transition_region
from liouv.study.statistics.resampling import stages


class Subject:
    def __init__(self, study: Study, name: str) -> None:
        self.study, self.name = study, name
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SearchWarning)  # the summary counts the failures
            self.table = study.table(timings=True)
        if self.table.empty:
            cause = next(iter(study.failures()["error"]), "none has run yet")
            raise ValueError(f"{study.path} has no finished search: {cause}")
        self.expansions = study.expansions()
        self.weights = study.weights()
        self.dimension = next((found.dimension for found in self.weights.values()), None)

    @cached_property
    def transition(self) -> Transition:
        return transition_region(self.table)

    @cached_property
    def stages(self) -> list[tuple[int, pd.DataFrame]]:
        return list(stages(self.expansions))
