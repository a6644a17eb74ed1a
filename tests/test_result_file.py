import csv
import tomllib
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from reference import appendix_method
from support import EVERY_OUTPUT, SMALL, datasets, draw

import mpifvd
from mpifvd.parameters.values import Lattice
from mpifvd.physics.observables import mean_cos_phase


def run(settings, output="result.h5"):
    return datasets(mpifvd.run(SMALL | settings, output=output, mpi=False).path)


def test_plain_h5py_can_understand_the_file():
    extras = {f"output.{key}": True for key in ("spectra", "charges", "mean_phase", "bubbles")}
    run(extras | {"output.snapshots": 2})
    with h5py.File("result.h5") as file:
        assert file.attrs["format_version"] == 3
        assert {"version", "libraries", "ranks", "created", "finished"} <= set(file.attrs)
        assert tomllib.loads(file.attrs["parameters"])["evolution"]["dt"] == 1 / 16
        assert list(file["ensembles"]) == ["000", "001"]
        group = file["ensembles/001"]
        assert [group.attrs[key] for key in ("nbar", "state", "temperature")] == [8, "vacuum", 0]
        assert group["cos_phase"].dims[1][0] == file["time"]
        assert group["snapshots/psi"].shape == (2, 13, 2, 128)
        assert group["snapshots/psi"].dtype == np.complex64
        assert file["rates"]["nbar"].tolist() == [4, 8]

        def check(_, node):
            if isinstance(node, h5py.Dataset):
                assert node.attrs["meaning"]
                assert node.attrs["units"]
                assert h5py.h5ds.is_scale(node.id) or all(
                    len(dimension) == 1 for dimension in node.dims
                )
                assert node.chunks is None
                assert node.id.get_storage_size() == node.nbytes

        group.visititems(check)


def test_a_new_file_takes_no_space_for_its_rows():
    many = SMALL | {"ensemble.trajectories": 10**5, "output.snapshots": 1000}
    stored = mpifvd.run(many, walltime=1e-9, mpi=False).path.stat()
    assert 512 * stored.st_blocks < 0.05 * stored.st_size
    with h5py.File("result.h5") as file:
        assert "finished" not in file.attrs
        assert np.isnan(file["rates"]["gamma"]).all()
        assert file["rates"]["status"].tolist() == [b"not yet analysed"] * 2


def test_plain_zlib_gives_each_rows_checksum():
    data = run(EVERY_OUTPUT | {"initial.nbar": 4})
    for name in (name for name in data if "/checksums/" in name):
        rows = data[name.replace("checksums/", "").replace(".", "/")]
        assert data[name][: len(rows)].tolist() == [zlib.crc32(row.tobytes()) for row in rows]
    assert data["ensembles/000/checksums/bubbles.time"].all()


def test_the_stored_tables_are_those_of_the_analysis():
    settings = {"initial.nbar": [3, 4], "initial.cutoff": [0.15, 3], "ensemble.trajectories": 40}
    data = run(settings | {"analysis.threshold": -0.2})
    table = mpifvd.analyse("result.h5")
    assert data["slopes"]["points"].tolist() == [0, 2]
    pairs = zip(
        [*data["rates"], data["slopes"][1]], table.records() + table.slope_records(), strict=True
    )
    for stored, record in pairs:
        assert stored.dtype.names == tuple(record)
        for name, cell in record.items():
            expected = cell.encode() if isinstance(cell, str) else np.nan if cell is None else cell
            np.testing.assert_equal(stored[name], expected)


def test_a_status_that_outgrows_its_room_says_so_and_is_whole_in_the_csv(monkeypatch):
    monkeypatch.setattr("mpifvd.store.tables._STATUS_BYTES", 70)
    (stored,) = run({"initial.nbar": 2})["rates"]["status"]
    whole = mpifvd.analyse("result.h5")[0].status
    start, _, mark = stored.decode().partition(" [")
    assert whole.startswith(start)
    assert "cut short" in mark
    (row,) = csv.DictReader(Path("result.rates.csv").read_text().splitlines())
    assert row["status"] == whole


