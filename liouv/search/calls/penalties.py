"""Terms that a user adds to Z. A new one is a subclass of `Penalty` that builds its `Term`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from liouv.algebra.operator import Operator, arrays_of, from_arrays, wrap
from liouv.algebra.strings import OCCUPATION, Strings, X, Y, Z
from liouv.errors import check_real
from liouv.results.result import Figures
from liouv.results.trees import storable
from liouv.search.calls.inputs import check_hermitian, check_within, checksum, operator_or_label
from liouv.search.objective.image import ImageNorm
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.overlaps import Overlaps
from liouv.search.objective.terms import Term

_PARITY_LETTERS = {"parity-x": X, "parity-y": Y, "parity-z": Z, "parity": OCCUPATION}
_LARGEST_COST = 1e120  # as for H: a gradient's squared norm holds its square


@dataclass(frozen=True, eq=False, repr=False)
class Penalty:
    """`weight` times a sum of squares that an operator A defines."""

    operator: Any
    weight: float = 1.0
    name: str | None = None
    _anticommutes = False

    def __init_subclass__(cls) -> None:
        storable(cls)

    def __post_init__(self) -> None:
        what = type(self).__name__
        if (weight := check_real(f"the weight of {what}", self.weight)) < 0:
            raise ValueError(f"the weight of {what} must not be negative, as {self.weight} is")
        if self.name is not None and not (isinstance(self.name, str) and self.name):
            raise TypeError(f"the name of {what} must be some text, not {self.name!r}")
        object.__setattr__(self, "weight", weight)
        if not is_parity(self.operator):
            operator = real_operator(f"the operator of {what}", self.operator)
            size = float(np.abs(arrays_of(operator)[1]).max())
            if max(weight, 1) * size * size > _LARGEST_COST:
                raise ValueError(f"{what} would overflow: make its weight or its operator smaller")
            object.__setattr__(self, "operator", operator)

    def __repr__(self) -> str:
        name = "" if self.name is None else f", name={self.name!r}"
        return f"{type(self).__name__}({self.operator!r}, weight={self.weight:g}{name})"

    @classmethod
    def _term(
        cls, name: str, weight: float, operators: list[Operator], numbering: Numbering
    ) -> Term[Any]:
        """The sum of this penalty over several operators."""
        brackets = [numbering.bracket(item, cls._anticommutes) for item in operators]
        return ImageNorm(name, weight, brackets)


_ARGUMENTS = """

    Attributes
    ----------
    operator
        The Hermitian A, which is not normalised: an `Operator`, a dict of terms or a label. It may
        also be "parity" for fermions, or "parity-x", "parity-y" or "parity-z" for spins.
    weight
        By default 1. With 0 the search stays as it is, and the term is only measured.
    name
        Its key in `Result.penalties`. By default the class's name in lower case, which from the
        second on is numbered, as in "commutes_2".
    """


class Commutes(Penalty):
    __doc__ = f"""A penalty that adds `weight` times ‖[A, τ]‖² to Z.{_ARGUMENTS}"""


class Anticommutes(Penalty):
    __doc__ = f"""A penalty that adds `weight` times ‖{{A, τ}}‖² to Z.{_ARGUMENTS}"""
    _anticommutes = True


class Orthogonal(Penalty):
    __doc__ = f"""A penalty that adds `weight` times ⟨A, τ⟩² to Z.{_ARGUMENTS}"""

    @classmethod
    def _term(
        cls, name: str, weight: float, operators: list[Operator], numbering: Numbering
    ) -> Term[Any]:
        others = [vector for item in operators for vector in numbering.directions(item)]
        return Overlaps(name, weight, others, offers_strings=True)


def named(penalties: Any) -> dict[str, Penalty]:
    """What a user gave as `penalties`, by the names that their figures will have."""
    if isinstance(penalties, str) or not isinstance(penalties, Iterable):
        penalties = [] if penalties is None else [penalties]
    found: dict[str, Penalty] = {}
    for item in penalties:
        if not isinstance(item, Penalty):
            raise TypeError(
                f"penalties must be a list such as [liouv.Commutes(A)], but it holds {item!r:.80}"
            )
        kind = type(item).__name__.lower()
        numbered = (f"{kind}_{k}" if k > 1 else kind for k in range(1, len(found) + 2))
        name = item.name or next(name for name in numbered if name not in found)
        if name in found:
            raise ValueError(f"two penalties are named {name!r}; give each its own name")
        found[name] = item
    return found


def resolved(penalties: Any, hamiltonian: Operator) -> dict[str, Penalty]:
    """As `named`, with every operator written out and checked against H."""
    found = named(penalties)
    for name, item in found.items():
        if is_parity(item.operator):
            found[name] = item = replace(item, operator=parity(item.operator, hamiltonian))
        check_within(f"the penalty {name!r}", item.operator, hamiltonian)
    return found


def terms_of(penalties: Mapping[str, Penalty], numbering: Numbering) -> list[Term[Any]]:
    return [
        item._term(name, item.weight, [item.operator], numbering)
        for name, item in penalties.items()
    ]


def described(penalties: Mapping[str, Penalty]) -> dict[str, dict[str, Any]]:
    """What tells these penalties from others, in a saved result or a study."""
    return {
        name: {
            "kind": type(item).__name__,
            "operator": item.operator if is_parity(item.operator) else checksum(item.operator),
            "weight": item.weight,
        }
        for name, item in penalties.items()
    }


def violation(figures: Figures, parameters: Mapping[str, Any]) -> float:
    """The penalties' sum, for a verdict. The user's own count with their weights, over β."""
    given, beta = parameters.get("penalties") or {}, parameters["beta"]
    return sum(
        value * (given[name]["weight"] / beta if name in given else 1)
        for name, value in figures.penalties.items()
    )


def real_operator(what: str, value: Any) -> Operator:
    """A Hermitian operator or label, with real coefficients and with its identity term."""
    strings, coefficients = arrays_of(check_hermitian(what, operator_or_label(value)))
    if not len(operator := from_arrays(strings, coefficients.real)):
        raise ValueError(f"{what} is empty or zero")
    return operator


def is_parity(value: Any) -> bool:
    return isinstance(value, str) and value.startswith("parity")


def parity(name: str, hamiltonian: Operator) -> Operator:
    if name not in _PARITY_LETTERS or (name == "parity") != hamiltonian.fermionic:
        raise ValueError(
            f"{name!r} does not apply: use 'parity' for fermions, and 'parity-x', 'parity-y' or "
            "'parity-z' for spins"
        )
    sites, letter = hamiltonian.sites, _PARITY_LETTERS[name]
    string = Strings.from_factors([0, len(sites)], sites, letter, hamiltonian.fermionic)
    return wrap(string, np.ones(1))
