"""Summaries, as text and as the small tables that a notebook shows."""

import html
from collections.abc import Iterable

from liouv.algebra.operator import Operator

Row = tuple[str, object] | tuple[str, object, str]  # a name, its value, and what that means
_NAME_WIDTH, _VALUE_WIDTH = 18, 14  # at least


class Summary:
    """Shows itself as its `rows`, and then its warnings."""

    def rows(self) -> list[Row]:
        """The name, the value and the meaning of each line of the summary."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return text_table(self._with_warnings())

    def _repr_html_(self) -> str:
        return html_table(self._with_warnings())

    def _with_warnings(self) -> list[Row]:
        return [*self.rows(), *(("warning", text) for text in getattr(self, "warnings", ()))]


def text_table(rows: list[Row]) -> str:
    width, lines = max(_NAME_WIDTH, *(len(row[0]) for row in rows)), []
    for name, value, *meaning in rows:
        text = f"{value!s:<{_VALUE_WIDTH}}  # {meaning[0]}" if meaning else value
        lines.append(f"{name:<{width}} {text}")
    return "\n".join(lines)


def html_table(rows: Iterable[Row]) -> str:
    def cell(value: object, tag: str = "td") -> str:
        text = f"{value:.5g}" if isinstance(value, float) else html.escape(str(value))
        return f'<{tag} style="text-align: left">{text}</{tag}>'

    lines = (f"<tr>{cell(name, 'th')}{''.join(map(cell, rest))}</tr>" for name, *rest in rows)
    return f"<table>{''.join(lines)}</table>"


def figure_text(value: float, error: float) -> str:
    return f"{value:.4e} ± {error:.1e} (estimate)" if error else f"{value:.4e}"


def leading_terms(operator: Operator) -> str:
    labels = list(operator.largest(3).to_dict())
    return ", ".join(labels if len(operator) <= 3 else [*labels, "..."])
