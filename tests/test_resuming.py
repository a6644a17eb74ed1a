"""A study grows in its own file, and nothing else may touch that file."""

import errno
import json
import os
import shutil
import threading
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import FORMAT_1, FORMAT_2, FORMAT_3, SMALL, assert_identical, datasets

import mpifvd
from mpifvd.parameters.expansion import schedule_of, stepping_of
from mpifvd.simulation.base import BaseSimulation
from mpifvd.store import lock
from mpifvd.study import history
from mpifvd.study.jobs import Jobs
from mpifvd.study.plan import Task
from mpifvd.study.prepare import outline


@pytest.fixture
def started(monkeypatch):
    """The (n̄, index) of each trajectory that starts."""
    seen, original = [], BaseSimulation.initial_field

    def watch(self, index):
        seen.append((self.case.nbar, index))
        return original(self, index)

    monkeypatch.setattr(BaseSimulation, "initial_field", watch)
    return seen


def run(changes=None, output="result.h5"):
    return mpifvd.run(SMALL | (changes or {}), output=output, mpi=False)


def grow(started, changes, before=None):
    """Which trajectories run, once the grown file is shown to equal a fresh one."""
    run(changes, "fresh.h5")
    run(before)
    started.clear()
    run(changes)
    assert_identical("result.h5", "fresh.h5")
    assert Path("result.rates.csv").read_text() == Path("fresh.rates.csv").read_text()
    return sorted(started)


def test_more_trajectories_and_densities_reuse_what_is_done(started):
    ran = grow(started, {"ensemble.trajectories": 13, "initial.nbar": [8, 5, 4]})
    assert ran == [(4, 12), *((5, i) for i in range(13)), (8, 12)]


def test_a_longer_duration_runs_only_the_survivors(started):
    kept = {"output.snapshots": 12, "output.spectra": True, "output.bubbles": True}
    last = datasets(run(output="short.h5").path)["ensembles/001/cos_phase"][:, -1]
    survivors = [(8, i) for i in np.flatnonzero(last <= 0)]
    assert 0 < len(survivors) < 12
    assert grow(started, kept | {"evolution.duration": 200}, before=kept) == survivors


def test_more_snapshots_run_only_the_trajectories_that_lack_them(started):
    assert grow(started, {"output.snapshots": 2}, {"output.snapshots": 1}) == [(4, 1), (8, 1)]


def test_new_analysis_settings_only_redo_the_analysis(started):
    assert grow(started, {"analysis.threshold": -0.25}) == []
    assert mpifvd.analyse("result.h5")[0].threshold == -0.25


def test_a_finished_study_is_left_as_it_is(started):
    first, before = run(), Path("result.h5").read_bytes()
    Path("result.rates.csv").unlink()
    started.clear()
    assert run({"initial.nbar": [4.0, 8.0], "evolution.dt": 0.0625}) == first
    assert run({"output.checkpoint_interval": 5, "output.writer": "serial"}) == first
    assert (started, Path("result.h5").read_bytes()) == ([], before)
    assert Path("result.rates.csv").exists()


def test_resuming_and_a_new_analysis_keep_the_file_and_record_themselves():
    assert not mpifvd.run(SMALL, output="result.h5", walltime=1e-9, mpi=False).finished
    os.link("result.h5", "same.h5")
    for count, threshold in enumerate((-0.3, -0.2), 2):
        run({"analysis.threshold": threshold})
        assert os.path.samefile("result.h5", "same.h5")
        with h5py.File("result.h5", "r+") as file:
            assert len(file.attrs["history"].split("\n")) == count
            assert f"threshold = {threshold}" in file.attrs["parameters"]
            assert file.attrs["finished"]
            assert file["rates"]["threshold"].tolist() == [threshold] * 2
            for index in range(12):
                file.attrs[f"note {index}"], file[f"mine {count} {index}"] = "text", [index]


def assert_refused(changes, *words):
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    with pytest.raises(mpifvd.InputError) as refusal:
        run(changes)
    assert all(word in str(refusal.value) for word in words), refusal.value
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before


@pytest.mark.parametrize(
    "changes",
    [
        {"physics.epsilon": 0.003, "lattice.sites": 256},
        {"physics.omega": 700},
        {"ensemble.seed": 1},
        {"ensemble.shared_noise": True},
        {"initial.cutoff": 2.0},
        {"initial.nbar": [4, 9]},
        {"evolution.precision": "double"},
        {"evolution.model": "driven"},
        {"evolution.dt": 1 / 32},
        {"evolution.stop_above": False},
        {"evolution.sample_interval": 2},
        {"evolution.duration": 60},
        {"ensemble.trajectories": 11},
        {"trap.shape": "harmonic"},
    ],
    ids=" ".join,
)
def test_a_change_that_would_lose_or_mix_data_is_refused(changes):
    run()
    assert_refused(changes, *changes)


