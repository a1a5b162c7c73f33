"""The flow of a circuit in Pauli strings, period by period.

One period is recorded, and replayed for all the others. What leaves the basis is lost. A replay is
one chain of sums, so every rank does all of it.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from liouv.algebra.combination import Combination
from liouv.algebra.operator import Operator
from liouv.algebra.propagation import KEY, VALUE, Blocks, Program
from liouv.algebra.recording import Recording, Replay, recorded
from liouv.circuits.circuit import Circuit, blocks_of
from liouv.linalg.assembly.basis import Basis
from liouv.linalg.solvers.backend import Backend
from liouv.linalg.symmetry.orbits import Orbits
from liouv.linalg.transport import gathered, our_part
from liouv.runtime.ranks.selection import best_rows
from liouv.runtime.ranks.team import Team
from liouv.search.kinds.dynamics.flow import Candidates, Curves, Flow, Projection
from liouv.search.kinds.dynamics.noise import Noise
from liouv.search.objective.numbering import Numbering
from liouv.search.objective.terms import Footprint
from liouv.search.objective.units import coupling_scale

# These were chosen on other samples than those that the benchmarks report.
_HORIZON = 60  # periods for which strings are chosen
_LIGHT_SHARE = 0.1  # of the strings, that lie below what counts as a light one
_FLOOR = 0.2  # of a light string's weight: within a period, a string that gets less is left out
_LEAST_WEIGHT = 1e-18
_ROUNDING = 1e-13  # of the weight, in one period
_ROWS_PER_STRING, _LEAST_ROWS = 12, 50_000  # that a recording may hold at a time
_BYTES_PER_STRING = 6000


class PeriodFlow(Flow):
    """O → U† N(O) U, where N is the adjoint of the `noise` that follows a period."""

    orbits = Orbits()
    rounds = 1
    products_per_time = 1.0
    seconds_per_string = 5e-7
    safety = (1.5, 0.7)

    def __init__(
        self, circuit: Circuit, numbering: Numbering, noise: Noise | None, ranks: int
    ) -> None:
        self._numbering, self.site_count = numbering, len(numbering.sites)
        self.coupling, self.horizon = coupling_scale(circuit, "largest"), _HORIZON
        self.footprint = Footprint(bytes=ranks * _BYTES_PER_STRING, entries=1, rows=1)
        self.gates = self.period = blocks_of(circuit, numbering.sites).inverse()
        if noise is not None:
            self.period = _after(noise.channels(), self.gates)

    def encode(self, operator: Operator) -> Combination:
        return self._numbering.encode(operator)

    def check_times(self, times: np.ndarray) -> None:
        if len(wrong := times[(times < 0) | (times != times.round())]):
            raise ValueError(f"a circuit's times count whole periods from 0, unlike {wrong[0]}")

    def grid(self, latest: float, count: int) -> np.ndarray:
        return super().grid(latest, count).round()

    def project(self, basis: Basis, weights: np.ndarray, backend: Backend) -> Projection:
        return _Periods(self, basis, weights)

    def candidates(
        self, weighted: Combination, known: np.ndarray, room: int, team: Team
    ) -> Candidates:
        """The floor falls until the strings that arrive outside the basis fill the room."""
        whole, keys = gathered(weighted, team), team.concatenate(known.view(np.int64))
        reached = whole.take(np.flatnonzero(whole.coefficients))
        for share in (1, 0.1, 1e-2, 1e-4, 1e-8, 0):
            program, (_, rows, dropped) = _recording(self.period, reached, share, room)
            rows = rows[~np.isin(rows[:, KEY].view(np.int64) & ~1, keys)]
            if len(rows) >= room or not dropped:
                break
        weights = rows[:, VALUE].view(float).copy()
        best = best_rows(weights, rows[:, KEY].copy(), np.ones(len(rows), np.int8), room, Team())
        ours = our_part(program.operator_of(rows[best]), team)
        # A string that has not been reached may lead out of the basis later.
        offered = len(rows) if len(rows) or dropped else len(whole) - len(reached)
        return Candidates(ours, offered, weights.sum() + dropped)


class _Periods(Projection):
    """The opposite edge gives back what is lost, by scaling up what is left."""

    _replay: Replay | None  # it is recorded when it is first needed

    def __init__(self, flow: PeriodFlow, basis: Basis, weights: np.ndarray) -> None:
        self._flow, self._team = flow, basis.team
        self.cut_down(np.arange(len(weights)), basis, weights)

    def weights(self, probes: sparse.csr_array, time: float) -> np.ndarray:
        count = math.ceil(time)
        total = np.zeros(probes.shape[1])
        for vector in self._periods(probes, count):
            total += vector[self._ours] ** 2
        return total / (count + 1)

    def curves(self, probes: sparse.csr_array, times: np.ndarray, reach: float) -> Curves:
        self._values, self._shares = self._followed(probes, math.ceil(reach))
        return Curves(self._values[:, times.astype(int)], self._values[0].copy())

    def opposite(self, probes: sparse.csr_array, times: np.ndarray) -> Curves:
        kept = np.cumprod(np.append(1, self._shares))
        values = self._values / np.sqrt(np.maximum(kept, 1e-200))
        return Curves(values[:, times.astype(int)], values[0].copy())

    def cut_down(self, kept: np.ndarray, basis: Basis, weights: np.ndarray) -> None:
        self._whole = gathered(Combination(basis.strings, weights), self._team)
        self._ours = slice(basis.layout.first, basis.layout.first + len(kept))
        self._share, self._replay = 1.0, None

    def made_exact(self, probes: sparse.csr_array, time: float) -> bool:
        self._share, self._replay = 0.0, None
        return bool(np.all(self._followed(probes, math.ceil(time))[1] > 1 - _ROUNDING))

    def close(self) -> None:
        self._replay = None

    def _followed(self, probes: sparse.csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The probes' values, and the share of the weight that each period keeps in the basis.

        What the noise takes is no loss, so that share is then measured with the gates alone.
        """
        flow, rows, squares, kept = self._flow, [], [], []
        noiseless = None if flow.gates is flow.period else self._replay_of(flow.gates)
        for vector in self._periods(probes, count):
            rows.append(probes @ vector[self._ours])
            squares.append(vector @ vector)
            if noiseless is not None:
                kept.append(np.sum(noiseless(vector) ** 2))
        before, after = np.array(squares[:-1]), np.array(kept[:-1] if noiseless else squares[1:])
        shares = np.divide(after, before, out=np.ones(count), where=before > 1e-200)
        return self._team.sum(np.array(rows)).T, shares

    def _periods(self, probes: sparse.csr_array, count: int) -> Iterator[np.ndarray]:
        """All of A, at the start and after each of so many periods."""
        self._replay = replay = self._replay or self._replay_of(self._flow.period)
        vector = self._team.concatenate(probes[[0]].toarray()[0])
        yield vector
        for _ in range(count):
            vector = replay(vector)
            yield vector
        self._flow.products += count

    def _replay_of(self, blocks: Blocks) -> Replay:
        recording = _recording(blocks, self._whole, self._share)[1]
        return recording.replay_on(self._whole.strings.fingerprints)


def _recording(
    blocks: Blocks, weighted: Combination, share: float, room: int = 0
) -> tuple[Program, Recording]:
    """At a `share` of the usual floor, and with `room` for so many more strings."""
    strings, weights = weighted.strings, weighted.coefficients
    light = max(np.quantile(weights[weights > 0], _LIGHT_SHARE, method="lower"), _LEAST_WEIGHT)
    program = Program.of(blocks, strings.sites)
    rows = program.rows_of(Combination(strings, np.maximum(weights, light)))
    most = _LEAST_ROWS + _ROWS_PER_STRING * (len(rows) + room)
    return program, recorded(program, rows, share * _FLOOR * light, most)


def _after(channels: np.ndarray, blocks: Blocks) -> Blocks:
    """The `blocks`, with each site's channel before the first that acts there."""
    matrices, waiting = blocks.matrices.copy(), dict(enumerate(channels))
    for block, (first, second) in enumerate(blocks.sites.tolist()):
        before = np.kron(waiting.pop(second, np.eye(4)), waiting.pop(first, np.eye(4)))
        matrices[block] = before @ matrices[block]
    return Blocks(blocks.sites, matrices)
