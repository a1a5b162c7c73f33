"""Models by name, with their parameters fixed."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from liouv.errors import check_choice
from liouv.lattice.geometry import fingerprint
from liouv.models.fermion_models import anderson_hubbard, kitaev, t_v
from liouv.models.sample import Hamiltonian, lattice_or_shape
from liouv.models.spin_models import hard_core_bosons, heisenberg, ising, power_law, xxz, xyz

MODELS: dict[str, Callable[..., Hamiltonian]] = {
    "heisenberg": heisenberg,
    "bosons": hard_core_bosons,
    "xxz": xxz,
    "xyz": xyz,
    "ising": ising,
    "power-law": power_law,
    "t-v": t_v,
    "anderson-hubbard": anderson_hubbard,
    "kitaev": kitaev,
}
_ALIASES = dict.fromkeys(("hard-core-bosons", "bose-hubbard", "bosehubbard"), "bosons")
_SHARED = ("disorder", "mean_field", "coupling", "bond_disorder")


class Model:
    """A named model on a lattice or shape: a function from (strength, generator) to H.

    >>> Model("xxz", (4, 4), delta=0.5)
    <Model xxz(delta=0.5) on hypercubic 4x4 periodic>
    """

    def __init__(self, name: str, lattice: Any, *, periodic: Any = None, **parameters: Any) -> None:
        spelled = name.lower().replace("_", "-") if isinstance(name, str) else name
        self.name = check_choice("model", _ALIASES.get(spelled, spelled), MODELS)
        self.lattice = lattice_or_shape(lattice, periodic)
        signature = inspect.signature(MODELS[self.name]).parameters.values()
        own = [item.name for item in signature if item.kind == item.KEYWORD_ONLY]
        for key in parameters:
            check_choice(f"parameter of {self.name}", key, [*own, *_SHARED])
        self.parameters = {
            key: value.item() if isinstance(value, np.generic) else value
            for key, value in sorted(parameters.items())
        }

    def __call__(
        self, strength: float | None, seed: int | np.random.Generator | None, fields: Any = None
    ) -> Hamiltonian:
        build = MODELS[self.name]
        return build(self.lattice, strength, seed=seed, fields=fields, **self.parameters)

    def __repr__(self) -> str:
        given = ", ".join(f"{key}={value!r}" for key, value in self.parameters.items())
        return f"<Model {self.name}{f'({given})' if given else ''} on {self.lattice.name}>"

    def describe(self) -> dict[str, Any]:
        """What tells this model from another, as JSON values."""
        return {
            "model": self.name,
            "lattice": self.lattice.name,
            "lattice digest": fingerprint(self.lattice),
            **self.parameters,
        }