def test_a_file_that_is_not_ours_or_is_newer_is_refused():
    run()
    with h5py.File("result.h5", "r+") as file:
        file.attrs["format_version"] = 4
    assert_refused({}, "newer", "Upgrade")
    os.truncate("result.h5", 5000)
    assert_refused({}, "cut short")
    with h5py.File("result.h5", "w") as file:
        file["thesis"] = [1, 2, 3]
    assert_refused({}, "not an mpifvd result")
    Path("result.h5").write_text("notes")
    assert_refused({}, "not an HDF5 file")


def test_an_initial_file_may_move_and_grow_but_not_change(started):
    def save(name, count, scale=1.0):
        with h5py.File(name, "w") as file:
            file["psi"] = scale * np.ones((count, 2, 128)) * [[1], [-1]]
        return {"initial.file": name, "initial.nbar": 4}

    assert grow(started, save("b.h5", 3), before=save("a.h5", 2)) == [(4, 2)]
    assert_refused(save("b.h5", 3, scale=1.1), "initial.file", "content")


@pytest.mark.parametrize("kept", [FORMAT_1, FORMAT_2, FORMAT_3], ids=lambda path: path.stem)
def test_each_format_opens_whole_and_resumes_and_grows(kept, started):
    """The files in tests/data are kept as each format's first release wrote them."""
    shutil.copy(kept, "old.h5")
    before = datasets("old.h5")
    table = mpifvd.analyse("old.h5")
    assert [row.decayed for row in table] == before["rates"]["decayed"].tolist()
    assert table[0].gamma == pytest.approx(before["rates"]["gamma"][0])
    with mpifvd.open_result("old.h5") as result:
        parameters = result.parameters
    mpifvd.run(parameters, {"ensemble.trajectories": 33}, output="old.h5", mpi=False)
    after = datasets("old.h5")
    with h5py.File("old.h5") as file, h5py.File(kept) as old:
        assert old.attrs["libraries"] in file.attrs["history"].split("\n")[0]
    for name in before.keys() - {"rates", "slopes"}:
        if not name.endswith(("decay_time", "survival")) and "zero_counts" not in name:
            assert after[name][: len(before[name])].tobytes() == before[name].tobytes(), name

    shutil.copy(kept, "stopped.h5")
    with h5py.File("stopped.h5", "r+") as file:
        file["ensembles/001/done"][30:] = 0
    started.clear()
    assert mpifvd.run(parameters, output="stopped.h5", mpi=False).finished
    assert started == [(3, 30), (3, 31)]

    # The same settings still mean the same draws.
    fresh = datasets(mpifvd.run(parameters, output="new.h5", mpi=False).path)
    name = "ensembles/000/cos_phase"
    assert fresh[name][:, :5] == pytest.approx(before[name][:, :5], abs=1e-4, nan_ok=True)


@pytest.mark.parametrize("kept", [FORMAT_1, FORMAT_2], ids=lambda path: path.stem)
def test_an_older_format_goes_on_from_its_checkpoint(kept, started):
    """The checkpoint has the layout and the fingerprint that its format's release gave it."""
    fingerprint = {
        FORMAT_1: "f1dce075fbe29dd8f416525e0f704902069b531dea07874ac743d365f3325f6d",
        FORMAT_2: "6eef9646b36d5815acdf9b9339c7d5e03d47b4158a8aa531b30e8ad862148fbd",
    }
    shutil.copy(kept, "old.h5")
    with mpifvd.open_result("old.h5") as result:
        parameters, identity = result.parameters, result.ensembles[0].attributes["identity"]
    paused = Jobs(outline(parameters, (), "old.h5", 1).plan).start(Task(0, 0))
    paused.advance(32)
    with h5py.File("old.h5", "r+") as file:
        file["ensembles/000/done"][0] = 0
        file["ensembles/000/charges/energy"][0, 3:] = np.nan
        energy = file["ensembles/000/charges/energy"][0, :3]
    with h5py.File("old.h5.checkpoint", "w") as file:
        file.attrs["fingerprint"] = fingerprint[kept]
        file.create_group(f"{identity}-0").update(paused.save())
    started.clear()
    assert mpifvd.run(parameters, output="old.h5", mpi=False).finished
    assert started == []
    found = datasets("old.h5")["ensembles/000/charges/energy"][0]
    assert np.array_equal(found[:3], energy)
    assert np.isfinite(found[3])


