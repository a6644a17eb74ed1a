import csv
import warnings

import h5py
import numpy as np
import pytest
from support import SMALL, assert_identical

import mpifvd
from mpifvd.study.prepare import complete, outline, prepare

BRIEF = SMALL | {"initial.nbar": 8, "evolution.duration": 10, "ensemble.trajectories": 2}
BOX = {"trap.shape": "box", "trap.size": 50, "trap.trench_depth": 0.1}
SCANS = [
    ("physics.epsilon", "epsilon", [2.5e-3, 4e-3], {}),
    ("physics.lambda", "lambda", [1.4, 1.7], {}),
    ("physics.g11", "g11", [1.0, 1.1], {}),
    ("physics.g22", "g22", [1.0, 1.1], {}),
    ("physics.g12", "g12", [0.0, -0.1], {}),
    ("initial.cutoff", "cutoff", [3.0, 1.5], {}),
    ("initial.cutoff", "cutoff", [3.0, 1.5], BOX),
    ("physics.lambda", "lambda", [1.4, 1.7], BOX),
    ("trap.size", "trap_size", [50.0, 40.0], BOX),
    ("trap.wall_height", "trap_wall_height", [20.0, 10.0], BOX),
    ("trap.wall_width", "trap_wall_width", [1.0, 2.0], BOX),
    ("trap.trench_depth", "trap_trench_depth", [0.0, 0.2], BOX),
    ("trap.trench_width", "trap_trench_width", [4.0, 8.0], BOX),
    ("trap.radius", "trap_radius", [15.0, 20.0], {"trap.shape": "harmonic"}),
]


def run(settings, output="result.h5"):
    return mpifvd.run(BRIEF | settings, output=output, mpi=False)


def traces(path):
    with h5py.File(path) as file:
        return [group["cos_phase"][...] for group in file["ensembles"].values()]


@pytest.mark.parametrize(("key", "column", "values", "others"), SCANS)
def test_a_scanned_setting_is_a_column_and_can_be_added_to(key, column, values, others):
    settings = others | {"ensemble.shared_noise": True}
    run(settings | {key: values[1]})
    (alone,) = traces("result.h5")
    rates = run(settings | {key: values}).rates

    first, second = traces("result.h5")
    assert second.tobytes() == alone.tobytes()
    assert np.nanmax(np.abs(first - second)) > 1e-4
    assert rates.varying == [column]
    assert column in repr(rates).split("\n")[0].split()
    with open("result.rates.csv") as stream:
        assert [float(row[column]) for row in csv.DictReader(stream)] == values
    with h5py.File("result.h5") as file:
        assert file["rates"][column].tolist() == values
        assert [group.attrs[column] for group in file["ensembles"].values()] == values


def test_a_grown_scan_is_the_one_run_at_once_and_reruns_nothing():
    whole = BOX | {"physics.g12": [0.1, 0], "trap.size": [40, 50]}
    run(whole, "whole.h5")
    run(BOX)
    run(whole)
    assert_identical("result.h5", "whole.h5")
    with h5py.File("result.h5", "r+") as file:
        file["ensembles/003/cos_phase"][0, 0] = -0.75
        del file["ensembles/003/checksums"]
    run(whole | {"trap.size": [45, 40, 50]})
    assert traces("result.h5")[5][0, 0] == -0.75


def test_a_scan_cannot_lose_a_value():
    run({"physics.lambda": [1.4, 1.7]})
    with pytest.raises(mpifvd.InputError, match=r"physics\.lambda"):
        run({"physics.lambda": [1.4, 1.8]})


def test_with_shared_noise_a_higher_cutoff_only_adds_modes():
    run({"initial.cutoff": [1.5, 3], "ensemble.shared_noise": True, "output.snapshots": 1})
    with h5py.File("result.h5") as file:
        low, high = (np.fft.fft(g["snapshots/psi"][0, 0]) for g in file["ensembles"].values())
    k = np.abs(2 * np.pi * np.fft.fftfreq(128, 62.5 / 128))
    assert np.abs(low - high)[:, k <= 1.5].max() < 1e-4
    assert np.abs(low)[:, k > 1.5].max() < 1e-4
    assert np.abs(high)[:, (k > 1.5) & (k < 3)].min() > 1e-2


FIELDS = {"lattice.length": 32, "lattice.sites": 64, "initial.file": "fields.npy"}
FROM_THE_START = {"protocol.time": [0, 10], "protocol.lambda": [1.5, 1.2]}
WARM_BATH = {"bath.damping": 0.03, "initial.temperature": 0.5, "initial.cutoff": 3.0}


@pytest.mark.parametrize(
    ("key", "values", "others", "is_idle"),
    [
        ("physics.lambda", [1.3, 1.8], FIELDS | FROM_THE_START, True),
        ("physics.lambda", [1.3, 1.8], FIELDS | FROM_THE_START | {"protocol.time": [1, 9]}, False),
        ("physics.lambda", [1.3, 1.8], SMALL | FROM_THE_START, False),
        ("physics.lambda", [1.3, 1.8], FIELDS | {"physics.epsilon": 0}, True),
        ("initial.cutoff", [2.99, 3.0], SMALL, True),
        ("trap.trench_width", [4, 8], SMALL | BOX | {"trap.trench_depth": 0}, True),
        ("trap.trench_width", [4, 8], SMALL | BOX | {"trap.trench_depth": [0, 0.1]}, False),
        ("initial.temperature", [0.5, 0.6], FIELDS | WARM_BATH, False),
        ("initial.nbar", [10, 20], FIELDS | WARM_BATH, False),
        ("initial.nbar", [10, 20], FIELDS | WARM_BATH | {"initial.temperature": 0}, True),
    ],
)
def test_a_scan_gets_a_warning_if_it_acts_on_nothing(
    key, values, others, is_idle, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    np.save("fields.npy", np.ones((2, 2, 64), complex) * [[1], [-1]])
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        prepare(others | {key: values})
    idle = [str(one.message).split()[0] for one in said if "no difference" in str(one.message)]
    assert idle == [key] * is_idle


def test_a_finished_study_keeps_its_default_state_as_a_bath_joins_its_scan(tmp_path):
    study, path = BRIEF | {"initial.temperature": 0.2}, tmp_path / "grown.h5"
    both = study | {"bath.damping": [0, 0.03]}
    mpifvd.run(study, output=path, mpi=False)
    for count in (2, 3):
        with pytest.warns(mpifvd.StudyWarning, match='start from the "vacuum" state'):
            mpifvd.run(both | {"ensemble.trajectories": count}, output=path, mpi=False)
    assert [rate.settings["state"] for rate in mpifvd.analyse(path)] == ["vacuum"] * 2
    assert complete(outline(both, output=tmp_path / "new.h5")).parameters.initial.state == (
        "classical",
    )
