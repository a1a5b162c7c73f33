"""The study of Chertkov, Villalonga and Clark (2021), its controls and its checks of robustness.

It runs on all local cores, or under mpiexec, and continues where it stopped. Each part writes its
results as soon as it is done, and then needs its folder no more. docs/reproduction.md lists the
parts.
"""

import argparse
import sys
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(REPOSITORY / "examples"))

from paper_study import pictures, plan, running, tables  # noqa: E402
from paper_study.archive import Archive  # noqa: E402


def default_folder() -> Path:
    """The full study takes gigabytes, which have no place in the repository."""
    here = Path("reproduction")
    inside = here.resolve().is_relative_to(REPOSITORY)
    return Path.home() / "liouv-reproduction" if inside and not here.exists() else here


def parse_arguments() -> argparse.Namespace:
    names = list(plan.parts("full"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=plan.SIZES, default="quick")
    parser.add_argument(
        "--only", nargs="+", choices=names, metavar="PART", help=f"some of {', '.join(names)}"
    )
    parser.add_argument("--list", action="store_true", help="show the parts, and run nothing")
    parser.add_argument("--draw", action="store_true", help="redraw the pictures, and run nothing")
    parser.add_argument("--again", action="store_true", help="also do the parts that are finished")
    parser.add_argument("--workers", type=int, help="local processes; default: one per core")
    parser.add_argument(
        "--out",
        type=Path,
        default=default_folder(),
        help="the folder for the searches; default: %(default)s",
    )
    parser.add_argument(
        "--results", type=Path, help="default: docs for the full size, and otherwise as --out"
    )
    return parser.parse_args()


def overview(part: plan.Part, archive: Archive) -> tables.Row:
    return {
        "part": part.name,
        "strengths × samples": f"{len(part.strengths)} × {part.samples:,}",
        "folders": ", ".join(part.sweeps),
        "state": "finished" if part.name in archive.finished else "to do",
    }


def run(parts: list[plan.Part], archive: Archive, out: Path, workers: int | None) -> None:
    """Collective. Only the first rank analyses, writes and prints."""
    leads, failed = running.is_first_rank(), []
    for part in parts:
        if leads:
            print(f"{part.name}: {part.description}", file=sys.stderr, flush=True)
        studies = running.sweep(part, out, workers)
        if running.have_failed(studies):
            failed.append(part.name)
        elif leads:
            archive.add(part, running.ANALYSES[part.question](part, *studies))
    if not leads:
        return
    print(*tables.tables(archive), sep="\n\n")
    out.mkdir(parents=True, exist_ok=True)
    pictures.draw(archive, out)
    if failed:
        sys.exit(f"searches failed in {', '.join(failed)}; the same command tries them again")
    if not parts:
        print(
            f"No search was run, because {archive.folder} holds the results of these parts. To "
            "run them yourself, give --results an empty folder.",
            file=sys.stderr,
        )


def main() -> None:
    arguments = parse_arguments()
    out, size = arguments.out, arguments.size
    results = arguments.results or (REPOSITORY / "docs" if size == "full" else out)
    archive = Archive(results, plan.parts(size))
    wanted = arguments.only or plan.default_parts(size)
    parts = [part for name, part in plan.parts(size).items() if name in wanted]
    if arguments.list:
        print(tables.markdown([overview(part, archive) for part in parts]))
    elif arguments.draw:
        if not archive.finished:
            sys.exit(f"there is nothing to draw, since no part is finished in {archive.folder}")
        pictures.draw(archive, archive.folder)
    else:
        lacking = [part for part in parts if arguments.again or part.name not in archive.finished]
        run(lacking, archive, out, arguments.workers)


if __name__ == "__main__":
    main()
