"""A sweep's description: what decides its rows, and so which sweeps may share a folder."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from liouv.errors import check_integer, plain_number
from liouv.lattice.conversion import as_lattice, site_number
from liouv.models import Model
from liouv.results import Result
from liouv.results.hdf5 import json_value
from liouv.search.calls.registry import kind_named
from liouv.search.driver.options import options_from
from liouv.study.job import Family, Job
from liouv.study.tasks import Task


def job_of(
    model: Family, seed: Any, find: str, keywords: dict[str, Any], store: bool, first: Task
) -> Job:
    """The job, with one spelling for arguments that have several."""
    if not callable(model):
        raise TypeError(f"model must be a function of (strength, generator), not {model!r}")
    if not isinstance(seed, np.random.SeedSequence):
        seed = check_integer("seed", seed)
    given: dict[str, Any] = {
        name: list(value) if isinstance(value, Iterator) else value
        for name, value in keywords.items()
    }
    if given.get("lattice") is not None:
        given["lattice"] = as_lattice(given["lattice"])
    job = Job(model, seed, kind_named(find, Result), given, bool(store))
    site, lattice = given.get("site"), given.get("lattice")
    if site is None:
        return job
    if lattice is None and plain_number(site) is None:
        if not isinstance(model, Model):  # each sample may have a lattice of its own
            return job
        lattice = getattr(job.hamiltonian(first), "lattice", None)
    return replace(job, keywords=given | {"site": site_number(site, lattice)})


def physics_of(job: Job) -> dict[str, Any]:
    """Everything that decides a row, as JSON values."""
    own = {name: job.keywords.get(name) for name in job.kind.keywords}
    options = options_from({name: job.keywords[name] for name in job.keywords.keys() - own.keys()})
    model = job.family.describe() if isinstance(job.family, Model) else {"model": "function"}
    given = {name: value for name, value in own.items() if value is not None}
    described = {name: job.kind.keywords[name].describe(value) for name, value in given.items()}
    described = {name: value for name, value in described.items() if value is not None}
    physics = (
        model | {"seed": _seed(job.seed), "find": job.kind.name} | described | options.physics()
    )
    return json.loads(json.dumps(physics, default=json_value))


def check_same(folder: Path, stored: dict[str, Any], ours: dict[str, Any]) -> None:
    """An option that came after the study was made counts as being at its default there."""
    stored = options_from({}).physics() | {"symmetry": ours["symmetry"]} | stored
    differences = [
        f"{name} is {stored.get(name, 'unset')!r} there and {ours.get(name, 'unset')!r} here"
        for name in stored | ours
        if stored.get(name) != ours.get(name)
    ]
    if differences:
        raise ValueError(f"{folder} holds a different study: {'; '.join(differences)}")


def _seed(seed: int | np.random.SeedSequence) -> Any:
    if isinstance(seed, int):
        return seed
    if isinstance(seed.entropy, int | np.integer) and not seed.spawn_key and seed.pool_size == 4:
        return seed.entropy  # it draws what this number does
    return {"entropy": seed.entropy, "spawn_key": seed.spawn_key, "pool_size": seed.pool_size}
