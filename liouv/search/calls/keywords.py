"""The keywords that the searches share, made visible to `help`, editors and type checkers."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import MISSING, dataclass, fields
from typing import Any, TypeVar

from liouv.algebra.operator import Operator
from liouv.results import Result
from liouv.runtime.atomic import PathLike
from liouv.search.calls.penalties import Penalty
from liouv.search.driver.options import OptionKeywords, SearchOptions
from liouv.search.driver.problem import Callback

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True, kw_only=True)
class Circumstances:
    """The keywords of a search that are no part of a sweep's options.

    Parameters
    ----------
    quasienergy
        For a circuit U: 0, the default, looks for U†τU = τ, and "pi" for U†τU = -τ.
    basis
        Labels to put in the first basis besides the start's, at zero.
    penalties
        Further terms of Z: a list of `Commutes`, `Anticommutes` and `Orthogonal`.
    lattice
        The geometry for observables: a `Lattice` or a networkx graph. A model's Hamiltonian
        brings its own.
    callback
        Called with each `Expansion`, on every rank that gives one. Returning True stops the search.
    comm
        The mpi4py or PETSc communicator that shares the search. By default the world.
    checkpoint
        A file that is rewritten after each expansion. If it exists, the search continues it.
    resume
        A `Result`, or its file, to grow further. Its start and weights are inherited.
    divided
        Leave τ divided over the ranks, as a `DividedOperator`, so that no rank holds all of it.
    """

    quasienergy: float | str | None = None
    basis: Iterable[str] | Operator | None = None
    penalties: Iterable[Penalty] | None = None
    lattice: Any = None
    callback: Callback | None = None
    comm: Any = None
    checkpoint: PathLike | None = None
    resume: Result | PathLike | None = None
    divided: bool = False


class SearchKeywords(OptionKeywords, total=False):
    """The fields of `Circumstances` and of `SearchOptions`."""

    quasienergy: float | str | None
    basis: Iterable[str] | Operator | None
    penalties: Iterable[Penalty] | None
    lattice: Any
    callback: Callback | None
    comm: Any
    checkpoint: PathLike | None
    resume: Result | PathLike | None
    divided: bool


def showing_keywords(only_options: bool = False, **defaults: Any) -> Callable[[Function], Function]:
    """Spell out a function's ``**keywords`` in its signature and in its docstring."""
    groups = [SearchOptions] if only_options else [Circumstances, SearchOptions]
    hints = SearchKeywords.__annotations__
    shared = [
        inspect.Parameter(
            item.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=defaults.get(item.name, None if item.default is MISSING else item.default),
            annotation=hints[item.name],
        )
        for group in groups
        for item in fields(group)
    ]
    texts = [(inspect.getdoc(group) or "").partition("----------\n")[2] for group in groups]
    section = "\n".join(["Other Parameters", "----------------", *texts, "", ""])

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [item for item in signature.parameters.values() if item.kind != item.VAR_KEYWORD]
        vars(function)["__signature__"] = signature.replace(parameters=own + shared)
        before, heading, after = (inspect.getdoc(function) or "").partition("Examples\n")
        function.__doc__ = before + section + heading + after
        return function

    return decorate
