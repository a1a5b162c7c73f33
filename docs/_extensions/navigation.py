"""The site's navigation, from the tables of index.md."""

import re
from typing import Any


def toctree(pages: list[str], caption: str = "") -> str:
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def _list_pages(_app: Any, page: str, source: list[str]) -> None:
    if page == "index":
        for caption, text in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", source[0], re.M):
            if pages := re.findall(r"^\| \[.*?\]\((\w+)\.md\)", text, re.M):
                source[0] += toctree(pages, caption)


def setup(app: Any) -> None:
    app.connect("source-read", _list_pages)
