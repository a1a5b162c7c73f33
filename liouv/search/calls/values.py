"""The arguments that describe one search, as people type them and as studies keep them."""

import math
import os
import re
from collections.abc import Callable
from typing import Any

from liouv.errors import check_choice
from liouv.io import read_operator
from liouv.lattice.conversion import as_lattice
from liouv.lattice.geometry import fingerprint
from liouv.search.calls import penalties
from liouv.search.calls.inputs import (
    basis_operator,
    checked_quasienergy,
    checksum,
    operator_or_label,
)
from liouv.search.driver.options import Option, group_of_options, option, options_of, switch
from liouv.search.driver.options import whole_number as whole_number

MOST_NUMBERS = 10**5  # in a range


def site_or_place(text: str) -> int | tuple[int, ...]:
    numbers = tuple(whole_number(word) for word in text.strip("()[] ").split(","))
    return numbers if len(numbers) > 1 else numbers[0]


def number_with_pi(text: str) -> float:
    """A number, or a multiple of π such as 0.9pi or -pi/2."""
    match = re.fullmatch(
        r"\s*([-+]?)([0-9.]*(?:e[-+]?[0-9]+)?)\s*\*?\s*(?:pi|π)(?:/([0-9.]+))?\s*", text.lower()
    )
    if match is None or not float(match[3] or 1):
        return float(text)
    return float(match[1] + (match[2] or "1")) * math.pi / float(match[3] or 1)


def numbers_in(text: str, what: str = "time") -> list[float]:
    """From numbers and ranges FIRST:LAST:STEP, which include both ends."""
    numbers: list[float] = []
    for word in re.split(r"[,\s]+", re.sub(r"\s*:\s*", ":", text.strip().strip(", "))):
        numbers += _range(word, what)
        if len(numbers) > 10 * MOST_NUMBERS:
            raise ValueError(f"there may be at most {MOST_NUMBERS:,} {what}s")
    return numbers


def _range(word: str, what: str) -> list[float]:
    try:
        numbers = [number_with_pi(text) for text in word.split(":")]
        if len(numbers) == 1:
            return numbers
        first, last, step = numbers
        count = math.floor((last - first) / step + 1e-9) + 1
    except (ValueError, ArithmeticError):
        raise ValueError(f"{word!r} is neither a {what} nor a range FIRST:LAST:STEP") from None
    if count < 1:
        raise ValueError(f"the range {word!r} holds no {what}: its step leads away from {last:g}")
    if count > MOST_NUMBERS:
        raise ValueError(
            f"the range {word!r} holds {count:,} {what}s, and the limit is "
            f"{MOST_NUMBERS:,}; take a larger step"
        )
    return [first + k * step for k in range(count)]


def label_or_digest(value: Any) -> str:
    return value if isinstance(value, str) else checksum(operator_or_label(value))


def unless_label(value: Any) -> Any:
    return None if isinstance(value, str) else operator_or_label(value)


def label_or_file(text: str) -> Any:
    return read_operator(text) if os.path.exists(text) or "." in text else text


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _penalty(text: str) -> penalties.Penalty:
    kinds: dict[str, Callable[..., penalties.Penalty]] = {
        kind.__name__.lower(): kind for kind in penalties.Penalty.__subclasses__()
    }
    if not (match := re.fullmatch(r"\s*(\w+):(.+?)(?::\s*([-+.0-9][^:]*))?", text)):
        raise ValueError(f"{text!r} is not KIND:OPERATOR:WEIGHT, as in 'commutes:Z0 Z1:2'")
    kind = kinds[check_choice("penalty", match[1].lower(), kinds)]
    return kind(label_or_file(match[2].strip()), float(match[3] or 1))


def _checked_callback(name: str, value: Any) -> Any:
    if not callable(value):
        raise TypeError(f"{name} must be a function of an expansion, not {value!r}")
    return value


def one_operator(help: str) -> Option:
    """An operator or a label. Its flag also takes a file."""
    return Option(help, parse=label_or_file, describe=label_or_digest, keep=unless_label)


def several_operators(help: str, **more: Any) -> Option:
    return Option(
        help,
        describe=lambda values: list(map(label_or_digest, as_list(values))) or None,
        keep=lambda values: tuple(
            value if isinstance(value, str) else operator_or_label(value)
            for value in as_list(values)
        ),
        **more,
    )


SITE = Option(
    "A site's number, or its place such as (x, y); by default the lattice's centre. It stands for "
    "its spin along `axis`, or for 2n - 1.",
    parse=site_or_place,
)
START = one_operator("Start from this operator or label, such as 'Z3 Z4', in place of a site.")
REFERENCE = one_operator(
    "A is this Hermitian operator or label in place of a site's spin, traceless and normalised."
)


@group_of_options
class Circumstances:
    """The shared arguments that are no plain values, and so not among a result's `parameters`."""

    quasienergy: int | str | None = option(
        'For a circuit U: 0 is about U†τU = τ, and "pi" about U†τU = -τ. By default the search '
        "takes the one that suits its start.",
        lambda _, value: checked_quasienergy(value),
        checked_quasienergy,
    )
    basis: Any = option(
        "Labels to put in the first basis.",
        lambda _, value: basis_operator(value),
        describe=checksum,
        keep=lambda basis: basis,
    )
    penalties: Any = option(
        "Further terms of Z: a list of `Commutes`, `Anticommutes` and `Orthogonal`. The flag takes "
        "one of those names; a label, a parity or a file; and a weight, by default 1.",
        lambda _, value: tuple(penalties.named(value).values()),
        lambda texts: list(map(_penalty, texts)),
        "KIND:OPERATOR:WEIGHT",
        repeated=True,
        describe=lambda value: penalties.described(penalties.named(value)) or None,
        keep=lambda value: value or None,
    )
    lattice: Any = option(
        "The geometry: a `Lattice` or a networkx graph. A model's Hamiltonian brings its own.",
        lambda _, value: as_lattice(value),
        describe=fingerprint,
        keep=lambda lattice: lattice,
    )
    callback: Callable[[Any], Any] | None = option(
        "Called with each entry of the history, on every rank that gives one. Returning True stops "
        "the search.",
        _checked_callback,
        describe=lambda _: "given",
    )
    comm: Any = option(
        "The mpi4py or PETSc communicator that shares the search. By default the world."
    )
    checkpoint: Any = option(
        "A file that is rewritten after each basis. If it exists, the search continues it."
    )
    resume: Any = option(
        "A result of this function, or its file, to grow further. What defines it is inherited."
    )
    divided: bool = switch(
        "Leave the operators divided over the ranks, as `DividedOperator`, so that no rank holds "
        "all of one.",
        default=False,
    )


CIRCUMSTANCES = options_of(Circumstances)
