"""A sweep's description: what decides its rows, and so which sweeps may share a folder."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from liouv.errors import check_integer, plain_number
from liouv.lattice.conversion import site_number
from liouv.models import Model
from liouv.models.catalogue import is_circuit_name
from liouv.models.twins import FreeTwins
from liouv.results.hdf5 import json_value
from liouv.results.migration import former_defaults
from liouv.search.calls.registry import kind_named
from liouv.search.calls.values import REFERENCE
from liouv.search.driver.options import OPTIONS, options_from
from liouv.study.job import Family, Job
from liouv.study.tasks import Task

_JOB_FIELDS = {"reference", "certify", "measure", "grown_from", "store_operators"}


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
    physics = _described(job.family) | {"seed": _seed(job.seed), "find": job.kind.name}
    for name, value in job.keywords.items():
        if (described := job.kind.arguments[name].describe(value)) is not None:
            physics[name] = described
    if "method" in job.kind.arguments:  # for other kinds, only what was said is listed
        physics |= _all_options(job.keywords)
    if job.reference is not None:
        physics["reference"] = REFERENCE.describe(job.reference)
    if job.grown_from:
        physics["grown_from"] = job.grown_from
    return json.loads(json.dumps(physics, default=json_value))


def migrated_physics(physics: dict[str, Any], version: int) -> dict[str, Any]:
    """What a study of format `version` has stored, in today's terms."""
    if version >= 4:
        return physics
    defaults = former_defaults(physics)
    if "method" not in physics:
        del defaults["alpha"], defaults["rounds"]
    may_be_circuit = physics["model"] == "function" or is_circuit_name(physics["model"])
    if not may_be_circuit or physics["find"] == "autocorrelation":
        del defaults["quasienergy"]
    physics = defaults | physics | {"defaults": defaults}
    if physics.get("alpha") == "auto":
        physics["alpha"] = "largest"
    # An option that came after the study was made has changed nothing there.
    return _all_options({}) | physics if "method" in physics else physics


def differences(stored: dict[str, Any], ours: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
    """A study's former defaults are not compared, since they have been applied."""
    names = [name for name in stored | ours if name != "defaults"]
    return {
        name: (stored.get(name, "unset"), ours.get(name, "unset"))
        for name in names
        if stored.get(name) != ours.get(name)
    }


def check_same(folder: Path, stored: dict[str, Any], ours: dict[str, Any]) -> None:
    found = differences(stored, ours).items()
    if texts := [f"{name} is {there!r} there and {here!r} here" for name, (there, here) in found]:
        raise ValueError(f"{folder} holds a different study: {'; '.join(texts)}")


def model_of(family: Family) -> Model | None:
    """The named model behind a family, which its description then tells from any other."""
    family = family.family if isinstance(family, FreeTwins) else family
    return family if isinstance(family, Model) else None


def _all_options(keywords: dict[str, Any]) -> dict[str, Any]:
    """With their defaults. The solver only changes how a result is reached."""
    options = vars(options_from({name: keywords[name] for name in OPTIONS if name in keywords}))
    return {name: options[name] for name in options if name not in ("solver", "petsc_options")}


def _described(family: Family) -> dict[str, Any]:
    model = model_of(family)
    twin = {"twin": "free"} if isinstance(family, FreeTwins) else {}
    return (model.describe() if model else {"model": "function"}) | twin


def _seed(seed: int | np.random.SeedSequence) -> Any:
    if isinstance(seed, int):
        return seed
    if isinstance(seed.entropy, int | np.integer) and not seed.spawn_key and seed.pool_size == 4:
        return seed.entropy  # it draws what this number does
    return {"entropy": seed.entropy, "spawn_key": seed.spawn_key, "pool_size": seed.pool_size}
