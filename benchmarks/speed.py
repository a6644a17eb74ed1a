"""The tuned solver against the paper's appendix in plain NumPy, and against its own FFTs."""

import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyfftw

import mpifvd
from benchmarks.tools import FAST_PATH, LONG_STEP, header, processor_seconds, ratio, rounds, row
from mpifvd.parameters.values import Lattice, System
from mpifvd.physics.case import Case
from mpifvd.physics.initial import RingSampler
from mpifvd.physics.streams import field_stream
from tests.reference import appendix_method

ROUNDS = 11


def baseline() -> float:
    """Seconds per unit of simulated time, at the paper's settings."""
    periods = 25
    psi = RingSampler(Case(Lattice(), nbar=30)).draw(field_stream(Case(), 0))
    return processor_seconds(lambda: appendix_method(psi, 500.0, periods)) / (
        periods * System().period
    )


def end_to_end(settings: Mapping[str, Any], folder: Path) -> Callable[[], float]:
    """The same for a whole study: checks, sampling, evolution, writing and analysis."""

    path = folder / "study.h5"

    def cost() -> float:
        path.unlink(missing_ok=True)
        taken = processor_seconds(lambda: mpifvd.run(settings, output=path, mpi=False))
        with mpifvd.open_result(path) as result:
            intervals = np.isfinite(result.ensembles[0]["cos_phase"][:, 1:]).sum()
            return float(taken / (intervals * result.time[1]))

    # Imports and compilation are counted in the start-up benchmark.
    path.unlink(missing_ok=True)
    brief = {"evolution.duration": 0.25, "evolution.sample_interval": 0.25}
    mpifvd.run(settings, brief | {"ensemble.trajectories": 1}, output=path, mpi=False)
    return cost


def bare_transforms(sites: tuple[int, ...], dtype: str, per_unit: float) -> Callable[[], float]:
    """The same for the transforms alone, on the fastest of FFTW's timed plans."""

    def timer(padding: int, flag: str) -> Callable[[], float]:
        shape = (2, *sites[:-1], sites[-1] + padding)
        a, b = (pyfftw.zeros_aligned(shape, dtype, n=64)[..., : sites[-1]] for _ in range(2))
        axes = tuple(range(1, a.ndim))
        forward = pyfftw.FFTW(a, b, axes, "FFTW_FORWARD", (flag,)).execute
        backward = pyfftw.FFTW(b, a, axes, "FFTW_BACKWARD", (flag,)).execute
        a[...] = b[...] = 0
        repeats = range(3 * 10**7 // a.size)

        def work() -> None:
            for _ in repeats:
                forward()
                backward()

        return lambda: processor_seconds(work) / len(repeats) * per_unit

    flags = ("FFTW_MEASURE", "FFTW_PATIENT")[: 3 - len(sites)]
    timers = {f"{pad}{flag}": timer(pad, flag) for pad in (0, 16) for flag in flags}
    costs = rounds(5, **timers)
    return timers[min(costs, key=lambda name: min(costs[name]))]


def main() -> None:
    paper = {"initial.nbar": 30, "evolution.model": "driven", "evolution.duration": 2}
    plane = {"lattice.length": [125, 125], "lattice.sites": [256, 256], "evolution.duration": 60}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        costs = rounds(
            ROUNDS,
            fast_ffts=bare_transforms((1024,), "complex64", 16),
            fast=end_to_end(FAST_PATH | {"ensemble.trajectories": 48}, folder),
            long=end_to_end(FAST_PATH | LONG_STEP | {"ensemble.trajectories": 48}, folder),
            baseline=baseline,
            paper=end_to_end(paper | {"ensemble.trajectories": 1}, folder),
            paper_ffts=bare_transforms((2048,), "complex128", 240 / System().period),
            plane=end_to_end(plane | {"initial.nbar": 1000, "ensemble.trajectories": 1}, folder),
            plane_ffts=bare_transforms((256, 256), "complex64", 16),
        )
    header("what", "ratio")
    row("Fast path, times faster than the baseline", ratio(costs["baseline"], costs["fast"]))
    row("Fast path over its FFTs", ratio(costs["fast"], costs["fast_ffts"]))
    row("Long step, times faster than the baseline", ratio(costs["baseline"], costs["long"]))
    row("Long step over its FFTs", ratio(costs["long"], [c / 2 for c in costs["fast_ffts"]]))
    row("Long step, times faster than the fast path", ratio(costs["fast"], costs["long"]))
    row("Paper's method, times faster than the baseline", ratio(costs["baseline"], costs["paper"]))
    row("Paper's method over its FFTs", ratio(costs["paper"], costs["paper_ffts"]))
    row("256² sites over their FFTs", ratio(costs["plane"], costs["plane_ffts"]))
    print("\nSeconds per unit time:", {k: float(f"{np.median(v):.3g}") for k, v in costs.items()})


if __name__ == "__main__":
    main()
