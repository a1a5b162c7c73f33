"""Results as trees of arrays and JSON values, and back."""

import dataclasses
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from liouv.algebra.operator import Operator, arrays_of, wrap
from liouv.algebra.strings import Strings
from liouv.circuits.circuit import Circuit, circuit_of, gates_of
from liouv.lattice import Lattice
from liouv.lattice.geometry import fields_of, stored_lattice
from liouv.results.divided import DividedOperator, team_holding
from liouv.results.hdf5 import Group, Pieces, draw_pieces, write_tree
from liouv.runtime.atomic import PathLike
from liouv.runtime.ranks.layout import Layout
from liouv.runtime.ranks.team import Team

Kind = TypeVar("Kind", bound=type)
_TYPES: dict[str, type] = {}


def storable(kind: Kind) -> Kind:
    """Let files hold this dataclass, under its name. Nothing else is ever built from a file."""
    _TYPES[kind.__name__] = kind
    return kind


def to_tree(value: Any) -> Any:
    """Each group names its `type`; what is neither group nor array is left for JSON."""
    if isinstance(value, Operator) and not dataclasses.is_dataclass(value):
        strings, coefficients = arrays_of(value)
        return Group(
            type="Operator",
            fermionic=strings.fermionic,
            offsets=_narrow(strings.offsets),
            factors=_narrow(strings.factors),
            coefficients=coefficients,
        )
    if isinstance(value, DividedOperator):
        whole = getattr(value, "whole", None)  # every rank holds all of a τ in a frame
        return _divided_tree(value) if whole is None else to_tree(whole)
    if isinstance(value, Circuit):
        gates = to_tree(wrap(*gates_of(value)))
        return Group(
            type="Circuit",
            gates=gates,
            lattice=to_tree(value.lattice),
            measured=value.measurements_left_out,
        )
    if isinstance(value, Lattice):
        return Group(type="Lattice", content=Group(fields_of(value)))
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        return Group(
            {name: to_tree(getattr(value, name)) for name in names}, type=type(value).__name__
        )
    if isinstance(value, tuple):
        return Group(
            {str(k): to_tree(item) for k, item in enumerate(value)}, type="tuple", length=len(value)
        )
    return value


def from_tree(tree: Any, team: Team) -> Any:
    if not isinstance(tree, Group):
        return tree
    kind = tree.pop("type")
    if kind == "Operator":
        return _operator(**tree)
    if kind == "DividedOperator":
        return DividedOperator(_operator(**tree), team)
    if kind == "DividedDressed":
        return _TYPES[kind](from_tree(tree["whole"], team), team)
    if kind == "Circuit":
        gates, lattice = (from_tree(tree[name], team) for name in ("gates", "lattice"))
        circuit = circuit_of(*arrays_of(gates), lattice)
        circuit.measurements_left_out = tree.get("measured", 0)
        return circuit
    if kind == "Lattice":
        return stored_lattice(tree["content"])
    if kind == "tuple":
        return tuple(from_tree(tree[str(k)], team) for k in range(tree["length"]))
    if kind not in _TYPES:
        raise TypeError(f"it holds a {kind!r}, which no imported module defines")
    return _TYPES[kind](**{name: from_tree(item, team) for name, item in tree.items()})


def _narrow(integers: np.ndarray) -> np.ndarray:
    return integers.astype(np.min_scalar_type(integers.max(initial=0)))


def _operator(
    fermionic: bool, offsets: np.ndarray, factors: np.ndarray, coefficients: np.ndarray
) -> Operator:
    """Kernels do not check bounds, so the arrays are checked here."""
    strings = Strings(offsets.astype(np.int64), factors.astype(np.int64), bool(fermionic))
    shaped = (
        factors.ndim == 1 and coefficients.ndim == 1 and offsets.shape == (len(coefficients) + 1,)
    )
    if not (
        shaped and offsets[0] == 0 and offsets[-1] == len(factors) and np.all(strings.lengths >= 0)
    ):
        raise ValueError("an operator's arrays do not fit each other")
    falls = np.flatnonzero(np.diff(strings.factor_sites) <= 0) + 1
    if (
        np.any(strings.factors < 0)
        or not np.all(strings.letters)
        or not np.isin(falls, offsets).all()
    ):
        raise ValueError("an operator holds a malformed string")
    return wrap(strings, coefficients.astype(complex if np.iscomplexobj(coefficients) else float))


def write_together(path: PathLike, tree: Group, team: Team) -> None:
    """Write a tree on rank 0. If that fails, every rank raises the `OSError`. Collective."""
    failure = None
    if team.rank == 0:
        try:
            write_tree(path, tree)
        except OSError as error:
            failure = error
    else:
        draw_pieces(tree)
    if (failure := team.broadcast(failure)) is not None:
        raise failure


def _divided_tree(operator: DividedOperator) -> Group:
    """As for a whole operator. Rank 0 fetches one rank's piece at a time, while it writes."""
    team, (strings, coefficients) = team_holding(operator), arrays_of(operator.piece)

    def funnel(array: np.ndarray) -> Iterator[np.ndarray]:
        for rank in range(team.size):
            yield send_to(0, array if rank == team.rank else array[:0], team)

    factors = Layout.of(len(strings.factors), team)
    offsets = strings.offsets + factors.first
    if team.rank > 0:  # our first offset is the previous rank's last
        offsets = offsets[1:]
    largest = 4 * int(operator.sites.max(initial=0)) + 3
    return Group(
        type="Operator",
        fermionic=strings.fermionic,
        offsets=Pieces(np.min_scalar_type(factors.total), len(operator) + 1, funnel(offsets)),
        factors=Pieces(np.min_scalar_type(largest), factors.total, funnel(strings.factors)),
        coefficients=Pieces(coefficients.dtype, len(operator), funnel(coefficients)),
    )


def send_to(rank: int, array: np.ndarray, team: Team) -> np.ndarray:
    return team.exchange([array if other == rank else array[:0] for other in range(team.size)])
