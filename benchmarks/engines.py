"""The fused engine against the pyFFTW one, plain NumPy, XMDS2 and the core's peak arithmetic rate.

    python -m benchmarks.engines [--quick] [PART ...]

The parts are `studies`, `peak`, `xmds`, `ensembles` and `start`, and by default all of them run.
`--quick` takes fewer rounds and trajectories. Every cost is processor time, on one core.
"""

import argparse
import functools
import math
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
from benchmarks import xmds
from benchmarks.peak import peak_rate
from benchmarks.speed import baseline, end_to_end
from benchmarks.tools import FAST_PATH, LONG_STEP, ROOT, command, header, ratio, rounds, row
from mpifvd.parameters.values import Engine
from mpifvd.solver.schemes import SCHEMES

ENGINES: tuple[Engine, ...] = ("fftw", "fused")
Settings = Mapping[str, Any]


def _uniform_gas(sites: list[int], duration: float, dt: float = 1 / 16) -> dict[str, Any]:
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
    "256²": _uniform_gas([256, 256], duration=200),
    "1024²": _uniform_gas([1024, 1024], duration=40),
    "1024 × 16 × 16": _uniform_gas([1024, 16, 16], duration=30, dt=1 / 32),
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


def operations_per_site(settings: Settings) -> float:
    """Count the real operations that one stage needs at a site, the same for both engines.

    A transform of N points counts as 4 N log₂N, as split radix takes for large N, and a stage has
    four. The rest are counted from the kernels' short series, with two for a multiply-add.
    """
    parameters = mpifvd.load_parameters(settings)
    transforms = 4 * 4 * math.log2(math.prod(parameters.lattice.sites))
    linear, density_flow, sy_flow, stencil = 28, 6 + 8 + 2 * 11 + 2 * 8, 4 + 8, 2 * 26 + 12
    evolution = parameters.evolution
    local = density_flow + 2 * sy_flow * (evolution.model != "driven")
    return transforms + linear + local + stencil * (evolution.scheme == "gradient")


def steps_alone(settings: Settings, at_least: float = 0.05) -> Callable[[], float]:
    """Return a timer of the seconds per site and stage, with the samples but not the draw."""
    simulation = mpifvd.Simulation(settings, {"initial.nbar": 1000})  # So that it cannot decay.
    setup, start = simulation.case, simulation.draw()
    stages = setup.stepping.steps_per_cycle * SCHEMES[setup.stepping.scheme].stages
    cycles = math.ceil(at_least / (5e-9 * stages * setup.lattice.size))

    def cost() -> float:
        simulation.load(start)
        began = time.process_time()
        simulation.run_to(cycles)
        return (time.process_time() - began) / (cycles * stages * setup.lattice.size)

    return cost


def peak(folder: Path, quick: bool) -> None:
    """The steps alone, as a share of the rate of multiply-adds on registers."""
    header("study", "peak, Gflop/s", *(f"{name}, % of it" for name in ENGINES), "fused over fftw")
    for name, settings in STUDIES.items():
        real = "float64" if name == PAPERS_METHOD else "float32"
        timers = {engine: steps_alone(on(engine, settings)) for engine in ENGINES}
        costs = rounds(5 if quick else 21, peak=peak_rate(real), **timers)
        least = [100 * operations_per_site(settings) / rate for rate in costs["peak"]]
        shares = (ratio(least, costs[engine]) for engine in ENGINES)
        gigaflops = f"{np.median(costs['peak']) / 1e9:.0f}"
        row(name, gigaflops, *shares, ratio(costs["fftw"], costs["fused"]))


def _against_xmds(
    name: str, settings: Settings, method: xmds.Method, samples: int, folder: Path, count: int
) -> float:
    """Print a row of ratios. Return the gap between the final fields, over how far they moved."""
    simulations = {engine: mpifvd.Simulation(on(engine, settings)) for engine in ENGINES}
    start, lattice = simulations["fftw"].draw(), simulations["fftw"].case.lattice
    program = xmds.Program(method, 1.0, samples, folder, lattice.lengths)

    def ours(engine: Engine) -> float:
        simulations[engine].load(start)
        began = time.process_time()
        simulations[engine].advance(samples)
        return time.process_time() - began

    timers = {engine: functools.partial(ours, engine) for engine in ENGINES}
    costs = rounds(count, xmds=lambda: program.run(start, samples, above=2.0)[1], **timers)
    moved = np.abs(simulations["fused"].field - start).std()
    apart = np.abs(simulations["fused"].field - program.last_field()).std() / moved
    row(name, method, *(ratio(costs["xmds"], costs[e]) for e in ENGINES))
    return float(apart)


def against_xmds(folder: Path, quick: bool) -> None:
    """The averaged model, with the samples but not the start.

    On the line both codes have the cheapest settings that `benchmarks.peer` found for one accuracy.
    In the plane both take dt = 1/16 with a method of second order, near the limit of stability.
    XMDS2 is 1.6 times slower there with the field kept in k, and 1.8 with the species interleaved.
    """
    header("lattice", "XMDS2", *(f"its cost over {e}" for e in ENGINES))
    count = 5 if quick else 15
    line = xmds.Method("averaged", "SI", 12, 1024, "single", home="x", iterations=2)
    _against_xmds("1024", FAST_PATH | LONG_STEP | {"initial.nbar": 1000}, line, 1500, folder, count)
    plane = xmds.Method("averaged", "SI", 16, 256, "single", home="x", iterations=2)
    gap = _against_xmds("256²", STUDIES["256²"], plane, 10, folder, count)
    print(f"\nIn the plane the two codes' fields differ by {gap:.1g} of how far they moved.")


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
    "peak": peak,
    "ensembles": ensembles,
    "start": start,
    "xmds": against_xmds,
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
