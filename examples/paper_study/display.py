"""Tables and pictures, from the archive alone."""

import math
import shutil
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure as Picture

from paper_study.analysis import BINS, Figure
from paper_study.archive import Archive
from paper_study.plan import SYSTEMS, Part, System

Row = dict[str, str]


def overview(parts: list[Part], archive: Archive) -> str:
    return _markdown(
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
    names = archive.finished_parts()
    groups = [[row(archive, name) for name in names] for row in (_peaks, _scales, _cost)]
    groups.append(
        [_change(archive, name, against) for name in names for against in archive.baselines(name)]
    )
    return "\n\n".join(_markdown(rows) for rows in groups if rows)


def draw(archive: Archive, folder: Path) -> None:
    _overlaps(archive).savefig(folder / "overlaps.png", dpi=80)
    _trends(archive).savefig(folder / "trends.png", dpi=80)


def export(archive: Archive, out: Path) -> None:
    """Leave the table and the pictures beside the searches too."""
    out.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(archive.table_path, out / "summary.csv")
    draw(archive, out)


def _system_of(name: str) -> System:
    return SYSTEMS[name.partition("_")[0]]


def _text(figure: Figure) -> str:
    value, error = figure.value, figure.error
    if not error > 0:
        return figure.text or ("none" if math.isnan(value) else f"{value:.3g}")
    places = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{places}f} ± {error:.{places}f}"


def _p_text(figure: Figure) -> str:
    """Small p-values are extrapolated."""
    if math.isnan(figure.value):
        return "not tested"
    return "< 0.0001" if figure.value < 1e-4 else f"{figure.value:.2g}"


def _markdown(rows: list[Row]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(list(row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _peaks(archive: Archive, name: str) -> Row:
    lower, upper = (_text(archive.figure(name, f"histogram_{end}")) for end in ("lower", "upper"))
    return {
        "study": name,
        "paper's region": "{:g} to {:g}".format(*_system_of(name).region),
        "by its histogram rule": "none" if lower == "none" else f"{lower} to {upper}",
        "onset": _text(archive.figure(name, "onset")),
        "test": archive.figure(name, "verdict").text,
        "p, any valley": _p_text(archive.figure(name, "p_value")),
        "p, with 10% on each side": _p_text(archive.figure(name, "central_p_value")),
        "p, with weight passing": _p_text(archive.figure(name, "transfer_p_value")),
        "detectable depth": _text(archive.figure(name, "detectable_depth")),
    }


def _scales(archive: Archive, name: str) -> Row:
    def at(quantity: str, strength: float | None = None) -> str:
        return _text(archive.figure(name, quantity, strength))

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
        title: _text(archive.figure(name, quantity, against=against))
        for title, quantity in titles.items()
    }


def _overlaps(archive: Archive) -> Picture:
    names = archive.finished_parts()
    rows = math.ceil(len(names) / 4)
    picture = Picture(figsize=(14, 2.9 * rows), layout="constrained")
    for place, name in enumerate(names, 1):
        axes, system = picture.add_subplot(rows, 4, place, title=name), _system_of(name)
        counts = archive.histograms(name).loc[: 2 * system.region[1]]
        bins = max(n for n in (20, 25, 50) if n <= archive.figure(name, "bins").value)
        heights = counts.to_numpy().reshape(-1, bins, BINS // bins).sum(axis=2)
        centres = (np.arange(bins) + 0.5) / bins
        if len(heights) < 3:
            for strength, row in zip(counts.index, heights, strict=True):
                axes.step(centres, row, where="mid", label=f"{strength:g}")
            axes.set(xlabel="overlap with σᶻ", ylabel="samples")
            axes.legend(title="strength", loc="upper center")
            continue
        field = counts.index, centres, heights.T / heights.max(axis=1)
        image = axes.contourf(*field, np.linspace(0, 1, 11))
        picture.colorbar(image, ax=axes, label="count / maximum", ticks=[0, 0.5, 1])
        for end in system.region:
            axes.axvline(end, color="white", linestyle="--", linewidth=1)
        axes.set(xlabel="disorder strength", ylabel="overlap with σᶻ")
    return picture


def _trends(archive: Archive) -> Picture:
    picture = Picture(figsize=(12, 3.4), layout="constrained")
    columns = {
        "commutator_norm_log_average": "commutator norm, log-average",
        "binarity_log_average": "binarity, log-average",
        "correlation_length_mean": "1 / mean correlation length",
    }
    for axes, (column, label) in zip(picture.subplots(1, 3), columns.items(), strict=True):
        inverted = label.startswith("1 /")
        for name in [name for name in archive.finished_parts() if name in SYSTEMS]:
            rows = archive.rows(name)
            values, errors = rows[column], rows[f"{column}_error"]
            if inverted:
                values, errors = 1 / values, errors / values**2
            axes.errorbar(rows["strength"], values, errors, fmt=".-", linewidth=1, label=name)
        axes.set(xlabel="disorder strength", ylabel=label)
        if axes.containers:
            axes.set(xscale="log", yscale="linear" if inverted else "log")
            axes.legend()
    return picture
