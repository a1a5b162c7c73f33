"""Reading a saved result, whole or divided over the ranks."""

from contextlib import nullcontext
from typing import Any

import numpy as np

from liouv.results.base import Saveable
from liouv.results.hdf5 import Group, in_memory, open_tree
from liouv.results.trees import from_tree, send_to, to_tree
from liouv.runtime.atomic import PathLike
from liouv.runtime.ranks.team import Team
from liouv.runtime.ranks.world import team_of

_DIVIDED_FIELDS = ("operator", "guess", "lower_witness", "upper_witness")


def load(path: PathLike, *, divided: bool = False, comm: Any = None) -> Any:
    """The result that its `save` wrote to `path`, or a search's checkpoint.

    With `divided`, each rank of `comm`, by default of the world, gets only a piece of the operators
    of a `Result` or a `Certificate`. The call is then collective, and only rank 0 opens the file.
    """
    if divided:
        with (team := team_of(comm)).together():
            return distributed_result(path, team)
    with open_tree(path) as tree:
        return from_tree(in_memory(tree), Team())


def distributed_result(source: Any, team: Team) -> Any:
    """Rank 0's result, or the one in its file, divided over the ranks. Collective."""
    opened: Any = nullcontext()
    if team.rank == 0:
        opened = nullcontext(to_tree(source)) if isinstance(source, Saveable) else open_tree(source)
    with opened as tree:
        if (kind := team.broadcast(tree and tree["type"])) in ("Result", "Certificate"):
            return from_tree(_distributed(tree, team), team)
    raise TypeError(f"expected the result of one search or a certificate, not {kind}")


def _distributed(tree: Any, team: Team) -> Group:
    """Rank 0's tree on every rank, with only our piece of each τ."""
    wholes, pieces = [], []

    def outline(name: str, value: Any) -> Any:
        if not isinstance(value, Group):
            return in_memory(value)
        if name not in _DIVIDED_FIELDS:
            return Group({key: outline(key, item) for key, item in value.items()})
        if value["type"] == "DressedOperator":
            return Group(type="DividedDressed", whole=in_memory(value))
        piece = Group(type="DividedOperator", fermionic=value["fermionic"])
        piece.update(offsets=np.zeros(0, np.int64), factors=np.zeros(0, np.int64))
        piece["coefficients"] = np.zeros(0, value["coefficients"].dtype)
        wholes.append(value)
        pieces.append(piece)
        return piece

    tree, pieces = team.broadcast((tree and outline("", tree), pieces))
    for index, piece in enumerate(pieces):
        empty = {name: piece[name] for name in ("offsets", "factors", "coefficients")}
        for rank in range(team.size):  # rank 0 holds one slice at a time
            arrays = _slice(wholes[index], rank, team.size) if team.rank == 0 else empty
            received = {name: send_to(rank, arrays[name], team) for name in empty}
            if rank == team.rank:
                piece.update(received)
    return tree


def _slice(whole: Group, rank: int, ranks: int) -> dict[str, np.ndarray]:
    begin, end = (len(whole["coefficients"]) * place // ranks for place in (rank, rank + 1))
    offsets = whole["offsets"][begin : end + 1].astype(np.int64)
    return {
        "offsets": offsets - offsets[0],
        "factors": whole["factors"][offsets[0] : offsets[-1]].astype(np.int64),
        "coefficients": whole["coefficients"][begin:end],
    }
