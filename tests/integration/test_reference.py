"""The docstrings from which the API pages are generated are complete."""

import dataclasses
import inspect
import re

import pytest

import liouv
from liouv.search.calls.keywords import Circumstances
from liouv.search.driver.options import SearchOptions

PACKAGES = [
    liouv,
    *(item for name in liouv.__all__ if inspect.ismodule(item := getattr(liouv, name))),
]
# These are collective for a divided operator, so no argument `comm` gives them away.
TAKE_DIVIDED = {
    "observe",
    "observe_history",
    "autocorrelation_bound",
    "plot_weights",
    "plot_amplitudes",
    "result_figure",
    "Result.save",
    "Result.gathered",
    "Matrices.hessian_product",
    *(f"DividedOperator.{name}" for name in ("gather", "largest", "inner", "norm")),
}
# Users get these from a function, and never build one.
ONLY_RETURNED = {"DividedOperator", "Hamiltonian"}


def public_objects():
    """Each name of an `__all__`, the classes that those return, and the classes' methods."""
    found = {name: getattr(package, name) for package in PACKAGES for name in package.__all__}
    found = {name: item for name, item in found.items() if callable(item)}
    for function in filter(inspect.isfunction, list(found.values())):
        returned = inspect.signature(function).return_annotation
        if inspect.isclass(returned) and returned.__module__.startswith("liouv."):
            found[returned.__name__] = returned
    for name, kind in list(found.items()):
        for member, method in inspect.getmembers(kind, inspect.isfunction):
            if inspect.isclass(kind) and not member.startswith("_"):
                found[f"{name}.{member}"] = method
    return found


PUBLIC = public_objects()


def section(item, *headings):
    parts = re.split(r"^(\w[\w ]*)\n-+\n", inspect.cleandoc(item.__doc__ or ""), flags=re.M)
    pairs = zip(parts[1::2], parts[2::2], strict=True)
    return "\n".join(text for heading, text in pairs if heading in headings)


def described(item, *headings):
    entries = re.findall(r"^(\S.*)\n {4}\S", section(item, *headings), re.M)
    return {name.strip(" *") for entry in entries for name in entry.split(",")}


def fields_of(item):
    if dataclasses.is_dataclass(item):
        return {field.name for field in dataclasses.fields(item)}
    return set(getattr(item, "_fields", ()))


def arguments_of(name):
    item = PUBLIC[name]
    is_error = inspect.isclass(item) and issubclass(item, BaseException)
    if is_error or name in ONLY_RETURNED or fields_of(item):
        return set()
    return set(inspect.signature(item).parameters) - {"self"}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_the_arguments_and_an_example(name):
    item, (owner, _, method) = PUBLIC[name], name.rpartition(".")
    assert described(item, "Parameters", "Other Parameters") == arguments_of(name)
    assert fields_of(item) <= described(item, "Attributes")
    if inspect.isfunction(item) and inspect.signature(item).return_annotation is not None:
        # The summary of a fermion operator is the formula of what it returns.
        assert section(item, "Returns") or item.__module__ == "liouv.algebra.fermions"
    shown_by_its_class = owner and f".{method}(" in section(PUBLIC[owner], "Examples")
    assert ">>> " in section(item, "Examples") or shown_by_its_class


def test_every_collective_function_says_so():
    collective = TAKE_DIVIDED | {name for name in PUBLIC if "comm" in arguments_of(name)}
    assert {"find_lbit", "find_lbits", "sweep", "load", "Matrices"} <= collective
    for name, item in PUBLIC.items():
        if inspect.isfunction(item) and ".together()" in inspect.getsource(item):
            collective.add(name)
    assert [name for name in collective if "collective" not in PUBLIC[name].__doc__.lower()] == []


@pytest.mark.parametrize("search", ["find_lbit", "find_zero_mode", "find_unitary"])
def test_a_search_shows_the_shared_keywords(search):
    assert fields_of(SearchOptions) | fields_of(Circumstances) <= arguments_of(search)


def test_the_overview_lists_every_public_name(request):
    text = (request.config.rootpath / "docs" / "api.md").read_text()
    names = [name for package in PACKAGES for name in package.__all__]
    assert [name for name in names if not re.search(rf"`(liouv\.)?{name}`", text)] == []
