"""Sphinx's configuration for the manual, which `.ci/manual` builds.

The pages are plain Markdown. What only the site needs is made here: the navigation from the tables
of index.md, and a reference page for each package from its `__all__` and its docstrings.
"""

import inspect
import re
from pathlib import Path
from types import ModuleType
from typing import Any

import liouv

project, release = "liouv", liouv.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False
smartquotes_action = "D"  # dashes alone, since quotes in a docstring are Python's
myst_heading_anchors = 4

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"
napoleon_google_docstring = False
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]

_SUBPACKAGES = [item for name in liouv.__all__ if inspect.ismodule(item := getattr(liouv, name))]
_PACKAGES = [liouv, *_SUBPACKAGES]
_FULL_NAMES: dict[str, str] = {}


def _contents(package: ModuleType) -> dict[str, Any]:
    """The package's functions and classes, and then the unlisted classes that those return."""
    listed = {name: item for name in package.__all__ if callable(item := getattr(package, name))}
    contents = dict(sorted(listed.items(), key=lambda pair: inspect.isclass(pair[1])))
    for function in filter(inspect.isfunction, listed.values()):
        kind = inspect.signature(function).return_annotation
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


def _toctree(pages: list[str], caption: str = "") -> str:
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def _complete_page(_app: Any, page: str, source: list[str]) -> None:
    if page == "index":
        for caption, text in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", source[0], re.M):
            if pages := re.findall(r"^\| \[.*?\]\((\w+)\.md\)", text, re.M):
                source[0] += _toctree(pages, caption)
    elif page == "api":
        targets = _FULL_NAMES | {package.__name__: package.__name__ for package in _PACKAGES}

        def linked(match: re.Match[str]) -> str:
            name = match[1]
            return f"{{py:obj}}`{name} <{targets[name]}>`" if name in targets else match[0]

        source[0] = re.sub(r"`([\w.]+)`", linked, source[0])
        source[0] += _toctree([f"reference/{package.__name__}" for package in _PACKAGES])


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


def setup(app: Any) -> None:
    app.connect("builder-inited", _write_reference)
    app.connect("source-read", _complete_page)
    app.connect("autodoc-process-docstring", _adapt_docstring)
