"""Going on from a checkpoint or a saved result."""

import dataclasses
import os
from typing import Any

from liouv.algebra.operator import arrays_of
from liouv.results import Result, load
from liouv.results.divided import piece_of, team_holding
from liouv.results.hdf5 import check_result_name
from liouv.results.loading import distributed_result
from liouv.results.result import Saveable, is_divided, team_of_result
from liouv.runtime.atomic import PathLike, check_writable
from liouv.runtime.ranks.team import Team
from liouv.search.driver.cautions import FINISHED
from liouv.search.driver.options import SearchOptions
from liouv.search.driver.problem import Problem

_MUST_MATCH = ("alpha", "beta", "method", "commutator_strings", "binarity_strings", "truncation")
_INHERITED = (*_MUST_MATCH, "growth", "tolerance", "pairs_per_string", "symmetry")


def earlier_result(
    resume: Any, checkpoint: PathLike | None, kind: type, divided: bool, team: Team
) -> tuple[PathLike | None, Any]:
    """Rank 0's checkpoint; and its content if it exists, or else `resume`. Collective.

    It must be a result of this `kind`. Only rank 0 needs to see the files.
    """
    source: Any = resume
    if team.rank == 0 and checkpoint is not None:
        check_writable(checkpoint)
        if os.path.exists(checkpoint):
            source = checkpoint
        else:
            check_result_name(checkpoint)
    in_pieces = isinstance(source, Saveable) and is_divided(source)
    checkpoint, exists, in_pieces = team.broadcast((checkpoint, source is not None, in_pieces))
    if not exists:
        return checkpoint, None
    if in_pieces:
        if team_of_result(source).comm != team.comm:
            raise ValueError("a divided result continues on its own ranks; save it to use others")
    elif team.rank == 0 and not isinstance(source, str | os.PathLike):
        _check_kind(source, kind)
    if (divided or team.size > 1) and not in_pieces:
        source = distributed_result(source, team)
    elif isinstance(source, str | os.PathLike):
        source = load(source)
    _check_kind(source, kind)
    return checkpoint, source.gathered() if in_pieces and not divided and team.size == 1 else source


def _check_kind(earlier: Any, kind: type) -> None:
    if not isinstance(earlier, kind):
        wanted = "the result of one search" if kind is Result else f"a {kind.__name__.lower()}"
        raise TypeError(f"only {wanted} can be resumed here, not {type(earlier).__name__}")


def inherited_options(earlier: Result) -> dict[str, Any]:
    return {name: earlier.parameters[name] for name in _INHERITED if name in earlier.parameters}


def implied_options(stored: dict[str, Any]) -> dict[str, Any]:
    """Defaults under which a search or study from before an option goes on by the same rule.

    The paper's rule adds a fixed number of strings, which with the turn come in whole orbits.
    """
    implied: dict[str, Any] = {"growth": "careful"} if "method" in stored else {}
    implied |= {"symmetry": False} if stored.get("method") == "paper" else {}
    return {name: value for name, value in implied.items() if name not in stored}


def already_finished(earlier: Result, problem: Problem, options: SearchOptions) -> Result | None:
    """A checkpoint's result as its search returned it, if that has ended and is asked for again."""
    stored = implied_options(earlier.parameters) | earlier.parameters
    same = all(stored.get(name) == value for name, value in vars(options).items())
    if not same or earlier.stop_reason not in FINISHED:
        return None
    # The verdict is given again, and its reason comes last.
    warnings = earlier.warnings[:-1] if earlier.found is False else earlier.warnings
    return dataclasses.replace(earlier, lattice=problem.lattice, warnings=warnings)


def check_continues(
    earlier: Result, problem: Problem, options: SearchOptions, compares_basis: bool
) -> None:
    """A resumed result brings its first basis, so that is compared only if one is given."""
    ours = {name: getattr(options, name) for name in _MUST_MATCH} | {"penalties": None}
    ours |= problem.description
    differences = [
        f"{name} was {earlier.parameters.get(name)!r} and is now {value!r}"
        for name, value in ours.items()
        if earlier.parameters.get(name) != value
    ]
    if earlier.hamiltonian != problem.hamiltonian:
        differences.append(
            f"the {'Hamiltonian' if earlier.quasienergy is None else 'circuit'} differs"
        )
    elif (earlier.start - problem.start).norm() > 1e-12:
        differences.append("the start differs")
    elif compares_basis and not _began_with(earlier, problem):
        differences.append("its first basis differs; pass its operator as the start instead")
    if options.expansions is not None and (done := len(earlier.history) - 1) > options.expansions:
        differences.append(f"it has made {done} expansions, more than {options.expansions}")
    if differences:
        raise ValueError(f"the saved search is another one: {'; '.join(differences)}")


def _began_with(earlier: Result, problem: Problem) -> bool:
    """Whether the search's first basis was that of the problem. Collective, if it is divided."""
    first, wanted = earlier.history[0].operator, problem.numbering.decode(problem.first)
    strange = arrays_of(wanted)[0].positions_of(arrays_of(piece_of(first))[0]) < 0
    return not team_holding(first).any(strange.any()) and len(first) == len(wanted)
