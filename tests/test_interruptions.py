"""Kills, signals, time limits and a full disk lose nothing that was finished."""

import os
import resource
import shutil
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
from kills import KINDS
from support import (
    ROOT,
    SMALL,
    TIMEOUT,
    assert_done_rows_are_right,
    assert_identical,
    cli,
    command,
    count_done,
    datasets,
    execute,
    family_of,
    need,
    paced,
    patched,
    running,
    wait_for,
    write_parameters,
)

import mpifvd
from mpifvd.ranks.stopping import parse_walltime
from mpifvd.simulation.base import BaseSimulation
from mpifvd.store.checkpoints import Checkpoints

STUDY = SMALL | {"ensemble.trajectories": 60, "output.snapshots": 30, "output.spectra": True}
TOTAL = 120
SLOW = {
    "lattice.length": 62.5,
    "lattice.sites": 128,
    "initial.nbar": 30,
    "evolution.model": "driven",
    "evolution.duration": 30,
    "ensemble.trajectories": 3,
    "output.snapshots": 2,
    "output.snapshot_interval": 1,
    "output.bubbles": True,
    "protocol.time": [0, 25],
    "protocol.lambda": [1.5, 1.4],
}
"""Trajectories of many cycles, so that a stop can find them in flight, and in a ramp."""


def unbroken(tmp_path_factory, settings):
    folder = tmp_path_factory.mktemp("unbroken")
    return mpifvd.run(
        write_parameters(folder / "p.toml", settings), output=folder / "p.h5", mpi=False
    ).path


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return unbroken(tmp_path_factory, STUDY)


@pytest.fixture(scope="module")
def slow(tmp_path_factory):
    return unbroken(tmp_path_factory, SLOW)


def assert_resumes(expected, path="p.h5"):
    if os.path.exists(path):
        assert_done_rows_are_right(path, expected)
    mpifvd.run(expected.with_suffix(".toml"), output=path, mpi=False)
    assert_identical(path, expected)
    assert (
        Path(path).with_suffix(".rates.csv").read_text()
        == expected.with_suffix(".rates.csv").read_text()
    )


@pytest.mark.ranks
@pytest.mark.parametrize(
    "seed", [0, 1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 6))]
)
def test_sigkill_at_a_seeded_moment(study, seed):
    random = np.random.default_rng(seed)
    rows, draft = int(random.integers(1, TOTAL)), Path("p.h5.partial")
    moment = (
        draft.exists,  # while the file is made
        lambda: count_done("p.h5") >= rows,
        lambda: count_done("p.h5") == TOTAL,  # during the final analysis
    )[seed % 3]
    with running(command(study.with_suffix(".toml"), ranks=int(random.integers(1, 4)))) as job:
        wait_for(moment, job)
        time.sleep(random.uniform(0, 0.02))
    assert job.returncode in (0, -signal.SIGKILL)
    assert count_done("p.h5") >= (-1, rows, TOTAL)[seed % 3]
    if seed % 9 == 1:  # Some of those killed in mid-run resume on other ranks.
        assert_done_rows_are_right("p.h5", study)
        cli(study.with_suffix(".toml"), ranks=int(random.integers(1, 4)))
    assert_resumes(study)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_run_resumes_from_a_kill_just_before_each_write_sync_and_rename(kind):
    done = execute([sys.executable, ROOT / "scripts/kills.py", "--each", kind], check=True)
    stages = {"new": "mid-run", "checkpointed": "start with a checkpoint"}
    assert f"{kind}, {stages.get(kind, 'all done')}" in done.stdout


def frames_written(path):
    with h5py.File(path) as file:
        return (np.abs(file["ensembles/000/snapshots/psi"][:, :, 0, 0]) > 0).sum(axis=1)


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("number", "ranks", "whom"),
    [
        (signal.SIGINT, 0, "launcher"),
        pytest.param(signal.SIGTERM, 0, "launcher", marks=pytest.mark.slow),
        (signal.SIGTERM, 3, "one rank"),
        pytest.param(signal.SIGTERM, 2, "launcher", marks=pytest.mark.slow),
        pytest.param(signal.SIGINT, 2, "launcher", marks=pytest.mark.slow),
    ],
)
def test_a_signal_stops_the_run_and_the_same_command_ends_it(slow, number, ranks, whom):
    with running(paced(command(slow.with_suffix(".toml"), ranks=ranks), 60)) as job:
        wait_for(Path("p.h5").exists, job)
        time.sleep(0.5)
        family_of(job)[-1 if whom == "launcher" else 0].send_signal(number)
        _, log = job.communicate(timeout=TIMEOUT)
    assert "Traceback" not in log
    # What a signalled launcher passes on, and how soon it kills, is its own affair.
    if not (ranks and whom == "launcher"):
        assert job.returncode == 75, log
        assert number.name in log
    assert count_done("p.h5") == 0
    assert_resumes(slow)


