"""The options that every search takes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypedDict

import numpy as np

from liouv.errors import check_choice, check_flag, check_integer, check_real
from liouv.linalg.solvers.choice import SOLVERS
from liouv.linalg.symmetry.orbits import Orbits
from liouv.search.growth.rules import AdaptiveRule, FixedRule, PaperRule, Rule

METHODS = ("adaptive", "paper", "fixed")
PAPER_BASIS = 2201  # 1 + 11 (M₁ + M₂)
_UNLIMITED = 2**30  # more strings than any machine holds
_PAPER_ONLY = {
    "commutator_strings": 100,
    "binarity_strings": 100,
    "truncation": 2000,
    "expansions": 11,
}
# Chosen. A rule that never prunes has to rank its strings well at once.
_PAIRS_PER_STRING = {"adaptive": 24.0, "paper": 50.0, "fixed": 100.0}
# The step after one that gains 1e-4 of Z would gain about a hundredth of that.
_TOLERANCES = {"quick": 1e-4, "careful": 1e-6}


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The keywords that all searches accept.

    Parameters
    ----------
    method
        "adaptive" chooses strings by their gain and prunes; "paper" is the published rule;
        "fixed" keeps the starting basis.
    max_basis
        The largest basis. By default 2,201; with "paper", or a time or memory budget, unlimited.
    alpha, beta
        The weights of the commutator norm and of the binarity. α carries the unit of energy:
        "auto" is 1/J² for H's couplings J, and gives the same τ in any unit.
    commutator_strings, binarity_strings, truncation, expansions
        For "paper": M1, M2, the terms kept of [H, τ], and the number of expansions. By default
        100, 100, 2000 and 11.
    growth
        "quick" spends less on choosing strings. "careful" takes longer, for a Z that is up to 1%
        lower.
    tolerance
        Newton's method ends when a step gains less than this share of Z. By default 1e-4 in a
        basis that grows quickly, unless it ends below 1,000 strings, and otherwise 1e-6.
    pairs_per_string
        How many products per string τ² keeps while minimising, at first.
    exact_binarity
        True or False forces the exact final binarity or an estimate. By default it is exact up
        to 8,000 strings.
    target, time_budget, memory_budget
        Stop once Z is at most `target`, or before exceeding so many seconds, or so many bytes on
        all ranks together (a number, or text such as "2GB").
    solver
        "petsc", "cholmod", "amg" or "scipy". By default "petsc" if it is installed.
    petsc_options
        PETSc and SLEPc options for this call, as in ``{"pc_type": "sor", "ksp_monitor": None}``.
    eigen_start
        Whether to try the lowest eigenvector of C_H as the first guess.
    restarts
        How many further routes to try, each at another α while its basis is small. The lowest Z
        on the same centre is returned.
    symmetry
        Whether to use the quarter turn about z, if it leaves H, the start and every other term
        unchanged. It halves the work, and in a given basis τ is the same. A growing basis gains
        whole orbits, so it may hold other strings than without, or one fewer than `max_basis`.
    """

    method: str = "adaptive"
    max_basis: int | None = None
    alpha: Any = 1.0
    beta: float = 1.0
    commutator_strings: int | None = None
    binarity_strings: int | None = None
    truncation: int | None = None
    expansions: int | None = None
    growth: str = "quick"
    tolerance: float = None  # type: ignore[assignment]
    pairs_per_string: float | None = None
    exact_binarity: bool | None = None
    target: float | None = None
    time_budget: float | None = None
    memory_budget: float | str | None = None
    solver: str | None = None
    petsc_options: Mapping[str, Any] = field(default_factory=dict)
    eigen_start: bool = True
    restarts: int = 0
    symmetry: bool = True

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("growth", self.growth, list(_TOLERANCES))
        if self.solver is not None:
            check_choice("solver", self.solver, SOLVERS)
        clean: dict[str, Any] = {"petsc_options": _petsc_options(self.petsc_options)}
        if automatic := isinstance(self.alpha, str):
            check_choice("alpha", self.alpha, ["auto"])
        for name in ("beta",) + ("alpha",) * (not automatic):
            clean[name] = check_real(name, getattr(self, name), positive=True)
        for name in ("tolerance", "pairs_per_string", "target", "time_budget"):
            if getattr(self, name) is not None:
                clean[name] = check_real(name, getattr(self, name), positive=True)
        clean.setdefault(
            "tolerance", _TOLERANCES["careful" if self.method == "fixed" else self.growth]
        )
        clean.setdefault("pairs_per_string", _PAIRS_PER_STRING[self.method])
        if self.memory_budget is not None:
            clean["memory_budget"] = _bytes(self.memory_budget)
        if self.max_basis is not None:
            clean["max_basis"] = check_integer("max_basis", self.max_basis, 1)
        elif self.method == "adaptive" and not self.has_budget:
            clean["max_basis"] = PAPER_BASIS
        for name, default in _PAPER_ONLY.items():
            value = getattr(self, name)
            if self.method == "paper":
                clean[name] = (
                    default
                    if value is None
                    else check_integer(name, value, int(name == "truncation"))
                )
            elif value is not None:
                raise ValueError(f"{name} applies to method 'paper' only, not to {self.method!r}")
        for name in ("eigen_start", "symmetry") + ("exact_binarity",) * (
            self.exact_binarity is not None
        ):
            clean[name] = check_flag(name, getattr(self, name))
        clean["restarts"] = check_integer("restarts", self.restarts)
        for name, value in clean.items():
            object.__setattr__(self, name, value)

    @property
    def finest_tolerance(self) -> float:
        """What quick growth's default gives way to where precision matters."""
        is_default = self.growth == "quick" and self.tolerance == _TOLERANCES["quick"]
        return _TOLERANCES["careful"] if is_default else self.tolerance

    @property
    def has_budget(self) -> bool:
        return self.time_budget is not None or self.memory_budget is not None

    def physics(self) -> dict[str, Any]:
        """The options that define the result; the solver only changes how it is reached."""
        return {k: value for k, value in vars(self).items() if k not in ("solver", "petsc_options")}


