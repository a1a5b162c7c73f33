"""PETSc's viewer options, written ``[type]:[file]:[format]:[mode]``, over one call."""

import os
import re
from functools import cache
from typing import NamedTuple

from liouv.errors import check_choice
from liouv.linalg.solvers.petsc_options import ScopedOptions
from liouv.runtime.ranks import petsc_library
from liouv.runtime.ranks.petsc_runtime import runtime
from liouv.runtime.ranks.team import Team

_VIEWER_OPTION = re.compile(r"(?!log_|options_|memory_)\w+_(?:view|monitor|converged_reason)\w*")
_NESTED_FORMATS = ("ascii_xml", "ascii_flamegraph")
_LOG_FORMATS = ("default", "ascii_info", "ascii_info_detail", "ascii_csv", *_NESTED_FORMATS)
_begun_files: set[str] = set()


class _Viewer(NamedTuple):
    kind: str = ""
    file: str = ""
    format: str = ""
    mode: str = ""

    @property
    def is_file(self) -> bool:
        return self.kind in ("", "ascii", "binary") and self.file not in ("", "stdout", "stderr")


def begin_viewers(options: ScopedOptions, team: Team) -> None:
    """Check the files before any work is done, and start the log. Collective."""
    for name, text in options.given.items():
        viewer = _parsed(text)
        if _VIEWER_OPTION.fullmatch(name) and viewer.is_file:
            # Each of a search's many solvers opens the file anew, and would keep only its own part.
            path = os.path.abspath(viewer.file)
            first = name in options.per_call or path not in _begun_files
            _begun_files.add(path)
            _open_file(name, viewer.file, team, empty=first and not viewer.mode)
            options.set(name, ":".join(viewer._replace(mode=viewer.mode or "append")))
    if _wants_log(options):
        _begin_log([_parsed(text) for text in options.given["log_view"].split(",")], team)


def view_log(options: ScopedOptions, team: Team) -> None:
    """Write the log as PETSc would at exit, but over the team. Collective."""
    if not _wants_log(options):
        return
    database = runtime().PETSc.Options()
    before = petsc_library.option_values("log_view").get("log_view")
    database.setValue("log_view", options.given["log_view"] or None)
    try:
        with team.inside_library(), petsc_library.world_is(team.comm):
            petsc_library.call("PetscLogViewFromOptions")
    finally:
        database.delValue("log_view")
        if before is not None:
            database.setValue("log_view", before or None)


def _wants_log(options: ScopedOptions) -> bool:
    """PETSc itself writes the log of a start-up -log_view, at exit."""
    wanted = options.given.get("log_view")
    return wanted not in (None, "false", runtime().options.get("log_view"))


def _begin_log(viewers: list[_Viewer], team: Team) -> None:
    for viewer in viewers:
        if viewer.kind not in ("", "ascii"):
            raise ValueError(f"-log_view takes :FILE or :FILE:FORMAT, not {viewer.kind!r}")
        check_choice("format of -log_view", viewer.format.lower() or "default", _LOG_FORMATS)
        check_choice("mode of -log_view", viewer.mode.lower() or "write", ("write", "append"))
        if viewer.is_file:
            _open_file("log_view", viewer.file, team, empty=False)
    PETSc = runtime().PETSc
    with petsc_library.world_is(None):
        for viewer in viewers:
            if viewer.format.lower() in _NESTED_FORMATS:
                _begin_nested_log()
            # Before 3.20 there is one way of logging at a time, and the nested serves for both.
            elif PETSc.Sys.getVersion() >= (3, 20) or not PETSc.Log.isActive():
                PETSc.Log.begin()


@cache
def _begin_nested_log() -> None:
    running = petsc_library.option_values("log_view").get("log_view", "").lower()
    if not any(name in running for name in _NESTED_FORMATS):
        petsc_library.call("PetscLogNestedBegin")


def _parsed(text: str) -> _Viewer:
    return _Viewer(*text.split(":", 3))


def _open_file(option: str, file: str, team: Team, *, empty: bool) -> None:
    """PETSc opens it on rank 0 alone, and a failure there would leave the others waiting."""
    if team.rank == 0:
        try:
            open(file, "w" if empty else "a").close()
        except OSError as error:
            raise ValueError(f"-{option} cannot write {file}: {error.strerror}") from None
    team.any(False)  # so that all ranks raise here
