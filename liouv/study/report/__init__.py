"""One self-contained page with the statistics and figures of studies."""

from liouv.study.report.page import write_report

__all__ = ["write_report"]
