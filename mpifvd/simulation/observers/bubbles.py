"""The place, time, wall speed and profile of each trajectory's first bubble."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mpifvd.arrays import Array
from mpifvd.simulation.bubble_tracker import AGES, DISTANCES, BubbleTracker
from mpifvd.simulation.observer import Observer, Recording
from mpifvd.simulation.outputs import TIME_UNIT, Axis, Output

if TYPE_CHECKING:
    from mpifvd.simulation.base import BaseSimulation

_INTERVAL = 2.0


def observer(recording: Recording) -> Observer:
    return _FirstBubble(recording)


class _FirstBubble(Observer):
    _tracker: BubbleTracker

    def __init__(self, recording: Recording) -> None:
        stride = recording.stride(_INTERVAL, "bubbles")
        self._interval = recording.interval(stride)
        super().__init__(stride, _outputs(recording, self._interval))

    def start(self, simulation: BaseSimulation) -> None:
        setup, self.complete = simulation.setup, False
        self._tracker = BubbleTracker(
            setup.lattice, setup.ensemble.final_system, setup.cloud, self._interval
        )

    def observe(self, simulation: BaseSimulation) -> Sequence[Array]:
        self._tracker.observe(simulation.field, simulation.cycle // self.stride)
        self.complete = self._tracker.complete
        return ()

    def conclude(self, simulation: BaseSimulation) -> Sequence[Array]:
        return self._tracker.first_bubble(simulation.latest > simulation.setup.schedule.stop_above)

    def save(self) -> dict[str, Array]:
        return self._tracker.save()

    def restore(self, state: Mapping[str, Array]) -> None:
        self._tracker.restore(state)
        self.complete = self._tracker.complete


def _outputs(recording: Recording, interval: float) -> list[Output]:
    ages = np.array(AGES) * interval
    age = Axis("bubbles/age", ages, TIME_UNIT, "time since the bubble's birth")
    distance = Axis("bubbles/distance", DISTANCES, "xi", "distance from the bubble's centre")

    def output(name: str, *axes: Axis, unit: str, meaning: str) -> Output:
        return Output(
            f"bubbles/{name}",
            rows=recording.trajectories,
            axes=axes,
            dtype="float32" if age in axes else "float64",
            unit=unit,
            meaning=f"{meaning}; NaN where there is none",
        )

    birth = "birth of the first bubble: the first frame in which its smoothed cos is above 0"
    place = "first bubble's birthplace, from -L/2"
    speed = "median outward speed of the first bubble's walls in the last frames that show them"
    radius = "median distance from the first bubble's centre to its free walls, where cos = 0"
    profile = "relative phase about the first bubble's centre: pi is false vacuum and 0 true"
    return [
        output("time", unit=TIME_UNIT, meaning=birth),
        output("position", recording.directions("bubbles"), unit="xi", meaning=place),
        output("wall_speed", unit="c", meaning=speed),
        output("radius", age, unit="xi", meaning=radius),
        output("profile", age, distance, unit="rad", meaning=profile),
    ]
