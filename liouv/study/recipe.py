"""From a sweep's arguments to its job and its physics, and from a study's folder back to them."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from liouv.errors import check_integer, plain_number
from liouv.lattice import Lattice
from liouv.lattice.conversion import site_number
from liouv.lattice.crystals import NAMED
from liouv.lattice.geometry import fingerprint
from liouv.models import Model
from liouv.results.hdf5 import Group, in_memory, json_value, open_tree, write_tree
from liouv.results.trees import from_tree, to_tree
from liouv.runtime.ranks.team import Team
from liouv.search.calls.registry import kind_named
from liouv.search.calls.values import REFERENCE
from liouv.study.controls import FreeTwins
from liouv.study.folder import INPUTS
from liouv.study.job import Family, Job
from liouv.study.physics import differences, physical_options
from liouv.study.stored import StoredSearches
from liouv.study.tasks import Task

_JOB_FIELDS = {"reference", "certify", "measure", "grown_from", "store_operators"}
_KEEPING = ("store_operators", "store_results", "certify", "checkpoint")  # beside the search itself


def job_of(model: Family, first: Task, *, seed: Any, find: str, **keywords: Any) -> Job:
    """The job, with one spelling for arguments that have several.

    `keywords` holds the further fields of a `Job`, and those of the search.
    """
    if not callable(model):
        raise TypeError(f"model must be a function of (strength, generator), not {model!r}")
    if not isinstance(seed, np.random.SeedSequence):
        seed = check_integer("seed", seed)
    kind = kind_named(find)
    own = {name: keywords.pop(name) for name in _JOB_FIELDS - kind.own.keys() if name in keywords}
    given = kind.checked(keywords)
    own["divided"] = given.pop("divided", None)
    for name in ("reference", "certify"):
        if own.get(name) is not None and own[name] is not False and not kind.finds_one_operator:
            raise ValueError(f"{name} is for searches of one operator, not for find={find!r}")
    job = Job(family=model, seed=seed, kind=kind, keywords=given, **own)
    site, lattice = given.get("site"), given.get("lattice")
    if site is None:
        return job
    if lattice is None and plain_number(site) is None:
        if model_of(model) is None:  # each sample may have a lattice of its own
            return job
        lattice = getattr(job.hamiltonian(first), "lattice", None)
    return replace(job, keywords=given | {"site": site_number(site, lattice)})


def physics_of(job: Job) -> dict[str, Any]:
    """Everything that decides a row, as JSON values."""
    model = model_of(job.family)
    physics: dict[str, Any] = model.describe() if model else {"model": "function"}
    if isinstance(job.family, FreeTwins):
        physics["twin"] = "free"
    physics |= {"seed": _described_seed(job.seed), "find": job.kind.name}
    for name, value in job.keywords.items():
        if (described := job.kind.arguments[name].describe(value)) is not None:
            physics[name] = described
    if "method" in job.kind.arguments:  # for other kinds, only what was said is listed
        physics |= physical_options(job.keywords)
    if job.reference is not None:
        physics["reference"] = REFERENCE.describe(job.reference)
    if job.grown_from:
        physics["grown_from"] = job.grown_from
    return json.loads(json.dumps(physics, default=json_value))


def model_of(family: Family) -> Model | None:
    """The named model behind a family, which its description then tells from any other."""
    family = family.family if isinstance(family, FreeTwins) else family
    return family if isinstance(family, Model) else None


def _described_seed(seed: int | np.random.SeedSequence) -> Any:
    if isinstance(seed, int):
        return seed
    if isinstance(seed.entropy, int | np.integer) and not seed.spawn_key and seed.pool_size == 4:
        return seed.entropy  # it draws what this number does
    return {"entropy": seed.entropy, "spawn_key": seed.spawn_key, "pool_size": seed.pool_size}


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
    if any(differences(line.get("physics", study.physics), study.physics) for line in requests):
        raise ValueError(
            f"{study.path / 'study.json'} has changed since the study was swept; restore its "
            "physics from a request in parts/*.jsonl"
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
    lost = [name for name in ("basis", "penalties") if name in physics and name not in inputs]
    if lost or (lattice is None and family is None):
        what = lost[0] if lost else "lattice"
        raise ValueError(f"{study.path} lacks its {what}; run the command that made it again")
    searching = {"seed", "find", "reference", "grown_from", *kind_named(physics["find"]).arguments}
    parameters = {key: arguments.pop(key) for key in arguments.keys() - searching}
    if isinstance(seed := arguments["seed"], dict):
        arguments["seed"] = np.random.SeedSequence(**seed)
    if requests:
        settings = ("solver", "petsc_options", *_KEEPING)
        arguments |= {key: requests[-1][key] for key in settings if requests[-1].get(key)}
    if study.finished()["has_operator"].any():
        arguments["store_operators"] = True
    family = Model(name, lattice, **parameters) if family is None else family
    return arguments | {"model": FreeTwins(family) if is_twin else family}


def job_for(study: StoredSearches, family: Family | None) -> Job:
    """The job that makes the study's searches, and nothing besides."""
    recipe = recipe_of(study, family)
    for name in _KEEPING:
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
