"""The options that searches share, each declared once.

An option's check, its line in a docstring, its flag and its place in a study all follow from its
`Option`.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from fractions import Fraction
from functools import partial
from typing import Any, TypeVar, cast, dataclass_transform

import numpy as np

from liouv.errors import check_choice, check_flag, check_integer, check_real
from liouv.linalg.solvers.choice import SOLVERS
from liouv.results.axes import AXES
from liouv.search.objective.units import UNITS

Group = TypeVar("Group", bound=type)
PAPER_BASIS = 2201  # 1 + 11 (M₁ + M₂)
PAPER_RULE = {
    "commutator_strings": 100,
    "binarity_strings": 100,
    "truncation": 2000,
    "expansions": 11,
}
# By method. A rule that never prunes has to rank its strings well at once.
_PAIRS_PER_STRING = {"adaptive": 24.0, "paper": 50.0, "fixed": 100.0}
# The step after one that gains 1e-4 of Z would gain about a hundredth of that.
_TOLERANCES = {"quick": 1e-4, "careful": 1e-6}


@dataclass(frozen=True)
class Option:
    """An argument of a search. It is given as None if it is left unsaid.

    Attributes
    ----------
    help
        For the docstring of each search that takes it, and for its flag.
    check
        From its name and its value, the clean value; or else an error that names it.
    parse, metavar, repeated
        Of its flag, which it lacks without a `parse`. With `bool` the flag is a switch. That of a
        `repeated` flag gets the list of all its texts.
    describe, keep
        For a study: a JSON value that tells the clean value from any other, or None if it is of no
        consequence; and what must be stored beside that to give the argument back, or None.
    continued
        "same" if a continued search must have the earlier value, and "inherited" if it only takes
        that as its default. In both cases `resume` brings the value.
    """

    help: str
    check: Callable[[str, Any], Any] = lambda name, value: value
    parse: Callable[[Any], Any] | None = None
    metavar: str | None = None
    repeated: bool = False
    describe: Callable[[Any], Any] = lambda value: value
    keep: Callable[[Any], Any] = lambda value: None
    continued: str | None = None
    default: Any = None  # of a shared one; a kind's own has it in the signature


def whole_number(text: str) -> int:
    """An integer, also if it is written as 1e5 or 100.0."""
    if not re.fullmatch(r"\s*[+-]?[0-9]{1,40}(\.[0-9]{0,40})?([eE][+-]?[0-9]{1,2})?\s*", text):
        return int(text)
    if (number := Fraction(text)).denominator != 1:
        raise ValueError(f"{text!r} is not a whole number")
    return int(number)


def option(help: str, *arguments: Any, **more: Any) -> Any:
    """An `Option` that may stand as the default of a field, whatever that field's type."""
    return Option(help, *arguments, **more)


def positive(help: str, **more: Any) -> Any:
    return Option(help, partial(check_real, positive=True), float, **more)


def count(help: str, least: int = 0, **more: Any) -> Any:
    return Option(help, partial(check_integer, minimum=least), whole_number, **more)


def switch(help: str, **more: Any) -> Any:
    return Option(help, check_flag, bool, **more)


def choice(help: str, names: Any, **more: Any) -> Any:
    return Option(help, partial(check_choice, choices=tuple(names)), str, **more)


@dataclass_transform(kw_only_default=True)
def group_of_options(group: Group) -> Group:
    """Make a dataclass whose fields keep their `Option` as metadata."""
    for name in group.__annotations__:
        declared = getattr(group, name)
        setattr(group, name, field(default=declared.default, metadata={"option": declared}))
    return cast(Group, dataclass(frozen=True, kw_only=True)(group))


def options_of(group: Any) -> dict[str, Option]:
    return {item.name: item.metadata["option"] for item in fields(group)}


def _checked_alpha(name: str, value: Any) -> float | str:
    if isinstance(value, str):
        return check_choice(name, value, UNITS)
    return check_real(name, value, positive=True)


def _number_or_word(text: str) -> float | str:
    word = text.strip().lower()
    return word if word in UNITS else float(text)


def _bytes(name: str, size: float | str) -> float:
    if isinstance(size, str):
        match = re.fullmatch(
            r"\s*([0-9]*\.?[0-9]+(?:e\+?[0-9]+)?)\s*(?:([kmgt])(i?))?b?\s*", size.lower()
        )
        if match is None:
            raise ValueError(f"{name} must be a size such as '2GB' or '500MB', not {size!r}")
        size = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    return check_real(name, size, positive=True)


def _petsc_options(_name: str, options: Any) -> dict[str, Any]:
    if not isinstance(options, Mapping):
        raise TypeError(
            f"petsc_options must be a dict such as {{'pc_type': 'sor'}}, not {options!r}"
        )
    for name in options:
        if not isinstance(name, str) or not re.fullmatch(r"-?[A-Za-z][\w-]*", name):
            raise ValueError(f"{name!r} is not the name of a PETSc option")
    return {name: _petsc_value(value) for name, value in options.items()}


def _petsc_value(value: Any) -> bool | str | None:
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return None if value is None else str(value)


