"""A user's own functions of the field, in `mpifvd.run`."""

import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray
from support import FORMAT_1, ROOT, assert_identical, count_done, datasets, execute, mpirun

import mpifvd

STUDY = {"lattice.length": 32, "lattice.sites": 64, "initial.nbar": [2, 6]}
STUDY |= {"evolution.duration": 30, "ensemble.trajectories": 4}

pytestmark = pytest.mark.filterwarnings("ignore::mpifvd.StudyWarning")


def imbalance(psi):
    return np.mean(abs(psi[0]) ** 2 - abs(psi[1]) ** 2)


def low_modes(psi):
    return np.fft.fft(psi)[:, :3]


BOTH = {"imbalance": imbalance, "low_modes": low_modes}


def run(observables, output="a.h5", **changes):
    overrides = {key.replace("__", "."): value for key, value in changes.items()}
    return mpifvd.run(STUDY, overrides, output=output, observables=observables, mpi=False)


def after_calls(count, action):
    """The imbalance, but with something else at one call."""
    calls = iter(range(10**6))
    return lambda psi: action(psi) if next(calls) == count else imbalance(psi)


def test_it_is_stored_at_every_sample_and_changes_nothing_else():
    def vandal(psi):
        psi[...] = 0
        return True

    run(BOTH | {"vandal": vandal}, output__snapshots=4, output__snapshot_interval=1)
    stored, plain = datasets("a.h5"), datasets(run(None, "plain.h5").path)
    for group in ("ensembles/000/", "ensembles/001/"):
        traces, fields = stored[f"{group}cos_phase"], stored[f"{group}snapshots/psi"]
        assert traces.tobytes() == plain[f"{group}cos_phase"].tobytes()
        for name, function in BOTH.items():
            expected = np.array([[function(psi) for psi in row] for row in fields])
            assert np.array_equal(stored[f"{group}observables/{name}"], expected, equal_nan=True)
    assert np.isnan(stored["ensembles/000/observables/imbalance"]).any()
    with xarray.open_datatree("a.h5", engine="h5netcdf") as tree:
        assert tree["ensembles/000/observables/low_modes"].dims[:2] == ("trajectory", "time")


def test_it_resumes_and_grows_bit_for_bit():
    def interrupt(psi):
        os.kill(os.getpid(), signal.SIGINT)
        return imbalance(psi)

    smaller = {"ensemble__trajectories": 3, "evolution__duration": 20}
    assert not run(BOTH | {"imbalance": after_calls(40, interrupt)}, **smaller).finished
    assert run(BOTH, **smaller).finished
    assert_identical(run(BOTH).path, run(BOTH, "whole.h5").path)


@pytest.mark.parametrize(
    ("observables", "message"),
    [
        ({"f": lambda psi: 1 / 0}, '"f" raised ZeroDivisionError'),
        ({"f": lambda psi: None}, "must give a number"),
        ({"f": lambda psi: "high"}, "must give a number"),
        ({"f": lambda psi: [[1, 2], [3]]}, "must give a number"),
        ({"f": lambda psi: psi[abs(psi) > 1]}, "same shape"),
        ({"f": 3}, "must be a function"),
        ({"a/b": imbalance}, "cannot name"),
        ({"time": imbalance}, "cannot name"),
        ([imbalance], "must map names"),
    ],
)
def test_a_bad_one_is_refused_before_anything_is_written(observables, message):
    with pytest.raises((mpifvd.InputError, mpifvd.ObservableError), match=message):
        run(observables)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda _: 1 / 0, "ZeroDivisionError"),
        (lambda _: [1, 2], "shape"),
        (lambda _: 1j, "complex"),
    ],
)
def test_a_failure_during_the_run_loses_nothing(fault, message):
    with pytest.raises(mpifvd.ObservableError, match=f"in trajectory .*{message}"):
        run({"imbalance": after_calls(80, fault)})
    assert count_done("a.h5") >= 2
    mended = {"imbalance": imbalance}
    assert_identical(run(mended).path, run(mended, "whole.h5").path)


@pytest.mark.parametrize(
    ("observables", "message"),
    [
        ({"low_modes": low_modes}, '"imbalance" is in the file'),
        (BOTH | {"imbalance": lambda psi: 2 * imbalance(psi)}, '"imbalance" gives other values'),
        (BOTH | {"low_modes": lambda psi: low_modes(psi)[0]}, r"shape \(2, 3\) in the file"),
    ],
)
def test_a_resumed_study_whose_observables_differ_says_so(observables, message):
    before = run(BOTH).path.read_bytes()
    with pytest.raises(mpifvd.InputError, match=message):
        run(observables, ensemble__trajectories=6)
    assert Path("a.h5").read_bytes() == before


def test_one_can_be_added_to_a_file_of_format_1():
    shutil.copy(FORMAT_1, "old.h5")
    with mpifvd.open_result("old.h5") as result:
        parameters = result.parameters
    with pytest.warns(mpifvd.StudyWarning, match='no observable "imbalance"'):
        mpifvd.run(parameters, output="old.h5", observables={"imbalance": imbalance}, mpi=False)
    assert np.isfinite(datasets("old.h5")["ensembles/000/observables/imbalance"][:, 0]).all()


@pytest.mark.ranks
def test_it_runs_on_every_rank_and_a_workers_failure_reaches_them_all():
    Path("study.py").write_text("""
import sys, mpifvd
from mpi4py import MPI
from test_observables import BOTH, STUDY, imbalance

def failing(psi):
    if MPI.COMM_WORLD.rank == 2:
        raise KeyError("only here")
    return imbalance(psi)

try:
    mpifvd.run(STUDY, output="ranks.h5", observables=BOTH | {"imbalance": failing})
    sys.exit(1)
except mpifvd.ObservableError as error:
    assert "only here" in str(error)
assert mpifvd.run(STUDY, output="ranks.h5", observables=BOTH).finished
""")
    path = os.pathsep.join([str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")])
    execute([*mpirun(3), sys.executable, "study.py"], env={"PYTHONPATH": path}, check=True)
    assert_identical("ranks.h5", run(BOTH).path)
