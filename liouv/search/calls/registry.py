"""The kinds of search. Each registers once, and is then a function, a command and a sweep."""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, TypeVar

from liouv.errors import check_choice
from liouv.results import Result
from liouv.search.calls.call import open_call
from liouv.search.calls.values import CIRCUMSTANCES, Circumstances
from liouv.search.driver.options import OPTIONS, PAPER_BASIS, Option, SearchOptions

Found = TypeVar("Found")
SHARED = CIRCUMSTANCES | OPTIONS
# What the one loop gives to every search that goes through it.
GROWING = (
    *("axis", "subtract_charges", "lattice", "max_basis", "target", "time_budget", "memory_budget"),
    *("callback", "checkpoint", "resume", "solver", "petsc_options", "comm"),
)
_HAMILTONIAN = (
    "An `Operator`, a dict of terms, or an operator of Qiskit, OpenFermion, PennyLane or Cirq. "
    "Where there are `times` or a `quasienergy`, it may be one period of a circuit: a `Circuit`, "
    "or one of Qiskit or Cirq."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Kind:
    """A kind of search.

    Attributes
    ----------
    name, result
        What `--find` and `sweep` call it, and the class that it returns.
    body
        Takes the `Call` and then the kind's own arguments, which have been checked.
    own, shared, defaults
        Those arguments; the names of the others; and where their defaults are not the usual.
    judged, takes_lbit
        Whether its results have a verdict, and whether an l-bit may stand in for its H.
    evolves, draws_site
        Whether it follows any circuit in time; and whether each sample of a sweep draws a site.
    columns, history
        From a result, what a study's table gains; and for no `Result`, its `Study.expansions`.
    """

    name: str
    result: type
    body: Callable[..., Any]
    own: Mapping[str, Option]
    shared: Iterable[str] = tuple(SHARED)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    default_basis: int = PAPER_BASIS
    judged: bool = False
    takes_lbit: bool = False
    evolves: bool = False
    draws_site: bool = False
    columns: Callable[[Any], Mapping[str, float]] = lambda result: {}
    history: Callable[[Any], list[dict[str, float]]] = lambda result: []

    @cached_property
    def arguments(self) -> dict[str, Option]:
        """All but the Hamiltonian."""
        return dict(self.own) | {name: SHARED[name] for name in SHARED if name in self.shared}

    @cached_property
    def signature(self) -> inspect.Signature:
        """As users see it: H in place of the call, and the shared arguments after the own ones."""
        body = inspect.signature(self.body)
        first, *own = body.parameters.values()
        defaults = vars(Circumstances()) | vars(SearchOptions()) | dict(self.defaults)
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=defaults[name])
            for name in self.arguments
            if name not in body.parameters
        ]
        return body.replace(
            parameters=[first.replace(name="hamiltonian", annotation=Any), *own, *shared]
        )

    @property
    def finds_one_operator(self) -> bool:
        return issubclass(self.result, Result)

    @property
    def is_built_in(self) -> bool:
        return str(self.body.__module__).startswith("liouv.")

    def checked(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """The clean value of each argument that is not None."""
        for name in arguments:
            if name in SHARED and name not in self.arguments:
                raise TypeError(f"the search {self.name!r} takes no option {name}")
            if name == "noise" and name not in self.arguments:
                raise TypeError(
                    f"the search {self.name!r} takes no noise, since it rests on unitary motion; "
                    "autocorrelation and imbalance take it"
                )
            try:
                check_choice("option", name, self.arguments)
            except ValueError as error:
                raise TypeError(*error.args) from None
        for name in self.own:
            is_needed = self.signature.parameters[name].default is inspect.Parameter.empty
            if is_needed and arguments.get(name) is None:
                raise ValueError(f"{self.name} needs {name}, or --{name.replace('_', '-')}")
        return {
            name: self.arguments[name].check(
                name, list(value) if isinstance(value, Iterator) else value
            )
            for name, value in arguments.items()
            if value is not None
        }

    def find(self, hamiltonian: Any, **arguments: Any) -> Any:
        with open_call(self, hamiltonian, arguments) as call:
            return call.deliver(self.body(call, **call.own))

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A worker knows liouv's own kinds by name, and is sent any other whole."""
        return (kind_named, (self.name,)) if self.is_built_in else super().__reduce_ex__(protocol)


KINDS: dict[str, Kind] = {}


def register(
    name: str, result: type, own: Mapping[str, Option], **more: Any
) -> Callable[[Callable[..., Found]], Callable[..., Found]]:
    """Make the decorated function the body of a `Kind`, and give users' function in its place."""

    def decorate(body: Callable[..., Found]) -> Callable[..., Found]:
        kind = KINDS[name] = Kind(name=name, result=result, body=body, own=own, **more)

        @wraps(body)
        def find(*arguments: Any, **keywords: Any) -> Found:
            # The keywords are left to the kind, which can name the nearest to a mistyped one.
            placed = kind.signature.bind_partial(*arguments).arguments
            if twice := placed.keys() & keywords.keys():
                raise TypeError(f"{body.__name__}() got multiple values for {twice.pop()!r}")
            return kind.find(**placed, **keywords)

        vars(find)["__signature__"] = kind.signature
        find.__doc__ = _with_parameters(inspect.getdoc(body) or "", kind)
        return find

    return decorate


def kinds_returning(result: type) -> dict[str, Kind]:
    return {name: kind for name, kind in KINDS.items() if issubclass(kind.result, result)}


def kind_named(name: Any, result: type = object) -> Kind:
    return KINDS[check_choice("kind", name, kinds_returning(result))]


def _with_parameters(docstring: str, kind: Kind) -> str:
    helps = {"hamiltonian": _HAMILTONIAN} | {
        name: item.help for name, item in kind.arguments.items()
    }
    lines = ["Parameters", "----------"]
    for name in kind.signature.parameters:
        lines += [
            name,
            *textwrap.wrap(helps[name], 96, initial_indent="    ", subsequent_indent="    "),
        ]
    before, heading, after = docstring.partition("Returns\n")
    return "\n".join([before.rstrip(), "", *lines, "", heading + after])
