"""Searches that leave τ divided, and the matrices behind them, on several ranks."""


def test_no_rank_holds_a_divided_search_whole(processes):
    code = """
        import warnings, numpy as np, pytest, liouv
        from mpi4py import MPI
        from liouv.runtime.ranks.team import MpiTeam
        warnings.simplefilter("ignore")
        H = liouv.models.heisenberg((9, 9), 12, seed=3)
        alone = liouv.find_lbit(H, max_basis=9000, comm=MPI.COMM_SELF)

        def refuse(self):
            raise AssertionError("gathered")

        longest, concatenate = [0], MpiTeam.concatenate

        def watched(self, rows):
            everyone = concatenate(self, rows)
            longest[0] = max(longest[0], len(everyone))
            return everyone

        gather, liouv.DividedOperator.gather = liouv.DividedOperator.gather, refuse
        MpiTeam.concatenate = watched
        from liouv.runtime.ranks import selection
        selection._FEW = 100  # scores are gathered only once so few are left
        result = liouv.find_lbit(H, max_basis=9000, divided=True, checkpoint="run.h5")
        assert longest[0] < 1000
        assert 0.28 < len(result.operator.piece) / result.basis_size < 0.39
        assert result.objective == pytest.approx(alone.objective, rel=1e-6)
        assert liouv.observe(result).overlap == pytest.approx(liouv.observe(alone).overlap)
        assert gather(result.operator).inner(alone.operator) == pytest.approx(1)
    """
    processes.script(code, ranks=3)


def test_a_checkpoint_continues_on_any_number_of_ranks(processes):
    code = """
        import warnings, pytest, liouv
        from mpi4py import MPI
        warnings.simplefilter("ignore")
        world, H = MPI.COMM_WORLD, liouv.models.heisenberg(31, 4, seed=5)
        whole = liouv.find_lbit(H, max_basis=1200, comm=MPI.COMM_SELF)
        for ranks, stop in ((3, 150), (1, 300), (2, 600), (3, 9999)):
            comm = world.Split(world.rank < ranks)
            if world.rank < ranks:
                result = liouv.find_lbit(
                    H, max_basis=1200, comm=comm, checkpoint="run.h5", divided=ranks == 2,
                    callback=lambda step: step.basis_size >= stop - 1,
                )
                assert result.basis_size == pytest.approx(min(stop, 1200), abs=1)
            world.Barrier()
        assert len(result.history) == len(whole.history)
        assert (result.operator - whole.operator).norm() < 1e-7
    """
    processes.script(code, ranks=3)
