"""A user's own functions of the field, in `mpifvd.run`."""

import functools
import json
import os
import shutil
import signal
import sys
from pathlib import Path

import h5py
import numpy as np
import pint
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from support import FORMAT_1, ROOT, assert_identical, count_done, datasets, execute, mpirun

import mpifvd
from mpifvd.simulation.functions import examine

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


def same(first, second):
    fields = [np.ones((2, 64), "c8")]
    old, new = (examine("f", function, fields).fingerprint for function in (first, second))
    return new.matches(old)


@given(st.integers(-300, 307), st.sampled_from([1, 1e30, np.inf]), st.sampled_from([1, 5, 1000]))
def test_a_change_in_one_value_is_seen_whatever_its_size_and_its_neighbours(power, others, count):
    def function(factor):
        return lambda psi: [factor * 10.0**power * float(imbalance(psi)), *[others] * count]

    assert same(function(1), function(1 + 1e-7))
    assert not same(function(1), function(1.01))
    assert not same(function(1), function(-1))


def test_rounding_is_no_change_and_hides_none():
    def power(psi):
        return abs(np.fft.fft(psi)) ** 2

    def with_noise(values, noise):
        return np.stack([values, noise], axis=-1)

    def exact(psi):
        return with_noise(power(psi.astype("c16")), 0 * psi.real)

    def rounded(psi):
        return with_noise(power(psi), abs(psi) ** 2 - (psi * psi.conj()).real)

    assert same(exact, rounded)
    assert same(rounded, exact)
    assert not same(rounded, lambda psi: 1.01 * rounded(psi))


def in_bubble(psi):
    return np.ma.masked_where((psi[0] * psi[1].conj()).real < 0.9, abs(psi[0]) ** 2)


@pytest.mark.parametrize(
    ("function", "signature"),
    [
        (
            lambda psi: 4e-31 * float(imbalance(psi)),
            [1.2103826e-32, -7.4928995e-32, -1.6997735e-31],
        ),
        (in_bubble, [100.49258, 129.63478, 899.58646]),
    ],
)
def test_a_file_with_only_the_first_releases_signature_knows_its_function(function, signature):
    with h5py.File(run({"f": function}).path, "r+") as file:
        (record,) = json.loads(file.attrs["observables"])
        kept = {key: record[key] for key in ("name", "shape", "dtype")}
        file.attrs["observables"] = json.dumps([kept | {"signature": signature}])
        del file.attrs["checksum"]
    with pytest.raises(mpifvd.InputError, match="gives other values"):
        run({"f": lambda psi: function(1.1 * psi)}, ensemble__trajectories=5)
    assert run({"f": function}, ensemble__trajectories=5).finished


def test_masked_values_are_stored_as_nan():
    functions = {
        "filled": lambda psi: in_bubble(psi).filled(np.nan),
        "array": in_bubble,
        "nested": lambda psi: [(in_bubble(psi),)],
        "mean": lambda psi: in_bubble(psi).mean(),
    }
    ensemble = mpifvd.measure(run(functions))[1]
    filled, array, nested, mean = map(ensemble.observable, functions)
    assert np.array_equal(array, filled, equal_nan=True)
    assert np.array_equal(nested[:, :, 0, 0], filled, equal_nan=True)
    assert np.array_equal(np.isnan(mean), np.isnan(filled).all(axis=-1))
    assert np.isnan(mean[:, 0]).any()


def test_a_quantity_keeps_its_unit_which_may_not_change():
    units = pint.get_application_registry()
    ensemble = mpifvd.measure(run({"f": lambda psi: 3 * units.nK}))[0]
    assert ensemble.observable("f")[0, 0] == 3
    assert ensemble.stored["observables/f"].attrs["units"] == "nanokelvin"
    with pytest.raises(mpifvd.InputError, match='unit "nanokelvin" in the file'):
        run({"f": lambda psi: 3 * units.K})
    with pytest.raises(mpifvd.ObservableError, match='unit "kilosecond" on the field at t = 10,'):
        run({"f": lambda psi, t: (100 * max(t, 1) * units.s).to_compact()}, "b.h5")


def test_it_gets_the_time_only_if_it_requires_a_second_argument():
    def clock(psi, t, factor=1):
        return factor * t

    functions = {
        "clock": clock,
        "decorated": functools.wraps(clock)(lambda *arguments: clock(*arguments)),
        "optional": lambda psi, t=7: t,
        "bound": functools.wraps(clock)(lambda psi: clock(psi, 7)),
        "partial": functools.partial(clock, t=7),
    }
    ensemble = mpifvd.measure(run(functions, evolution__duration=2))[1]
    found = [ensemble.observable(name)[0].tolist() for name in functions]
    assert found == 2 * [[0, 1, 2]] + 3 * [[7, 7, 7]]
    with pytest.raises(mpifvd.InputError, match=r"no observable 'clok'. Choose from .*'clock'"):
        ensemble.observable("clok")
    with pytest.raises(mpifvd.InputError, match='"clock" gives other values'):
        run(functions | {"clock": lambda psi, t: 2 * t})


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
