"""`liouv export`."""

import argparse
import os

from liouv.cli.output import OwnFiles, add_force_argument
from liouv.runtime.atomic import descriptor_of, same_file
from liouv.runtime.process.launch import launched_rank
from liouv.study import load_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = """examples:
  liouv export study --table expansions --out expansions.csv
  liouv export study --out -"""
    parser.add_argument("study", help="the folder of a sweep")
    parser.add_argument(
        "--out",
        metavar="FILE",
        help=".csv or .tsv, also with .gz; - is standard output (default: TABLE.csv in the study)",
    )
    parser.add_argument(
        "--table", default="searches", help="searches (default), expansions, routes or failures"
    )
    add_force_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    if launched_rank():
        return 0
    study = load_study(arguments.study)
    path = arguments.out or study.path / f"{arguments.table}.csv"
    stored = [study.path / name for name in ("study.json", "inputs.h5", "sweep.log")]
    if any(same_file(path, file) for file in (*stored, *study.path.glob("parts/*"))):
        raise ValueError(f"--out {path} would replace a file of the study")
    # The two may move together, and the study may grow.
    source = os.path.relpath(study.path.resolve(), os.path.dirname(os.path.realpath(path)))
    own_files = OwnFiles(["export", source, study.physics, arguments.table], arguments.force)
    own_files.check(path)
    study.to_csv(path, arguments.table)
    own_files.note(path)
    if descriptor_of(path) is None:
        print(path)
    return 0
