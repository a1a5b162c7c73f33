"""Captions and formulas. Browsers set MathML themselves, so the site needs no script from afar."""

import re
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

_CAPTIONED = re.compile(r"^!\[(.*)\]\((.*)\)\n\n\*((?:.+\n)*?.+)\*$", re.M)


def _make_figures(_app: Any, _page: str, source: list[str]) -> None:
    source[0] = _CAPTIONED.sub(r"```{figure} \2\n:alt: \1\n\n\3\n```", source[0])


def _set_formula(writer: Any, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    if unknown := re.search(r"\\[a-zA-Z]+", formula):  # the converter passes it on as text
        raise ValueError(f"{node.source}: cannot set {unknown[0]} in {node.astext()}")
    # As operators, the two bars of a norm would be stretched unequally.
    formula = re.sub(r"<mo[^>]*>&#x02016;</mo>", "<mi>&#x2225;</mi>", formula)
    # A stretched bar over a letter shrinks to a dot.
    formula = formula.replace('<mo stretchy="true">&#x000AF;', '<mo stretchy="false">&#x000AF;')
    writer.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.connect("source-read", _make_figures)
    app.add_html_math_renderer("mathml", (_set_formula, None), (_set_formula, None))
