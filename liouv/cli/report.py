"""`liouv report`."""

import argparse

from liouv.runtime.process.launch import launched_rank
from liouv.study.report import write_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("studies", nargs="+", metavar="STUDY", help="several are compared")
    parser.add_argument("--out", metavar="FOLDER", help="default: report, inside the first study")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    parser.epilog = """examples:
  liouv report study
  liouv report chain square --out comparison"""


def run(arguments: argparse.Namespace) -> int:
    if launched_rank() == 0:
        print(write_report(arguments.studies, arguments.out, progress=not arguments.quiet))
    return 0
