import csv

import h5py
import numpy as np
import pytest
from support import SMALL, assert_identical

import mpifvd
from mpifvd.analysis.text import rate_table_text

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
    assert column in rate_table_text(rates).split("\n")[0].split()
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
