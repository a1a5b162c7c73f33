"""The tables of docs/reproduction.md, from the archive alone."""

import math
from typing import NamedTuple

from paper_study.analysis import Figure
from paper_study.archive import Archive
from paper_study.controls import LAST, LAST_ERROR, MODEL, TWIN
from paper_study.plan import SYSTEMS, Part, System

Row = dict[str, str]


class Column(NamedTuple):
    """A quantity of each system's `part`, perhaps `at` a multiple of the middle of its region."""

    title: str
    part: str
    quantity: str
    at: float | None = None
    side: str = MODEL


def _pair(title: str, part: str, quantity: str, at: float | None = None) -> list[Column]:
    return [
        Column(f"{title}: model", part, quantity, at, MODEL),
        Column(f"{title}: twin", part, quantity, at, TWIN),
    ]


_TABLES = [
    [
        Column("Sites", "", "sites"),
        Column("Paper's region", "", "paper"),
        Column("Region here", "", "region"),
        Column("Two-peak test", "", "verdict"),
        Column("1/ln 4ᵈ", "", "xi_expected"),
        Column("ξ", "", "xi_in_paper_region"),
    ],
    [
        Column("Model", "twin", "verdict"),
        Column("Searched twin", "twin", "verdict", side=TWIN),
        Column("Exact twin", "exact", "verdict"),
        Column("Sets that pass", "exact", "sets_with_transition"),
        *_pair("Region", "twin", "region"),
    ],
    [
        *_pair("ξ", "trends", "xi", 1),
        *_pair("γ", "twin", "gamma_overlap", 1),
        *_pair("Power", "trends", "commutator_norm_power", 1),
    ],
    [*_pair("Refuted", "ceilings", "share_above", 1), *_pair("Ceiling", "settling", "verdict", 1)],
    [*_pair("Middle", "lifetime", "lifetimes", 1), *_pair("Tenfold", "lifetime", "lifetimes", 10)],
    [
        Column("Model's overlap", "dynamics", "overlap", 1),
        *_pair("C(100)", "dynamics", LAST, 1),
        Column("Model's estimated error", "dynamics", LAST_ERROR, 1),
    ],
]
_CHANGES = {"log₁₀ Z": "log10_z", "Overlap": "overlap", "ξ": "xi", "Onset": "onset"}


def tables(archive: Archive) -> list[str]:
    """Those for which a part is finished."""
    found = [_by_system(archive, columns) for columns in _TABLES]
    checks = [part for part in archive.finished.values() if part.question == "signature"]
    found.append([_change(archive, part) for part in checks if len(part.sweeps) > 1])
    return [markdown(rows) for rows in found if rows]


def markdown(rows: list[Row]) -> str:
    titles, *lines = (f"| {' | '.join(line)} |" for line in (rows[0], *map(dict.values, rows)))
    return "\n".join([titles, "|---" * len(rows[0]) + "|", *lines])


def figure_text(figure: Figure) -> str:
    """0.755(8) is 0.755 ± 0.008."""
    if not figure.error > 0:
        return figure.text or ("none" if math.isnan(figure.value) else f"{figure.value:.3g}")
    places = max(0, -math.floor(math.log10(figure.error / 2)))  # errors from 2 to 20
    return f"{figure.value:.{places}f}({figure.error * 10**places:.0f})".replace("-", "−")


def _by_system(archive: Archive, columns: list[Column]) -> list[Row]:
    rows = []
    for system in SYSTEMS.values():
        cells = {column.title: _cell(archive, system, column) for column in columns}
        if set(cells.values()) != {"not run"}:
            rows.append({"": system.name} | cells)
    return rows


def _cell(archive: Archive, system: System, column: Column) -> str:
    name = f"{system.name}_{column.part}".rstrip("_")
    strength = system.multiples(column.at)[0] if column.at else None

    def figure(quantity: str) -> Figure:
        return archive.figure(name, quantity, strength, column.side)

    if name not in archive.finished or strength not in (None, *archive.finished[name].strengths):
        return "not run"
    match column.quantity:
        case "sites":
            return "×".join(map(str, system.shape))
        case "paper":
            return "{:g}–{:g}".format(*system.region)
        case "region":
            lower, upper = (figure_text(figure(f"histogram_{end}")) for end in ("lower", "upper"))
            return "none" if lower == "none" else f"{lower}–{upper}"
        case "lifetimes":
            medians = (figure(f"lifetime_{n}").value for n in archive.finished[name].bases)
            return "→".join(map(_two_digits, medians))
    return figure_text(figure(column.quantity))


def _two_digits(value: float) -> str:
    rounded = float(f"{value:.2g}")
    return f"{rounded:,g}" if rounded < 1e5 else f"{value:.0e}".replace("+0", "").replace("+", "")


def _change(archive: Archive, part: Part) -> Row:
    """Against the last of its baselines, which is the most like it."""
    against = list(part.sweeps)[-1]
    return {"Part": part.name} | {
        title: figure_text(archive.figure(part.name, f"{quantity}_change", against=against))
        for title, quantity in _CHANGES.items()
    }
