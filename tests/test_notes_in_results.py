"""What a user adds to a result survives whatever a run does to the file."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import FORMAT_1, SMALL, datasets

import mpifvd


class InterruptionError(Exception):
    pass


def interrupt(*_):
    raise InterruptionError


def add_notes(file):
    group = file["ensembles/001"]
    for path in ("/", "time", "ensembles", "rates", "slopes", group.name, f"{group.name}/done"):
        file[path].attrs["note"] = f"on {path}"
    file.attrs["empty"] = ""
    file.attrs["author"], file.attrs["latin"] = "Müller".encode(), [b"M\xfcller"]
    file["ensembles/top"], file["time"].attrs["top"] = file["/"], file["/"].ref
    file.attrs["best"] = group.ref
    file["rates"].attrs["source"] = group["cos_phase"].ref
    group.create_dataset("mine/fit", data=[1.0, 0, 0, 0, 0], compression="gzip").attrs["n"] = 3
    group["mine/loop"] = group["mine"]
    group["snapshots/label"] = "Fig. 3 µ"
    group["neighbour"] = h5py.SoftLink("/ensembles/000/done")
    file["ensembles/readme"] = np.bytes_(b"mine")
    file["soft"] = h5py.SoftLink("ensembles/001/cos_phase")
    file["dangling"] = h5py.SoftLink("/nowhere")
    file["outside"] = h5py.ExternalLink("other.h5", "/data")
    file["hard"], file["table"] = group["cos_phase"], file["rates"]
    file["kind"] = np.dtype("f2")
    file["picks"] = np.array([group["cos_phase"].regionref[2, :3]], h5py.regionref_dtype)
    file["model"] = np.ones(len(file["time"]))
    file["model"].dims[0].attach_scale(file["time"])


def assert_notes(file, index):
    group = file[f"ensembles/00{index}"]
    for path in ("/", "time", "ensembles", "rates", "slopes"):
        assert file[path].attrs["note"] == f"on {path}"
    assert group.attrs["note"] == "on /ensembles/001"
    assert group["done"].attrs["note"] == "on /ensembles/001/done"
    assert (
        sum("note" in other.attrs for name, other in file["ensembles"].items() if name != "top")
        == 1
    )
    assert file.attrs["empty"] == ""
    stored = (file.attrs["author"], *file.attrs["latin"])
    assert [s.encode(errors="surrogateescape") for s in stored] == ["Müller".encode(), b"M\xfcller"]
    assert file["ensembles/top"] == file[file["time"].attrs["top"]] == file["/"]
    assert file[file.attrs["best"]] == group
    traces = group["cos_phase"]
    assert file[file["rates"].attrs["source"]] == file["soft"] == file["hard"] == traces
    assert group["mine/loop/fit"][...].tolist() == [1, 0, 0, 0, 0]
    assert (group["mine/fit"].attrs["n"], group["mine/fit"].compression) == (3, "gzip")
    assert group["snapshots/label"].asstr()[()] == "Fig. 3 µ"
    assert group["neighbour"] == file[f"ensembles/00{index - 1}/done"]
    assert file["ensembles/readme"][()] == b"mine"
    assert file.get("dangling", getlink=True).path == "/nowhere"
    assert file.get("outside", getlink=True).filename == "other.h5"
    assert file["table"] == file["rates"]
    assert file["kind"].dtype == "f2"
    assert np.array_equal(traces[file["picks"][0]].ravel(), traces[2, :3], equal_nan=True)
    assert file["model"].dims[0][0] == file["time"]
    assert not list(Path().glob("*.old"))


@pytest.mark.parametrize("old_format", [False, True])
def test_notes_survive_a_new_analysis_growth_and_an_interruption(old_format):
    shutil.copy(FORMAT_1, "result.h5")
    with mpifvd.open_result("result.h5") as result:
        parameters = result.parameters

    def run(changes, **options):
        mpifvd.run(parameters, changes, output="result.h5", mpi=False, **options)

    if not old_format:
        run({"analysis.threshold": -0.3})
    with h5py.File("result.h5", "r+") as file:
        add_notes(file)
    run({"analysis.threshold": -0.2})
    with h5py.File("result.h5") as file:
        assert_notes(file, 1)
    grown = {"initial.nbar": [2.5, 2, 3], "ensemble.trajectories": 33, "analysis.threshold": -0.2}
    with pytest.raises(InterruptionError):
        run(grown, progress=interrupt)
    with h5py.File("result.h5") as file:
        assert "finished" not in file.attrs
        assert np.isnan(file["rates"]["gamma"]).all()
    run(grown)
    with h5py.File("result.h5") as file:
        assert_notes(file, 2)
    assert len(mpifvd.analyse("result.h5")) == 3


def test_virtual_datasets_and_those_of_hdf5s_latest_format_are_carried():
    settings = SMALL | {"initial.nbar": 4, "ensemble.trajectories": 2}
    mpifvd.run(settings, mpi=False)
    with h5py.File("result.h5", "r+", libver="latest") as file:
        layout = h5py.VirtualLayout((2,), "f8")
        layout[:] = h5py.VirtualSource(".", "mine", (2,))
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("mine", data=[1.0, 2.0], compression="gzip")
        file["complex"] = [1j, 2j]
    for changes in ({"analysis.threshold": -0.2}, {"ensemble.trajectories": 3}):
        found = datasets(mpifvd.run(settings, changes, mpi=False).path)
        assert found["virtual"].tolist() == found["mine"].tolist() == [1, 2]
        assert found["complex"].tolist() == [1j, 2j]


def test_a_note_that_cannot_be_carried_stays_in_the_old_file():
    settings = SMALL | {"initial.nbar": 4, "ensemble.trajectories": 2}
    mpifvd.run(settings, mpi=False)
    with h5py.File("result.h5", "r+") as file:
        h5py.h5a.create(
            file.id, b"when", h5py.h5t.UNIX_D32LE, h5py.h5s.create(h5py.h5s.SCALAR)
        ).close()
        file.attrs["who"] = "me"
    before = Path("result.h5").read_bytes()
    with pytest.warns(mpifvd.StudyWarning, match="attribute when of / cannot go"):
        assert mpifvd.run(settings, {"ensemble.trajectories": 3}, mpi=False).finished
    assert [path.read_bytes() for path in Path().glob("result.h5.*.old")] == [before]
    with h5py.File("result.h5") as file:
        assert file.attrs["who"] == "me"


def test_a_file_left_open_for_notes_cannot_overwrite_what_a_run_adds():
    settings = SMALL | {"initial.nbar": 4, "ensemble.trajectories": 2}
    mpifvd.run(settings, mpi=False)
    with h5py.File("result.h5", "r+") as file:
        mpifvd.run(settings, {"analysis.threshold": -0.2}, mpi=False)
        file["late"] = np.ones(5000)
    assert mpifvd.analyse("result.h5")[0].threshold == -0.2


def test_a_name_that_the_study_comes_to_need_is_kept_beside_it():
    settings = SMALL | {"initial.nbar": 4, "ensemble.trajectories": 2, "output.snapshots": 1}
    mpifvd.run(settings, output="result.h5", mpi=False)
    with h5py.File("result.h5", "r+") as file:
        file["ensembles/000/charges/energy"] = [1.0]
        file["ensembles/000/charges/other"] = [2.0]
        file["ensembles/001/thought"] = [3.0]
        file["slopes"] = [4.0]
    grown = settings | {"output.charges": True, "initial.nbar": [4, 5], "output.snapshots": 2}
    found = datasets(mpifvd.run(grown, output="result.h5", mpi=False).path)
    fresh = datasets(mpifvd.run(grown, output="fresh.h5", mpi=False).path)
    assert all(found.pop(name).tobytes() == values.tobytes() for name, values in fresh.items())
    assert found == {
        "ensembles/000/charges/energy_user": 1,
        "ensembles/000/charges/other": 2,
        "ensembles/001_user/thought": 3,
        "slopes_user": 4,
    }
