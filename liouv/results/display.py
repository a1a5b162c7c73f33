"""The small tables that a notebook shows."""

import html
from collections.abc import Iterable


def html_table(rows: Iterable[tuple[str, object]]) -> str:
    """A line for each name and its value."""

    def cell(tag: str, value: object) -> str:
        text = f"{value:.5g}" if isinstance(value, float) else html.escape(str(value))
        return f'<{tag} style="text-align: left">{text}</{tag}>'

    lines = (f"<tr>{cell('th', name)}{cell('td', value)}</tr>" for name, value in rows)
    return f"<table>{''.join(lines)}</table>"
