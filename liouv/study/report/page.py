"""Writing the page and its figure files."""

import base64
import html
import io
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from liouv.models.catalogue import is_circuit_name
from liouv.runtime.atomic import PathLike, replacing, writing_to
from liouv.study import Study
from liouv.study.report.figures import Plate, draw, own_plates, plates
from liouv.study.report.summary import (
    MEANINGS,
    Subject,
    comparison,
    control_paragraph,
    details,
    headline,
)
from liouv.version import __version__

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff;
  max-width: 78rem; margin: 2rem auto; padding: 0 1rem; }
table { border-collapse: collapse; margin: .5rem 0; font-size: 14px; }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #ddd; text-align: left; }
nav { columns: 22rem; } nav a { display: block; }
.wide { overflow-x: auto; } figure { margin: 0; } img { max-width: 100%; }
figcaption, .note { color: #555; } summary { cursor: pointer; font-weight: 600; margin: .5rem 0; }
"""
_CAVEAT = (
    "“Transition” names a shape: the overlap of the l-bits has two peaks, and weight passes from "
    "one to the other, by a test at the level 0.05 for the whole sweep. “No transition” does not "
    "rule out a shallow valley. The paper's histogram rule also finds regions in noise. Errors are "
    "bootstrap standard errors over whole disorder samples. The paper is that of Chertkov, "
    "Villalonga and Clark (2021)."
)
_DPI = 110
_PROGRESS = "report {n}/{total} |{bar:20}| {elapsed} {desc}"


def write_report(
    studies: Study | PathLike | Sequence[Study | PathLike],
    out: PathLike | None = None,
    *,
    progress: bool = False,
) -> Path:
    """Write report.html, and each figure as PDF and PNG. Return the path of the page.

    `studies` is a study or its folder, or several to compare. `out` is a folder, by default
    "report" inside the first study. `progress` shows on standard error what is being worked on.
    """
    return Report(studies, out).write(progress)


class Report:
    """The studies of a report, and its files. Nothing is drawn or written before `write`."""

    def __init__(
        self, studies: Study | PathLike | Sequence[Study | PathLike], out: PathLike | None
    ) -> None:
        given = [studies] if isinstance(studies, Study | str | os.PathLike) else list(studies)
        if not given:
            raise ValueError("a report needs at least one study")
        self.studies = [item if isinstance(item, Study) else Study(item) for item in given]
        names = [study.path.resolve().name for study in self.studies]
        if len(set(names)) < len(names):
            names = [str(study.path) for study in self.studies]
        self._given = list(map(Subject, self.studies, names))
        self._subjects = [item for one in self._given for item in (one, one.control) if item]
        self._plates = [
            plate
            for plate in (*plates(), *own_plates(self._subjects))
            if any(map(plate.suits, self._subjects))
        ]
        self.folder = self.studies[0].path / "report" if out is None else Path(out)
        if self.folder.is_file():
            raise NotADirectoryError(f"cannot write the report into {self.folder}: it is a file")

    def files(self) -> list[Path]:
        names = [f"{plate.name}.{suffix}" for plate in self._plates for suffix in ("pdf", "png")]
        return [self.folder / name for name in ("report.html", *names)]

    def write(self, progress: bool, written: Callable[[Path], None] = lambda path: None) -> Path:
        """Return the page. `written` is told of each file once it is there."""

        def save(name: str, content: bytes) -> None:
            with replacing(self.folder / name) as stream:
                stream.write(content)
            written(self.folder / name)

        with writing_to(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
        subjects = self._subjects
        columns, tables, sections = [], [], []
        steps = len(subjects) + len(self._plates)
        with tqdm(total=steps, bar_format=_PROGRESS, disable=not progress) as bar:
            for subject in subjects:
                bar.set_description_str(f"statistics of {subject.name}")
                columns.append(pd.Series(headline(subject), name=subject.name))
                tables.append(_details(subject, len(subjects) == 1))
                bar.update()
            for plate in self._plates:
                bar.set_description_str(f"figure {plate.name}")
                sections.append(_figure(plate, list(filter(plate.suits, subjects)), save))
                bar.update()
            bar.set_description_str("")
        names = ", ".join(subject.name for subject in self._given)
        title = html.escape(f"{'l-bits' if subjects[0].has_lbits else 'Study'}: {names}")
        summary = pd.concat(columns, axis=1).fillna("–")
        summary["what it means"] = [MEANINGS.get(name, "") for name in summary.index]
        links = (f'<a href="#{one.name}">{html.escape(one.title)}</a>' for one in self._plates)
        parts = [
            f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{title}</title>',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta name="generator" content="liouv {__version__}">',
            f"<style>{_STYLE}</style></head><body><h1>{title}</h1><h2>Summary</h2>",
            _table(summary, index=True),
            *_readings(self._given),
            *tables,
            f"<h2>Figures</h2><nav>{''.join(links)}</nav>",
            *sections,
            "</body></html>\n",
        ]
        save("report.html", "\n".join(parts).encode(errors="replace"))
        return self.folder / "report.html"


def _readings(subjects: Sequence[Subject]) -> Iterator[str]:
    """What the controls mean, and how the studies differ from them and from each other."""
    with_lbits = [subject for subject in subjects if subject.has_lbits]
    for subject in with_lbits:
        title = f"Control of {subject.name}" if len(subjects) > 1 else "Control"
        text = html.escape(control_paragraph(subject), quote=False)
        yield f"<p><strong>{html.escape(title)}.</strong> {text}</p>"
    if with_lbits:
        yield f'<p class="note">{_CAVEAT}</p>'
    pairs = [(subjects[0], other) for other in subjects[1:]]
    pairs += [(subject, subject.control) for subject in subjects if subject.control]
    for first, second in pairs:
        text, differences = comparison(first, second)
        title = html.escape(f"Differences between {first.name} and {second.name}")
        yield f"<h2>{title}</h2><p>{html.escape(text)}</p>"
        if len(differences):
            yield _table(differences)


def _table(frame: pd.DataFrame, index: bool = False) -> str:
    with pd.option_context("display.max_colwidth", None):
        return f'<div class="wide">{frame.to_html(index=index, border=0, escape=True)}</div>'


def _details(subject: Subject, alone: bool) -> str:
    tables = "".join(
        f"<h3>{html.escape(title)}</h3>{_table(frame)}" for title, frame in details(subject).items()
    )
    name = "Tables" if alone else f"Tables of {html.escape(subject.name)}"
    return f"<details><summary>{name}</summary>{tables}</details>"


def _figure(plate: Plate, subjects: Sequence[Subject], save: Callable[[str, bytes], None]) -> str:
    figure = draw(plate, subjects)
    if all(is_circuit_name(subject.study.physics["model"]) for subject in subjects):
        for axes in figure.axes:
            axes.set_xlabel(axes.get_xlabel().replace("disorder strength", "angle of the gates"))
    figure.draw_without_rendering()
    figure.set_layout_engine(None)  # the layout is the slow part, and once is enough
    image, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(image, format="png", dpi=_DPI)
    figure.savefig(pdf, format="pdf", dpi=2 * _DPI)
    save(f"{plate.name}.pdf", pdf.getvalue())
    save(f"{plate.name}.png", image.getvalue())
    title, data = html.escape(plate.title), base64.b64encode(image.getvalue()).decode()
    return (
        f'<h2 id="{plate.name}">{title}</h2><figure>'
        f'<img alt="{title}" src="data:image/png;base64,{data}">'
        f"<figcaption>{html.escape(plate.caption_for(figure))}</figcaption></figure>"
    )
