"""Start-up, two ranks against one, and how time and memory grow with a study's size.

With --batches ROUNDS it only compares short trajectories with long, at 80 core-seconds a round.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import mpifvd
from benchmarks.speed import bare_transforms
from benchmarks.tools import FAST_PATH, command, header, ratio, rounds, row, run, seconds
from mpifvd.parameters.values import Lattice, Stepping, System
from mpifvd.solver.stepper import Stepper

_FIRST_STEP = """
import sys, time
from mpifvd.cli.main import main
from mpifvd.simulation.trajectory import Trajectory
advance = Trajectory.advance
def announce(*arguments):
    print(time.time(), flush=True)
    Trajectory.advance = advance
    advance(*arguments)
Trajectory.advance = announce
sys.exit(main(sys.argv[1:]))
"""
_BASE = FAST_PATH | {
    "initial.nbar": 200,
    "evolution.stop_above": False,
    "evolution.duration": 400,
    "ensemble.trajectories": 4,
}
_TENFOLD: dict[str, dict[str, Any]] = {
    "sites": {"lattice.sites": 10240, "lattice.length": 5000},
    "trajectories": {"ensemble.trajectories": 40},
    "samples": {"evolution.duration": 4000},
}


def first_step(folder: Path) -> float:
    """Seconds from the command to its first step."""
    path = folder / "start.h5"
    path.unlink(missing_ok=True)
    words = command(FAST_PATH | {"ensemble.trajectories": 1}, path)
    words[1:3] = ["-c", _FIRST_STEP]
    start = time.time()
    output = subprocess.run(words, check=True, capture_output=True, text=True).stdout
    return float(output.split()[0]) - start


def in_process(settings: dict[str, Any], folder: Path) -> float:
    (folder / "size.h5").unlink(missing_ok=True)
    return seconds(lambda: mpifvd.run(settings, output=folder / "size.h5", mpi=False))


def allocated(settings: dict[str, Any], folder: Path) -> int:
    """The peak of what Python and NumPy allocate, without the interpreter's fixed share."""
    tracemalloc.start()
    in_process(settings, folder)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def steps_alone(sites: int) -> Callable[[], float]:
    """Seconds for one step of the fast path."""
    stepper = Stepper(Lattice((sites / 2.048,), (sites,)), System(), Stepping(dt=1 / 16))
    stepper.load(np.outer([1, -1], 1 + 0.05j * np.random.default_rng(0).standard_normal(sites)))
    steps = 10**7 // sites
    return lambda: seconds(lambda: stepper.advance(steps)) / steps


def tenfold(folder: Path) -> None:
    sizes = {key: _BASE | change for key, change in _TENFOLD.items()}
    for settings in (_BASE, sizes["sites"]):  # Each has its own compiled loop.
        in_process(settings, folder)
    costs = rounds(
        15,
        # Ten runs, since the median of short turns would dodge the slow spells that long ones meet.
        base=lambda: sum(in_process(_BASE, folder) for _ in range(10)) / 10,
        **{key: lambda s=s: in_process(s, folder) for key, s in sizes.items()},
    )
    for key in _TENFOLD:
        memory = allocated(sizes[key], folder) / allocated(_BASE, folder)
        growth = ratio(costs[key], costs["base"])
        row(f"Ten times the {key}", f"time × {growth}, memory × {memory:.1f}")
    for name, timer in (
        ("the steps alone", steps_alone),
        ("FFTW's timed plans alone", lambda n: bare_transforms((n,), "complex64", 1)),
    ):
        costs = rounds(15, small=timer(1024), large=timer(10240))
        row(f"Ten times the sites, {name}", f"time × {ratio(costs['large'], costs['small'])}")


def two_ranks(folder: Path) -> None:
    """Two separate commands, each with half the study, show what this machine's cores allow."""
    study = FAST_PATH | {"ensemble.trajectories": 1024}
    half = study | {"ensemble.trajectories": 512}

    def side_by_side() -> float:
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(lambda name: run(half, folder / name, 1), ("a.h5", "b.h5")))

    costs = rounds(
        5,
        two=lambda: run(study, folder / "ranks.h5", 2),
        one=lambda: run(study, folder / "ranks.h5", 1),
        halves=side_by_side,
    )
    whole = f"a whole command of {np.median(costs['one']):.0f} s"
    row(f"Two ranks over one, for {whole}", ratio(costs["one"], costs["two"]))
    row("Two separate commands over one", ratio(costs["one"], costs["halves"]))


def short_against_long(folder: Path, count: int) -> None:
    """The same simulated time in many short trajectories and in few long ones, on two ranks."""
    endless, cpu = FAST_PATH | {"evolution.stop_above": False}, {20: [], 2000: []}

    def timed(duration: int) -> float:
        study = {"evolution.duration": duration, "ensemble.trajectories": 240_000 // duration}
        before = sum(os.times()[2:4])
        taken = run(endless | study, folder / "turns.h5", 2)
        cpu[duration].append(sum(os.times()[2:4]) - before)
        return taken

    run(endless | {"evolution.duration": 1, "ensemble.trajectories": 2}, folder / "turns.h5", 2)
    costs = rounds(count, short=lambda: timed(20), long=lambda: timed(2000))
    row(
        "12,000 trajectories of 20 ξ/c over 120 of 2000, on two ranks",
        f"time × {ratio(costs['short'], costs['long'])}, CPU × {ratio(cpu[20], cpu[2000])}",
    )


def main() -> None:
    header("what", "measured")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        starts = [first_step(folder) for _ in range(8)][1:]
        row("Command to first step", f"{np.median(starts):.2f} ± {np.std(starts):.2f} s")
        tenfold(folder)
        two_ranks(folder)
        short_against_long(folder, 5)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--batches"]:
        with tempfile.TemporaryDirectory() as scratch:
            short_against_long(Path(scratch), int(sys.argv[2]))
    else:
        main()
