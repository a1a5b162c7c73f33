"""How this process was launched, read without starting MPI or PETSc."""

import math
import os
import re
import subprocess
import sys
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import psutil

# Narrow enough to leave a script's own flags, such as -n or -h, alone.
_OPTION = re.compile(r"-(?:[A-Za-z]\w*_\w+|(?:ksp|pc|eps|mat|log|info)\w*)")
# The variables that hold a process's rank, and those that may hold the number of ranks.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("PMIX_RANK", "SLURM_STEP_NUM_TASKS"),
    ("PALS_RANKID", "PMI_SIZE"),
    ("ALPS_APP_PE", "PMI_SIZE"),
)
# What an mpiexec sets and srun does not: Open MPI's, and MPICH's and Intel's.
_MPIEXEC = ("OMPI_COMM_WORLD_RANK", "MPI_LOCALNRANKS")
_OF_A_LAUNCHER = re.compile(
    r"SLURM_|PMI_|PMIX_(?!MCA_)|PALS_|ALPS_|MV2_COMM_|MPI_LOCAL|HYDI_|I_MPI_PMI_LIBRARY"
    r"|OMPI_(?!MCA_|ALLOW_)|OMPI_MCA_(?:ess$|ess_base|orte_(?!tmpdir)|pmix$)"
)
_OVERSUBSCRIBED = {  # for Open MPI 4 and 5
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
_MOST_ASKING = 64  # ranks; more would burden Slurm's controller
_MEGABYTES = {"": 1, "M": 1, "G": 2**10, "T": 2**20}
_first_process = os.getpid()


class Launch(NamedTuple):
    """Our place among processes that a launcher has joined for MPI. PMIx tells no size."""

    rank: int
    size: int | None


def launch() -> Launch | None:
    """None for a process on its own, as are the tasks of an srun that offers MPI no link.

    So is a launcher's only task, whose link serves one program, though it may run many.
    """
    found = None if is_worker() or _in_srun_shell() else _announced()
    return None if found == Launch(rank=0, size=1) else found


def unlinked_tasks() -> int:
    """How many tasks run this program, if srun has started them with no link for MPI; else 1."""
    if is_worker() or _in_srun_shell() or _announced() is not None:
        return 1
    return _number("SLURM_STEP_NUM_TASKS") or 1


def is_under_srun() -> bool:
    return "SLURM_STEP_NUM_TASKS" in os.environ and not any(map(os.environ.get, _MPIEXEC))


def may_end_at_once() -> bool:
    """Whether SIGTERM may leave no time for a last word. So it is with mpiexec under Slurm."""
    return "SLURM_JOB_ID" in os.environ and launched_ranks() > 1 and not is_under_srun()


def granted_cpus() -> int | None:
    """Those that Slurm has given this task, though it may not hold it to them."""
    if of_task := _number("SLURM_CPUS_PER_TASK"):
        return of_task
    on_host = _number("SLURM_CPUS_ON_NODE")
    return max(1, on_host // _unlinked_on_host()) if on_host else None


def granted_bytes() -> float:
    """The memory that Slurm has given this program on this host, or infinity."""
    grants = {scope: _number(f"SLURM_MEM_PER_{scope}") for scope in ("NODE", "CPU")}
    megabytes = {scope: size for scope, size in grants.items() if size is not None}
    # An srun on its own sets neither variable, and a job that a job has submitted may inherit one.
    if len(megabytes) != 1 and (job := _number("SLURM_JOB_ID")) is not None:
        megabytes = _asked_of_slurm(job) or megabytes
    cpus = _number("SLURM_CPUS_ON_NODE") or 0
    sizes = megabytes.get("NODE", 0), megabytes.get("CPU", 0) * cpus
    least = min((size for size in sizes if size > 0), default=math.inf)  # 0 means no limit
    return least * 2**20 / _unlinked_on_host()


@cache
def _asked_of_slurm(job: int) -> dict[str, int]:
    """A job's MiB for each "NODE" or for each "CPU"."""
    if max(launched_ranks(), unlinked_tasks()) > _MOST_ASKING:
        return {}
    question = ["scontrol", "--oneliner", "show", "job", str(job)]
    try:
        answer = subprocess.check_output(question, text=True, timeout=5, stderr=subprocess.DEVNULL)
    except (OSError, subprocess.SubprocessError):
        return {}
    return {
        scope.upper(): int(float(size) * _MEGABYTES[unit])
        for scope, size, unit in re.findall(r"MinMemory(Node|CPU)=([0-9.]+)([MGT]?)", answer)
    }


def _unlinked_on_host() -> int:
    """How many of srun's independent tasks share this host. Slurm lists them as in "4(x2),1"."""
    if (tasks := unlinked_tasks()) == 1:
        return 1
    counts = []
    listed = os.environ.get("SLURM_STEP_TASKS_PER_NODE", "")
    for count, hosts in re.findall(r"(\d+)(?:\(x(\d+)\))?", listed):
        counts += [int(count)] * int(hosts or 1)
    host = _number("SLURM_NODEID") or 0
    return counts[host] if host < len(counts) else tasks


def outside_the_job() -> dict[str, str]:
    """An environment in which mpiexec starts two ranks here, whatever a scheduler has granted."""
    ours = {name: value for name, value in os.environ.items() if not _OF_A_LAUNCHER.match(name)}
    return _OVERSUBSCRIBED | ours


def _announced() -> Launch | None:
    for rank_name, size_name in _LAUNCHERS:
        if (rank := _number(rank_name)) is not None:
            return Launch(rank, _number(size_name))
    if "I_MPI_PMI_LIBRARY" in os.environ and (size := _number("SLURM_STEP_NUM_TASKS")):
        return Launch(_number("SLURM_PROCID") or 0, size)
    return None


def launched_ranks() -> int:
    """How many processes the launcher joined, at least; 1 without a launcher."""
    found = launch()
    return 1 if found is None else max(found.size or 1, found.rank + 1)


def launched_rank() -> int:
    """Our rank in MPI's world if that has started, else the launcher's; 0 for a lone process."""
    mpi = running_mpi()
    if mpi is not None and not is_worker():
        return mpi.COMM_WORLD.Get_rank()
    found = launch()
    return 0 if found is None else found.rank


def running_mpi() -> Any:
    """The module mpi4py.MPI, if it is loaded and MPI has started and not ended."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi if mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized() else None


def is_worker() -> bool:
    """Whether we were forked, or started by a pool, and so have only inherited a rank's looks."""
    multiprocessing = sys.modules.get("multiprocessing")
    in_pool = multiprocessing is not None and multiprocessing.parent_process() is not None
    return in_pool or os.getpid() != _first_process


def misleading_variables() -> list[str]:
    """Those that would make MPI, in a process on its own, abort or wait for others."""
    return [] if launch() else [name for name in os.environ if _OF_A_LAUNCHER.match(name)]


def _in_srun_shell() -> bool:
    """Whether we were typed into the shell of ``srun --pty``, and not launched from it."""
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in _MPIEXEC):
        return False
    task = _number("SLURM_TASK_PID")
    if _number("SLURM_PROCID") or task == os.getpid():
        return False
    if task is None:
        return True
    # The tasks of a further srun inherit the port, but have no terminal.
    try:
        return psutil.Process(task).terminal() is not None
    except psutil.Error:
        return True


def _number(name: str) -> int | None:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else None


def split_petsc_options(words: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """Separate PETSc options, with their values, from the other words of a command line."""
    options: dict[str, str] = {}
    others = []
    name = None
    for word in words:
        if _OPTION.fullmatch(word):
            name = word[1:]
            options[name] = ""
        elif name is not None and not re.match(r"--|-[A-Za-z]", word):
            options[name] = word
            name = None
        else:
            name = None
            others.append(word)
    return options, others
