"""Which searches the study runs. New samples and controls take their strengths from the paper."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

SIZES = ("smoke", "quick", "full")
_NEW_SAMPLES = 10_000
_NEW_SEEDS = 100  # added to a system's seed
# The strengths of the controls, as multiples of the middle of the paper's region.
NINE = (0.3, 0.5, 0.65, 0.8, 1, 1.2, 1.5, 3, 10)
_FOUR = (0.3, 1, 3, 10)
TIMES = [0, *np.geomspace(0.1, 100, 31).round(3).tolist()]


def steps(first: float, last: float, step: float) -> list[float]:
    return np.arange(first, last + step / 2, step).round(6).tolist()


@dataclass(frozen=True, kw_only=True)
class System:
    """`samples`, `region` and `cdf_window` are the paper's. `five` strengths cross the region.

    Where the onset lies above those, the paired parts add a strength `beyond` it.
    """

    name: str
    model: str
    shape: tuple[int, ...]
    seed: int
    samples: int = 1600
    region: tuple[float, float]
    cdf_window: tuple[float, float] = (0.05, 0.4)
    strengths: list[float]
    coarse: list[float]
    five: list[float]
    beyond: tuple[float, ...] = ()

    @property
    def middle(self) -> float:
        return sum(self.region) / 2

    @property
    def thirds(self) -> list[float]:
        """The two strengths for new samples, which divide the paper's region in three."""
        return np.linspace(*self.region, 4)[1:3].round(2).tolist()

    def multiples(self, factors: tuple[float, ...]) -> list[float]:
        return [round(factor * self.middle, 2) for factor in factors]


_STRONG = [100, 150, 200, 300, 500, 700, 1000]
_SYSTEMS = [
    System(
        name="chain",
        model="heisenberg",
        shape=(101,),
        seed=1,
        region=(3, 3.5),
        strengths=[*steps(1, 2.25, 0.25), *steps(2.5, 4.5, 0.1), 4.75, 5, 5.5, 6, 7, 8]
        + [10, 15, 20, 30, 50, *_STRONG],
        coarse=[1, 2, 2.5, 3, 3.5, 4, 5, 8, 50, 1000],
        five=[2, 3, 3.5, 4, 5],
        beyond=(7,),
    ),
    System(
        name="square",
        model="heisenberg",
        shape=(21, 21),
        seed=2,
        region=(8.5, 10.5),
        strengths=[2, 3, 4, 5, 6, 6.5, *steps(7, 12.5, 0.25), 13, 14, 15, 17, 20, 25, 30, 50, 70]
        + _STRONG,
        coarse=[4, 6, 8, 9, 10, 11, 12, 14, 50, 1000],
        five=[6, 8.5, 9.5, 10.5, 14],
    ),
    System(
        name="cubic",
        model="heisenberg",
        shape=(11, 11, 11),
        seed=3,
        region=(18.5, 28.5),
        strengths=[4, 6, 8, 10, 12, 14, 16, 17, *steps(18, 24, 0.5), *steps(25, 30, 1), 28.5]
        + [32, 34, 36, 40, 45, 50, 60, 70, 85, 125, *_STRONG],
        coarse=[10, 14, 18, 20, 22, 24, 26, 30, 100, 1000],
        five=[14, 18.5, 23.5, 28.5, 36],
    ),
    System(
        name="bosons",
        model="bosons",
        shape=(21, 21),
        seed=4,
        samples=800,
        region=(14.5, 25.5),
        cdf_window=(0.03, 0.35),
        strengths=[4, 6, 8, *steps(10, 30, 1), 14.5, 17.5, 19.5, 22.5, 25.5]
        + [32, 34, 36, 40, 45, 50, 60, 70, 85, *_STRONG],
        coarse=[6, 12, 16, 18, 20, 24, 28, 36, 100, 1000],
        five=[10, 14.5, 20, 25.5, 36],
    ),
]
SYSTEMS = {system.name: system for system in _SYSTEMS}


@dataclass(frozen=True, kw_only=True)
class Part:
    """One study. Parts with the same physics share a `folder`, and so their searches.

    `baselines` are the studies that it is compared with, on its own strengths and samples. A part
    that `follows` another runs only if that one finds no transition. `question` names its analysis.
    Its time is noted in the folder `clock`, if that is not its own.
    """

    name: str
    folder: str
    system: System
    seed: int
    strengths: list[float]
    samples: int
    options: dict[str, Any] = field(default_factory=dict)
    baselines: tuple["Part", ...] = ()
    follows: "Part | None" = None
    question: str = "signature"
    clock: str = ""

    @property
    def searches(self) -> int:
        return len(self.strengths) * self.samples * (1 + ("control" in self.options))

    @property
    def description(self) -> str:
        """What tells this plan from another for the same name."""
        strengths = " ".join(f"{strength:g}" for strength in self.strengths)
        options = "".join(f"; {name} {value}" for name, value in self.options.items())
        options = options.replace(str(TIMES), f"to {TIMES[-1]:g}")
        return f"seed {self.seed}; {self.samples} samples; strengths {strengths}{options}"


