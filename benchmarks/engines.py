"""The fused engine against the pyFFTW one and plain NumPy.

    python -m benchmarks.engines [--quick] [PART ...]

The parts are `studies`, `ensembles` and `start`, and by default all of them run.
`--quick` takes fewer rounds and trajectories. Every cost is processor time, on one core.
"""

import argparse
import functools
import os
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import mpifvd
from benchmarks.speed import baseline, end_to_end
from benchmarks.tools import FAST_PATH, LONG_STEP, ROOT, command, header, ratio, rounds, row
from mpifvd.parameters.values import Engine

ENGINES: tuple[Engine, ...] = ("fftw", "fused")
Settings = Mapping[str, Any]


def uniform_gas(sites: list[int], duration: float, dt: float = 1 / 16) -> dict[str, Any]:
    """Return one trajectory at the fast path's spacing, with too little noise to decay."""
    return {
        "lattice.sites": sites,
        "lattice.length": [n * 500 / 1024 for n in sites],
        "initial.nbar": 1000,
        "evolution.dt": dt,
        "evolution.duration": duration,
        "ensemble.trajectories": 1,
    }


PAPERS_METHOD = "The paper's method"
STUDIES: dict[str, Settings] = {
    "Fast path": FAST_PATH | {"ensemble.trajectories": 48},
    "Long step": FAST_PATH | LONG_STEP | {"ensemble.trajectories": 48},
    PAPERS_METHOD: {
        "initial.nbar": 30,
        "evolution.model": "driven",
        "evolution.duration": 2,
        "ensemble.trajectories": 1,
    },
    "256²": uniform_gas([256, 256], duration=200),
    "1024²": uniform_gas([1024, 1024], duration=40),
    "1024 × 16 × 16": uniform_gas([1024, 16, 16], duration=30, dt=1 / 32),
}


def on(engine: Engine, settings: Settings) -> dict[str, Any]:
    return {**settings, "evolution.engine": engine}


def studies(folder: Path, quick: bool) -> None:
    """Whole studies, from the checks to the analysis, per unit of simulated time."""
    header("study", "fused, times faster", *(f"{name}, ms per unit time" for name in ENGINES))
    for name, settings in STUDIES.items():
        contenders: dict[str, Callable[[], float]] = {
            engine: end_to_end(on(engine, settings), folder) for engine in ENGINES
        }
        if name == PAPERS_METHOD:
            contenders["numpy"] = baseline
        costs = rounds(2 if quick else 11, **contenders)
        times = (f"{1e3 * np.median(costs[engine]):.3g}" for engine in ENGINES)
        row(name, ratio(costs["fftw"], costs["fused"]), *times)
        if name == PAPERS_METHOD:
            against_numpy = [ratio(costs["numpy"], costs[engine]) for engine in ENGINES]
    print("\nThe paper's method, times faster than NumPy: fftw {}, fused {}".format(*against_numpy))


def _processor_seconds(words: list[str], **environment: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(words, check=True, capture_output=True, env=os.environ | environment)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def ensembles(folder: Path, quick: bool) -> None:
    """The first trajectories of each of the paper's 24 rate ensembles, with a new seed a round."""
    count, path = 16 if quick else 64, folder / "rates.h5"

    def cost(engine: Engine, seeds: Any) -> float:
        changes = on(engine, {"ensemble.trajectories": count, "ensemble.seed": next(seeds)})
        began = time.process_time()
        for study in ("vacuum", "white", "thermal"):
            path.unlink(missing_ok=True)
            mpifvd.run(ROOT / f"parameters/paper/{study}.toml", changes, output=path, mpi=False)
        return time.process_time() - began

    timers = {engine: functools.partial(cost, engine, iter(range(9))) for engine in ENGINES}
    costs = rounds(2 if quick else 5, **timers)
    gain = ratio(costs["fftw"], costs["fused"])
    print(f"The 24 ensembles, with {count} trajectories each: fused is {gain} times faster.")


def start(folder: Path, quick: bool) -> None:
    """The whole command for a study of one sample, which bounds the time to its first step."""
    path = folder / "start.h5"

    def cost(engine: Engine, changes: Settings, **environment: str) -> float:
        path.unlink(missing_ok=True)
        tiny = FAST_PATH | {"ensemble.trajectories": 1, "evolution.duration": 1, **changes}
        return _processor_seconds(command(on(engine, tiny), path), **environment)

    # These settings have the most code to compile.
    dearest = {"evolution.model": "stroboscopic", "evolution.scheme": "gradient-processed"}
    header("engine", "seconds, once compiled", "with an empty cache")
    warm = rounds(3 if quick else 9, **{e: functools.partial(cost, e, {}) for e in ENGINES})
    for engine in ENGINES:
        cold = cost(engine, dearest, MPIFVD_CACHE_DIR=str(folder / engine))
        row(engine, f"{np.median(warm[engine]):.2f}", f"{cold:.1f}")


PARTS = {
    "studies": studies,
    "ensembles": ensembles,
    "start": start,
}


def main(parts: tuple[str, ...] = (), quick: bool = False) -> None:
    with tempfile.TemporaryDirectory() as name:
        for part in parts or PARTS:
            PARTS[part](Path(name), quick)
            print(flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("parts", nargs="*", metavar="PART")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    main(tuple(options.parts), options.quick)
