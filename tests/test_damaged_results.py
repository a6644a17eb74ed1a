"""Damage is found and named, a run redoes just that, and a sound file is never called damaged."""

import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import EVERY_OUTPUT, FORMAT_1, FORMAT_2, SMALL, assert_identical, cli, datasets

import mpifvd
from mpifvd.store.checkpoints import Checkpoints, checkpoint_path
from mpifvd.store.writer import Writer
from mpifvd.study.jobs import Jobs

STUDY = SMALL | EVERY_OUTPUT | {"initial.nbar": 4}


@pytest.fixture(scope="module")
def new_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "new.h5"
    return mpifvd.run(STUDY, output=path, mpi=False).path


@pytest.fixture
def started(monkeypatch):
    """The index of each job that starts."""
    seen, start = [], Jobs.start
    monkeypatch.setattr(Jobs, "start", lambda *a: seen.append(a[1].trajectory) or start(*a))
    return seen


def with_flip(source, place, bit=7):
    data = bytearray(Path(source).read_bytes())
    data[place] ^= 1 << bit
    Path("copy.h5").write_bytes(data)
    return "copy.h5"


def run(changes=(), settings=STUDY):
    return mpifvd.run(settings, changes, output="copy.h5", mpi=False)


def with_hole(source, start, length, name="copy.h5"):
    data = bytearray(Path(source).read_bytes())
    data[start : start + length] = bytes(len(data[start : start + length]))
    Path(name).write_bytes(data)
    return name


def extent(path, name):
    with h5py.File(path) as file:
        return file[name].id.get_offset(), file[name].nbytes


def assert_damaged(path, problem=""):
    with pytest.raises(mpifvd.InputError, match=f"is damaged.*{problem}"), mpifvd.open_result(path):
        pass


def test_a_hole_or_a_flipped_bit_anywhere_is_found_or_has_changed_no_dataset(new_file):
    random, expected, refusals = np.random.default_rng(0), datasets(new_file), []
    for number, place in enumerate(random.integers(0, new_file.stat().st_size, 30)):
        with_hole(new_file, place, 2 ** random.integers(7, 18)) if number % 2 else with_flip(
            new_file, place
        )
        try:
            with mpifvd.open_result("copy.h5"):
                found = datasets("copy.h5")
        except mpifvd.InputError as error:
            refusals.append(str(error))
        else:
            assert all(found[name].tobytes() == expected[name].tobytes() for name in expected)
    assert len(refusals) > 15
    assert all("is damaged" in refusal for refusal in refusals)


@pytest.mark.parametrize(
    "name", ["cos_phase", "snapshots/psi", "bubbles/time", "checksums/cos_phase"]
)
@pytest.mark.parametrize("bit", [0, 7])
def test_a_flipped_bit_is_named_and_a_run_redoes_just_its_row(new_file, started, name, bit):
    start, size = extent(new_file, f"ensembles/000/{name}")
    last = 1 if name == "snapshots/psi" else 11
    named = f"row {last} of /ensembles/000/{name.removeprefix('checksums/')}"
    assert_damaged(with_flip(new_file, start + size - 1, bit), named)
    with pytest.warns(mpifvd.StudyWarning, match=named):
        assert run().finished
    assert started == [last]
    assert_identical("copy.h5", new_file)


@pytest.mark.parametrize("name", ["rates", "ensembles/000/survival", "ensembles/000/decay_time"])
def test_a_flipped_bit_in_the_stored_analysis_only_needs_the_analysis_again(
    new_file, started, name
):
    assert_damaged(with_flip(new_file, extent(new_file, name)[0] + 7), "stored analysis")
    assert run().finished
    assert not started
    assert_identical("copy.h5", new_file)


@pytest.mark.parametrize("part", ["time", "ensembles/000/spectra/k", b"seed = 0", b"vacuum\0"])
def test_a_run_leaves_alone_a_file_whose_axes_or_settings_are_damaged(new_file, part):
    text = isinstance(part, bytes)
    data = new_file.read_bytes()
    place = (
        data.index(part, data.index(b"GCOL")) + len(part.rstrip(b"\0")) - 1
        if text
        else extent(new_file, part)[0] + 8
    )
    assert_damaged(with_flip(new_file, place, 0))
    before = Path("copy.h5").read_bytes()
    with pytest.raises(mpifvd.InputError, match="is damaged"):
        run({"ensemble.trajectories": 13})
    assert Path("copy.h5").read_bytes() == before