@group_of_options
class SearchOptions:
    """Checked options, as `options_from` makes them. A result keeps them as its `parameters`."""

    method: str = choice(
        '"adaptive", the default, chooses strings by their gain and prunes. "paper" is the '
        'published rule, and "fixed" keeps the first basis.',
        _PAIRS_PER_STRING,
        continued="same",
        default="adaptive",
    )
    max_basis: int | None = count(
        'The most strings in the basis. By default 2,201, or 20,000 for dynamics. With "paper", or '
        "a budget of time or memory, there is no default limit.",
        1,
    )
    alpha: Any = option(
        'The weight of the commutator norm. The default, "auto", is 1/J² for the couplings J of H, '
        'and gives the same τ in any unit. "largest" takes J from each bond\'s largest term alone.',
        _checked_alpha,
        _number_or_word,
        continued="same",
        default="auto",
    )
    beta: float = positive(
        "The weight of the binarity, by default 1.", continued="same", default=1.0
    )
    axis: str = choice(
        'The direction of the spin that a site stands for. The default, "auto", is that of its '
        'field. "x", "y" or "z" holds for all sites.',
        ("auto", *AXES),
        continued="inherited",
        default="auto",
    )
    commutator_strings: int | None = count(
        'For "paper": M1, the strings added from [H, [H, τ]], by default 100.', continued="same"
    )
    binarity_strings: int | None = count(
        'For "paper": M2, the strings added from τ² - I, by default 100.', continued="same"
    )
    truncation: int | None = count(
        'For "paper": the terms that are kept of [H, τ], by default 2,000.', 1, continued="same"
    )
    expansions: int | None = count('For "paper": how many expansions, by default 11.')
    growth: str = choice(
        '"quick", the default, spends less on choosing strings. "careful" takes longer, for a Z '
        "that is up to 1% lower.",
        _TOLERANCES,
        continued="inherited",
        default="quick",
    )
    rounds: int = count(
        "How often one expansion may choose its strings anew, while many of them are of no use. "
        "By default 30.",
        1,
        continued="inherited",
        default=30,
    )
    tolerance: float = positive(
        "The last solve ends when a step gains less than this share. By default 1e-4, or 1e-6 for "
        "an l-bit that grows carefully or has at most 1,000 strings.",
        continued="inherited",
    )
    pairs_per_string: float = positive(
        "How many products per string τ² keeps while minimising, at first.", continued="inherited"
    )
    exact_binarity: bool | None = switch(
        "Force the exact final binarity, or an estimate. By default it is exact up to 8,000 "
        "strings."
    )
    target: float | None = positive(
        "Stop once the error is at most this. That is Z, the gap between two bounds, the largest "
        "commutator norm of slow operators, or the largest estimated error of C(t)."
    )
    time_budget: float | None = positive("Stop before so many seconds have passed.")
    memory_budget: float | None = option(
        'Stop before all ranks together hold so many bytes: a number, or text such as "2GB".',
        _bytes,
        str,
    )
    solver: str | None = choice(
        '"petsc", "cholmod", "amg" or "scipy". By default "petsc" if it is installed.',
        SOLVERS,
        describe=lambda value: None,
    )
    petsc_options: Mapping[str, Any] = option(
        'PETSc and SLEPc options for this call, as in ``{"pc_type": "sor", "ksp_monitor": None}``.',
        _petsc_options,
        describe=lambda value: None,
    )
    eigen_start: bool = switch(
        "Whether to try the lowest eigenvector of C_H as the first guess.", default=True
    )
    restarts: int = count(
        "How many further routes to try, each at another α while its basis is small. The lowest Z "
        "on the same centre is returned.",
        default=0,
    )
    symmetry: bool = switch(
        "Whether to use the quarter turn about the fields' axis, if it leaves the problem "
        "unchanged. It halves the work, and the basis then grows by whole orbits.",
        continued="inherited",
        default=True,
    )
    subtract_charges: bool = switch(
        "Whether to search without a large part of H that only counts a conserved charge, such as "
        "a uniform field.",
        continued="inherited",
        default=True,
    )

    @property
    def finest_tolerance(self) -> float:
        """What quick growth's default gives way to where precision matters."""
        is_default = self.growth == "quick" and self.tolerance == _TOLERANCES["quick"]
        return _TOLERANCES["careful"] if is_default else self.tolerance

    @property
    def may_stop_anywhere(self) -> bool:
        """Under a budget or a target, any basis may be the last."""
        return bool(self.time_budget or self.memory_budget or self.target)


OPTIONS = options_of(SearchOptions)


def options_from(checked: Mapping[str, Any], default_basis: int = PAPER_BASIS) -> SearchOptions:
    """With the defaults that depend on other options."""
    method = checked.get("method", "adaptive")
    growth = "careful" if method == "fixed" else checked.get("growth", "quick")
    defaults: dict[str, Any] = {
        "tolerance": _TOLERANCES[growth],
        "pairs_per_string": _PAIRS_PER_STRING[method],
        "petsc_options": {},
    }
    if method == "paper":
        defaults |= PAPER_RULE
    elif strange := [name for name in PAPER_RULE if name in checked]:
        raise ValueError(f"{strange[0]} applies to method 'paper' only, not to {method!r}")
    if method == "adaptive" and not {"time_budget", "memory_budget"} & checked.keys():
        defaults["max_basis"] = default_basis
    return SearchOptions(**defaults | dict(checked))
