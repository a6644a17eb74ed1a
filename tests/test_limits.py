"""Studies that are too big, and fields that go wrong."""

import contextlib
import csv
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import SMALL, datasets, draw

import mpifvd
from mpifvd.cli.main import main
from mpifvd.parameters.schema import KEYS
from mpifvd.parameters.values import Lattice
from mpifvd.store.tables import write_csv
from mpifvd.study import resources
from mpifvd.study.prepare import outline, prepare
from mpifvd.study.result_file import ResultFile


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"lattice.sites": 2**40}, ["lattice.sites", "16777216"]),
        ({"lattice.sites": [8192] * 2, "lattice.length": [9, 9]}, ["lattice.sites", "limit"]),
        ({"ensemble.trajectories": 1e12}, ["ensemble.trajectories", "10000000"]),
        ({"evolution.duration": 1e9}, ["evolution.duration", "limit"]),
        ({"initial.nbar": range(1, 2000)}, ["initial.nbar", "limit of 1000"]),
        ({"ensemble.trajectories": 1e7, "evolution.duration": 1e6}, ["trajectories", "10 TB"]),
        (
            {"ensemble.trajectories": 1e4, "evolution.duration": 1e3, "initial.nbar": range(1, 900)}
            | {"output.snapshots": 1e4, "output.snapshot_interval": 1},
            ["limit of 10 TB", "output.snapshots"],
        ),
    ],
)
def test_a_study_past_a_limit_is_refused(changes, words):
    with pytest.raises(mpifvd.InputError) as error:
        mpifvd.run(SMALL | changes, mpi=False)
    assert all(word in str(error.value) for word in words), error.value
    assert not os.listdir()


def test_the_memory_of_every_rank_on_the_node_counts(monkeypatch):
    monkeypatch.setattr(resources, "free_memory", lambda: 4e9)
    plane = {"lattice.length": [500, 500], "lattice.sites": [1024, 1024]}
    outline(plane, ranks_here=2)
    with pytest.raises(mpifvd.InputError, match="fewer ranks"):
        outline(plane, ranks_here=64)


def test_the_analysis_needs_memory_for_each_trajectory_but_not_for_its_trace(monkeypatch):
    monkeypatch.setattr(resources, "free_memory", lambda: 5e8)
    outline({"ensemble.trajectories": 10**6})
    with pytest.raises(mpifvd.InputError, match=r"ensemble\.trajectories.*memory"):
        outline({"ensemble.trajectories": 10**7})


def test_each_ranks_copy_of_the_plan_counts():
    plan = prepare(SMALL).plan
    large = plan.changed(modes=np.zeros(10**6))
    added = resources.memory_needed(large, 1).each_rank - resources.memory_needed(plan, 1).each_rank
    assert added == pytest.approx(8e6, rel=0.01)


@pytest.mark.parametrize(
    ("line", "top", "limit", "usage", "unlimited", "prefix"),
    [
        ("0::/job/step", "", "max", "current", "max", ""),
        ("7:memory:/job/step", "memory", "limit_in_bytes", "usage_in_bytes", 2**63, "total_"),
    ],
)
def test_a_cgroup_has_free_its_limit_less_what_it_cannot_give_back(
    line, top, limit, usage, unlimited, prefix, monkeypatch, tmp_path
):
    job = Path("sys/fs/cgroup", top, "job")
    files = {
        Path("proc/self/cgroup"): line,
        job / f"step/memory.{limit}": unlimited,
        job / f"memory.{limit}": 9000,
        job / f"memory.{usage}": 7000,
        job / "memory.stat": f"anon 4000\n{prefix}active_file 1000\n{prefix}inactive_file 2000",
    }
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{content}\n")
    monkeypatch.setattr(resources, "_ROOT", tmp_path)
    assert resources.free_memory() == 5000


@pytest.mark.parametrize("key", [f"{section}.{key}" for section in KEYS for key in KEYS[section]])
def test_no_value_of_any_setting_crashes_the_checks(key):
    extremes = [0, -1, 1e-300, 1e-9, 0.999, 3, 1e9, 1e300, 10**400, np.inf, "", "x", True]
    accepted = 0
    for value in [*extremes, [], [[1]], [1, "a"], {"a": 1}]:
        with contextlib.suppress(mpifvd.InputError), warnings.catch_warnings(action="ignore"):
            ResultFile(outline(SMALL | {key: value}))
            accepted += 1
    assert accepted < len(extremes)


