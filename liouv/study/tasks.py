"""Which searches a sweep asks for, without ever listing them all."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from liouv.errors import check_integer, check_real, plain_number
from liouv.search.calls.values import MOST_NUMBERS, numbers_in

MAX_SAMPLES = 2**31 - 1  # a record holds the sample's number in 32 bits


class Task(NamedTuple):
    strength: float
    sample: int


@dataclass(frozen=True, eq=False)
class Tasks:
    """One of the `parts` of a sweep, sample by sample, so that an unfinished study is even.

    Slot j is strength j mod S, with the (j div S)-th of its samples that fall to this part.
    `skipped` lists the slots that are done, or that lie beyond the last sample.
    """

    strengths: list[float]
    samples: int
    part: int
    parts: int
    skipped: np.ndarray = field(repr=False)

    def __len__(self) -> int:
        return len(self.strengths) * -(-self.samples // self.parts) - len(self.skipped)

    def __getitem__(self, index: int) -> Task:
        slot = index + int(np.searchsorted(self._kept_before, index, "right"))
        block, position = divmod(slot, len(self.strengths))
        return Task(self.strengths[position], block * self.parts + self.first_sample(position))

    def __iter__(self) -> Iterator[Task]:
        return map(self.__getitem__, range(len(self)))

    def __contains__(self, task: Any) -> bool:
        """Whether the search falls to this part, be it done or not."""
        strength, sample = task
        if strength not in self._positions or sample >= self.samples:
            return False
        return sample % self.parts == self.first_sample(self._positions[strength])

    def first_sample(self, position: Any) -> Any:
        return (self.part - position * self.samples) % self.parts

    def without(self, done: Iterable[tuple[float, int]]) -> "Tasks":
        slots = [
            sample // self.parts * len(self.strengths) + self._positions[strength]
            for strength, sample in done
            if (strength, sample) in self
        ]
        return replace(self, skipped=np.union1d(self.skipped, np.array(slots, np.int64)))

    @cached_property
    def _positions(self) -> dict[float, int]:
        return {strength: position for position, strength in enumerate(self.strengths)}

    @cached_property
    def _kept_before(self) -> np.ndarray:
        return self.skipped - np.arange(len(self.skipped))


def tasks_of(strengths: Iterable[float] | str, samples: int, part: tuple[int, int] | None) -> Tasks:
    values, samples = parse_strengths(strengths), check_integer("samples", samples, 1)
    if samples > MAX_SAMPLES:
        raise ValueError(f"samples must be at most {MAX_SAMPLES:,}, not {samples:,}")
    try:
        index, count = (0, 1) if part is None else part
    except (TypeError, ValueError):
        raise TypeError(f"part must be a pair (k, n), not {part!r}") from None
    index, count = check_integer("part", index), check_integer("the number of parts", count, 1)
    if index > count or count > MAX_SAMPLES:
        raise ValueError(f"there is no part {index} of {count}")
    tasks = Tasks(values, samples, index % count, count, np.zeros(0, np.int64))
    last = (samples - 1) // count
    beyond = last * count + tasks.first_sample(np.arange(len(values))) >= samples
    return replace(tasks, skipped=last * len(values) + np.flatnonzero(beyond))


def parse_strengths(strengths: Iterable[float] | str) -> list[float]:
    """Distinct and ascending, and rounded so that 0.1 + 0.2 is the strength 0.3."""
    given: Any = strengths
    if isinstance(strengths, str):
        given = numbers_in(strengths, "strength")
    elif plain_number(strengths) is not None:
        given = [strengths]
    values = set()
    for value in given:
        values.add(rounded_strength(value))
        if len(values) > MOST_NUMBERS:
            raise ValueError(f"a sweep takes at most {MOST_NUMBERS:,} strengths")
    if not values:
        raise ValueError("a sweep needs at least one strength")
    return sorted(values)


def rounded_strength(value: float) -> float:
    return float(f"{check_real('a strength', value):.14g}") + 0.0
