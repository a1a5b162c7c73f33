"""Writing the page and its figure files."""

import base64
import html
import io
import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

import liouv
from liouv.report.figures import Plate, draw, plates
from liouv.report.subjects import Subject
from liouv.report.summary import details, headline
from liouv.results.atomic import PathLike, replacing
from liouv.study import Study

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff;
  max-width: 78rem; margin: 2rem auto; padding: 0 1rem; }
table { border-collapse: collapse; margin: .5rem 0; font-size: 14px; }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #ddd; text-align: left; }
.wide { overflow-x: auto; } figure { margin: 0; } img { max-width: 100%; }
figcaption, .note { color: #555; } summary { cursor: pointer; font-weight: 600; margin: .5rem 0; }
"""
_CAVEAT = (
    "A transition region is where the overlap of the l-bits with σᶻ is bimodal. It is a signature "
    "in a finite basis, not proof of a phase. Errors are bootstrap standard errors over whole "
    "disorder samples. Figure numbers are those of Chertkov, Villalonga and Clark (2021)."
)
_DPI = 110


def write_report(
    studies: Study | PathLike | Sequence[Study | PathLike], out: PathLike | None = None
) -> Path:
    """Write report.html, and each figure as PDF and PNG, and return the page's path.

    `out` is a folder, by default "report" inside the first study.
    """
    given = [studies] if isinstance(studies, Study | str | os.PathLike) else list(studies)
    if not given:
        raise ValueError("a report needs at least one study")
    opened = [item if isinstance(item, Study) else Study(item) for item in given]
    names = [study.path.resolve().name for study in opened]
    if len(set(names)) < len(names):
        names = [str(study.path) for study in opened]
    subjects = list(map(Subject, opened, names))
    folder = opened[0].path / "report" if out is None else Path(out)
    folder.mkdir(parents=True, exist_ok=True)

    summary = pd.concat([pd.Series(headline(item), name=item.name) for item in subjects], axis=1)
    title = html.escape(f"l-bits: {', '.join(names)}")
    parts = [
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{title}</title>',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta name="generator" content="liouv {liouv.__version__}">',
        f"<style>{_STYLE}</style></head><body><h1>{title}</h1><h2>Summary</h2>",
        _table(summary.fillna("–"), index=True),
        f'<p class="note">{_CAVEAT}</p>',
        *(_details(subject, len(subjects) == 1) for subject in subjects),
        *(_figure(plate, subjects, folder) for plate in plates()),
        "</body></html>\n",
    ]
    with replacing(folder / "report.html") as stream:
        stream.write("\n".join(parts).encode(errors="replace"))
    return folder / "report.html"


def _table(frame: pd.DataFrame, index: bool = False) -> str:
    with pd.option_context("display.max_colwidth", None):
        return f'<div class="wide">{frame.to_html(index=index, border=0, escape=True)}</div>'


def _details(subject: Subject, alone: bool) -> str:
    tables = "".join(
        f"<h3>{html.escape(title)}</h3>{_table(frame)}" for title, frame in details(subject).items()
    )
    name = "Tables" if alone else f"Tables of {html.escape(subject.name)}"
    return f"<details><summary>{name}</summary>{tables}</details>"


def _figure(plate: Plate, subjects: Sequence[Subject], folder: Path) -> str:
    figure, image = draw(plate, subjects), io.BytesIO()
    figure.draw_without_rendering()
    figure.set_layout_engine(None)  # the layout is the slow part, and once is enough
    figure.savefig(image, format="png", dpi=_DPI)
    figure.savefig(folder / f"{plate.name}.pdf", dpi=2 * _DPI)
    (folder / f"{plate.name}.png").write_bytes(image.getvalue())
    title, data = html.escape(plate.title), base64.b64encode(image.getvalue()).decode()
    return (
        f'<h2 id="{plate.name}">{title}</h2><figure>'
        f'<img alt="{title}" src="data:image/png;base64,{data}">'
        f"<figcaption>{html.escape(plate.caption)}</figcaption></figure>"
    )
