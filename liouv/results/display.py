"""Summaries, as text and as the small tables that a notebook shows."""

import html
from collections.abc import Iterable

from liouv.algebra.operator import Operator

Row = tuple[str, object]
_LEAST_WIDTH = 18  # of the names


class Summary:
    """Shows itself as its `rows`, and then its warnings."""

    def rows(self) -> list[Row]:
        """The name and the value of each line of the summary."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return text_table(self._with_warnings())

    def _repr_html_(self) -> str:
        return html_table(self._with_warnings())

    def _with_warnings(self) -> list[Row]:
        return [*self.rows(), *(("warning", text) for text in getattr(self, "warnings", ()))]


def text_table(rows: list[Row]) -> str:
    width = max(_LEAST_WIDTH, *(len(name) for name, _ in rows))
    return "\n".join(f"{name:<{width}} {value}" for name, value in rows)


def html_table(rows: Iterable[Row]) -> str:
    """A line for each name and its value."""

    def cell(tag: str, value: object) -> str:
        text = f"{value:.5g}" if isinstance(value, float) else html.escape(str(value))
        return f'<{tag} style="text-align: left">{text}</{tag}>'

    lines = (f"<tr>{cell('th', name)}{cell('td', value)}</tr>" for name, value in rows)
    return f"<table>{''.join(lines)}</table>"


def figure_text(value: float, error: float) -> str:
    return f"{value:.4e} ± {error:.1e} (estimate)" if error else f"{value:.4e}"


def leading_terms(operator: Operator) -> str:
    labels = list(operator.largest(3).to_dict())
    return ", ".join(labels if len(operator) <= 3 else [*labels, "..."])
