"""The study of Chertkov, Villalonga and Clark (2021), its controls and its checks of robustness.

It runs on all local cores, or under mpiexec, and continues where it stopped. Each part writes its
results as soon as it is done, and then needs its folder no more. docs/running_the_study.md lists
the parts.
"""

import argparse
import shutil
import sys
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(REPOSITORY / "examples"))

from paper_study import display, headline, pictures, plan, running  # noqa: E402
from paper_study.archive import Archive  # noqa: E402


def default_folder() -> Path:
    """The full study takes gigabytes, which have no place in the repository."""
    here = Path("reproduction")
    inside = here.resolve().is_relative_to(REPOSITORY)
    return Path.home() / "liouv-reproduction" if inside and not here.exists() else here


def main() -> None:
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
    arguments = parser.parse_args()
    out, size = arguments.out, arguments.size
    archive = Archive(arguments.results or (REPOSITORY / "docs" if size == "full" else out))
    wanted = arguments.only or plan.default_parts(size)
    parts = [part for name, part in plan.parts(size).items() if name in wanted]
    if arguments.list:
        print(display.overview(parts, archive))
        return
    if arguments.draw:
        if not archive.finished_parts():
            sys.exit(f"there is nothing to draw, since no part is finished in {archive.folder}")
        pictures.draw(archive, archive.folder)
        return
    runner = running.Runner(out, archive, arguments.workers)
    waiting = [part.name for part in parts if not runner.finish(part, arguments.again)]
    if runner.leads and archive.finished_parts():
        print(display.tables(archive))
        if arguments.size == "full":  # its rows name the sizes of the full plan
            print(f"\n{headline.table(archive)}")
        out.mkdir(parents=True, exist_ok=True)
        if archive.table_path.exists():
            shutil.copyfile(archive.table_path, out / "summary.csv")
        pictures.draw(archive, out)
    if runner.leads and not runner.has_swept and not waiting:
        print(
            f"No search was run, because {archive.folder} holds the results of these parts. To "
            "run them yourself, give --results an empty folder.",
            file=sys.stderr,
        )
    if waiting:
        sys.exit(f"not finished: {', '.join(waiting)}" if runner.leads else 1)


if __name__ == "__main__":
    main()
