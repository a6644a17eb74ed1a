"""How jobs are handed out, on simulated clocks, and how a batch is written."""

from contextlib import ExitStack
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from simulated_ranks import on_threads, simulate
from support import SMALL, assert_identical

import mpifvd
from mpifvd.ranks.leader import Leader
from mpifvd.ranks.stopping import Stop
from mpifvd.ranks.worker import period_on, work
from mpifvd.simulation.outputs import Piece
from mpifvd.store.checkpoints import Checkpoints
from mpifvd.store.rows import Row, Tally, damaged_rows
from mpifvd.store.writer import FlagWriter, is_on_nfs, writing
from mpifvd.study.history import processor
from mpifvd.study.jobs import Jobs
from mpifvd.study.plan import Task
from mpifvd.study.prepare import outline
from mpifvd.study.result_file import ResultFile

PERIOD = period_on(8)


@settings(max_examples=30)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1e-3, 0.05, 0.2, 0.6, 9]), st.integers(1, 40)),
        min_size=1,
        max_size=4,
    ),
    st.integers(1, 6),
    st.sampled_from([0, 0.01, 1]),
)
def test_every_job_is_flagged_once_it_has_finished_whatever_their_lengths(runs, ranks, delay):
    seconds = np.repeat(*zip(*runs, strict=True))
    timeline = simulate(seconds, np.ones(ranks), delay=delay, slice_seconds=0.2)
    assert np.isfinite(timeline.flagged).all()
    assert np.all(timeline.flagged >= timeline.finished)


def test_short_jobs_need_few_reports_and_never_wait_for_an_answer():
    seconds = np.random.default_rng(0).exponential(0.004, 20000)
    timeline = simulate(seconds, np.ones(8), delay=0.02)
    assert timeline.reports < len(seconds) / 40
    # Waiting for each answer would add 8%, and an uneven end up to 5%.
    assert timeline.flagged.max() < 1.025 * seconds.sum() / 8


def test_jobs_that_wait_behind_a_long_one_go_to_other_ranks_and_are_flagged_within_seconds():
    seconds = np.full(4000, 0.01)
    seconds[[500, 1500]] = 30
    timeline = simulate(seconds, np.ones(8))
    assert timeline.finished[seconds < 1].max() < 8
    assert np.max(timeline.flagged - timeline.finished) < 6 * PERIOD


def test_a_rank_returns_its_batch_when_the_jobs_turn_slower():
    seconds = np.repeat([0.001, 0.2], [4000, 2000])
    timeline = simulate(seconds, np.ones(2), slice_seconds=0.2)
    lost_to_a_kill = [
        seconds[(timeline.finished <= now) & (now < timeline.flagged)].sum() / 2
        for now in np.arange(0, 60, PERIOD)
    ]
    assert max(lost_to_a_kill) < 12 * PERIOD


def test_long_jobs_start_one_at_a_time_in_their_order():
    seconds = np.random.default_rng(1).uniform(5, 50, 60)
    timeline = simulate(seconds, np.ones(8), slice_seconds=1)
    assert np.all(np.diff(timeline.finished - seconds) > -1e-9)
    assert timeline.reports <= 2 * len(seconds)


def test_ranks_that_wait_for_large_sends_to_each_other_get_them_all_in_order():
    def exchange(world):
        for number in range(3):
            world.send((world.rank, number, bytes(10**5)), 1 - world.rank)
            world.flush()
        return [world.receive()[:2] for _ in range(3)]

    assert on_threads(2, exchange) == [[(sender, n) for n in range(3)] for sender in (1, 0)]