class TestTheLock:
    @pytest.fixture(autouse=True)
    def _be_quick(self, monkeypatch):
        monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.02)
        monkeypatch.setattr(lock, "PATIENCE_SECONDS", 2.0)

    def test_a_live_owner_on_another_host_is_refused(self, monkeypatch):
        with lock.ResultLock(Path("result.h5")):
            monkeypatch.setattr(lock, "_host", lambda: "elsewhere")
            with pytest.raises(mpifvd.InputError, match="being written by another run"):
                run()
        assert not os.listdir()

    @pytest.mark.parametrize("content", ['{"host": "elsewhere", "pid": 1}', "", "\0\0"])
    def test_a_silent_or_nameless_owner_is_taken_over(self, content):
        Path("result.h5.lock").write_text(content)
        assert run().finished
        assert not Path("result.h5.lock").exists()

    def test_a_dead_owner_here_is_taken_over_without_waiting(self, monkeypatch):
        monkeypatch.setattr(lock, "time", None)
        reused_pid = {"host": lock._host(), "pid": os.getpid(), "started": -100}
        Path("result.h5.lock").write_text(json.dumps(reused_pid))
        assert run().finished

    def test_an_owner_that_is_just_going_down_is_waited_for(self, monkeypatch):
        looks = iter([True] * 3)
        monkeypatch.setattr(lock, "_is_running", lambda _: next(looks, False))
        Path("result.h5.lock").write_text(json.dumps({"host": lock._host(), "pid": 1}))
        assert run().finished

    def test_of_many_runs_that_find_a_dead_owner_one_goes_on(self):
        dead = {"host": lock._host(), "pid": os.getpid(), "started": -100}
        Path("result.h5.lock").write_text(json.dumps(dead))
        winners, barrier = [], threading.Barrier(8)

        def contend():
            barrier.wait()
            try:
                with lock.ResultLock(Path("result.h5")):
                    winners.append(1)
                    barrier.wait()
            except mpifvd.InputError:
                barrier.wait()

        threads = [threading.Thread(target=contend) for _ in range(8)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert winners == [1]

    def test_a_run_that_has_lost_its_lock_stops_writing(self):
        def steal(*_):
            Path("result.h5.lock").write_text('{"token": "another"}')
            time.sleep(0.1)

        with pytest.raises(mpifvd.StorageError, match="taken over"):
            mpifvd.run(SMALL, progress=steal, mpi=False)
        assert Path("result.h5.lock").exists()

    @pytest.mark.parametrize("heartbeat", [0.02, 1000])
    def test_a_run_that_wakes_after_its_successor_has_gone_does_not_finish(
        self, heartbeat, monkeypatch
    ):
        monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", heartbeat)
        frozen = []

        def freeze(*_):
            if not frozen:
                frozen.append(Path("result.h5.lock").unlink())
                assert not mpifvd.run(SMALL, walltime=1e-9, mpi=False).finished

        with pytest.raises(mpifvd.StorageError, match="taken over"):
            mpifvd.run(SMALL, progress=freeze, mpi=False)
        with h5py.File("result.h5") as file:
            assert "finished" not in file.attrs

    def test_a_stale_handle_is_a_removed_lock(self, monkeypatch):
        def stale(*_, **__):
            raise OSError(errno.ESTALE, "Stale file handle")

        with monkeypatch.context() as patch, lock.ResultLock(Path("result.h5")) as held:
            patch.setattr(Path, "open", stale)
            held._heart.join(10)
            with pytest.raises(mpifvd.StorageError, match="removed"):
                held.require_held()
            assert lock._read(Path("result.h5.lock")) is None


def test_a_file_that_lacks_the_runs_rows_is_not_called_finished():
    mpifvd.run(SMALL, output="blank.h5", walltime=1e-9, mpi=False)

    def swap(*_):
        if Path("blank.h5").exists():
            Path("blank.h5").replace("result.h5")

    with pytest.raises(mpifvd.StorageError, match="lacks trajectories"):
        mpifvd.run(SMALL, progress=swap, mpi=False)
    assert not Path("result.rates.csv").exists()


def test_each_run_records_its_processor_and_libraries_and_a_change_is_said_once(
    monkeypatch, caplog
):
    def said(changes):
        caplog.clear()
        run(changes)
        return [record.getMessage() for record in caplog.records if "mix" in record.getMessage()]

    assert said({"ensemble.trajectories": 1}) == said({"ensemble.trajectories": 2}) == []
    ours, numpy = history.processor(), f"numpy {np.__version__}"
    others = history.libraries().replace(numpy, "numpy 9.9")
    monkeypatch.setattr("mpifvd.ranks.run.processor", lambda: "abacus")
    monkeypatch.setattr(history, "libraries", lambda: others)
    assert said({"ensemble.trajectories": 2, "analysis.threshold": -0.2}) == []
    (message,) = said({"ensemble.trajectories": 3})
    assert f"abacus in place of {ours}; numpy 9.9 in place of {np.__version__}." in message
    assert said({"ensemble.trajectories": 4}) == []
    with h5py.File("result.h5") as file:
        lines = file.attrs["history"].split("\n")
    assert [ours in line and numpy in line for line in lines] == [True] * 2 + [False] * 3
    assert all("abacus" in line and "numpy 9.9" in line for line in lines[2:])


def test_the_driven_sample_interval_is_whole_cycles_to_the_last_bit():
    # A checkpoint is taken up only under the very same schedule.
    for steps in range(3, 41):
        settings = {"evolution.model": "driven", "evolution.steps_per_period": steps}
        parameters = mpifvd.load_parameters(settings)
        schedule, cycle = schedule_of(parameters), stepping_of(parameters).cycle
        assert schedule.sample_interval == schedule.cycles_per_sample * cycle
