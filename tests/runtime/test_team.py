"""The ranks' collectives, and what is built on them alone. None of this needs PETSc."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from liouv.runtime.ranks.selection import best_rows
from liouv.runtime.ranks.team import Team


@given(st.integers(0, 10**6), st.integers(1, 3000), st.booleans())
def test_the_best_rows_are_those_that_a_sort_finds(seed, room, ties):
    rng = np.random.default_rng(seed)
    scores = np.exp(rng.integers(0, 4, 1500) if ties else rng.permutation(1500) / 10 - 70)
    keys, lengths = rng.integers(0, 2**63, 1500).astype(np.uint64), rng.integers(1, 3, 1500)
    expected, left = [], room
    for row in np.lexsort((keys, scores))[::-1]:
        if lengths[row] <= left:
            expected.append(row)
            left -= lengths[row]
    noisy = scores * (1 + 1e-12 * rng.random(1500))
    assert best_rows(noisy, keys, lengths, room, Team()).tolist() == sorted(expected)


def test_collectives_and_divided_figures_on_several_ranks(processes):
    code = """
        import warnings, numpy as np, pytest, liouv
        from mpi4py import MPI
        from liouv.runtime.ranks import team as module
        from liouv.runtime.ranks.selection import best_rows
        from liouv.runtime.ranks.world import team_of
        warnings.simplefilter("ignore")
        module._MESSAGE_BYTES = 1000  # so that every exchange takes several messages
        team, rng = team_of(None), np.random.default_rng(0)
        rows, owners = rng.integers(0, 2**62, (5000, 3)), rng.integers(0, team.size - 1, 5000)
        scores, lengths = np.round(rng.random(5000), 2), rng.integers(1, 3, 5000)
        keys, ours = rows[:, 0].astype(np.uint64), np.arange(team.rank, 5000, team.size)
        with team.together():
            received = team.send(rows[ours], owners[ours])
            assert sorted(received.tolist()) == sorted(rows[owners == team.rank].tolist())
            chosen = ours[best_rows(scores[ours], keys[ours], lengths[ours], 777, team)]
            expected = best_rows(scores, keys, lengths, 777, module.Team())
            assert sorted(team.concatenate(chosen)) == expected.tolist()

        H = liouv.models.heisenberg(21, 4, seed=1)
        alone = {"comm": MPI.COMM_SELF}
        result = liouv.find_lbit(H, max_basis=1500, solver="scipy", **alone)
        for exact in (True, False):
            shared = liouv.evaluate(H, result.operator, exact_binarity=exact)
            own = liouv.evaluate(H, result.operator, exact_binarity=exact, **alone)
            assert shared == pytest.approx(own)
        if team.rank == 0:
            result.save("whole.h5")
        divided = liouv.load("whole.h5", divided=True)
        assert len(divided.operator.piece) == 500 and divided.operator.gather() == result.operator
        divided.save("again.h5")
        assert liouv.load("again.h5").history[3].operator == result.history[3].operator
        with pytest.raises(FileNotFoundError):
            divided.save("no/folder.h5")
        assert divided.operator.norm() == pytest.approx(1)
    """
    processes.script(code, ranks=3)


def test_equal_keys_meet_in_one_bucket_however_small_the_pieces(processes):
    code = """
        import numpy as np
        from liouv.linalg.products import records as module
        from liouv.runtime.ranks.world import team_of
        team, rng = team_of(None), np.random.default_rng(0)
        keys = rng.choice(rng.integers(-2**63, 2**63, 900), 6000)
        whole = np.column_stack([keys, np.arange(6000), rng.integers(0, 99, 6000)])
        ours = np.split(whole, [0, 4000])[team.rank]  # one rank has nothing to send
        module.BUCKET = 100
        with team.together():
            for module._MOST_PIECES, depth in [(4096, 64), (4096, 7), (10, 64), (10, 7)]:
                batches = np.array_split(ours, 2 * team.rank) if team.rank else []
                buckets = list(module.distribute(batches, 3, len(ours), team, depth))
                assert len(buckets) == 20 and max(map(len, buckets)) < 400
                rows = team.concatenate(np.concatenate(buckets))
                assert np.array_equal(rows[np.argsort(rows[:, 1])], whole)
                assert team.sum(sum(len(set(b[:, 0])) for b in buckets)) == len(set(keys))
                first = {row[0]: row[1] for b in buckets for row in b[::-1].tolist()}
                if team.rank == 2:  # within a round, our own records come before the others'
                    early = set(batches[0][:, 0]) & set(first)
                    assert early and all(first[key] >= 4000 for key in early)
                groups = np.concatenate(buckets)[:, 0].view(np.uint64) >> np.uint64(57)
                assert depth == 64 or set(groups % 3) == {team.rank}
    """
    processes.script(code, ranks=3)
