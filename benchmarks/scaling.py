"""Start-up, two ranks against one, and how time and memory grow with a study's size."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np

import mpifvd
from benchmarks.tools import FAST_PATH, command, header, ratio, rounds, row, run, seconds

_FIRST_STEP = """
import sys, time
from mpifvd.cli.main import main
from mpifvd.study.trajectory import Trajectory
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


def main() -> None:
    header("what", "measured")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        starts = [first_step(folder) for _ in range(8)][1:]
        row("Command to first step", f"{np.median(starts):.2f} ± {np.std(starts):.2f} s")

        sizes = {key: _BASE | change for key, change in _TENFOLD.items()} | {"base": _BASE}
        in_process(_BASE, folder)
        costs = rounds(5, **{key: lambda s=s: in_process(s, folder) for key, s in sizes.items()})
        for key in _TENFOLD:
            memory = allocated(sizes[key], folder) / allocated(_BASE, folder)
            row(
                f"Ten times the {key}",
                f"time × {ratio(costs[key], costs['base'])}, memory × {memory:.1f}",
            )

        study = FAST_PATH | {"ensemble.trajectories": 384}
        costs = rounds(
            3,
            one=lambda: run(study, folder / "ranks.h5", 1),
            two=lambda: run(study, folder / "ranks.h5", 2),
        )
        row("Two ranks over one, whole command", ratio(costs["one"], costs["two"]))


if __name__ == "__main__":
    sys.exit(main())
