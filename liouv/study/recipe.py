"""The arguments of a study's sweep, read back from its folder so that it can be continued."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from liouv.lattice import Lattice
from liouv.lattice.crystals import NAMED
from liouv.lattice.geometry import fingerprint
from liouv.models import Model
from liouv.models.twins import FreeTwins
from liouv.results.hdf5 import Group, in_memory, open_tree, write_tree
from liouv.results.trees import from_tree, to_tree
from liouv.runtime.ranks.team import Team
from liouv.search.calls.registry import kind_named
from liouv.search.calls.values import REFERENCE
from liouv.study.folder import INPUTS
from liouv.study.job import Family, Job
from liouv.study.physics import differences, job_of, model_of
from liouv.study.stored import StoredSearches
from liouv.study.tasks import Task


def keep_inputs(folder: Path, job: Job) -> None:
    """Store what the physics holds only as a digest: graphs, arrays and operators."""
    inputs: dict[str, Any] = {}
    if (model := model_of(job.family)) is not None:
        inputs = {
            name: item for name, item in model.parameters.items() if isinstance(item, np.ndarray)
        }
        if _crystal(model.lattice.name, fingerprint(model.lattice)) is None:
            inputs["model lattice"] = model.lattice
    if job.reference is not None and (kept := REFERENCE.keep(job.reference)) is not None:
        inputs["reference"] = kept
    for name, value in job.keywords.items():
        if (kept := job.kind.arguments[name].keep(value)) is not None:
            inputs[name] = kept
    if inputs:
        with suppress(OSError, ValueError):
            if _stored_inputs(folder):
                return
        write_tree(folder / INPUTS, Group({name: to_tree(item) for name, item in inputs.items()}))


def recipe_of(study: StoredSearches, family: Family | None = None) -> dict[str, Any]:
    """The model and the keywords for `sweep`, but for the strengths and samples.

    A study of a Python function needs that function as its `family`.
    """
    requests = study.requests()
    if any(
        differences(request.get("physics", study.physics), study.physics) for request in requests
    ):
        raise ValueError(
            f"{study.path / 'study.json'} has changed since the study was swept; restore its "
            "physics from a line of parts/*.requests.jsonl"
        )
    physics, inputs = dict(study.physics), _stored_inputs(study.path)
    name, digest = physics.pop("model"), physics.pop("lattice digest", None)
    crystal = _crystal(physics.pop("lattice", ""), digest)
    lattice = inputs.pop("model lattice", crystal)
    is_twin = physics.pop("twin", None)
    physics.pop("defaults", None)
    arguments = physics | inputs
    if (name == "function" and family is None) or "callback" in physics:
        raise ValueError(f"{study.path} was swept with a Python function; run its script again")
    lacks_lattice = lattice is None and family is None
    if lacks_lattice or ("basis" in physics and "basis" not in inputs):
        raise ValueError(
            f"{study.path} does not hold its {'lattice' if lacks_lattice else 'first basis'}; "
            "run the command that made it again"
        )
    if "penalties" in physics and "penalties" not in inputs:
        raise ValueError(f"{study.path} has lost its penalties; run the command that made it again")
    searching = {"seed", "find", "reference", "grown_from", *kind_named(physics["find"]).arguments}
    parameters = {key: arguments.pop(key) for key in arguments.keys() - searching}
    if isinstance(seed := arguments["seed"], dict):
        arguments["seed"] = np.random.SeedSequence(**seed)
    if requests:
        settings = ("solver", "petsc_options", "store_operators", "store_results", "certify")
        arguments |= {key: requests[-1][key] for key in settings if requests[-1].get(key)}
    if study.finished()["has_operator"].any():
        arguments["store_operators"] = True
    family = Model(name, lattice, **parameters) if family is None else family
    return arguments | {"model": FreeTwins(family) if is_twin else family}


def job_for(study: StoredSearches, family: Family | None) -> Job:
    """The job that makes the study's searches, and nothing besides."""
    recipe = recipe_of(study, family)
    for name in ("store_operators", "store_results", "certify"):
        recipe.pop(name, None)
    first = Task(next(iter(study.asked()), 0.0), 0)
    return job_of(recipe.pop("model"), first, **recipe)


def _stored_inputs(folder: Path) -> dict[str, Any]:
    if not (folder / INPUTS).exists():
        return {}
    with open_tree(folder / INPUTS) as tree:
        return {name: from_tree(in_memory(item), Team()) for name, item in tree.items()}


def _crystal(name: str, digest: str | None) -> Lattice | None:
    """The lattice that a name such as "hypercubic 21x21 periodic" stands for."""
    match = re.fullmatch(r"(\S+) ([0-9x]+) (periodic|open)", name)
    if match is None or match[1] not in NAMED:
        return None
    build: Any = NAMED[match[1]]
    with suppress(ValueError):
        lattice = build([int(side) for side in match[2].split("x")], match[3] == "periodic")
        if fingerprint(lattice) == digest:
            return lattice
    return None