def test_traces_snapshots_decay_times_and_survival_tell_one_story():
    data = run({"output.snapshots": 12})
    time, traces = data["time"], data["ensembles/001/cos_phase"]
    decay_time = data["ensembles/001/decay_time"]
    assert data["ensembles/001/done"].all()
    assert 0 < np.isnan(traces[:, -1]).sum() < 12
    for trace, fields, decay in zip(
        traces, data["ensembles/001/snapshots/psi"], decay_time, strict=True
    ):
        length = np.isfinite(trace).sum()
        assert np.all(trace[: length - 1] <= 0)
        assert trace[length - 1] > 0 or length == len(time)
        assert decay == min(time[trace > data["rates"]["threshold"][1]], default=np.inf)
        from_fields = [mean_cos_phase(psi) for psi in fields]
        assert from_fields == pytest.approx(trace[::10], abs=1e-6, nan_ok=True)
    assert np.array_equal(data["ensembles/001/survival"], np.mean(decay_time[:, None] > time, 0))


@pytest.mark.parametrize(
    ("duration", "interval", "times"),
    [(0.3, 0.1, [0, 0.1, 0.2, 0.3]), (2.5, 1, [0, 1, 2]), (1, 1, [0, 1])],
)
def test_time_runs_from_zero_through_the_duration(duration, interval, times):
    settings = {"evolution.duration": duration, "evolution.sample_interval": interval}
    assert run(settings | {"evolution.dt": 0.05})["time"] == pytest.approx(times)


def test_snapshots_between_samples_and_a_later_stop_leave_the_traces_alone():
    plain = run({})["ensembles/000/cos_phase"]
    settings = {"output.snapshots": 12, "output.snapshot_interval": 2.5}
    data = run(settings | {"evolution.stop_above": False}, "other.h5")
    assert data["ensembles/000/snapshots/time"][:3].tolist() == [0, 2.5, 5]
    assert np.isfinite(data["ensembles/000/cos_phase"]).all()
    kept = np.isfinite(plain)
    assert np.array_equal(data["ensembles/000/cos_phase"][kept], plain[kept])


def test_an_ensemble_does_not_depend_on_its_place_in_the_list():
    first, second = run({}), run({"initial.nbar": [8.0, 6]}, "other.h5")
    assert first["ensembles/001/cos_phase"].tobytes() == second["ensembles/000/cos_phase"].tobytes()


@pytest.mark.parametrize("shared", [True, False])
def test_shared_noise_differs_between_densities_only_in_scale(shared):
    data = run({"output.snapshots": 1, "ensemble.shared_noise": shared})
    low, high = (data[f"ensembles/00{i}/snapshots/psi"][0, 0] - [[1], [-1]] for i in (0, 1))
    assert np.allclose(low, np.sqrt(2) * high, atol=1e-6) == shared


def test_fields_from_a_file_evolve_by_the_papers_method(tmp_path):
    fields = np.array([draw(Lattice((62.5,), (128,)), index) for index in range(3)])
    (tmp_path / "in").mkdir()
    with h5py.File("in/start.h5", "w") as file:
        file["psi"] = fields
    (tmp_path / "in/p.toml").write_text(
        'lattice = {length = 62.5, sites = 128}\ninitial = {file = "start.h5", cutoff = 99}\n'
        'evolution = {model = "driven", duration = 0.2, sample_interval = 0.1}\n'
        "physics.lambda = 0.5\noutput = {snapshots = 5, snapshot_interval = 0.1}"
    )
    data = datasets(mpifvd.run("in/p.toml", mpi=False).path)
    assert data["time"] == pytest.approx([0, 11 * 2 * np.pi / 680])
    psi = data["ensembles/000/snapshots/psi"]
    assert np.array_equal(psi[:, 0], fields)
    assert np.abs(psi[2, 1] - appendix_method(fields[2], 62.5, 11, lam=0.5)).max() < 1e-10


def test_results_whose_names_differ_only_after_a_point_keep_their_own_tables(tmp_path):
    for name in ("lambda-1.4", "lambda-1.5", "lambda-1.6.h5"):
        run({"ensemble.trajectories": 1}, name)
    tables = sorted(path.name for path in tmp_path.glob("*.csv"))
    assert tables == [f"lambda-{value}.rates.csv" for value in (1.4, 1.5, 1.6)]
