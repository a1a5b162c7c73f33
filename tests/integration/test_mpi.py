"""Each test starts mpiexec, under the time-out of `processes`."""

import json

import pytest

SEARCHES = """
    import json, warnings, numpy as np, liouv
    from mpi4py import MPI
    from liouv import models
    warnings.simplefilter("ignore", liouv.errors.SearchWarning)
    world = MPI.COMM_WORLD
    H = models.heisenberg((9, 9), 10, seed=4)
    small = models.heisenberg(6, 8, seed=1)
    results = {
        "adaptive": liouv.find_lbit(H, max_basis=700),
        "paper": liouv.find_lbit(H, method="paper", expansions=3),
        "estimate": liouv.find_lbit(H, max_basis=700, exact_binarity=False),
        "two strings": liouv.find_lbit(H, max_basis=2),
        "amg": liouv.find_lbit(H, max_basis=100, solver="amg"),
        "sor": liouv.find_lbit(H, max_basis=100, petsc_options={"pc_type": "sor"}),
        "fermions": liouv.find_lbit(models.t_v((5, 5), 15, seed=1), max_basis=200),
        "zero mode": liouv.find_zero_mode(
            models.xyz(12, 0, jy=0.2, jz=0.3, periodic=False),
            anticommutes_with="parity-z", max_basis=100,
        ),
        "unitary": liouv.find_unitary(small, start={"I": 0.5, "Z2": 1j}, max_basis=60),
        "many": liouv.find_lbits(small, [1, 2], max_basis=60).results[1],
    }
    if liouv.runtime.packages.is_installed("sksparse"):
        results["cholmod"] = liouv.find_lbit(H, max_basis=100, solver="cholmod")
    assert {result.ranks for result in results.values()} == {world.size}
    values = {name: result.objective for name, result in results.items()}
    slow = liouv.slow_operators(small, 2, support=2, exclude=[small])
    values["slow"] = slow.commutator_norms[1]
    values["grown slow"] = liouv.slow_operators(H, site=40, max_basis=300).commutator_norms[0]
    terms = results["paper"].operator.largest(100).to_dict()
    with liouv.Matrices(H, list(terms), list(terms.values())) as matrices:
        values["L"] = matrices.liouvillian.norm()
        values["C"] = matrices.commutant.norm()
        ours, rows = matrices.anticommutator.getSizes()[0]
        assert ours < 1.5 * rows / world.size
    assert all(theirs == values for theirs in world.allgather(values))
    if world.rank == 0:
        print(json.dumps(values))
"""


def test_every_search_agrees_on_one_to_three_ranks(processes):
    serial = json.loads(processes.script(SEARCHES).stdout)
    for ranks in (2, 3):
        found = json.loads(processes.script(SEARCHES, ranks=ranks).stdout)
        assert found == pytest.approx(serial, rel=0.01), ranks


def test_sub_communicators_inside_a_host_program(processes):
    code = """
        import petsc4py
        petsc4py.init(["host", "-ksp_type", "bcgs", "-pc_type", "none", "-liouv_ksp_rtol", "0.02"])
        from petsc4py import PETSc
        from mpi4py import MPI
        import liouv
        before = PETSc.Options().getAll()
        ksp = PETSc.KSP().create()
        ksp.setFromOptions()
        world = MPI.COMM_WORLD
        half = world.Split(world.rank // 2)
        H = liouv.models.heisenberg(31, 6, seed=world.rank // 2)
        shared = liouv.find_lbit(H, max_basis=200, comm=PETSc.Comm(half))
        alone = liouv.find_lbit(H, max_basis=200, comm=MPI.COMM_SELF)
        assert (shared.ranks, alone.ranks) == (half.size, 1)
        assert abs(shared.objective / alone.objective - 1) < 0.01
        assert len(set(world.allgather(shared.objective))) == 2
        assert PETSc.Options().getAll() == before and ksp.getType() == "bcgs"
        assert liouv.find_lbit({"Z0": 1, "X0": 0.1}, 0).ranks == 4
    """
    assert processes.script(code, ranks=4).stderr == ""


def test_a_failure_on_one_rank_is_raised_on_all(processes):
    code = """
        import pytest, liouv
        from mpi4py import MPI
        from liouv.linalg.solvers.inverters import AmgInverter
        rank = MPI.COMM_WORLD.rank
        H = liouv.models.heisenberg(31, 6, seed=1)
        with pytest.raises(ValueError, match="Hamiltonian on rank 1 differs"):
            liouv.find_lbit(liouv.models.heisenberg(31, 6, seed=rank))
        with pytest.raises(Exception, match="alpha must be positive"):
            liouv.find_lbit(H, alpha=1 - rank)
        with pytest.raises(Exception, match="division by zero"):
            liouv.find_lbit(H, callback=lambda step: step.index == 2 and 1 / (1 - rank))
        with pytest.raises(ValueError, match="runs on one rank"):
            liouv.find_lbit(H, solver="scipy")
        with pytest.raises(ValueError, match="gmers"):
            liouv.find_lbit(H, petsc_options={"ksp_type": "gmers"})
        with pytest.MonkeyPatch.context() as patch:
            if rank == 1:  # a failure in the middle of PETSc's solve
                patch.setattr(AmgInverter, "__call__", lambda *_: lambda vector: 1 / 0)
            with pytest.raises(Exception, match="division by zero"):
                liouv.find_lbit(H, solver="amg")
        assert liouv.find_lbit(H, max_basis=50).converged
        if rank == 0:
            print("all went on")
        liouv.find_lbit(H, site=0 if rank else 99)
    """
    done = processes.script(code, ranks=2, status=None)
    assert "all went on" in done.stdout, done.stderr
    assert done.returncode != 0 and "does not touch site 99" in done.stderr


