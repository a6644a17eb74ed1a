"""A run heeds a stop in every phase, and makes its cheap refusals before its dear work."""

import logging
import os
import resource
import signal
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import SMALL, assert_identical

import mpifvd
from mpifvd.ranks import stopping
from mpifvd.simulation.base import new_stepper
from mpifvd.store.lock import ResultLock
from mpifvd.study import prepare

TRAP = {"lattice.length": 64, "lattice.sites": 128, "initial.cutoff": 3.0, "trap.shape": "box"}
TRAP |= {"trap.size": 40, "evolution.duration": 5, "ensemble.trajectories": 2}
RARE = {"rare.repeats": 2, "ensemble.trajectories": 100, "analysis.threshold": -0.5}


def run(settings, **options):
    return mpifvd.run(settings, mpi=False, **options)


def endless(*_, **__):
    for _ in range(3000):
        time.sleep(0.01)
    pytest.fail("the phase was not interrupted")


@pytest.mark.parametrize("changes", [{}, RARE], ids=["plain", "rare"])
def test_a_signal_is_heeded_after_the_sample_at_which_it_came(changes):
    settings, running, calls = (
        SMALL | {"initial.nbar": 4, "evolution.duration": 30} | changes,
        [],
        [],
    )

    def dear(psi):
        if running:
            calls.append(signal.raise_signal(signal.SIGTERM))
            time.sleep(0.03)
        return 0.0

    outcome = run(settings, observables={"dear": dear}, progress=lambda *_: running.append(1))
    assert not outcome.finished
    assert 1 <= len(calls) <= 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(
    "target",
    [
        "mpifvd.study.prepare.find_cloud",
        "mpifvd.study.prepare.inspect_fields",
        "mpifvd.study.jobs.new_stepper",
        "mpifvd.study.result_file.still_done",
        "mpifvd.study.result_file.Notes",
    ],
)
def test_a_signal_in_preparation_leaves_the_result_as_it_was(target, number, monkeypatch):
    before, more = run(TRAP).path.read_bytes(), TRAP | {"ensemble.trajectories": 5}
    files = os.listdir()
    with monkeypatch.context() as patch:
        patch.setattr(target, lambda *_, **__: endless(signal.raise_signal(number)))
        outcome = run(more)
    assert (outcome.finished, outcome.remaining) == (False, 3)
    assert (outcome.path.read_bytes(), sorted(os.listdir())) == (before, sorted(files))
    assert_identical(run(more).path, run(more, output="unbroken.h5").path)


def test_a_wall_time_too_short_to_prepare_says_so_after_showing_progress(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "mpifvd")
    monkeypatch.setattr(stopping, "_QUIET_SECONDS", 0.5)
    monkeypatch.setattr(prepare, "find_cloud", endless)
    outcome = run(TRAP | {"trap.size": [40, 41]}, walltime=1)
    assert (outcome.finished, outcome.remaining, os.listdir()) == (False, 4, [])
    assert "Still solving the trap of ensemble 1 of 2" in caplog.text
    assert "too short to prepare" in caplog.text


def test_a_signal_stops_a_run_that_has_only_the_analysis_to_do(monkeypatch):
    run(SMALL)
    monkeypatch.setattr(
        "mpifvd.study.history.now", lambda: signal.raise_signal(signal.SIGINT) or "now"
    )
    outcome = run(SMALL | {"analysis.threshold": -0.2})
    assert (outcome.finished, outcome.remaining) == (False, 0)


@pytest.mark.parametrize("engine", ["fftw", "fused"])
def test_other_threads_run_while_the_solver_does(engine, monkeypatch):
    settings = SMALL | {"initial.nbar": 8, "evolution.engine": engine}
    plan = prepare.prepare(settings).plan
    stepper = new_stepper(plan.cases[0])
    stepper.load(np.ones((2, 128), complex))
    evolve, beats, gained, ended = stepper._evolve, [], [], threading.Event()

    def beat():
        while not ended.wait(1e-3):
            beats.append(1)

    def watched(*arguments):
        before, result = len(beats), evolve(*arguments)
        gained.append(len(beats) - before)
        return result

    monkeypatch.setattr(stepper, "_evolve", watched)
    threading.Thread(target=beat).start()
    try:
        stepper.advance(30000)
    finally:
        ended.set()
    assert max(gained) > 3


@contextmanager
def ulimit(kind, limit):
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (int(limit), before[1]))
    try:
        yield
    finally:
        resource.setrlimit(kind, before)


def assert_refused_at_once(words, changes=(), **options):
    files = sorted(os.listdir())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prepare, "find_cloud", lambda *_: pytest.fail("a trap was solved first"))
        with pytest.raises(mpifvd.InputError, match=words):
            run(TRAP | dict(changes), **options)
    assert sorted(os.listdir()) == files


def test_a_place_that_cannot_take_every_file_of_a_run_is_refused_at_once():
    assert_refused_at_once("does not exist", output="missing/r.h5")
    longest = os.pathconf(".", "PC_NAME_MAX") - len(".checkpoint.partial")
    for length in (longest + 1, longest + 15, 1000):
        assert_refused_at_once("too long", output="n" * length)
    assert run(TRAP, output="n" * longest).finished
    for name in ("a.rates.csv", "b.h5.checkpoint", "c.h5.partial"):
        os.mkdir(name)
        assert_refused_at_once(name, output=f"{name[0]}.h5")


def test_a_study_that_is_too_large_is_refused_at_once():
    assert_refused_at_once("10 TB", {"ensemble.trajectories": 10**6, "evolution.duration": 5e6})
    with ulimit(resource.RLIMIT_FSIZE, 1e8):
        assert_refused_at_once(
            "ulimit -f", {"ensemble.trajectories": 10**5, "evolution.duration": 1e3}
        )
    for kind, field in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        with ulimit(kind, getattr(psutil.Process().memory_info(), field, 0) + 2e8):
            assert_refused_at_once("memory.*ulimit", {"lattice.sites": 1024, "lattice.length": 512})


def test_a_result_that_is_locked_or_holds_something_else_is_refused_at_once(monkeypatch):
    path = run(TRAP, observables={"one": lambda psi: 1.0}).path
    assert_refused_at_once("ensemble.seed", {"ensemble.seed": 99})
    assert_refused_at_once('observable "one"')
    monkeypatch.setattr("mpifvd.store.lock._DYING_LOOKS", 1)
    with ResultLock(path):
        assert_refused_at_once("another run")
    Path("notes.h5").write_text("mine")
    assert_refused_at_once("not an HDF5 file", output="notes.h5")
