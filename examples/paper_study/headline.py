"""The one table of figures to quote, which docs/reproduction.md shows."""

from collections import defaultdict

from paper_study.archive import Archive
from paper_study.controls import LAST, LAST_ERROR, TWIN
from paper_study.display import Row, figure_text, markdown, region_text
from paper_study.plan import SYSTEMS, System

_TWINS = "· the twin's"
Cell = tuple[str, str]  # the title of its row, and its text


def table(archive: Archive) -> str:
    rows: defaultdict[int, Row] = defaultdict(dict)
    for name, system in SYSTEMS.items():
        for line, (title, cell) in enumerate(_column(archive, system)):
            rows[line] |= {"": title, name: cell}
    return markdown(list(rows.values()))


def _column(archive: Archive, system: System) -> list[Cell]:
    done, middle = archive.finished_parts(), system.middle

    def of(part: str, quantity: str, near: float | None = None, against: str = "") -> str:
        name = f"{system.name}_{part}".rstrip("_")
        if name not in done:
            return "not run"
        if quantity == "region":
            return region_text(archive, name, against)
        return figure_text(archive.figure(name, quantity, near, against))

    def pair(title: str, part: str, quantity: str, near: float | None = None) -> list[Cell]:
        return [(title, of(part, quantity, near)), (_TWINS, of(part, quantity, near, TWIN))]

    return [
        ("sites", "×".join(map(str, system.shape))),
        ("the paper's region", "{:g} to {:g}".format(*system.region)),
        ("region, from 45 strengths", of("", "region")),
        *pair("region, from nine strengths", "twin", "region"),
        *pair("test for two peaks", "twin", "verdict"),
        ("1/ln 4ᵈ", of("", "xi_expected")),
        *pair("ξ", "twin", "xi_in_paper_region"),
        *pair("γ", "twin", "gamma_overlap", middle),
        *pair("power of the basis size", "twin", "commutator_norm_power", middle),
        *pair("share of l-bits above their ceiling", "ceilings", "share_above", middle),
        ("mean excess of the model's", of("ceilings", "excess_of_those_above", middle)),
        *pair("ceiling at 100,000 strings", "settling", "verdict", middle),
        ("mean overlap", of("dynamics", "overlap", middle)),
        *pair("mean C(100)", "dynamics", LAST, middle),
        ("estimated error of the model's", of("dynamics", LAST_ERROR, middle)),
    ]