@pytest.mark.ranks
@pytest.mark.slow
def test_trajectories_in_flight_go_on_from_where_the_walltime_found_them(slow):
    # The clock is wound on once rank 0 is under way, so nothing rests on this machine's speed.
    script = """
import time
from mpifvd.ranks import stopping
from mpifvd.simulation.trajectory import Trajectory
advance = Trajectory.advance
class Later:
    monotonic = lambda: time.monotonic() + 3600
def watch(self, cycles, *_):
    advance(self, cycles)
    if self.simulation.sample >= 20 and self.index == 1:
        stopping.time = Later
Trajectory.advance = watch
"""
    words = command(slow.with_suffix(".toml"), "--walltime", "01:00:00", ranks=2)
    done = execute(patched(words, script))
    assert done.returncode == 75, done.stderr
    assert frames_written("p.h5")[1] == 21
    assert not done.stdout

    # A mark in a saved trace shows in the result only if the trajectory was not run again.
    shutil.copy("p.h5", "marked.h5")
    shutil.copy("p.h5.checkpoint", "marked.h5.checkpoint")
    with h5py.File("marked.h5.checkpoint", "r+") as file:
        state = next(group for name, group in file.items() if name.endswith("-1"))
        state["trace"][5] = -0.75
        del state.attrs["checksum"]
    mpifvd.run(slow.with_suffix(".toml"), output="marked.h5", mpi=False)
    assert datasets("marked.h5")["ensembles/000/cos_phase"][1, 5] == -0.75

    assert "from a checkpoint" in cli(slow.with_suffix(".toml"), ranks=3).stderr
    assert_identical("p.h5", slow)
    assert not Path("p.h5.checkpoint").exists()


@pytest.mark.ranks
def test_a_killed_run_goes_on_from_its_last_periodic_checkpoint(slow):
    def cycles():
        with suppress(OSError), open("p.h5.checkpoint", "rb") as stream, h5py.File(stream) as file:
            return {int(name[-1]): int(group["cycle"][()]) for name, group in file.items()}
        return {}

    words = command(slow.with_suffix(".toml"), "--set", "output.checkpoint_interval=0.1", ranks=2)
    with running(paced(words, 60)) as job:
        wait_for(lambda: len(cycles()) == 2, job)
        first = cycles()
        wait_for(lambda: cycles() != first, job)
    assert job.returncode == -signal.SIGKILL
    index, cycle = max(cycles().items())
    assert cycle > first.get(index, 0)
    started = []
    with pytest.MonkeyPatch.context() as patch:
        restore = BaseSimulation.restore
        patch.setattr(
            BaseSimulation, "restore", lambda *a: started.append(a[1]["cycle"]) or restore(*a)
        )
        assert_resumes(slow)
    assert cycle in started
    assert not [*Path().glob("*checkpoint*")]


def test_a_checkpoint_keeps_the_jobs_that_have_no_new_state_and_survives_a_failed_draft():
    def stored():
        again = Checkpoints(Path("r.h5"), ["study"])
        return {key[1]: int(again.load(key)["cycle"]) for key in again.keys}

    with Checkpoints(Path("r.h5"), ["study"]) as checkpoints:
        for index in range(3):
            checkpoints.add(("a", index), {"cycle": np.array(1)})
        checkpoints.commit()
        checkpoints.add(("a", 0), {"cycle": np.array(2)})
        checkpoints.add(("a", 1), {"cycle": np.array(2)})
        checkpoints.keys.remove(("a", 1))
        checkpoints.commit()
        assert stored() == {0: 2, 2: 1}
        Path("r.h5.checkpoint.partial").symlink_to("no/such/folder")
        checkpoints.add(("a", 0), {"cycle": np.array(3)})
        with pytest.raises(mpifvd.StorageError):
            checkpoints.commit()
        checkpoints.add(("a", 0), {"cycle": np.array(4)})
    assert stored() == {0: 2, 2: 1}
    assert os.listdir() == ["r.h5.checkpoint"]
    Path("r.h5.checkpoint.partial").write_text("left by a kill")
    Checkpoints(Path("r.h5"), ["another study"]).commit()
    assert not os.listdir()


