"""Models by name, with their parameters fixed."""

import hashlib
import inspect
from dataclasses import replace
from typing import Any

import numpy as np

from liouv.errors import check_choice, plain_number
from liouv.lattice.geometry import fingerprint
from liouv.models.arguments import Seed, bond_couplings, lattice_or_shape, refuse_weights
from liouv.models.circuit_models import cz_circuit, heisenberg_brickwork, kicked_ising, time_crystal
from liouv.models.fermion_models import anderson_hubbard, kitaev, t_v
from liouv.models.sample import SHARED
from liouv.models.spin_models import hard_core_bosons, heisenberg, ising, power_law, xxz, xyz

_CIRCUITS = {
    "kicked-ising": kicked_ising,
    "time-crystal": time_crystal,
    "cz-circuit": cz_circuit,
    "heisenberg-brickwork": heisenberg_brickwork,
}
MODELS: dict[str, Any] = {
    "heisenberg": heisenberg,
    "bosons": hard_core_bosons,
    "xxz": xxz,
    "xyz": xyz,
    "ising": ising,
    "power-law": power_law,
    "t-v": t_v,
    "anderson-hubbard": anderson_hubbard,
    "kitaev": kitaev,
    **_CIRCUITS,
}
_SHARED = [name for name in SHARED if name not in ("seed", "fields", "periodic")]


class Model:
    """A named model on a lattice, with all parameters fixed but the strength and the seed.

    It is what `liouv.sweep` takes. ``model(strength, seed)`` builds one Hamiltonian or circuit.

    Parameters
    ----------
    name
        A model's name, as in docs/models.md.
    lattice
        A `Lattice`, a networkx graph, or the shape of a hypercubic lattice.
    periodic
        For a shape: True (the default), False, or one of them per side.
    **parameters
        The model's arguments, but for `strength`, `seed` and `fields`.

    Examples
    --------
    >>> Model("xxz", (4, 4), delta=0.5)
    <Model xxz(delta=0.5) on hypercubic 4x4 periodic>
    >>> len(Model("heisenberg", 4)(8, seed=1))
    16
    """

    def __init__(self, name: str, lattice: Any, *, periodic: Any = None, **parameters: Any) -> None:
        self.name = model_name(name)
        self.lattice = lattice_or_shape(lattice, periodic)
        signature = inspect.signature(MODELS[self.name]).parameters.values()
        own = [item.name for item in signature if item.kind == item.KEYWORD_ONLY]
        if self.name not in _CIRCUITS:
            own += _SHARED
        self.parameters: dict[str, Any] = {}
        for key, value in sorted(parameters.items()):
            check_choice(f"parameter of {self.name}", key, own)
            if key in ("further_couplings", "direction") and np.ndim(value):
                self.parameters[key] = [_plain(item) for item in value]
            elif key != "coupling" or value is not None:
                self.parameters[key] = _plain(value)
        given = self.parameters.get("coupling")
        if given is None and self.name in ("power-law", "cz-circuit"):
            refuse_weights(self.lattice, f"{self.name} has no coupling for each bond")
        elif isinstance(coupling := bond_couplings(given, self.lattice), np.ndarray):
            self.parameters["coupling"] = coupling  # so that a study records the weights
        # A control on this lattice takes the weights only if this model does.
        used: Any = self.parameters.get("coupling")
        if self.lattice.weights is not None and not np.array_equal(used, self.lattice.weights):
            self.lattice = replace(self.lattice, weights=None)

    def __call__(self, strength: float | None, seed: Seed, fields: Any = None) -> Any:
        build = MODELS[self.name]
        return build(self.lattice, strength, seed=seed, fields=fields, **self.parameters)

    def __repr__(self) -> str:
        given = ", ".join(f"{key}={_described(value)!r}" for key, value in self.parameters.items())
        return f"<Model {self.name}{f'({given})' if given else ''} on {self.lattice.name}>"

    def describe(self) -> dict[str, Any]:
        """The name, the lattice and the parameters, as a study stores them; arrays by a digest."""
        return {
            "model": self.name,
            "lattice": self.lattice.name,
            "lattice digest": fingerprint(self.lattice),
            **{key: _described(value) for key, value in self.parameters.items()},
        }


def model_name(name: str) -> str:
    """The key in `MODELS` for any spelling of a model's name."""
    return check_choice("model", _respelled(name) if isinstance(name, str) else name, MODELS)


def is_circuit_name(name: str) -> bool:
    return name in _CIRCUITS


def is_model_name(name: str) -> bool:
    return _respelled(name) in MODELS


def _respelled(name: str) -> str:
    spelled = name.lower().replace("_", "-")
    return "bosons" if spelled == "hard-core-bosons" else spelled


def _plain(value: Any) -> Any:
    if (number := plain_number(value)) is not None:
        return number
    return value.item() if isinstance(value, np.generic) else value


def _described(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    digest = hashlib.sha256((value.astype("<f8") + 0.0).tobytes()).hexdigest()[:12]
    return f"{value.size} values, digest {digest}"
