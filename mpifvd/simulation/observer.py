"""The one way to watch a field: what an observer is, and finding those that a study asks for.

A built-in observer is a module of `observers/` that is named after its setting under [output], and
has a function `observer(recording)`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mpifvd.arrays import Array
from mpifvd.errors import SettingError
from mpifvd.parameters.values import MAX_SAMPLES, Lattice, Schedule, Stepping
from mpifvd.simulation.outputs import TIME_UNIT, Axis, Output

if TYPE_CHECKING:
    from mpifvd.simulation.base import BaseSimulation

_PACKAGE = "mpifvd.simulation.observers"


class Observer:
    """Every `stride` cycles from t = 0, `measure` gives a frame of each of the `outputs`.

    A subclass may keep a state instead, and give whole rows when the trajectory ends. One
    observer serves each of a rank's trajectories in turn.
    """

    complete = False
    """An observer that sets this needs no more frames of the present trajectory."""

    def __init__(
        self,
        stride: int,
        outputs: Sequence[Output],
        measure: Callable[[BaseSimulation], Sequence[ArrayLike]] = lambda _: (),
    ) -> None:
        self.stride, self.outputs, self._measure = stride, tuple(outputs), measure

    def start(self, simulation: BaseSimulation) -> None:
        """Forget the previous trajectory."""

    def observe(self, simulation: BaseSimulation) -> Sequence[ArrayLike]:
        """This frame of each output, or nothing."""
        return self._measure(simulation)

    def conclude(self, simulation: BaseSimulation) -> Sequence[ArrayLike]:
        """The whole row of each output, or nothing, once the trajectory has ended."""
        return ()

    def save(self) -> dict[str, Array]:
        """The state of a paused trajectory, under keys that no other observer uses."""
        return {}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from what `save` gave. `start` has been called first."""


@dataclass(frozen=True)
class Recording:
    """All that an observer's outputs may depend on. It is the same for every ensemble."""

    lattice: Lattice
    stepping: Stepping
    schedule: Schedule
    trajectories: int
    options: Mapping[str, Any]
    """These are the settings under [output]."""
    nominal_interval: float
    """This is `evolution.sample_interval` before it is rounded to whole periods."""

    def stride(self, interval: float, key: str) -> int:
        """The cycles between frames that are this far apart, as the setting `key` asks."""
        # A multiple of the sample interval stays one when that is rounded to whole periods.
        samples = round(interval / self.nominal_interval)
        if samples and math.isclose(samples * self.nominal_interval, interval, rel_tol=1e-9):
            cycles = samples * self.schedule.cycles_per_sample
        else:
            cycles = max(1, round(interval / self.stepping.cycle))
        if self.schedule.last_cycle // cycles >= MAX_SAMPLES:
            raise SettingError(
                f"output.{key}", f"= {interval:g} makes over {MAX_SAMPLES} frames. Raise it."
            )
        return cycles

    def interval(self, stride: int) -> float:
        """The time between frames that are so many cycles apart."""
        return stride / self.schedule.cycles_per_sample * self.schedule.sample_interval

    def frames(self, path: str, stride: int) -> Axis:
        """The times of frames that are so many cycles apart."""
        times = self.interval(stride) * np.arange(self.schedule.last_cycle // stride + 1)
        return Axis(path, times, TIME_UNIT, "time of each frame")

    def samples(self) -> Axis:
        """The times at which ⟨cos⟩ is sampled."""
        times = self.schedule.sample_interval * np.arange(self.schedule.samples)
        return Axis("/time", times, TIME_UNIT, "time")

    def species(self, folder: str) -> Axis:
        """The two condensates."""
        return Axis.of_indices(f"{folder}/species", 2, "which condensate", first=1)

    def space(self, folder: str) -> list[Axis]:
        """The sites' positions along each axis of the lattice."""
        axes = zip("xyz", self.lattice.lengths, self.lattice.sites, strict=False)
        return [
            Axis(f"{folder}/{name}", length / n * np.arange(n) - length / 2, "xi", "position")
            for name, length, n in axes
        ]

    def directions(self, folder: str) -> Axis:
        """The components of a vector."""
        meaning = "0 for x, 1 for y" + ", 2 for z" * (self.lattice.dimensions == 3)
        return Axis.of_indices(f"{folder}/direction", self.lattice.dimensions, meaning)


def built_in_observers(recording: Recording) -> dict[str, Observer]:
    """The observers that are switched on, by their settings' names. No other is imported."""
    return {
        key: import_module(f"{_PACKAGE}.{key}").observer(recording)
        for key, value in recording.options.items()
        if value and find_spec(f"{_PACKAGE}.{key}")
    }
