"""The place, time, wall speed and profile of each trajectory's first bubble."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mpifvd.arrays import Array
from mpifvd.errors import SettingError
from mpifvd.physics.case import Case
from mpifvd.physics.order import order_of
from mpifvd.simulation import axes
from mpifvd.simulation.bubble_tracker import AGES, DISTANCES, BubbleTracker
from mpifvd.simulation.observer import Observer
from mpifvd.simulation.outputs import TIME_UNIT, Axis, Output

if TYPE_CHECKING:
    from mpifvd.simulation.base import BaseSimulation

_INTERVAL = 2.0


def observer(case: Case) -> Observer:
    if not order_of(case).decays:
        raise SettingError(
            "output.bubbles",
            'needs a false vacuum: initial.background = "antiphase" with evolution.order_parameter '
            '= "cos", or a ferromagnet with "magnetisation". Remove it, or change them.',
        )
    return _FirstBubble(case)


class _FirstBubble(Observer):
    _tracker: BubbleTracker

    def __init__(self, case: Case) -> None:
        stride = axes.stride(case, _INTERVAL, "bubbles")
        self._interval = case.schedule.time_of(stride)
        super().__init__(stride, _outputs(case, self._interval))

    def start(self, simulation: BaseSimulation) -> None:
        self._tracker, self.complete = BubbleTracker(simulation.case, self._interval), False

    def observe(self, simulation: BaseSimulation) -> Sequence[Array]:
        self._tracker.observe(simulation.field, simulation.cycle // self.stride)
        self.complete = self._tracker.complete
        return ()

    def conclude(self, simulation: BaseSimulation) -> Sequence[Array]:
        return self._tracker.first_bubble(simulation.latest > simulation.case.schedule.stop_above)

    def save(self) -> dict[str, Array]:
        return self._tracker.save()

    def restore(self, state: Mapping[str, Array]) -> None:
        self._tracker.restore(state)
        self.complete = self._tracker.complete


def _outputs(case: Case, interval: float) -> list[Output]:
    ages = np.array(AGES) * interval
    age = Axis("bubbles/age", ages, TIME_UNIT, "time since the bubble's birth")
    distance = Axis("bubbles/distance", DISTANCES, "xi", "distance from the bubble's centre")

    def output(name: str, *along: Axis, unit: str, meaning: str) -> Output:
        return Output(
            f"bubbles/{name}",
            rows=case.jobs,
            axes=along,
            dtype="float32" if age in along else "float64",
            unit=unit,
            meaning=f"{meaning}; NaN where there is none",
        )

    cos, angle = ("order", "arccos(order)") if order_of(case).sign else ("cos", "relative phase")
    birth = f"birth of the first bubble: the first frame in which its smoothed {cos} is above 0"
    place = "first bubble's birthplace, from -L/2"
    speed = "median outward speed of the first bubble's walls in the last frames that show them"
    radius = f"median distance from the first bubble's centre to its free walls, where {cos} = 0"
    profile = f"{angle} about the first bubble's centre: pi is false vacuum and 0 true"
    return [
        output("time", unit=TIME_UNIT, meaning=birth),
        output("position", axes.directions(case, "bubbles"), unit="xi", meaning=place),
        output("wall_speed", unit="c", meaning=speed),
        output("radius", age, unit="xi", meaning=radius),
        output("profile", age, distance, unit="rad", meaning=profile),
    ]