class OptionKeywords(TypedDict, total=False):
    """The fields of `SearchOptions`, for editors and type checkers."""

    method: str
    max_basis: int | float | None
    alpha: float | Literal["auto"]
    beta: float
    commutator_strings: int | None
    binarity_strings: int | None
    truncation: int | None
    expansions: int | None
    growth: Literal["quick", "careful"]
    tolerance: float | None
    pairs_per_string: float | None
    exact_binarity: bool | None
    target: float | None
    time_budget: float | None
    memory_budget: float | str | None
    solver: str | None
    petsc_options: Mapping[str, Any] | None
    eigen_start: bool
    restarts: int
    symmetry: bool


def options_from(keywords: Mapping[str, Any]) -> SearchOptions:
    """As `SearchOptions`, with a suggestion for a mistyped keyword."""
    for name in keywords:
        try:
            check_choice("option", name, [option.name for option in fields(SearchOptions)])
        except ValueError as error:
            raise TypeError(*error.args) from None
    return SearchOptions(**keywords)


def rule_for(options: SearchOptions, orbits: Orbits, **manner: bool) -> Rule:
    """`manner` is for `AdaptiveRule`."""
    limit, spare = options.max_basis or _UNLIMITED, int(orbits.turned_sites > 0)
    if options.method == "paper":
        return PaperRule(limit, spare, **{name: getattr(options, name) for name in _PAPER_ONLY})
    return AdaptiveRule(limit, spare, **manner) if options.method == "adaptive" else FixedRule()


def _bytes(size: float | str) -> float:
    if isinstance(size, str):
        match = re.fullmatch(
            r"\s*([0-9]*\.?[0-9]+(?:e\+?[0-9]+)?)\s*(?:([kmgt])(i?))?b?\s*", size.lower()
        )
        if match is None:
            raise ValueError(f"memory_budget must be a size such as '2GB' or '500MB', not {size!r}")
        size = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    return check_real("memory_budget", size, positive=True)


def _petsc_options(options: Any) -> dict[str, Any]:
    if options is None:
        return {}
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
