"""Tables, from the archive alone."""

import math
from collections.abc import Iterator

from paper_study.analysis import Figure
from paper_study.archive import Archive
from paper_study.controls import LAST, LAST_ERROR, TWIN
from paper_study.plan import SYSTEMS, Part, System

Row = dict[str, str]


def overview(parts: list[Part], archive: Archive) -> str:
    return markdown(
        [
            {
                "part": part.name,
                "strengths × samples": f"{len(part.strengths)} × {part.samples:,}",
                "searches": f"{part.searches:,}",
                "as many again, unless their folders hold them, of": ", ".join(
                    baseline.name for baseline in part.baselines
                ),
                "state": archive.state(part),
            }
            for part in parts
        ]
    )


def tables(archive: Archive) -> str:
    names = archive.finished_parts("signature")
    groups = [[row(archive, name) for name in names] for row in (_peaks, _scales)]
    groups.append(
        [_change(archive, name, against) for name in names for against in archive.baselines(name)]
    )
    for question, rows in _CONTROLS.items():
        groups.append(
            [row for name in archive.finished_parts(question) for row in rows(archive, name)]
        )
    groups.append([_cost(archive, name) for name in archive.finished_parts()])
    seconds = (archive.figure(name, "core_seconds").value for name in archive.finished_parts())
    total = f"These parts took {sum(x for x in seconds if x > 0) / 3600:.1f} core-hours in all."
    return "\n\n".join([*(markdown(rows) for rows in groups if rows), total])


def _system_of(name: str) -> System:
    return SYSTEMS[name.partition("_")[0]]


def figure_text(figure: Figure) -> str:
    value, error = figure.value, figure.error
    if not error > 0:
        return figure.text or ("none" if math.isnan(value) else f"{value:.3g}")
    places = max(0, 1 - math.floor(math.log10(error)))
    if places > 5 and abs(value) < 1e-3:
        return f"{value:.1e} ± {error:.0e}"
    return f"{value:.{places}f} ± {error:.{places}f}"


def region_text(archive: Archive, name: str, against: str) -> str:
    ends = (archive.figure(name, f"histogram_{end}", against=against) for end in ("lower", "upper"))
    lower, upper = map(figure_text, ends)
    return "none" if lower == "none" else f"{lower} to {upper}"


def _p_text(figure: Figure) -> str:
    """Small p-values are extrapolated."""
    if math.isnan(figure.value):
        return "not tested"
    return "< 0.0001" if figure.value < 1e-4 else f"{figure.value:.2g}"