def parts(size: str) -> dict[str, Part]:
    """In the order in which they run."""

    def by_size(*choices: Any) -> Any:
        return choices[SIZES.index(size)]

    def variant(of: Part, suffix: str, samples: int, *others: Part, **options: Any) -> Part:
        five, coarse = of.system.five, of.system.coarse
        coarse = coarse[:8] if suffix == "paper" else coarse[1:7]
        full = five if suffix == "paper" else [*five, *of.system.beyond]
        shared: dict[str, Any] = {"strengths": by_size(five[::2], coarse, full), "samples": samples}
        baselines = tuple(replace(item, baselines=(), **shared) for item in (of, *others))
        # A smoke test has smaller bases, which must not share a folder with the real ones.
        name, folder = (f"{of.name}_{end}" for end in (suffix, options.get("max_basis", suffix)))
        return replace(of, name=name, folder=folder, options=options, baselines=baselines, **shared)

    found = {
        name: Part(
            name=name,
            folder=name,
            system=system,
            seed=system.seed,
            strengths=by_size(system.five[::2], system.coarse, sorted(system.strengths)),
            samples=by_size(2, 300, system.samples),
        )
        for name, system in SYSTEMS.items()
    }
    main = list(found.values())
    fine = {"strengths": by_size([6, 10, 14], *[[6, 9, 10, 11, 14]] * 2)}
    more = [replace(found["square"], name="square_fine", samples=by_size(2, 1600, 1600), **fine)]
    for part in main:
        name, samples = f"{part.name}_new", by_size(2, 1000, _NEW_SAMPLES)
        new = {"seed": part.seed + _NEW_SEEDS, "strengths": part.system.thirds, "follows": part}
        more.append(replace(part, name=name, folder=name, samples=samples, **new))
    more += [variant(part, "paper", part.samples, method="paper") for part in main]
    for part in main[:2]:
        sizes = by_size((3000, 4000), *[(20_000, 200_000)] * 2)
        large = variant(part, "20000", by_size(2, 100, 400), max_basis=sizes[0])
        huge = variant(part, "200000", by_size(2, 10, 100), large, max_basis=sizes[1])
        more += [large, huge, variant(part, "restarts", by_size(2, 100, 400), restarts=4)]
    controls = [_controls(part, SIZES.index(size)) for part in main]
    more += [item for pair in controls for item in pair[:2]]
    more += [parts[place] for place in (2, 3) for parts in controls]
    return found | {part.name: part for part in more}


def _controls(main: Part, size: int) -> list[Part]:
    """The last two are compared with some of the l-bits of the first."""
    system, free = main.system, {"control": "free"}
    nine = system.multiples(NINE if size else _FOUR[:3])
    four = system.multiples(_FOUR if size else _FOUR[:2])

    def part(
        question: str, folder: str, strengths: list[float], *samples: int, **options: Any
    ) -> Part:
        name, folder = f"{main.name}_{question}", f"{main.name}_{folder}"
        sizes = {"strengths": strengths, "samples": samples[size], "options": options}
        return replace(main, name=name, folder=folder, question=question, clock=name, **sizes)

    def beside(own: Part, *others: Part) -> Part:
        shared = {"strengths": own.strengths, "samples": own.samples, "clock": own.clock}
        return replace(
            own, baselines=tuple(replace(item, **shared) for item in (ceilings, *others))
        )

    # Further rounds would take most of a smoke test's time, to bring a twin's Z down to rounding.
    lbits, end = (free, "") if size else (free | {"rounds": 1}, "_smoke")
    twin = part("twin", f"twin{end}", nine, 2, 300, main.samples, **lbits)
    ceilings = part("ceilings", f"ceilings{end}", nine, 2, 100, 400, **lbits, certify=True)
    dynamics = part("dynamics", "dynamics", four, 2, 10, 100, find="autocorrelation", times=TIMES)
    *smaller, largest = (
        part("settling", f"ceiling_{n}", four, 2, 10, 50, **free, find="certificate", max_basis=n)
        for n in ((100, 400, 1600, 6400) if size == 0 else (1563, 6250, 25_000, 100_000))
    )
    return [ceilings, twin, beside(dynamics), beside(largest, *smaller)]


def default_parts(size: str) -> list[str]:
    if size != "quick":
        return list(parts(size))
    variants = [f"{name}_{suffix}" for name in ("chain", "square") for suffix in ("paper", "20000")]
    return [*SYSTEMS, *variants, "square_fine"]
