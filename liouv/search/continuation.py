"""Going on from a checkpoint or a saved result."""

import dataclasses
import os
from typing import Any

from liouv.ranks.team import Team
from liouv.results import Result, load
from liouv.results.atomic import PathLike, check_writable
from liouv.search.options import SearchOptions
from liouv.search.problem import Problem

_MUST_MATCH = ("alpha", "beta", "method", "commutator_strings", "binarity_strings", "truncation")


def earlier_result(
    resume: Result | PathLike | None, checkpoint: PathLike | None, team: Team
) -> Result | None:
    """The checkpoint if it exists, or else `resume`. Only rank 0 needs to see the files."""
    earlier: Any = None
    if team.rank == 0:
        if checkpoint is not None:
            check_writable(checkpoint)
        earlier = checkpoint if checkpoint is not None and os.path.exists(checkpoint) else resume
        if isinstance(earlier, str | os.PathLike):
            earlier = load(earlier)
        if earlier is not None and not isinstance(earlier, Result):
            raise TypeError(
                f"only the result of one search can be resumed, not {type(earlier).__name__}"
            )
    return team.broadcast(earlier)


def inherited_options(earlier: Result) -> dict[str, Any]:
    return {
        name: earlier.parameters[name] for name in (*_MUST_MATCH, "tolerance", "pairs_per_string")
    }


def continued(problem: Problem, options: SearchOptions, earlier: Result) -> Problem:
    """`problem`, at the point where `earlier` stopped."""
    ours = {name: getattr(options, name) for name in _MUST_MATCH} | problem.description
    differences = [
        f"{name} was {earlier.parameters.get(name)!r} and is now {value!r}"
        for name, value in ours.items()
        if earlier.parameters.get(name) != value
    ]
    if earlier.hamiltonian != problem.hamiltonian:
        differences.append("the Hamiltonian differs")
    elif (earlier.start - problem.start).norm() > 1e-12:
        differences.append("the start differs")
    if differences:
        raise ValueError(f"the saved search is another one: {'; '.join(differences)}")
    point = problem.frame.encode(earlier.history[-1].operator)
    return dataclasses.replace(problem, point=point, history=earlier.history)