def markdown(rows: list[Row]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(list(row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _peaks(archive: Archive, name: str, against: str = "") -> Row:
    def of(quantity: str) -> Figure:
        return archive.figure(name, quantity, against=against)

    return {
        "study": name,
        "paper's region": "{:g} to {:g}".format(*_system_of(name).region),
        "by its histogram rule": region_text(archive, name, against),
        "onset": figure_text(of("onset")),
        "test": of("verdict").text,
        "p, any valley": _p_text(of("p_value")),
        "p, with 10% on each side": _p_text(of("central_p_value")),
        "p, with weight passing": _p_text(of("transfer_p_value")),
        "detectable depth": figure_text(of("detectable_depth")),
    }


def _scales(archive: Archive, name: str, against: str = "") -> Row:
    def at(quantity: str, strength: float | None = None) -> str:
        return figure_text(archive.figure(name, quantity, strength, against))

    middle = archive.figure(name, "gamma_overlap", _system_of(name).middle).strength
    strongest = archive.rows(name)["strength"].max()
    return {
        "study": name,
        "1/ln 4ᵈ": at("xi_expected"),
        "ξ in the paper's region": at("xi_in_paper_region"),
        "ξ in ours": at("xi_in_our_region"),
        "at strength": f"{middle:g}",
        "γ": at("gamma_overlap", middle),
        "power of the basis size, commutator": at("commutator_norm_power", middle),
        "binarity": at("binarity_power", middle),
        "γ at the strongest": f"{at('gamma_overlap', strongest)} ({strongest:g})",
    }


def _cost(archive: Archive, name: str) -> Row:
    def scaled(quantity: str, unit: float, form: str) -> str:
        value = archive.figure(name, quantity).value
        return "–" if math.isnan(value) else format(value / unit, form)

    return {
        "study": name,
        "searches": scaled("searches", 1, ",.0f"),
        "not converged": scaled("not_converged", 1, ",.0f"),
        "stopped by memory": scaled("stopped_by_memory", 1, ",.0f"),
        "searches timed": scaled("timed_searches", 1, ",.0f"),
        "wall hours": scaled("wall_seconds", 3600, ".2f"),
        "core hours": scaled("core_seconds", 3600, ".2f"),
        "processor": archive.figure(name, "processor").text,
    }


def _change(archive: Archive, name: str, against: str) -> Row:
    titles = {
        "Δ overlap": "overlap_change",
        "Δ share above 0.9": "share_near_1_change",
        "Δ ξ": "xi_change",
        "Δ log₁₀ Z": "log10_z_change",
        "share with Z 20% lower": "share_with_z_20%_lower",
        "onset before": "onset_before",
        "Δ onset": "onset_change",
    }
    return {"study": name, "against": against} | {
        title: figure_text(archive.figure(name, quantity, against=against))
        for title, quantity in titles.items()
    }


def _twins(archive: Archive, name: str) -> Iterator[Row]:
    for against in ("", TWIN):
        row = _peaks(archive, name, against) | _scales(archive, name, against)
        yield row | {"study": f"{name}: {against or 'model'}"}


def _by_strength(archive: Archive, name: str, *columns: tuple[str, str, str]) -> Iterator[Row]:
    """A column is a title, a quantity, and whose that is."""
    for strength in archive.series(name, columns[0][1]).index:
        row = {"study": name, "strength": f"{strength:g}"}
        for title, quantity, against in columns:
            figure = archive.figure(name, quantity, strength, against)
            row[title] = ", ".join(dict.fromkeys(filter(None, (figure_text(figure), figure.text))))
        yield row


def _ceilings(archive: Archive, name: str) -> Iterator[Row]:
    return _by_strength(
        archive,
        name,
        ("mean overlap", "overlap", ""),
        ("mean ceiling", "ceiling", ""),
        ("share above it", "share_above", ""),
        ("by over 0.01", "share_above_by_0.01", ""),
        ("by over 0.1", "share_above_by_0.1", ""),
        ("their mean excess", "excess_of_those_above", ""),
        ("twin: share above", "share_above", TWIN),
        ("their excess", "excess_of_those_above", TWIN),
    )


def _settling(archive: Archive, name: str) -> Iterator[Row]:
    _, second, _, last = archive.sizes(name)
    shared = [
        (f"fall to {second:,}", f"fall_to_{second}"),
        (f"fall to {last:,}", f"fall_to_{last}"),
        ("last ceiling", f"ceiling_{last}"),
        ("trend", "verdict"),
    ]
    return _by_strength(
        archive,
        name,
        *((title, quantity, "") for title, quantity in shared),
        ("share of l-bits above it", "share_above", ""),
        *((f"twin: {title}", quantity, TWIN) for title, quantity in shared),
        ("above its plateau by", "above_plateau", TWIN),
    )


def _dynamics(archive: Archive, name: str) -> Iterator[Row]:
    return _by_strength(
        archive,
        name,
        ("mean overlap", "overlap", ""),
        ("mean C(100)", LAST, ""),
        ("its estimated error", LAST_ERROR, ""),
        ("C(100) − overlap", "last_minus_overlap", ""),
        ("twin's exact C(100)", LAST, TWIN),
        ("C(100) − twin's", "last_minus_twin", ""),
        ("twin: C(100) − overlap", "last_minus_overlap", TWIN),
    )


_CONTROLS = {"twin": _twins, "ceilings": _ceilings, "settling": _settling, "dynamics": _dynamics}
