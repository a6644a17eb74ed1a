"""Run with: mpirun -n 3 python -m pytest --only-mpi tests/on_ranks"""

import shutil

import h5py
import numpy as np
import pytest
from support import SMALL, assert_identical

import mpifvd
from mpifvd.ranks.world import connect

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.fixture
def folder(tmp_path):
    return connect().share(tmp_path)


@pytest.mark.parametrize("trajectories", [1, 12])
def test_every_rank_gets_the_table_of_a_lone_process(folder, tmp_path, trajectories):
    settings = SMALL | {"ensemble.trajectories": trajectories, "output.snapshots": 2}
    together = mpifvd.run(settings, output=folder / "together.h5")
    alone = mpifvd.run(settings, output=tmp_path / "alone.h5", mpi=False)
    assert together.rates == alone.rates
    if connect().rank == 0:
        assert_identical(together.path, alone.path)


def test_every_rank_reads_some_traces_for_the_analysis(folder, tmp_path, monkeypatch):
    from mpifvd.store.shares import Share

    settings, answers, answer = SMALL | {"ensemble.trajectories": 60}, [], Share.answer
    alone = mpifvd.run(settings, output=tmp_path / "alone.h5", mpi=False)
    monkeypatch.setattr("mpifvd.store.rows.PIECE_BYTES", 1000)
    monkeypatch.setattr(Share, "answer", lambda self: answers.append(answer(self)) or answers[-1])
    together = mpifvd.run(settings, output=folder / "together.h5")
    assert together.rates == alone.rates
    assert all(connect().gather(bool(answers) and all(answers))[1:])
    if connect().rank == 0:
        assert_identical(together.path, alone.path)


@pytest.mark.filterwarnings("ignore:.*is damaged")
def test_a_damaged_row_in_another_ranks_share_is_found_and_redone(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("mpifvd.store.rows.PIECE_BYTES", 1000)
    path = mpifvd.run(SMALL, output=folder / "together.h5").path
    if connect().rank == 0:
        shutil.copy(path, tmp_path / "sound.h5")
        with h5py.File(path, "r+") as file:
            file["ensembles/001/cos_phase"][11, 0] *= -1
    assert mpifvd.run(SMALL, output=path).finished
    if connect().rank == 0:
        assert_identical(path, tmp_path / "sound.h5")


def test_a_value_longer_than_one_message_is_shared_whole(monkeypatch):
    monkeypatch.setattr("mpifvd.ranks.world._LONGEST_MESSAGE", 1000)
    grid = np.arange(3000.0).reshape(30, 100)
    arrays = [grid, grid.T, grid[::2, ::3], grid[:0], grid * 1j]
    world = connect()
    text, shared = world.share(None if world.rank else ("x" * 5000, arrays))
    assert text == "x" * 5000
    assert all(np.array_equal(*pair) for pair in zip(shared, arrays, strict=True))
    assert shared[1].flags.f_contiguous


def test_every_rank_gets_the_input_error(folder):
    with pytest.raises(mpifvd.InputError, match=r"physics\.lambda"):
        mpifvd.run(SMALL | {"physics.lambda": 0.5}, output=folder / "never.h5")
    assert not list(folder.iterdir())


def test_every_rank_does_some_of_the_work(folder, monkeypatch):
    from mpifvd.simulation.base import BaseSimulation

    mine, original = [], BaseSimulation.initial_field
    monkeypatch.setattr(
        BaseSimulation,
        "initial_field",
        lambda self, i: mine.append((self.case.nbar, i)) or original(self, i),
    )
    mpifvd.run(SMALL, output=folder / "shared.h5")
    shares = connect().gather(mine)
    assert all(shares)
    assert sorted(task for share in shares for task in share) == [
        (nbar, index) for nbar in (4, 8) for index in range(12)
    ]


def test_the_callers_own_messages_are_left_alone(folder):
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    request = world.isend(world.rank, (world.rank + 1) % world.size)
    assert mpifvd.run(SMALL, output=folder / "quiet.h5").finished
    assert world.recv() == (world.rank - 1) % world.size
    request.wait()
