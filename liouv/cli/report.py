"""`liouv report`."""

import argparse

from liouv.ranks.launch import launched_rank
from liouv.report import write_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("studies", nargs="+", metavar="STUDY", help="several are compared")
    parser.add_argument("--out", metavar="FOLDER", help="default: report, inside the first study")


def run(arguments: argparse.Namespace) -> int:
    if launched_rank() == 0:
        print(write_report(arguments.studies, arguments.out))
    return 0
