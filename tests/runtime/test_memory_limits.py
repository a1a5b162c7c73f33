import resource
import types

import psutil
import pytest

import liouv
from liouv.errors import BasisTooLargeError
from liouv.runtime.ranks import memory, memory_limits
from liouv.runtime.ranks.memory import available_bytes, sharing_host
from liouv.runtime.ranks.team import Team
from liouv.search.driver.budgets import Budgets
from liouv.search.driver.memory import MemoryModel
from liouv.search.objective.terms import Footprint

MB = 10**6
HOST = 64_000 * MB


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Writes the files of a machine with 64 GB free, in the place of /proc and /sys."""
    monkeypatch.setattr(
        psutil, "virtual_memory", lambda: types.SimpleNamespace(available=HOST, total=HOST)
    )
    monkeypatch.setattr(memory_limits, "_PROC", tmp_path)

    def write(memberships, mounts, **groups):
        (tmp_path / "cgroup").write_text(memberships)
        (tmp_path / "mountinfo").write_text(
            "22 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw\n" + mounts.format(tmp_path)
        )
        for group, files in groups.items():
            folder = tmp_path.joinpath(*group.split("_"))
            folder.mkdir(parents=True, exist_ok=True)
            for name, text in files.items():
                (folder / f"memory.{name}").write_text(f"{text}\n")

    return write


def slurm_version_2(machine, **job):
    stat = f"anon {200 * MB}\nfile {700 * MB}\nshmem {100 * MB}\n"
    stat += f"inactive_file {400 * MB}\nactive_file {200 * MB}"
    machine(
        "0::/job/step/task\n",
        "30 22 0:26 / {}/sys rw shared:4 - cgroup2 cgroup2 rw\n",
        sys_job={"max": 1000 * MB, "high": "max", "current": 900 * MB, "stat": stat} | job,
        sys_job_step={"max": "max", "current": 900 * MB, "stat": stat},
        sys_job_step_task={"max": "max", "current": 50 * MB, "stat": ""},
    )


@pytest.mark.parametrize(
    "job, free",
    [({}, 700), ({"high": 800 * MB}, 500), ({"max": 100 * MB}, 0), ({"max": "max"}, HOST / MB)],
)
def test_a_parent_group_limits_us_and_its_page_cache_is_free(machine, job, free):
    slurm_version_2(machine, **job)
    assert available_bytes(Team()) == free * MB


@pytest.mark.parametrize("root, top", [("/", "sys_slurm_job"), ("/slurm/job", "sys")])
def test_version_1_on_a_host_and_in_a_container(machine, root, top):
    stat = f"inactive_file 0\ntotal_inactive_file {300 * MB}\ntotal_active_file {100 * MB}"
    machine(
        "5:cpu,cpuacct:/elsewhere\n4:memory:/slurm/job/step\n0::/\n",
        "33 32 0:30 / {0}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
        f"36 32 0:33 {root} {{0}}/sys rw - cgroup cgroup rw,memory\n"
        "42 32 0:39 / {0}/unified rw - cgroup2 cgroup2 rw\n",
        **{
            top: {"limit_in_bytes": 2000 * MB, "usage_in_bytes": 1500 * MB, "stat": stat},
            f"{top}_step": {"limit_in_bytes": 9223372036854771712, "usage_in_bytes": 0},
        },
    )
    assert available_bytes(Team()) == 900 * MB


def test_version_1_tells_the_limit_of_a_parent_that_a_container_cannot_see(machine):
    stat = f"hierarchical_memory_limit {300 * MB}\ntotal_inactive_file {10 * MB}"
    machine(
        "4:memory:/batch/box\n",
        "30 20 0:25 /batch/box {}/sys ro - cgroup cgroup rw,memory\n",
        sys={"limit_in_bytes": 2**63 - 4096, "usage_in_bytes": 100 * MB, "stat": stat},
    )
    assert available_bytes(Team()) == 210 * MB


def test_a_search_too_large_for_its_group_is_refused(machine):
    slurm_version_2(machine, max=450 * MB)
    H = liouv.models.heisenberg((15, 15), 12, seed=1)
    with pytest.raises(BasisTooLargeError):
        liouv.find_lbit(H, max_basis=1_000_000, callback=lambda _: True)


ONLY_LINUX = pytest.mark.skipif(not psutil.LINUX, reason="macOS enforces no ulimit on memory")


@ONLY_LINUX
@pytest.mark.parametrize("kind, figure", [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_ulimit_is_honoured_and_belongs_to_each_process(machine, kind, figure):
    kind = getattr(resource, kind)
    limits = resource.getrlimit(kind)
    held = getattr(psutil.Process().memory_info(), figure)
    resource.setrlimit(kind, (held + 300 * MB, limits[1]))
    try:
        with sharing_host(4):
            free = available_bytes(Team())
    finally:
        resource.setrlimit(kind, limits)
    assert 200 * MB < free < 270 * MB  # less than all, for pages that are only reserved


@ONLY_LINUX
def test_a_search_with_a_budget_stops_short_of_ulimit(processes):
    code = """
        import resource, psutil, liouv
        H = liouv.models.heisenberg((15, 15), 12, seed=7)
        liouv.find_lbit(H, max_basis=300, exact_binarity=False)
        limit = psutil.Process().memory_info().vms + 130_000_000
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        result = liouv.find_lbit(H, time_budget=1000)
        assert result.stop_reason == "memory" and result.basis_size > 4000
    """
    processes.script(code)


class Ranks(Team):
    """A team whose other ranks report what we do, but on the given hosts and groups."""

    def __init__(self, *places):
        self.places, self.size = places, len(places)

    def gather(self, report):
        if not isinstance(report, list):
            return [report] * self.size
        us = report[0][0]  # the first place is ours, and the others are named after it
        return [
            [
                (us if host == "a" else host, name if name == "host" or group == "a" else group)
                for _, name in report
            ]
            for host, group in self.places
        ]


def test_ranks_share_the_memory_of_their_host(machine):
    assert available_bytes(Ranks("aa", "aa", "aa", "aa")) == HOST
    assert available_bytes(Ranks("aa", "aa", "ba", "ba")) == 2 * HOST
    assert available_bytes(Ranks("aa", "aa", "aa", "ba")) == pytest.approx(4 * HOST / 3)


def test_ranks_share_a_group_only_if_they_are_in_it(machine):
    slurm_version_2(machine)
    assert available_bytes(Ranks("aa", "aa")) == 700 * MB
    assert available_bytes(Ranks("aa", "ab")) == 1400 * MB


def test_searches_side_by_side_share_their_host(machine):
    with sharing_host(8):
        assert available_bytes(Team()) == HOST / 8
        assert available_bytes(Ranks("aa", "aa")) == HOST / 4
    assert available_bytes(Team()) == HOST
    with pytest.raises(ValueError, match="processes"), memory.sharing_host(0):
        pass


def test_the_pairs_that_lift_a_floor_keep_within_every_limit(monkeypatch):
    model = MemoryModel([Footprint(2160, 80)], peak_factor=1.4, orbit_size=2, ranks=1)

    def most(size, free=1e15, deadline=None):
        monkeypatch.setattr("liouv.search.driver.budgets.available_bytes", lambda team: free)
        budgets, pairs = Budgets(Team(), model, deadline, None), 1e5
        while (more := budgets.more_pairs(pairs, size)) > pairs:
            pairs = more
        return pairs

    assert most(2000) == most(10**6, deadline=1e9) == 1e7
    assert most(10**6) == 400 * 10**6
    assert most(10**6, free=model.needed(10**6) + 2e9) == pytest.approx(2e9 / 80)
    assert most(10**6, free=model.needed(10**6)) == 1e7
    assert 1e7 < most(10**8) < 2**31


def test_processes_share_what_slurm_granted(machine, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "8192")
    with sharing_host(4):
        held = psutil.Process().memory_info().rss
        assert available_bytes(Team()) == pytest.approx(2**31 - held, abs=20 * MB)
