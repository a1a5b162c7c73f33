"""Refusing a lattice or a model that cannot fit in memory, before it is built."""

import math
from collections.abc import Sequence

from liouv.errors import size_text
from liouv.runtime.ranks.memory import available_bytes
from liouv.runtime.ranks.team import Team

MAX_SITES = 10**8
# The most that building takes for each site and each bond, over the built-in lattices and models.
LATTICE_BYTES, MODEL_BYTES = 100, 490
_ALWAYS_FITS = 5e7  # below this, asking the system would take longer than building


def check_fits(what: str, size: float, remedy: str) -> None:
    """`what` takes `size` bytes."""
    if size > _ALWAYS_FITS and size > (free := available_bytes(Team())):
        raise ValueError(
            f"{what}, which needs about {size_text(size)} of memory where {size_text(free)} "
            f"are free; {remedy}"
        )


def check_shape_fits(what: str, sides: Sequence[int], sites: int, cell_bytes: int) -> None:
    """One cell has so many `sites`, and takes so many bytes."""
    cells = math.prod(sides)
    text = f"{what} of shape {'x'.join(map(str, sides))} has {cells * sites:,} sites"
    if cells * sites > MAX_SITES:
        raise ValueError(f"{text}, and the limit is {MAX_SITES:,}; choose a smaller shape")
    check_fits(text, cells * cell_bytes, "choose a smaller shape")


def check_model_fits(sides: Sequence[int]) -> None:
    """By the least that the shape needs, so that no time goes into a lattice that is of no use."""
    check_shape_fits("a model", sides, 1, (1 + len(sides)) * (LATTICE_BYTES + MODEL_BYTES))
