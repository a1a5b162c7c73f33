"""Divided operators on their way to and from a file, which only rank 0 opens.

Rank 0 never holds more than one other rank's piece. Every function is collective.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from liouv.algebra.operator import arrays_of
from liouv.results.divided import DividedOperator, team_holding
from liouv.results.hdf5 import Group, LazyArray, Pieces, write_tree
from liouv.runtime.atomic import PathLike
from liouv.runtime.ranks.layout import Layout
from liouv.runtime.ranks.team import Team

_DIVIDED_FIELDS = ("operator", "guess", "lower_witness", "upper_witness")


def operator_tree(operator: DividedOperator) -> Group:
    """As for a whole operator, with arrays that rank 0 fetches while it writes them."""
    team, (strings, coefficients) = team_holding(operator), arrays_of(operator.piece)
    factors = Layout.of(len(strings.factors), team)
    offsets = strings.offsets + factors.first
    if team.rank > 0:  # our first offset is the previous rank's last
        offsets = offsets[1:]
    largest = 4 * int(operator.sites.max(initial=0)) + 3
    return Group(
        type="Operator",
        fermionic=strings.fermionic,
        offsets=Pieces(
            np.min_scalar_type(factors.total), len(operator) + 1, _funnel(offsets, team)
        ),
        factors=Pieces(np.min_scalar_type(largest), factors.total, _funnel(strings.factors, team)),
        coefficients=Pieces(coefficients.dtype, len(operator), _funnel(coefficients, team)),
    )


def write_together(path: PathLike, tree: Group, team: Team) -> None:
    """Write a tree that holds such arrays. If that fails, every rank raises the `OSError`."""
    failure = None
    if team.rank == 0:
        try:
            write_tree(path, tree)
        except OSError as error:
            failure = error
    else:
        _send_pieces(tree)
    if (failure := team.broadcast(failure)) is not None:
        raise failure


def distributed_tree(tree: Group | None, team: Team) -> Group:
    """Rank 0's tree on every rank, with only our piece of each τ. Its type is "DividedOperator"."""
    if team.broadcast(tree is not None and _may_have_frame(tree)):
        return team.broadcast(tree and _in_memory(tree))
    outline = team.broadcast(None if tree is None else _outline(tree))
    for name, value in outline.items():
        if isinstance(value, Group):
            inner = None if tree is None else tree[name]
            distribute = _our_piece if name in _DIVIDED_FIELDS else distributed_tree
            outline[name] = distribute(inner, team)
    return outline


def _funnel(array: np.ndarray, team: Team) -> Iterator[np.ndarray]:
    """Each rank's array in turn, on rank 0."""
    for rank in range(team.size):
        yield _send_to(0, array if rank == team.rank else array[:0], team)


def _send_to(rank: int, array: np.ndarray, team: Team) -> np.ndarray:
    return team.exchange([array if other == rank else array[:0] for other in range(team.size)])


def _send_pieces(tree: Group) -> None:
    for value in tree.values():
        if isinstance(value, Group):
            _send_pieces(value)
        elif isinstance(value, Pieces):
            list(value.chunks)


def _may_have_frame(tree: Group) -> bool:
    """Such a result has whole operators."""
    return tree.get("type") == "Result" and bool(tree["parameters"].get("frame"))


def _in_memory(value: Any) -> Any:
    if isinstance(value, Group):
        return Group({name: _in_memory(item) for name, item in value.items()})
    return np.asarray(value) if isinstance(value, LazyArray) else value


def _outline(tree: Group) -> Group:
    """The top level of a tree, with its groups left empty."""
    outline = Group()
    for name, value in tree.items():
        if isinstance(value, Group):
            value = Group()
        outline[name] = np.asarray(value) if isinstance(value, LazyArray) else value
    return outline


def _our_piece(whole: Any, team: Team) -> Group:
    """Rank 0 reads one slice of the operator at a time, and sends it to its rank."""
    kind = None if whole is None else (whole["fermionic"], whole["coefficients"].dtype)
    fermionic, dtype = team.broadcast(kind)
    piece = Group(type="DividedOperator", fermionic=fermionic)
    nothing = [np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, dtype)]
    for rank in range(team.size):
        arrays = nothing if whole is None else _slice(whole, rank, team.size)
        for name, array in zip(("offsets", "factors", "coefficients"), arrays, strict=True):
            received = _send_to(rank, array, team)
            if rank == team.rank:
                piece[name] = received
    return piece


def _slice(whole: Group, rank: int, ranks: int) -> list[Any]:
    begin, end = (len(whole["coefficients"]) * place // ranks for place in (rank, rank + 1))
    offsets = whole["offsets"][begin : end + 1].astype(np.int64)
    factors = whole["factors"][offsets[0] : offsets[-1]].astype(np.int64)
    return [offsets - offsets[0], factors, whole["coefficients"][begin:end]]
