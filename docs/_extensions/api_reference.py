"""A reference page for each package, from its `__all__` and its docstrings."""

import inspect
import re
from pathlib import Path
from types import ModuleType
from typing import Any, get_args

from navigation import toctree

import liouv

_SUBPACKAGES = [item for name in liouv.__all__ if inspect.ismodule(item := getattr(liouv, name))]
_PACKAGES = [liouv, *_SUBPACKAGES]
_FIRST = ("find_lbit", "Result", "Operator", "sweep", "Study", "certify", "autocorrelation")
_FULL_NAMES: dict[str, str] = {}


def _contents(package: ModuleType) -> dict[str, Any]:
    """The most used names, the other functions and classes, and the classes that those return."""
    listed = {name: item for name in package.__all__ if callable(item := getattr(package, name))}
    contents = {name: listed[name] for name in _FIRST if name in listed}
    contents |= dict(sorted(listed.items(), key=lambda pair: inspect.isclass(pair[1])))
    for function in filter(inspect.isfunction, listed.values()):
        returned = inspect.signature(function).return_annotation
        for kind in (returned, *get_args(returned)):
            ours = inspect.isclass(kind) and kind.__module__.startswith("liouv.")
            if ours and not any(kind.__name__ in other.__all__ for other in _PACKAGES):
                contents[kind.__name__] = kind
    return contents


def _directive(name: str, item: Any) -> str:
    if not inspect.isclass(item):
        return f".. autofunction:: {name}\n"
    if issubclass(item, BaseException):
        return f".. autoexception:: {name}()\n   :show-inheritance:\n"
    # A class without documented arguments is one that users get from a function.
    is_built = "\nParameters\n" in (inspect.getdoc(item) or "")
    inherited = "" if item.__name__ == "Hamiltonian" else "   :inherited-members: tuple\n"
    fields = ", ".join(getattr(item, "_fields", ["-"]))
    return (
        f".. autoclass:: {name}{'' if is_built else '()'}\n"
        f"   :members:\n   :exclude-members: {fields}\n{inherited}"
    )


def _write_reference(app: Any) -> None:
    folder = Path(app.srcdir, "reference")
    folder.mkdir(exist_ok=True)
    for package in _PACKAGES:
        title = package.__name__
        blocks = [f"{title}\n{'=' * len(title)}\n", f".. automodule:: {title}\n"]
        for name, item in _contents(package).items():
            home = title if name in package.__all__ else item.__module__
            _FULL_NAMES[name] = f"{home}.{name}"
            blocks.append(_directive(name if home == title else _FULL_NAMES[name], item))
        (folder / f"{title}.rst").write_text("\n".join(blocks))


def _link_names(_app: Any, page: str, source: list[str]) -> None:
    targets = _FULL_NAMES | {package.__name__: package.__name__ for package in _PACKAGES}

    def linked(match: re.Match[str]) -> str:
        name = match[1]
        return f"{{py:obj}}`{name} <{targets[name]}>`" if name in targets else match[0]

    if page == "api":
        source[0] = re.sub(r"`([\w.]+)`", linked, source[0])
        pages = [*(package.__name__ for package in _PACKAGES), "flags"]
        source[0] += toctree([f"reference/{name}" for name in pages])


def _adapt_docstring(*arguments: Any) -> None:
    """Docstrings are written for `help`, where |B| is a size and docs/x.md a file."""
    lines: list[str] = arguments[-1]

    def linked(match: re.Match[str]) -> str:
        full = _FULL_NAMES.get(match[1])
        return f"`{match[0][1:-1]} <{full}{match[2]}>`" if full else match[0]

    for index, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            line = re.sub(r"(?<=\s)\|(?=\S)", r"\\|", line)
            # A plain word such as `number` is as likely to be an argument, so it gets no link.
            line = re.sub(r"(?<!`)`([A-Z]\w+|[a-z]+_\w+)((?:\.\w+)?)`(?!`)", linked, line)
            lines[index] = re.sub(r"docs/(\w+)\.md", r":doc:`/\1`", line)


def _keep_property_whole(_app: Any, what: str, *arguments: Any) -> None:
    """Napoleon would take the words before a colon for the property's type."""
    if what == "property":
        arguments[-1][:1] = [line.replace(": ", ", ") for line in arguments[-1][:1]]


def setup(app: Any) -> None:
    app.connect("builder-inited", _write_reference)
    app.connect("source-read", _link_names)
    app.connect("autodoc-process-docstring", _keep_property_whole, priority=400)
    app.connect("autodoc-process-docstring", _adapt_docstring)
