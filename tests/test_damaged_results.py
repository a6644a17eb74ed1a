"""A copy with a zeroed stretch is called damaged, and a sound file never is."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import EVERY_OUTPUT, FORMAT_1, SMALL, assert_identical, cli, datasets

import mpifvd
from mpifvd.store import layout
from mpifvd.store.checkpoints import Checkpoints, checkpoint_path
from mpifvd.store.zeros import impossible_traces


@pytest.fixture(scope="module")
def new_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "new.h5"
    return mpifvd.run(SMALL | EVERY_OUTPUT | {"initial.nbar": 4}, output=path, mpi=False).path


@pytest.fixture(params=["new", "format 1"])
def sound(request, new_file):
    return new_file if request.param == "new" else FORMAT_1


def with_hole(source, start, length, name="copy.h5"):
    data = bytearray(Path(source).read_bytes())
    data[start : start + length] = bytes(len(data[start : start + length]))
    Path(name).write_bytes(data)
    return name


def extent(path, name):
    with h5py.File(path) as file:
        return file[name].id.get_offset(), file[name].nbytes


def assert_damaged(path):
    with pytest.raises(mpifvd.InputError, match="is damaged"), mpifvd.open_result(path):
        pass


def test_a_hole_anywhere_is_found_or_has_changed_nothing(sound):
    random, size, expected = np.random.default_rng(0), sound.stat().st_size, datasets(sound)
    refusals = []
    for start in random.integers(0, size, 24):
        try:
            with mpifvd.open_result(with_hole(sound, start, 2 ** random.integers(7, 18))):
                found = datasets("copy.h5")
        except mpifvd.InputError as error:
            refusals.append(str(error))
        else:
            assert all(found[name].tobytes() == expected[name].tobytes() for name in expected)
    assert len(refusals) > 12
    assert all("is damaged" in refusal for refusal in refusals)


@pytest.mark.parametrize(
    "name",
    ["cos_phase", "snapshots/psi", "spectra/k", "charges/momentum", "bubbles/profile", "survival"],
)
def test_one_zeroed_number_is_found_in_a_new_file(new_file, name):
    start, _ = extent(new_file, f"ensembles/000/{name}")
    assert_damaged(with_hole(new_file, start + 8, 8))


@pytest.mark.parametrize(
    "name",
    ["/time", "trajectory", "cos_phase", "snapshots/psi", "spectra/total_phase", "charges/energy"],
)
def test_a_short_hole_is_found_in_format_1(name):
    start, size = extent(FORMAT_1, name if name[0] == "/" else f"ensembles/000/{name}")
    assert_damaged(with_hole(FORMAT_1, start + size - 32, 32))


def test_a_hole_in_the_text_neither_hangs_nor_changes_a_setting(sound):
    data = sound.read_bytes()
    assert_damaged(with_hole(sound, data.rindex(b"[analysis]"), 4))
    with_hole(sound, data.index(b"GCOL") + 16, 64)
    assert "is damaged" in cli("status", "copy.h5", expect=2).stderr


def test_every_reader_refuses_a_hole_and_a_run_leaves_it_alone(sound):
    with mpifvd.open_result(sound) as result:
        parameters = result.parameters
    with_hole(sound, extent(sound, "ensembles/000/cos_phase")[0], 512)
    before = Path("copy.h5").read_bytes()
    for use in (
        mpifvd.analyse,
        mpifvd.status,
        lambda path: mpifvd.run(parameters, {"ensemble.trajectories": 40}, output=path, mpi=False),
    ):
        with pytest.raises(mpifvd.InputError, match="is damaged"):
            use("copy.h5")
    assert Path("copy.h5").read_bytes() == before
    with mpifvd.open_result("copy.h5", verify=False) as result:
        ensemble, rows = result.ensembles[0], np.array([5, 6, 9])
        assert ensemble.read("cos_phase", rows).tobytes() == ensemble["cos_phase"][rows].tobytes()
        with pytest.raises(mpifvd.InputError, match="is damaged"):
            ensemble.read("cos_phase", slice(0, 2))


def test_cleared_flags_only_make_a_file_unfinished_but_its_blank_rows_are_checked(sound):
    shutil.copy(sound, "open.h5")
    with h5py.File("open.h5", "r+") as file:
        file["ensembles/000/done"][8:] = 0
        file["ensembles/000/cos_phase"][10:] = np.nan
    assert mpifvd.status("open.h5").done[0] == 8
    start, size = extent("open.h5", "ensembles/000/cos_phase")
    assert_damaged(with_hole("open.h5", start + size - 4, 4))


def test_fields_from_a_file_may_be_full_of_true_zeros(monkeypatch):
    monkeypatch.setattr(layout, "_BLOCK_BYTES", 2**12)  # A row of snapshots fills several.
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
    assert data["ensembles/000/zero_counts/snapshots.psi"][1] > 100
    assert not impossible_traces(data["ensembles/000/cos_phase"], 0.0, noisy=False).any()
    mpifvd.run(settings | {"ensemble.trajectories": 3}, output="fresh.h5", mpi=False)
    assert_identical("given.h5", "fresh.h5")
    assert_damaged(with_hole("given.h5", extent("given.h5", "ensembles/000/snapshots/psi")[0], 4))


@pytest.mark.parametrize(
    ("trace", "stop_above", "noisy", "possible"),
    [
        ([-0.9, -0.3, 0, 0.4, np.nan], 0, True, True),
        ([-0.9, 0, np.nan], -0.7, True, True),
        ([-0.9, 0, -0.3], -0.7, True, False),
        ([-0.9, 0, -0.9], 0, True, False),
        ([-0.9, 0.4, 0, np.nan], 0, True, False),
        ([-0.9, 0.4, np.nan, 0], 0, False, False),
        ([0, -0.4, -0.9], 0, True, False),
        ([0, -0.4, -0.9], 0, False, True),
        ([0, 0, 0], 0, False, True),
        ([0, 0, -0.9], 0, False, False),
    ],
)
def test_where_a_trace_without_a_count_may_be_zero(trace, stop_above, noisy, possible):
    assert impossible_traces(np.array([trace], "f4"), stop_above, noisy)[0] != possible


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
