"""`liouv export`."""

import argparse

from liouv.study import load_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", help="the folder of a sweep")
    parser.add_argument("--out", metavar="FILE", help="default: TABLE.csv in the study's folder")
    parser.add_argument(
        "--table", default="searches", help="searches (default), expansions or failures"
    )


def run(arguments: argparse.Namespace) -> int:
    study = load_study(arguments.study)
    path = arguments.out or study.path / f"{arguments.table}.csv"
    study.to_csv(path, arguments.table)
    print(path)
    return 0