def start_from(fields, name="psi"):
    with h5py.File("start.h5", "w") as file:
        file[name] = fields
    return SMALL | {"initial.file": "start.h5", "initial.nbar": 4}


@pytest.mark.parametrize(
    ("fields", "name", "cause"),
    [
        (np.ones((3, 2, 64)), "psi", r"shape \(3, 2, 64\).*\(trajectories, 2, 128\)"),
        (np.ones((3, 128)), "psi", "shape"),
        (np.ones((0, 2, 128)), "psi", "shape"),
        (np.ones((3, 2, 128)), "field", 'no dataset "psi"'),
        (np.full((3, 2, 128), b"a"), "psi", "complex numbers"),
        (np.ones((3, 2, 128)) * [[[1]], [[1]], [[np.nan]]], "psi", r"NaN or infinity in psi\[2\]"),
    ],
)
def test_a_wrong_initial_file_is_refused(fields, name, cause):
    with pytest.raises(mpifvd.InputError, match=rf"initial\.file.*{cause}"):
        mpifvd.run(start_from(fields, name), mpi=False)
    assert os.listdir() == ["start.h5"]


@pytest.mark.parametrize("scale", [1e15, 1e25, 1e60])
def test_a_field_that_overflows_is_reported_and_not_counted(scale):
    fields = np.array([draw(Lattice((62.5,), (128,)), i, nbar=4) for i in range(3)])
    (clean,) = mpifvd.run(start_from(fields[[0, 2]]), output="clean.h5", mpi=False).rates
    fields[1] *= scale
    with pytest.warns(mpifvd.StudyWarning, match="NaN in 1 of"):
        (rate,) = mpifvd.run(start_from(fields), mpi=False).rates
    assert (rate.state, rate.trajectories, rate.decayed, rate.failed) == (
        "file",
        2,
        clean.decayed,
        1,
    )
    assert "NaN" in rate.status
    actual, expected = datasets("result.h5"), datasets("clean.h5")
    assert np.isnan(actual["ensembles/000/decay_time"]).tolist() == [0, 1, 0]
    assert np.array_equal(actual["ensembles/000/survival"], expected["ensembles/000/survival"])


def test_text_in_the_csv_stays_text():
    cells = ["=1+1", " @SUM(A1)", "-2+3", "+1", 'a, "b"\nc', -0.5, None]
    write_csv(Path("t.csv"), [{"cell": cell, "n": 1} for cell in cells])
    with open("t.csv", newline="") as stream:
        read = [row["cell"] for row in csv.DictReader(stream)]
    assert read == ["'=1+1", "' @SUM(A1)", "'-2+3", "'+1", 'a, "b"\nc', "-0.5", ""]


def test_a_dry_run_predicts_the_file_and_the_lifetimes_and_writes_nothing(capsys):
    settings = SMALL | {"evolution.duration": 2000, "ensemble.trajectories": 200}
    settings |= {"output.snapshots": 3}
    Path("p.toml").write_text("".join(f"{key} = {value}\n" for key, value in settings.items()))
    assert main(["p.toml", "--dry-run"]) == 0
    text = capsys.readouterr().out
    assert all(word in text for word in ("core-hours", "disk", "memory", "dt = 0.0625"))
    assert os.listdir() == ["p.toml"]

    estimate = mpifvd.estimate("p.toml")
    path = mpifvd.run("p.toml", mpi=False).path
    assert estimate.file_bytes == pytest.approx(path.stat().st_size, rel=0.05)
    for index, cost in enumerate(estimate.ensembles):
        life = np.isfinite(datasets(path)[f"ensembles/00{index}/cos_phase"]).sum(axis=1).mean()
        assert 0.5 < cost.lifetime / life < 2
    assert mpifvd.estimate("p.toml").core_hours == 0


def test_tasks_that_write_one_table_at_once_never_tear_it():
    def write(task):
        for _ in range(50):
            write_csv(Path("t.csv"), [{"task": task}] * 500)
            assert len(set(Path("t.csv").read_text().split()[1:])) == 1

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(write, range(3)))
    assert os.listdir() == ["t.csv"]
