"""Sharing a sweep: the protocol among threads, and then real ranks over TCP."""

import json
import queue
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import liouv
from liouv.models import Model
from liouv.study.sharing import Share

# As between two nodes: no shared memory, and no one-sided windows.
TCP = {
    "OMPI_MCA_btl": "tcp,self",
    "OMPI_MCA_btl_tcp_if_include": "127.0.0.0/8",
    "OMPI_MCA_osc": "^sm,ucx,pt2pt",
}


class Queues:
    def __init__(self, inboxes, rank):
        self.inboxes, self.rank, self.size = inboxes, rank, len(inboxes)

    def send(self, rank, kind, value):
        self.inboxes[rank].put([self.rank, kind, value])

    def receive(self):
        return None if self.inboxes[self.rank].empty() else self.inboxes[self.rank].get()

    def all_sent(self):
        return True

    def close(self):
        pass


def shared(groups, count, work):
    """The tasks that each group ran, and the last count that the first one reported."""
    inboxes, reported = [queue.Queue() for _ in range(groups)], [0]

    def run(rank):
        report, taken = reported.append if rank == 0 else lambda done: None, []
        with suppress(InterruptedError), Share(Queues(inboxes, rank), count, report) as share:
            for index in share:
                taken.append(index)
                if work(rank, index):
                    raise InterruptedError
        return taken

    with ThreadPoolExecutor(groups) as pool:
        return list(pool.map(run, range(groups), timeout=120)), reported[-1]


@pytest.mark.parametrize("groups, count", [(2, 0), (2, 1), (2, 9), (3, 2), (5, 43), (20, 130)])
def test_every_task_is_run(groups, count):
    taken, reported = shared(groups, count, lambda rank, index: None)
    every = [index for tasks in taken for index in tasks]
    assert set(every) == set(range(count)) and reported == count
    assert len(every) <= count + groups * min(groups - 1, 12)  # at most one twice for each pair


@pytest.mark.parametrize("groups, stuck", [(2, 0), (4, 0), (4, 3), (20, 0)])
def test_a_group_that_is_stuck_keeps_only_the_task_it_has(groups, stuck):
    count, seen, all_begun = 7 * groups, set(), threading.Event()

    def work(rank, index):
        seen.add(index)
        if len(seen) == count:
            all_begun.set()
        return rank == stuck and not all_begun.wait(60)

    assert len(shared(groups, count, work)[0][stuck]) == 1 and all_begun.is_set()


def test_a_failure_stops_the_other_groups():
    pause = threading.Event()
    taken, _ = shared(4, 40_000, lambda rank, index: rank == 2 or pause.wait(0.001))
    assert sum(map(len, taken)) < 10_000


def test_ranks_over_tcp(processes, tmp_path):
    code = """
        import json, time, warnings, liouv
        from mpi4py import MPI
        from liouv.errors import BasisTooLargeError, FallbackWarning
        from liouv.models import Model

        world, chain, taken = MPI.COMM_WORLD, Model("heisenberg", 21), []
        how = dict(seed=1, max_basis=21, progress=False)

        def stalling(strength, rng):
            taken.append(strength)
            if world.rank:
                warnings.warn(f"on rank {world.rank}", FallbackWarning)
            while world.rank == 0 and liouv.load_study("stalled").counts()["finished"] < 7:
                time.sleep(0.05)
            return chain(strength, rng)

        with warnings.catch_warnings(record=True) as caught:
            liouv.sweep(stalling, [3, 8], 4, "stalled", **how)

        def failing(strength, rng):
            if strength == 5 and world.rank % 2:
                raise KeyError("on one rank of the group")
            return chain(strength, rng)

        liouv.results.DividedOperator.gather = None  # a group leaves its τ divided
        liouv.sweep(failing, [3, 5], 2, "groups", ranks_per_search=2, **how)
        # This solver refuses a search on several ranks, such as a trial on the world.
        liouv.sweep(chain, [3], 4, "alone", solver="scipy", **how)
        liouv.runtime.ranks.memory.shared_pools = lambda: {"host": 150e6}  # enough for two searches
        liouv.sweep(chain, [3], 2, "two", **how)
        try:
            refusal = liouv.sweep(chain, [3], 4, "four", **how)
        except BasisTooLargeError as error:
            refusal = str(error)
        except liouv.errors.RankError:
            pass
        said = [str(item.message) for item in caught if item.category is FallbackWarning]
        said = world.gather(said)
        if world.rank == 0:
            print(json.dumps([len(taken), said, refusal]))
    """
    taken, said, refusal = json.loads(processes.script(code, ranks=4, env=TCP).stdout)
    assert taken == 1 and list(map(len, said)) == [1, 0, 0, 0]
    assert "4 processes share this host's memory" in refusal and not (tmp_path / "four").exists()
    studies = {name: liouv.load_study(tmp_path / name) for name in ("stalled", "groups", "alone")}
    assert studies["groups"].failures()["error"].str.contains("on one rank").tolist() == [True] * 2
    assert liouv.load_study(tmp_path / "two").counts()["finished"] == 2
    serial = liouv.sweep(
        Model("heisenberg", 21), [3, 8], 4, tmp_path / "one", seed=1, max_basis=21, progress=False
    ).table()
    for study, count in zip(studies.values(), (8, 2, 4), strict=True):
        both = study.table().merge(serial, on=["strength", "sample"])
        assert len(both) == count
        assert both["objective_x"].tolist() == pytest.approx(both["objective_y"], rel=0.01)


def test_the_command_prints_once_and_measures_call_liouv_on_their_own_ranks(processes, tmp_path):
    code = """
        import liouv, liouv.cli
        line = "sweep heisenberg --shape 9 --strengths 3,8 --samples 2 --max-basis 9 --out study"
        assert liouv.cli.main(line.split()) == 0
        how = dict(max_basis=9, certify=True, checkpoint=True, store_results=True)
        how["measure"] = {"mine": lambda result: liouv.certify(result, max_basis=9).upper}
        model = liouv.models.Model("heisenberg", 9)
        liouv.sweep(model, [8], 2, "apart", control="free", **how)
        for samples in (1, 2):
            liouv.sweep(model, [8], samples, "shared", ranks_per_search=2, divided=True, **how)
    """
    assert processes.script(code, ranks=2, env=TCP).stdout.count("4 finished") == 1
    assert len(list(tmp_path.glob("study/parts/*.records"))) == 2
    for name in ("apart", "apart/control", "shared"):
        table = (study := liouv.load_study(tmp_path / name)).table()
        assert table["mine"].tolist() == pytest.approx(table["ceiling"].tolist())
        assert study.result(8, 1).objective == table["objective"][1]
