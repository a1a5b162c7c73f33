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


def check_shape_fits(
    what: str, sides: Sequence[int], sites_per_cell: int, bonds_per_cell: int, bytes_each: int
) -> None:
    cells = math.prod(sides)
    text = f"{what} of shape {'x'.join(map(str, sides))} has {cells * sites_per_cell:,} sites"
    if cells * sites_per_cell > MAX_SITES:
        raise ValueError(f"{text}, and the limit is {MAX_SITES:,}; choose a smaller shape")
    size = cells * (sites_per_cell + bonds_per_cell) * bytes_each
    check_fits(text, size, "choose a smaller shape")


def check_pairs_fit(count: float, cutoff: float | None) -> None:
    """`count` is the number of pairs of sites that a power law couples."""
    within = "no cutoff" if cutoff is None else f"cutoff={cutoff:g}"
    check_fits(
        f"a power law with {within} joins about {count:.2g} pairs of sites",
        count * MODEL_BYTES,
        "give it a smaller cutoff, or a smaller shape",
    )


def check_model_fits(
    sides: Sequence[int], sites_per_cell: int, bonds_per_cell: int, all_pairs: bool
) -> None:
    """From the shape alone, so that no time goes into a lattice that is then of no use."""
    check_shape_fits("a model", sides, sites_per_cell, bonds_per_cell, LATTICE_BYTES + MODEL_BYTES)
    if all_pairs:
        check_pairs_fit(math.comb(math.prod(sides) * sites_per_cell, 2), None)