def test_a_damaged_checkpoint_only_costs_a_fresh_start(study):
    assert not mpifvd.run(study.with_suffix(".toml"), walltime=0.1, mpi=False).finished
    Path("p.h5.checkpoint").write_bytes(b"\x89HDF\r\n\x1a\n cut short")
    assert_resumes(study)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("12:00:00", 43200), ("2-01:00:05", 176405), ("1:30", 90), ("100:0:0", 36e4)],
)
def test_walltimes_read_as_schedulers_write_them(text, seconds):
    assert parse_walltime(text) == seconds


@pytest.mark.parametrize(
    "share", [0.3, *(pytest.param(share, marks=pytest.mark.slow) for share in (0.001, 0.99))]
)
def test_a_write_that_fails_while_a_study_grows_leaves_the_old_file(study, share):
    mpifvd.run(STUDY | {"ensemble.trajectories": 3}, output="p.h5", mpi=False)
    before, limit = Path("p.h5").read_bytes(), int(share * study.stat().st_size)
    unforeseen = "import mpifvd.study.result_file as file; file.require_disk = lambda *_: None"
    done = execute(
        patched(command(study.with_suffix(".toml")), unforeseen),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        env={"PYTHONPATH": os.pathsep.join([str(hide_mpi()), str(ROOT)])},
    )
    assert done.returncode == 1
    assert "cannot write" in done.stderr
    assert "Traceback" not in done.stderr
    assert Path("p.h5").read_bytes() == before
    assert not Path("p.h5.partial").exists()
    assert_resumes(study)


def hide_mpi():
    """MPI makes large files of its own, which a limit on file size would break first."""
    Path("hidden").mkdir()
    Path("hidden/mpi4py.py").write_text("raise ImportError('hidden')")
    return Path("hidden").resolve()


@pytest.fixture
def small_disk():
    disk = Path("disk").resolve()
    disk.mkdir()
    mounted = execute(["sh", "-c", 'mount -t tmpfs -o size=8m tmpfs "$0"', disk]).returncode == 0
    need(mounted, "the right to mount a small file system")
    yield disk
    execute(["umount", "--lazy", disk])


def fill(disk, leaving=0):
    (disk / "filler").write_bytes(bytes(shutil.disk_usage(disk).free - leaving))


@pytest.mark.slow
@pytest.mark.ranks
def test_a_disk_that_is_full_or_fills_up_loses_no_trajectory(slow, small_disk):
    path, parameters = small_disk / "p.h5", slow.with_suffix(".toml")
    fill(small_disk, leaving=65536)
    assert "disk space" in cli(parameters, "--output", path, expect=2).stderr
    assert os.listdir(small_disk) == ["filler"]
    (small_disk / "filler").unlink()

    with running(paced(command(parameters, "--output", path, ranks=2), 2)) as job:
        wait_for(lambda: count_done(path) > 0, job)
        fill(small_disk)
        _, log = job.communicate(timeout=TIMEOUT)
    assert job.returncode == 1, log
    assert log.count("mpifvd: error") == 1, log
    assert "Traceback" not in log
    assert not [*small_disk.glob("*.lock")]
    assert 0 < assert_done_rows_are_right(path, slow) < 3
    assert "disk space" in cli(parameters, "--output", path, expect=2).stderr
    (small_disk / "filler").unlink()
    assert_resumes(slow, path)


@pytest.mark.ranks
@pytest.mark.slow
def test_a_live_file_can_be_looked_at_but_not_run_twice():
    write_parameters(Path("p.toml"), SMALL | {"initial.nbar": 500, "ensemble.trajectories": 50000})
    with running(paced(command("p.toml", ranks=2), 0.01)) as job:
        wait_for(lambda: count_done("p.h5") > 20, job)
        assert "running" in cli("status", "p.h5").stdout
        assert "unfinished" in mpifvd.analyse("p.h5")[0].status
        with h5py.File("p.h5", locking=False) as file:
            assert file["ensembles/000/done"][...].sum() > 20
        Path("alias.h5").symlink_to("p.h5")
        with pytest.raises(mpifvd.InputError, match="being written by another run"):
            mpifvd.run("p.toml", output="alias.h5", mpi=False)
        assert job.poll() is None
    assert not mpifvd.status("p.h5").running
