"""Reading a saved result."""

from contextlib import nullcontext
from typing import Any

from liouv.results.base import Saveable
from liouv.results.hdf5 import open_tree, read_tree, reporting_damage
from liouv.results.streaming import distributed_tree
from liouv.results.trees import from_tree, to_tree
from liouv.runtime.atomic import PathLike
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import team_of


def load(path: PathLike, *, divided: bool = False, comm: Any = None) -> Any:
    """Read what the `save` of a result wrote, or a search's checkpoint.

    Parameters
    ----------
    path
        The HDF5 file.
    divided
        Give each rank only a piece of the operators of a `Result` or a `Certificate`, as
        ``divided=True`` does in a search. The call is then collective, and only rank 0 needs to see
        the file.
    comm
        The ranks among which to divide it. By default the world.

    Returns
    -------
    Result, Certificate, LbitSet or SlowOperators
        Whichever was saved.
    """
    if divided:
        team = team_of(comm)
        with team.together():
            return distributed_result(path, team)
    tree = read_tree(path)
    with reporting_damage(path):
        return from_tree(tree, Team())


def distributed_result(source: Saveable | PathLike | None, team: Team) -> Any:
    """Rank 0's result, or the one in its file, divided over the ranks. Collective."""
    opened: Any = nullcontext(None)
    if team.rank == 0:
        opened = nullcontext(to_tree(source)) if isinstance(source, Saveable) else open_tree(source)  # type: ignore[arg-type]
    with opened as tree:
        if tree is not None and tree.get("type") not in ("Result", "Certificate"):
            name = tree.get("type")
            raise TypeError(f"expected the result of one search or a certificate, not {name}")
        tree = distributed_tree(tree, team)
    try:
        return from_tree(tree, team)
    except (KeyError, ValueError, TypeError):
        with reporting_damage(str(source)):
            raise
