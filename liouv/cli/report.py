"""`liouv report`."""

import argparse
import os

from liouv.cli.output import OwnFiles, add_force_argument
from liouv.runtime.process.launch import launched_rank
from liouv.study.report.page import Report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("studies", nargs="+", metavar="STUDY", help="several are compared")
    parser.add_argument("--out", metavar="FOLDER", help="default: report, inside the first study")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    add_force_argument(parser)
    parser.epilog = """examples:
  liouv report study
  liouv report chain square --out comparison"""


def run(arguments: argparse.Namespace) -> int:
    if launched_rank():
        return 0
    report = Report(arguments.studies, arguments.out)
    sources = [
        (os.path.relpath(study.path.resolve(), report.folder.resolve()), study.physics)
        for study in report.studies
    ]
    own_files = OwnFiles(["report", sources], arguments.force)
    for path in report.files():
        own_files.check(path)
    print(report.write(progress=not arguments.quiet, written=own_files.note))
    return 0
