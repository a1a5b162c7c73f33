"""How this process was launched, read without starting MPI or PETSc."""

import os
import re
from collections.abc import Sequence

# Narrow enough to leave a script's own flags, such as -n or -h, alone.
_OPTION = re.compile(r"-(?:[A-Za-z]\w*_\w+|(?:ksp|pc|eps|mat|log|info)\w*)")
_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def _size_and_rank() -> tuple[int, int]:
    for size, rank in _VARIABLES:
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return int(os.environ[size]), int(os.environ[rank])
    return 1, 0


def launched_ranks() -> int:
    """How many processes the launcher started; 1 without a launcher."""
    return _size_and_rank()[0]


def launched_rank() -> int:
    return _size_and_rank()[1]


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
            options[name], name = word, None
        else:
            name = None
            others.append(word)
    return options, others
