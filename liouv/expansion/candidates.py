"""The best strings outside a basis, by a score of their summed products."""

from collections.abc import Callable, Sequence

import numpy as np

from liouv.algebra.strings import Strings
from liouv.assembly.buckets import Buckets, product_strings, sum_by_key
from liouv.objective.terms import Point, Pull, gathered
from liouv.ranks.team import Team


def best_candidates(
    pulls: Sequence[Pull],
    buckets: Buckets,
    basis: Strings,
    count: int,
    team: Team,
    curvature: Callable[[Strings], np.ndarray] | None = None,
    least_score: float = -np.inf,
) -> Point:
    """The `count` strings with the largest g² / d, and their g; never the identity.

    g is the sum of the `pulls` and d is the `curvature`, or 1.
    """
    known = np.append(basis.fingerprints, np.uint64(0))
    known.sort()
    starts = buckets.offsets(buckets.of(known))
    kept, scores = [Point(basis.take(np.zeros(0)), np.zeros(0))], [np.zeros(0)]
    for number in buckets.ours:
        for found in _sum_bucket(
            pulls,
            number,
            known[starts[number] : starts[number + 1]],
            count if curvature is None else None,
        ):
            score = found.coefficients**2
            if curvature is not None:
                score /= curvature(found.basis)
            rows = np.flatnonzero(score > least_score)
            kept.append(found.take(rows))
            scores.append(score[rows])
        if sum(map(len, scores)) > 2 * count:
            # Scores well below the best so far can no longer make it.
            best, best_scores = _keep_best(Point.join(kept), np.concatenate(scores), count)
            kept, scores = [best], [best_scores]
            least_score = max(least_score, best_scores.min() * (1 - 1e-4) - 1e-300)
    best, best_scores = _keep_best(Point.join(kept), np.concatenate(scores), count)
    return _keep_best(gathered(best, team), np.concatenate(team.gather(best_scores)), count)[0]


def top_rows(scores: np.ndarray, fingerprints: np.ndarray, count: int) -> np.ndarray:
    """The rows of the `count` best scores. Scores equal to rounding are ranked by their string."""
    if len(scores) <= count:
        return np.arange(len(scores))
    cut = np.partition(scores, -count)[-count]
    clear = np.flatnonzero(scores > cut * (1 + 1e-6))
    tied = np.flatnonzero((scores >= cut * (1 - 1e-6)) & (scores <= cut * (1 + 1e-6)))
    return np.append(clear, tied[np.argsort(fingerprints[tied])[: count - len(clear)]])


def _keep_best(point: Point, scores: np.ndarray, count: int) -> tuple[Point, np.ndarray]:
    rows = top_rows(scores, point.basis.fingerprints, count)
    return point.take(rows), scores[rows]


def _sum_bucket(
    pulls: Sequence[Pull], number: int, known: np.ndarray, most: int | None
) -> list[Point]:
    """The new strings of one bucket with their sums; only the `most` largest, if that is given."""
    products = [pull.source.bucket(number) for pull in pulls]
    keys = [known] + [part.keys for part in products]
    values = [np.zeros(len(known))] + [
        part.values(pull.left_values, pull.right_values)
        for pull, part in zip(pulls, products, strict=True)
    ]
    all_keys = np.concatenate(keys)
    first, sums = sum_by_key(all_keys, np.concatenate(values))
    if most is not None:
        new = np.searchsorted(first, len(known))
        rows = new + np.sort(top_rows(sums[new:] ** 2, all_keys[first[new:]], most))
        first, sums = first[rows], sums[rows]
    ends = np.cumsum([len(part) for part in keys])
    cuts = np.searchsorted(first, ends)
    found = []
    for index, (pull, part) in enumerate(zip(pulls, products, strict=True)):
        span = slice(cuts[index], cuts[index + 1])
        entries = first[span] - ends[index]
        strings, signs = product_strings(
            pull.source.left, part.left[entries], pull.source.right, part.right[entries]
        )
        found.append(Point(strings, signs * sums[span]))
    return found