@pytest.mark.parametrize("kept", [FORMAT_1, FORMAT_2, None], ids=["format 1", "format 2", "new"])
def test_a_hole_in_a_row_is_refused_by_readers_and_not_blessed_by_growth(kept, new_file, started):
    kept = kept or new_file
    with mpifvd.open_result(kept) as result:
        parameters, count = result.parameters, len(result.ensembles[0].done)
    with_hole(kept, extent(kept, "ensembles/000/cos_phase")[0], 8)
    for use in (mpifvd.analyse, mpifvd.status):
        with pytest.raises(mpifvd.InputError, match="is damaged: row 0 of"):
            use("copy.h5")
    with mpifvd.open_result("copy.h5", verify=False) as result:
        ensemble, rows = result.ensembles[0], np.array([5, 6, 9])
        assert ensemble.read("cos_phase", rows).tobytes() == ensemble["cos_phase"][rows].tobytes()
        with pytest.raises(mpifvd.InputError, match="is damaged"):
            ensemble.read("cos_phase", slice(0, 2))
    with pytest.warns(mpifvd.StudyWarning, match="row 0 of"):
        assert run({"ensemble.trajectories": count + 1}, parameters).finished
    assert set(started) == {count, 0}
    assert mpifvd.status("copy.h5").finished


def test_a_hole_in_the_text_neither_hangs_nor_changes_a_setting():
    data = FORMAT_1.read_bytes()
    assert_damaged(with_hole(FORMAT_1, data.rindex(b"[analysis]") + 3, 4))
    with_hole(FORMAT_1, data.index(b"GCOL") + 16, 64)
    assert "is damaged" in cli("status", "copy.h5", expect=2).stderr


@pytest.mark.filterwarnings("ignore:.*is damaged")
def test_a_disk_that_changes_what_is_written_ends_the_run_without_a_table(monkeypatch):
    put = Writer._put
    monkeypatch.setattr(Writer, "_put", lambda *a: put(*a[:5], a[5] * (1 + (a[2] == "cos_phase"))))
    with pytest.raises(mpifvd.StorageError, match="does not keep the rows"):
        run(settings=SMALL)
    assert not Path("copy.rates.csv").exists()


def test_frames_that_are_lost_behind_a_checkpoint_are_not_blessed(new_file, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Jobs, "cycles_in", lambda *_: signal.raise_signal(signal.SIGTERM) or 40)
        assert not run().finished
    with_hole("copy.h5", extent("copy.h5", "ensembles/000/snapshots/psi")[0], 8)
    with pytest.warns(mpifvd.StudyWarning, match="row 0 of /ensembles/000/snapshots/psi"):
        run()
    assert_identical("copy.h5", new_file)


@pytest.mark.parametrize("name", ["snapshots", "snapshots/psi"])
def test_a_deleted_output_is_no_damage_and_returns_only_with_other_work(new_file, started, name):
    shutil.copy(new_file, "copy.h5")
    with h5py.File("copy.h5", "r+") as file:
        del file[f"ensembles/000/{name}"]
    assert mpifvd.analyse("copy.h5") == mpifvd.analyse(new_file) == run().rates
    assert run({"analysis.threshold": -0.2}).rates[0].threshold == -0.2
    with mpifvd.open_result("copy.h5") as result:
        assert "snapshots" not in result.ensembles[0]
    assert not started
    run({"ensemble.trajectories": 13})
    assert started == [0, 1, 12]
    psi = "ensembles/000/snapshots/psi"
    assert datasets("copy.h5")[psi].tobytes() == datasets(new_file)[psi].tobytes()
    assert not [name for name in datasets("copy.h5") if "_user" in name]


def test_fields_from_a_file_may_be_full_of_true_zeros(monkeypatch):
    monkeypatch.setattr("mpifvd.store.rows.PIECE_BYTES", 2**12)  # A row of snapshots fills several.
    monkeypatch.setattr("mpifvd.simulation.trajectory._HELD_BYTES", 2**12)
    fields = np.array([[1, 1j], [1, -1], [1, 1]])[..., None] * np.ones(128)
    settings = SMALL | EVERY_OUTPUT | {"initial.file": "start.h5", "initial.nbar": 4}
    for count in (2, 3):
        with h5py.File("start.h5", "w") as file:
            file["psi"] = fields[:count]
        mpifvd.run(settings | {"ensemble.trajectories": count}, output="given.h5", mpi=False)
        assert mpifvd.status("given.h5").finished
    data = datasets("given.h5")
    assert data["ensembles/000/cos_phase"][0, 0] == 0
    mpifvd.run(settings | {"ensemble.trajectories": 3}, output="fresh.h5", mpi=False)
    assert_identical("given.h5", "fresh.h5")
    assert_damaged(with_hole("given.h5", extent("given.h5", "ensembles/000/snapshots/psi")[0], 4))


def test_a_checkpoint_with_a_hole_is_dropped_and_never_misread():
    state = {"psi_k": np.arange(1, 200) * 1j, "cycle": np.array(7), "none": np.zeros((0, 3))}
    result = Path("result.h5")
    checkpoints = Checkpoints(result, ["study"])
    checkpoints.add(("a", 1), state)
    checkpoints.commit()
    shutil.copy(checkpoint_path(result), "sound")
    dropped = []
    for start in range(0, Path("sound").stat().st_size + 64, 61):
        with_hole("sound", start, 64, checkpoint_path(result))
        loaded = Checkpoints(result, ["study"]).load(("a", 1))
        dropped.append(not loaded)
        assert not loaded or all(np.array_equal(loaded[k], v) for k, v in state.items())
    assert any(dropped)
    assert not dropped[-1]
