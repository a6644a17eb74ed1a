"""The one way to watch a field: what an observer is, and finding those that a study asks for.

A built-in observer is a module of `observers/` that is named after its setting under [output], and
has a function `observer(case)`, whose outputs must suit every case of the study.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from mpifvd.arrays import Array
from mpifvd.physics.case import Case
from mpifvd.simulation.outputs import Output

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


def built_in_observers(case: Case) -> dict[str, Observer]:
    """The observers that are switched on, by their settings' names. No other is imported."""
    return {
        key: import_module(f"{_PACKAGE}.{key}").observer(case)
        for key, value in case.parameters.output
        if value and find_spec(f"{_PACKAGE}.{key}")
    }