@pytest.mark.filterwarnings("error:.*is damaged")
def test_many_saved_states_resume_although_large_sends_wait_for_their_receivers(monkeypatch):
    monkeypatch.setattr("mpifvd.ranks.worker._REPORT_BYTES", 0)  # Busy ranks report too.
    many = SMALL | {"initial.nbar": 30, "ensemble.trajectories": 60, "output.snapshots": 60}
    path = mpifvd.run(many, walltime=1e-9, mpi=False).path
    study = outline(many)
    jobs, identity = Jobs(study.plan), study.plan.cases[0].identity
    with Checkpoints(path, ResultFile(study).fingerprints) as checkpoints, writing(path) as writer:
        for index in range(60):
            job, tally = jobs.start(Task(0, index)), Tally(jobs.outputs, index, None)
            job.advance(5)
            tally.add(pieces := job.take_pieces())
            writer.write([Row(0, index, pieces, {})])
            checkpoints.add((identity, index), job.save() | tally.save())
        checkpoints.commit()

    def resume(world):
        if world.rank:
            return work(world, Jobs(study.plan), None, Stop())
        with ExitStack() as stack:
            leader = Leader(study, world, Stop(), stack)
            leader.prepare({}, parallel=False, processors=[processor()])
            leader.coordinate(stack.enter_context(writing(path)), None)
            return leader.remaining

    assert on_threads(4, resume, delay=0.02)[0] == 0
    assert_identical(
        mpifvd.run(many, mpi=False).path, mpifvd.run(many, output="u.h5", mpi=False).path
    )


@pytest.fixture
def blank():
    settings = SMALL | {"output.snapshots": 2}
    return mpifvd.run(settings, walltime=1e-9, mpi=False).path


@given(st.lists(st.integers(1, 4), max_size=3), st.sampled_from([1, 5000, 2**24]))
@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
def test_a_row_lands_where_hdf5_finds_it_however_it_is_cut_and_paused(
    blank, monkeypatch, lengths, piece_bytes
):
    monkeypatch.setattr("mpifvd.store.rows.PIECE_BYTES", piece_bytes)
    outputs, saved, start = outline(SMALL | {"output.snapshots": 2}).plan.outputs(), None, 0
    frames = np.arange(12 * 2 * 128).reshape(12, 2, 128) * (1 + 1j)
    with writing(blank) as writer, FlagWriter(writer) as flags:
        for length in lengths:
            tally = Tally(outputs, 1, saved)
            tally.add(pieces := [Piece("snapshots/psi", start, frames[start : start + length])])
            writer.write([Row(1, 1, pieces, {})])
            saved, start = tally.save(), start + length
        writer.write([Row(1, 1, [], Tally(outputs, 1, saved).ends())])
        flags.waiting.append((1, 1))
        flags.commit()
    with h5py.File(blank) as file:
        group = file["ensembles/001"]
        assert np.array_equal(group["snapshots/psi"][1, :start], frames[:start])
        assert np.isnan(group["snapshots/psi"][1, start:].view("f4")).all()
        assert np.flatnonzero(group["done"]).tolist() == [1]
        assert damaged_rows(group, "snapshots/psi", np.arange(2)).tolist() == [0]


def test_the_nearest_mount_decides_whether_a_file_is_on_nfs(monkeypatch, tmp_path):
    kinds = {"/": "ext4", tmp_path / "home": "nfs4", tmp_path / "home/fast": "lustre"}
    mounts = [SimpleNamespace(mountpoint=str(place), fstype=kind) for place, kind in kinds.items()]
    monkeypatch.setattr("psutil.disk_partitions", lambda all: mounts * all)
    (tmp_path / "link").symlink_to(tmp_path / "home/me")
    found = [is_on_nfs(tmp_path / at / "r.h5") for at in ("home/me", "link", "home/fast", "homely")]
    assert found == [True, True, False, False]


@pytest.mark.parametrize(
    ("index", "piece"),
    [
        (0, Piece("cos_phase", 120, np.ones(2))),
        (12, Piece("cos_phase", 0, np.ones(2))),
        (0, Piece("snapshots/psi", 0, np.ones((1, 128, 2)))),
    ],
)
def test_a_piece_that_does_not_fit_its_row_writes_nothing(blank, index, piece):
    before = blank.read_bytes()
    with writing(blank) as writer, pytest.raises(ValueError, match="fit"):
        writer.write([Row(0, index, [piece], {})])
    assert blank.read_bytes() == before
