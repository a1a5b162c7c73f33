"""The file that a search rewrites as it goes."""

import warnings

from liouv.errors import FileWarning
from liouv.results.result import Saveable, team_of_result
from liouv.runtime.atomic import PathLike


class Checkpoint:
    """A write that fails leaves the previous file, and does not end the search."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self.failure: str | None = None  # of the latest write
        self._warned = False

    def write(self, result: Saveable) -> None:
        """Collective, for a divided result."""
        try:
            result.save(self.path)
            self.failure = None
        except OSError as error:
            self.failure = f"the checkpoint was not written: {error.strerror or error}"
            if not self._warned and team_of_result(result).rank == 0:
                self._warned = True
                warnings.warn(f"{self.failure}; the search goes on", FileWarning, stacklevel=2)
