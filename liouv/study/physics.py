"""A sweep's physics: what decides its rows, and so which sweeps may share a folder."""

import math
from pathlib import Path
from typing import Any

from liouv.search.driver.options import OPTIONS, options_from

_SAME_MINIMUM = 1e-4  # the share by which two runs of one search may differ


def physical_options(keywords: dict[str, Any]) -> dict[str, Any]:
    """The options with their defaults. The solver only changes how a result is reached."""
    options = vars(options_from({name: keywords[name] for name in OPTIONS if name in keywords}))
    return {name: options[name] for name in options if name not in ("solver", "petsc_options")}


def differences(stored: dict[str, Any], ours: dict[str, Any]) -> list[str]:
    """A study's former defaults are not compared, since they have been applied."""
    names = [name for name in stored | ours if name != "defaults"]
    return [name for name in names if stored.get(name) != ours.get(name)]


def check_same(folder: Path, stored: dict[str, Any], ours: dict[str, Any]) -> None:
    texts = [
        f"{name} is {stored.get(name, 'unset')!r} there and {ours.get(name, 'unset')!r} here"
        for name in differences(stored, ours)
    ]
    if texts:
        raise ValueError(f"{folder} holds a different study: {'; '.join(texts)}")


def is_same_minimum(stored: float | None, now: float) -> bool:
    """Whether two runs agree on a figure, as far as it is known."""
    if stored is None or (math.isnan(stored) and math.isnan(now)):
        return True
    return math.isclose(stored, now, rel_tol=_SAME_MINIMUM, abs_tol=1e-20)
