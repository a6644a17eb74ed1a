"""Small studies, and the real program run in a subprocess."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
import tomli_w

from mpifvd.parameters.values import Stepping
from mpifvd.physics.case import Case
from mpifvd.physics.initial import RingSampler
from mpifvd.physics.streams import field_stream
from mpifvd.solver.stepper import Stepper

ROOT = Path(__file__).parents[1]
TIMEOUT = 240

SMALL = {
    "lattice.length": 62.5,
    "lattice.sites": 128,
    "initial.nbar": [4, 8],
    "evolution.duration": 120,
    "ensemble.trajectories": 12,
}
"""A study of a fraction of a second, with both decays and survivors."""
EVERY_OUTPUT = {
    "output.snapshots": 2,
    **{f"output.{key}": True for key in ("spectra", "charges", "mean_phase", "bubbles")},
}
FORMAT_1 = ROOT / "tests/data/format-1.h5"
FORMAT_2 = ROOT / "tests/data/format-2.h5"
FORMAT_3 = ROOT / "tests/data/format-3.h5"


def draw(lattice, index=0, **settings):
    return RingSampler(Case(lattice, **settings)).draw(field_stream(Case(), index))


def driven(system, scheme="yoshida8", steps=16, precision="double"):
    return Stepping("driven", scheme, precision, system.period / steps, steps)


def evolve(psi, lattice, system, stepping, cycles, **options):
    stepper = Stepper(lattice, system, stepping, **options)
    stepper.load(psi)
    return stepper.advance(cycles)


def write_parameters(path, settings):
    tables = {}
    for name, value in settings.items():
        section, key = name.split(".")
        tables.setdefault(section, {})[key] = value
    path.write_text(tomli_w.dumps(tables))
    return path


def need(found, what):
    """Skip without an optional system package, except where all of them must be there."""
    if not found:
        (pytest.fail if os.environ.get("MPIFVD_TEST_EVERYTHING") else pytest.skip)(f"needs {what}")
    return found


def mpirun(ranks):
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return [need(shutil.which("mpirun", path=search), "mpirun"), "-n", str(ranks)]


def command(*arguments, ranks=0):
    start = mpirun(ranks) if ranks else []
    return [*start, sys.executable, "-m", "mpifvd", *map(str, arguments)]


def patched(words, code):
    """The command, with `code` run first in each of its processes."""
    script = f"import sys\n{code}\nfrom mpifvd.cli.main import main\nsys.exit(main(sys.argv[1:]))"
    at = words.index("-m")
    return [*words[:at], "-c", script, *words[at + 2 :]]


def paced(words, seconds):
    """The command with a whole trajectory taking at least so long, on however fast a machine."""
    code = f"""
import math, time
from mpifvd.simulation.trajectory import Trajectory
advance = Trajectory.advance
def slowly(self, cycles, *_):
    pause, first = {seconds} / self._schedule.last_cycle, self.simulation.cycle
    advance(self, min(cycles, math.ceil(0.02 / pause)))
    time.sleep(pause * (self.simulation.cycle - first))
Trajectory.advance = slowly
"""
    return patched(words, code)


def execute(words, cwd=None, env=None, check=False, **options):
    """Run to the end. A deadlock is a failure, and leaves no rank behind."""
    with running(words, cwd=cwd, env=os.environ | (env or {}), **options) as process:
        output, log = process.communicate(timeout=TIMEOUT)
    assert not check or process.returncode == 0, output + log
    return subprocess.CompletedProcess(words, process.returncode, output, log)


def cli(*arguments, ranks=0, expect=0, **options):
    done = execute(command(*arguments, ranks=ranks), **options)
    assert done.returncode == expect, done.stdout + done.stderr
    return done


def datasets(path):
    """Every dataset of a file, read with plain h5py."""
    found = {}

    def collect(name, node):
        if isinstance(node, h5py.Dataset):
            found[name] = node[...]

    with h5py.File(path, "r") as file:
        file.visititems(collect)
    return found


def assert_identical(path, expected_path):
    actual, expected = datasets(path), datasets(expected_path)
    assert actual.keys() == expected.keys()
    for name, values in expected.items():
        assert (actual[name].shape, actual[name].dtype) == (values.shape, values.dtype), name
        assert actual[name].tobytes() == values.tobytes(), name


def frequency_of(signal, interval):
    """The frequency of a pure oscillation, from x[n+1] + x[n-1] = 2 cos(w dt) x[n]."""
    middle, sides = signal[1:-1], signal[2:] + signal[:-2]
    return np.arccos(np.vdot(middle, sides).real / np.vdot(middle, middle).real / 2) / interval


def assert_done_rows_are_right(path, expected_path):
    """Open with plain h5py, compare every flagged row, and return how many there are."""
    actual, expected = datasets(path), datasets(expected_path)
    count = 0
    for flags in (name for name in actual if name.endswith("/done")):
        done = actual[flags] == 1
        count += done.sum()
        for leaf in ("cos_phase", "snapshots/psi", "spectra/relative_phase"):
            if (name := flags.replace("done", leaf)) in expected:
                rows = np.flatnonzero(done[: len(expected[name])])
                assert actual[name][rows].tobytes() == expected[name][rows].tobytes(), name
    return count


def count_done(path):
    try:
        with open(path, "rb") as stream, h5py.File(stream, "r") as file:
            return sum(int(group["done"][...].sum()) for group in file["ensembles"].values())
    except FileNotFoundError:
        return -1


def wait_for(condition, process):
    """Wait until the condition holds, or the process has ended."""
    deadline = time.monotonic() + TIMEOUT
    while not condition() and process.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.002)


@contextmanager
def running(words, **options):
    """A process that is killed, with all of its ranks, at the end of the block."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(words, text=True, start_new_session=True, **pipes, **options) as process:
        try:
            yield process
        finally:
            family = [] if process.poll() is not None else family_of(process)
            process.send_signal(signal.SIGSTOP)  # Or a launcher may see its ranks die, and react.
            for member in family:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
            for member in family:
                with suppress(psutil.NoSuchProcess):
                    while member.status() != psutil.STATUS_ZOMBIE:
                        time.sleep(0.002)


def family_of(process):
    parent = psutil.Process(process.pid)
    return [*parent.children(recursive=True)[::-1], parent]
