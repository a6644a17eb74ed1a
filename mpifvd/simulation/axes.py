"""When a case is observed, and the axes of what is stored. All of a study's cases share them."""

import math

import numpy as np

from mpifvd.errors import SettingError
from mpifvd.parameters.values import MAX_SAMPLES
from mpifvd.physics.case import Case
from mpifvd.simulation.outputs import TIME_UNIT, Axis


def stride(case: Case, interval: float, key: str) -> int:
    """Return the cycles between frames that are this far apart, as the setting `key` asks."""
    # A multiple of the sample interval stays one when that is rounded to whole periods.
    asked = case.parameters.evolution.sample_interval
    count = round(interval / asked)
    if count and math.isclose(count * asked, interval, rel_tol=1e-9):
        cycles = count * case.schedule.cycles_per_sample
    else:
        cycles = max(1, round(interval / case.stepping.cycle))
    if case.schedule.last_cycle // cycles >= MAX_SAMPLES:
        raise SettingError(
            f"output.{key}", f"= {interval:g} makes over {MAX_SAMPLES} frames. Raise it."
        )
    return cycles


def frames(case: Case, path: str, cycles: int) -> Axis:
    """Return the times of frames that are so many cycles apart."""
    times = case.schedule.time_of(cycles) * np.arange(case.schedule.last_cycle // cycles + 1)
    return Axis(path, times, TIME_UNIT, "time of each frame")


def samples(case: Case) -> Axis:
    """Return the times at which ⟨cos⟩ is sampled."""
    times = case.schedule.sample_interval * np.arange(case.schedule.samples)
    return Axis("/time", times, TIME_UNIT, "time")


def species(folder: str) -> Axis:
    """Return the two condensates."""
    return Axis.of_indices(f"{folder}/species", 2, "which condensate", first=1)


def space(case: Case, folder: str) -> list[Axis]:
    """Return the sites' positions along each axis of the lattice."""
    axes = zip("xyz", case.lattice.lengths, case.lattice.sites, strict=False)
    return [
        Axis(f"{folder}/{name}", length / n * np.arange(n) - length / 2, "xi", "position")
        for name, length, n in axes
    ]


def directions(case: Case, folder: str) -> Axis:
    """Return the components of a vector."""
    meaning = "0 for x, 1 for y" + ", 2 for z" * (case.lattice.dimensions == 3)
    return Axis.of_indices(f"{folder}/direction", case.lattice.dimensions, meaning)
