"""The kinds of search. Each registers once, and is then swept and on the command line."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from liouv.errors import check_choice
from liouv.results import Result

Finder = TypeVar("Finder", bound=Callable[..., Any])


@dataclass(frozen=True)
class Keyword:
    """How an argument of a search is typed on the command line, and kept in a study.

    Attributes
    ----------
    help, parse, metavar, repeated
        Of its flag, which it lacks without a `parse`. With `bool` the flag is a switch. That of a
        `repeated` flag gets the list of all its texts.
    describe
        A JSON value that tells this argument from any other.
    keep
        What a study has to store beside that to give the argument back, or None.
    """

    help: str = ""
    parse: Callable[[Any], Any] | None = None
    metavar: str | None = None
    repeated: bool = False
    describe: Callable[[Any], Any] = lambda value: value
    keep: Callable[[Any], Any] = lambda value: None


@dataclass(frozen=True)
class Kind:
    """A kind of search.

    Attributes
    ----------
    name, find, result
        What `--find` and `sweep` call it, its function, and the class that this returns.
    keywords
        The function's arguments, apart from H and the options that all searches share.
    judged
        Whether its results have a verdict.
    columns
        From a result, the numbers that a study's table gains, by name.
    history
        From a result that is no `Result`, the rows of `Study.expansions`.
    options
        Those of `SearchOptions` that the function takes, or None for all.
    """

    name: str
    find: Callable[..., Any]
    result: type
    keywords: Mapping[str, Keyword]
    judged: bool
    columns: Callable[[Any], Mapping[str, float]]
    history: Callable[[Any], list[dict[str, float]]]
    options: tuple[str, ...] | None

    @property
    def is_built_in(self) -> bool:
        return str(self.find.__module__).startswith("liouv.")

    def takes(self, argument: str) -> bool:
        parameters = inspect.signature(self.find).parameters
        is_open = any(item.kind == item.VAR_KEYWORD for item in parameters.values())
        return argument in parameters or (is_open and self.finds_one_operator)

    def check_given(self, keywords: Mapping[str, Any]) -> None:
        for name, parameter in inspect.signature(self.find).parameters.items():
            is_needed = name in self.keywords and parameter.default is parameter.empty
            if is_needed and keywords.get(name) is None:
                raise ValueError(f"{self.name} needs {name}, or --{name.replace('_', '-')}")

    @property
    def finds_one_operator(self) -> bool:
        return issubclass(self.result, Result)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A worker knows liouv's own kinds by name, and is sent any other whole."""
        return (kind_named, (self.name,)) if self.is_built_in else super().__reduce_ex__(protocol)


KINDS: dict[str, Kind] = {}


def register(
    name: str,
    result: type,
    keywords: Mapping[str, Keyword],
    judged: bool = False,
    columns: Callable[[Any], Mapping[str, float]] = lambda result: {},
    history: Callable[[Any], list[dict[str, float]]] = lambda result: [],
    options: tuple[str, ...] | None = None,
) -> Callable[[Finder], Finder]:
    """Make the decorated function a kind of search."""

    def decorate(find: Finder) -> Finder:
        KINDS[name] = Kind(name, find, result, keywords, judged, columns, history, options)
        return find

    return decorate


def kinds_returning(result: type) -> dict[str, Kind]:
    return {name: kind for name, kind in KINDS.items() if issubclass(kind.result, result)}


def kind_named(name: Any, result: type = object) -> Kind:
    return KINDS[check_choice("kind", name, kinds_returning(result))]
