"""Which searches the study runs. The controls take their strengths from the paper's regions."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

SIZES = ("smoke", "quick", "full")
TIMES = [0, *np.geomspace(0.1, 100, 31).round(3).tolist()]
_DEFAULT_BASIS = 2201

Options = dict[str, Any]


def steps(first: float, last: float, step: float) -> list[float]:
    return np.arange(first, last + step / 2, step).round(6).tolist()


@dataclass(frozen=True, kw_only=True)
class System:
    """One of the paper's four models. `samples`, `region` and `cdf_window` are the paper's."""

    name: str
    title: str
    model: str
    shape: tuple[int, ...]
    small_shape: tuple[int, ...]  # for the twin's exact l-bits
    seed: int
    samples: int = 1600
    trend_samples: int = 200
    region: tuple[float, float]
    cdf_window: tuple[float, float] = (0.05, 0.4)
    strengths: list[float]
    five: list[float]  # strengths that cross the region
    beyond: tuple[float, ...] = ()  # one more, if the onset lies above those

    @property
    def middle(self) -> float:
        return sum(self.region) / 2

    def multiples(self, *factors: float) -> list[float]:
        return [round(factor * self.middle, 2) for factor in factors]


_STRONG = [100, 150, 200, 300, 500, 700, 1000]
_SYSTEMS = [
    System(
        name="chain",
        title="chain",
        model="heisenberg",
        shape=(101,),
        small_shape=(41,),
        seed=1,
        trend_samples=100,
        region=(3, 3.5),
        strengths=[*steps(1, 2.25, 0.25), *steps(2.5, 4.5, 0.1), 4.75, 5, 5.5, 6, 7, 8]
        + [10, 15, 20, 30, 50, *_STRONG],
        five=[2, 3, 3.5, 4, 5],
        beyond=(7,),
    ),
    System(
        name="square",
        title="square lattice",
        model="heisenberg",
        shape=(21, 21),
        small_shape=(9, 9),
        seed=2,
        region=(8.5, 10.5),
        strengths=[2, 3, 4, 5, 6, 6.5, *steps(7, 12.5, 0.25), 13, 14, 15, 17, 20, 25, 30, 50, 70]
        + _STRONG,
        five=[6, 8.5, 9.5, 10.5, 14],
    ),
    System(
        name="cubic",
        title="cubic lattice",
        model="heisenberg",
        shape=(11, 11, 11),
        small_shape=(5, 5, 5),
        seed=3,
        region=(18.5, 28.5),
        strengths=[4, 6, 8, 10, 12, 14, 16, 17, *steps(18, 24, 0.5), *steps(25, 30, 1), 28.5]
        + [32, 34, 36, 40, 45, 50, 60, 70, 85, 125, *_STRONG],
        five=[14, 18.5, 23.5, 28.5, 36],
    ),
    System(
        name="bosons",
        title="bosons",
        model="bosons",
        shape=(21, 21),
        small_shape=(9, 9),
        seed=4,
        samples=800,
        region=(14.5, 25.5),
        cdf_window=(0.03, 0.35),
        strengths=[4, 6, 8, *steps(10, 30, 1), 14.5, 17.5, 19.5, 22.5, 25.5]
        + [32, 34, 36, 40, 45, 50, 60, 70, 85, *_STRONG],
        five=[10, 14.5, 20, 25.5, 36],
    ),
]
SYSTEMS = {system.name: system for system in _SYSTEMS}


@dataclass(frozen=True)
class Part:
    """One question about one system, and the searches that answer it.

    `sweeps` has the options of each sweep, by the name of its folder. The first is the part's own,
    and the others are compared with it. Parts share the searches of a folder that they both name.
    """

    name: str
    system: System
    question: str
    strengths: list[float]
    samples: int
    sweeps: dict[str, Options]

    @property
    def bases(self) -> list[int]:
        return sorted({item["max_basis"] for item in self.sweeps.values() if "find" in item})

    @property
    def description(self) -> str:
        """What tells this plan from another for the same name."""
        strengths = " ".join(f"{strength:g}" for strength in self.strengths)
        own = next(iter(self.sweeps.values()), {})
        options = "".join(
            f"; {name} to {value[-1]:g}" if isinstance(value, list) else f"; {name} {value}"
            for name, value in own.items()
        )
        return f"seed {self.system.seed}; {self.samples} samples; strengths {strengths}{options}"


def parts(size: str) -> dict[str, Part]:
    """In the order in which they run."""
    makers = (_reproduction, _controls, _checks)
    full = [part for make in makers for system in _SYSTEMS for part in make(system)]
    reduced = {"smoke": _smoke, "quick": _quick, "full": replace}[size]
    return {part.name: reduced(part) for part in full}


def default_parts(size: str) -> list[str]:
    if size != "quick":
        return list(parts(size))
    return [name + end for end in ("", "_paper", "_trends", "_lifetime") for name in SYSTEMS]


def _reproduction(system: System) -> list[Part]:
    name = system.name
    return [Part(name, system, "signature", sorted(system.strengths), system.samples, {name: {}})]


def _controls(system: System) -> list[Part]:
    name = system.name
    nine = system.multiples(0.3, 0.5, 0.65, 0.8, 1, 1.2, 1.5, 3, 10)
    four = system.multiples(0.3, 1, 3, 10)
    five = system.multiples(0.3, 1, 3, 10, 30)

    def part(question: str, strengths: list[float], samples: int, sweeps: dict) -> Part:
        return Part(f"{name}_{question}", system, question, strengths, samples, sweeps)

    def certificates(folder: str, *bases: int, **options: Any) -> dict[str, Options]:
        shared = {"control": "free", "find": "certificate", **options}
        return {f"{name}_{folder}_{basis}": shared | {"max_basis": basis} for basis in bases}

    # Further rounds lower a twin's Z by decades, at up to 20 times the cost, but seldom move its
    # overlap. So the parts that need many overlaps take one round. The models take one anyway.
    one_round = {"control": "free", "rounds": 1}
    overlaps = {f"{name}_twin": one_round}
    certified = {f"{name}_ceilings": one_round | {"certify": True}}
    settling = certificates("ceiling", 100_000, 25_000, 6250, 1563)
    lbits = {f"{name}_trends": {"control": "free"}}
    dynamics = {f"{name}_dynamics": {"find": "autocorrelation", "times": TIMES}}
    # A time below the lifetime would understate it. A frame helps only the interacting model.
    framed = {"find": "certificate", "time": 1e8, "max_basis": 2000, "frame": True}
    lifetimes = {f"{name}_lifetime_frame": framed} | certificates("lifetime", 2000, 250, time=1e8)
    return [
        part("twin", nine, system.samples, overlaps),
        part("exact", nine, 10_000, {}),
        part("trends", nine, system.trend_samples, lbits),
        part("ceilings", nine, 400, certified),
        part("settling", four, 50, settling | overlaps),
        part("lifetime", five, 100, lifetimes),
        part("dynamics", four[:3], 100, dynamics | lbits),
    ]


def _checks(system: System) -> list[Part]:
    name = system.name

    def part(end: str, strengths: list[float], samples: int, *others: Part, **options: Any) -> Part:
        """It is compared with the study's own searches, and with those of the `others`."""
        sweeps = {f"{name}_{end}": options, name: {}}
        sweeps |= {other.name: other.sweeps[other.name] for other in others}
        return Part(f"{name}_{end}", system, "signature", strengths, samples, sweeps)

    found = [part("paper", system.five, system.samples, method="paper")]
    if name in ("chain", "square"):
        six = [*system.five, *system.beyond]
        larger = part("20000", six, 400, max_basis=20_000)
        largest = part("200000", six, 100, larger, max_basis=200_000)
        found += [larger, largest, part("restarts", six, 400, restarts=4)]
    if name != "chain":  # whose two peaks need no more samples
        thirds = np.linspace(*system.region, 4)[1:3].round(2).tolist()
        reseeded = replace(system, seed=system.seed + 100)
        new = f"{name}_new"
        found.append(Part(new, reseeded, "signature", thirds, 10_000, {new: {}}))
    if name == "square":
        found.append(Part("square_fine", system, "signature", [6, 9, 10, 11, 14], 1600, {name: {}}))
    return found


def _quick(part: Part) -> Part:
    strengths = part.strengths[::4] if part.name in SYSTEMS else part.strengths
    return replace(part, strengths=strengths, samples=part.samples // 5)


def _smoke(part: Part) -> Part:
    """Two samples at two strengths, in bases so small that they need folders of their own."""
    nearest = sorted(part.strengths, key=lambda strength: abs(strength - part.system.middle))
    sweeps = {
        f"{folder}_smoke": item
        | {"max_basis": 6 * math.isqrt(item.get("max_basis", _DEFAULT_BASIS))}
        for folder, item in part.sweeps.items()
    }
    return replace(part, strengths=sorted(nearest[:2]), samples=2, sweeps=sweeps)