def test_the_command_prints_once(processes):
    line = "find heisenberg --shape 31 --strength 6 --max-basis 60"
    done = processes.liouv(line, ranks=2)
    assert done.stdout.count("largest terms") == done.stdout.count("on 2 ranks") == 1
    done = processes.liouv(line + " --site 99", ranks=2, status=2)
    assert done.stderr.count("liouv: error") == 1


def test_many_searches_do_not_grow_memory(processes):
    """In a process of its own, whose heap no earlier test has used."""
    code = """
        import psutil, liouv
        hamiltonian = liouv.Operator({"X0 X1": 0.3, "Z0": 1, "Z1": 2})

        def after(count):
            for _ in range(count):
                liouv.find_lbit(hamiltonian, 0, max_basis=2)
            return psutil.Process().memory_info().rss

        before = after(50)
        print(after(1000) - before)
    """
    assert int(processes.script(code).stdout) < 2e6


def test_viewers_show_the_same_matrices_on_several_ranks(processes):
    code = """
        import pathlib, numpy as np, liouv
        from mpi4py import MPI
        world, H = MPI.COMM_WORLD, liouv.models.heisenberg(9, 6, seed=1)
        options = {"mat_view": "binary:all", "ksp_view": ":ksp"}
        liouv.find_lbit(H, max_basis=30, petsc_options=options)
        if world.rank == 0:
            options = {"mat_view": "binary:one"}
            liouv.find_lbit(H, max_basis=30, petsc_options=options, comm=MPI.COMM_SELF)
            from petsc4py import PETSc
            alone = PETSc.COMM_SELF
            viewers = [PETSc.Viewer().createBinary(name, comm=alone) for name in ("all", "one")]
            for _ in range(6):  # L_H, C_H and L̄_O in two bases, with rows and columns in any order
                found, expected = (PETSc.Mat().create(alone).load(viewer) for viewer in viewers)
                assert found.getSize() == expected.getSize()
                assert np.isclose(found.norm(), expected.norm())
            assert "C_H 2 MPI processes" in pathlib.Path("ksp").read_text()
    """
    processes.script(code, ranks=2)


def test_divided_matrices_equal_the_dense_ones_however_the_columns_are_owned(processes):
    code = """
        import numpy as np
        from scipy import sparse
        from liouv.linalg.assembly.commutant import commutant_of
        from liouv.linalg.assembly.rows import Csr, DividedRows
        from liouv.linalg.solvers.choice import open_backend
        from liouv.runtime.ranks.layout import Layout
        from liouv.runtime.ranks.world import team_of
        team, rng = team_of(None), np.random.default_rng(0)

        def ours(array, layout):
            return array[layout.first : layout.first + layout.owned]

        def check(L, C, dense, layout):
            vector = rng.integers(-9, 9, layout.total).astype(float)
            gram, image = ours(dense.T @ dense, layout), dense[team.rank :: 3] @ vector
            assert np.array_equal(L.apply(ours(vector, layout)), image)
            assert np.array_equal(L.apply_transpose(image), gram @ vector)
            assert np.array_equal(C.apply(ours(vector, layout)), gram @ vector)
            assert np.array_equal(C.rows.to_scipy().toarray(), gram)

        owned = [(61, 0, 70), (64, 64, 64), (1, 500, 3), (0, 2, 0), *rng.integers(0, 99, (20, 3))]
        with team.together(), open_backend("petsc", team, {}) as backend:
            for sizes in owned:
                layout, shape = Layout.of(int(sizes[team.rank]), team), (90, sum(sizes))
                dense = rng.integers(-2, 3, shape) * (rng.random(shape) < rng.random() ** 3) * 0.5
                given = sparse.csr_array(dense[team.rank :: 3])
                rows = Csr(given.indptr.astype("i4"), given.indices.astype("i4"), given.data)
                L = backend.matrix(DividedRows.of(rows, layout), "L")
                C = backend.matrix(commutant_of(L.rows, np.zeros(layout.owned)), "C")
                check(L, C, dense, layout)
                lengths = np.count_nonzero(dense.T @ dense + np.eye(layout.total), axis=1)
                assert np.array_equal(C.rows.row_lengths(), ours(lengths, layout))

                keep = rng.random(layout.total) < 0.7
                keep[0] = True
                kept = np.flatnonzero(ours(keep, layout))
                layout = Layout.of(len(kept), team)
                L, C = backend.cut_down(L, kept, layout), backend.cut_down(C, kept, layout, True)
                check(L, C, dense[:, keep], layout)
                L.close()
                C.close()
    """
    processes.script(code, ranks=3)
