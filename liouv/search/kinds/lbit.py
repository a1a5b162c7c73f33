"""The paper's search."""

import dataclasses
from typing import Any

from liouv.results import Result
from liouv.search.calls.call import Call
from liouv.search.calls.registry import register
from liouv.search.calls.values import SITE, START
from liouv.search.kinds.posing import FRAME, about_frame, chosen, problem_for, solved


@register("lbit", Result, {"site": SITE, "start": START, "frame": FRAME})
def find_lbit(call: Call, site: Any = None, *, start: Any = None, frame: bool = False) -> Result:
    """Minimise Z = α‖[H, τ]‖² + β‖τ² - I‖² in a growing basis of strings.

    For a circuit U, ‖U†τU ∓ τ‖² takes the place of ‖[H, τ]‖². Collective: every rank of `comm`
    must make the same call.

    Returns
    -------
    Result
        The normalised τ, its figures and the history of the search. Read its `warnings`.

    Examples
    --------
    >>> H = {"X0 X1": 0.25, "Y0 Y1": 0.25, "Z0 Z1": 0.25, "Z0": 3.1, "Z1": -1.7}
    >>> result = find_lbit(H, site=0, solver="scipy")
    >>> result.stop_reason, round(result.operator.to_dict()["Z0"], 4)
    ('exact', 0.9973)
    """
    description = about_frame(call, frame)
    start = chosen(call, "start", start, site)
    problem = problem_for(call, start, call.setting([start]))
    problem = dataclasses.replace(problem, may_rotate="frame" in description)
    return solved(call, problem, kind="lbit", **description)
