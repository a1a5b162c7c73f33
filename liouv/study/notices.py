"""Warnings on their way from searches, workers and ranks to the user, who sees each once."""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from liouv.errors import SearchWarning
from liouv.runtime.ranks.team import Team

_NUMBER = re.compile(r"[-+]?[0-9][0-9.,]*(?:e[-+]?[0-9]+)?")


class Notice(NamedTuple):
    text: str
    category: type[Warning]
    filename: str
    lineno: int


@contextmanager
def noting(notices: list[Notice]) -> Iterator[None]:
    """Add the block's warnings to `notices`, but for those that the table has columns for."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", SearchWarning)
        try:
            yield
        finally:
            notices += dict.fromkeys(
                Notice(str(item.message), _importable(item.category), item.filename, item.lineno)
                for item in caught
            )


class Once:
    """Raises each warning once, on rank 0. Those that differ only in their numbers are one."""

    def __init__(self, team: Team) -> None:
        self._team = team
        self._seen: dict[tuple[type, str], Notice] = {}

    def add(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            key = (notice.category, _NUMBER.sub("#", notice.text))
            if key not in self._seen:
                self._seen[key] = notice
                if self._team.rank == 0:
                    warnings.warn_explicit(*notice, module=_module_of(notice.filename))

    @contextmanager
    def noting(self) -> Iterator[None]:
        notices: list[Notice] = []
        with noting(notices):
            yield
        self.add(notices)

    def gather(self) -> None:
        """Raise what only other ranks have met. Collective."""
        for theirs in self._team.gather(list(self._seen.values())):
            self.add(theirs)


def _importable(category: type[Warning]) -> type[Warning]:
    """The nearest class that another process can find by its name."""
    return next(
        base
        for base in category.__mro__
        if issubclass(base, Warning)
        and getattr(sys.modules.get(base.__module__), base.__qualname__, None) is base
    )


def _module_of(filename: str) -> str:
    """Filters choose by module, as Python's own does for a script's deprecations."""
    modules = list(sys.modules.items())
    found = (
        name for name, item in modules if getattr(item, "__dict__", {}).get("__file__") == filename
    )
    return next(found, filename.removesuffix(".py"))
