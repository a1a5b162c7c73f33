"""Searches in fresh processes, and the cases and table rows that the benchmarks share."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
CASES: dict[str, dict[str, Any]] = json.loads(
    (HERE.parent / "tests" / "data" / "bioms_cases.json").read_text()
)["cases"]
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def last_json(
    command: list[str], request: Any, timeout: float | None = None, **variables: str
) -> dict[str, Any]:
    """Run `command` on `request`; a failure or a time-out gives a dict with an "error"."""
    process = subprocess.Popen(
        [*command, json.dumps(request)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | ONE_THREAD | variables,
        start_new_session=True,
    )
    try:
        output, errors = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        return {"error": f"timed out after {timeout:g} s"}
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGTERM)  # mpiexec passes this on to its ranks
            process.communicate()
    answers = [line for line in output.splitlines() if line.startswith("{")]
    if process.returncode or not answers:
        return {"error": _cause(errors, process.returncode)}
    return json.loads(answers[-1])


def _cause(errors: str, status: int) -> str:
    """The exception that ended a process, though other ranks report it too; or its last words."""
    raised = re.findall(r"^(?:\w+\.)*(\w+(?:Error|Warning|Exception)\b.*)", errors, re.MULTILINE)
    own = [line for line in raised if not line.startswith("RankError")] or raised
    if own:
        return own[-1]
    return f"exit status {status}: {' '.join(errors.split())[-300:]}"


def search(
    case: dict[str, Any],
    ranks: int = 1,
    timeout: float | None = None,
    **request: Any,
) -> Any:
    """The figures of one search; see one_search.py."""
    variables = {}
    if ranks > (os.cpu_count() or 1):
        variables["OMPI_MCA_mpi_yield_when_idle"] = "1"
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, str(HERE / "one_search.py")]
    return last_json(command, {"case": case} | request, timeout, **variables)


def checked(figures: dict[str, Any]) -> dict[str, Any]:
    if "error" in figures:
        raise SystemExit(f"a search failed: {figures['error']}")
    return figures


def verdict(name: str, value: float, *, most: float | None = None, least: float = 0) -> None:
    """Print a figure beside its target."""
    target = f"at least {least:g}" if most is None else f"at most {most:g}"
    met = value >= least if most is None else value <= most
    print(f"{name:<58}{value:>10.4g}   {target:<16}{'met' if met else 'MISSED'}", flush=True)
