"""Going on from a checkpoint or a saved result."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator
from liouv.results import Grown, Result, load
from liouv.results.base import Saveable, is_divided, team_of_result
from liouv.results.hdf5 import check_result_name
from liouv.results.loading import distributed_result
from liouv.runtime.atomic import PathLike, check_writable
from liouv.runtime.ranks.team import Team


def earlier_result(
    resume: Any, checkpoint: PathLike | None, kind: type, divided: bool, team: Team
) -> tuple[PathLike | None, Any]:
    """Rank 0's checkpoint; and its content if it exists, or else `resume`. Collective.

    It must be a result of this `kind`. It comes back `divided` or whole. Only rank 0 needs to see
    the files.
    """
    source: Any = resume
    if team.rank == 0 and checkpoint is not None:
        check_writable(checkpoint)
        if os.path.exists(checkpoint):
            source = checkpoint
        else:
            check_result_name(checkpoint)
    in_pieces = isinstance(source, Saveable) and is_divided(source)
    checkpoint, exists, in_pieces = team.broadcast((checkpoint, source is not None, in_pieces))
    if not exists:
        return checkpoint, None
    is_file = isinstance(source, str | os.PathLike)
    if in_pieces:
        if team_of_result(source).comm != team.comm:
            raise ValueError("a divided result continues on its own ranks; save it to use others")
        source = source if divided else source.gathered()
    elif team.rank == 0 and not is_file:
        _check_kind(source, kind)
    if divided and not in_pieces:
        source = distributed_result(source, team)
    elif not in_pieces:
        source = team.broadcast(load(source) if is_file and team.rank == 0 else source)
    _check_kind(source, kind)
    return checkpoint, source


def _check_kind(earlier: Any, kind: type) -> None:
    if not isinstance(earlier, kind):
        wanted = "the result of one search" if kind is Result else f"a {kind.__name__.lower()}"
        raise TypeError(f"only {wanted} can be resumed here, not {type(earlier).__name__}")


def under_defaults(given: Mapping[str, Any], stored: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments as they are meant, if the `stored` search or study has defaults of its own."""
    meant = {**stored.get("defaults", {}), **given}
    if "defaults" in stored and given.get("alpha") == "auto":
        meant["alpha"] = "largest"  # as the word was understood under those defaults
    return meant


def differences(earlier: Grown, parameters: Mapping[str, Any], **fields: Any) -> list[str]:
    """How an earlier result differs in some of its parameters and fields."""
    found = [
        f"{name} was {earlier.parameters.get(name)!r} and is now {value!r}"
        for name, value in parameters.items()
        if earlier.parameters.get(name) != value
    ]
    for name, value in fields.items():
        before = getattr(earlier, name)
        if isinstance(value, float):
            if before != value:
                found.append(f"the {name} was {before:g} and is now {value:g}")
        elif not _agree(before, value):
            found.append(f"the {name} {'differs' if isinstance(value, Operator) else 'differ'}")
    return found


def _agree(first: Any, second: Any) -> bool:
    """Of normalised operators, tuples of them, or arrays."""
    if isinstance(first, Operator):
        return first.fermionic == second.fermionic and (first - second).norm() <= 1e-12
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(_agree, first, second))
    return np.array_equal(first, second)
