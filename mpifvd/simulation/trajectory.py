"""The job of evolving one trajectory under its observers."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mpifvd.arrays import Array, Field
from mpifvd.physics.case import Case
from mpifvd.physics.order import order_of
from mpifvd.simulation import axes
from mpifvd.simulation.observer import Observer
from mpifvd.simulation.outputs import Output, Piece

if TYPE_CHECKING:
    from mpifvd.simulation.base import BaseSimulation

_HELD_BYTES = 2**22
"""Frames are handed over once they take this much memory, however long the trajectory."""
_FRAME_OVERHEAD = 200


def trace_output(case: Case) -> Output:
    """The output that every trajectory has."""
    order = order_of(case)
    average = "density-weighted" if case.trap or order.sign else "volume"
    return Output(
        "cos_phase",
        rows=case.jobs,
        axes=(axes.samples(case),),
        dtype=case.stepping.real_type,
        unit="1",
        meaning=f"{average} average of the {order.name}; NaN after an early stop",
    )


class Trajectory:
    """A `Job` that runs to the duration, or to its first sample above `stop_above`.

    It starts from a `saved` state, or else from the field `initial`, or else from its own draw.
    """

    def __init__(
        self,
        simulation: BaseSimulation,
        index: int,
        observers: Sequence[Observer] = (),
        saved: Mapping[str, Array] | None = None,
        *,
        initial: Field | None = None,
    ) -> None:
        self.simulation, self.index = simulation, index
        self._schedule = simulation.case.schedule
        self._observers = [observer for observer in observers if index < observer.outputs[0].rows]
        self._frames: dict[str, tuple[int, list[Array]]] = {}
        self._held = 0
        for observer in self._observers:
            observer.start(simulation)
        if saved:
            simulation.restore(saved)
            for observer in self._observers:
                observer.restore(saved)
        elif initial is not None:
            simulation.load(initial)
        else:
            simulation.draw(index)
        self._unobserved = not saved

    @property
    def finished(self) -> bool:
        simulation, schedule = self.simulation, self._schedule
        ended = simulation.cycle == schedule.last_cycle
        return not self._unobserved and (ended or not simulation.latest <= schedule.stop_above)

    @property
    def went_bad(self) -> bool:
        return not math.isfinite(self.simulation.latest)

    @property
    def ready(self) -> bool:
        return self._held > _HELD_BYTES or self.finished

    def advance(self, cycles: int, overdue: Callable[[], bool] = lambda: False) -> None:
        simulation, schedule = self.simulation, self._schedule
        if self._unobserved:
            self._observe()
        last = min(simulation.cycle + cycles, schedule.last_cycle)
        while simulation.cycle < last and not self.ready:
            strides = [observer.stride for observer in self._observers if not observer.complete]
            frames = [(simulation.cycle // stride + 1) * stride for stride in strides]
            simulation.run_to(min([last, *frames]), schedule.stop_above)
            self._observe()
            if overdue():
                break

    def take_pieces(self) -> list[Piece]:
        pieces = [Piece(path, start, np.array(f)) for path, (start, f) in self._frames.items()]
        self._frames, self._held = {}, 0
        if self.finished:
            for observer in self._observers:
                rows = zip(observer.outputs, observer.conclude(self.simulation), strict=False)
                pieces += [Piece(out.path, 0, np.asarray(row, out.dtype)) for out, row in rows]
            pieces.append(Piece("cos_phase", 0, self.simulation.trace))
        return pieces

    def save(self) -> dict[str, Array]:
        state = self.simulation.save()
        for observer in self._observers:
            state |= observer.save()
        return state

    def _observe(self) -> None:
        self._unobserved, cycle = False, self.simulation.cycle
        for observer in self._observers:
            if observer.complete or cycle % observer.stride:
                continue
            with np.errstate(all="ignore"):  # A field that overflows shows as NaN in the trace.
                values = observer.observe(self.simulation)
                for output, value in zip(observer.outputs, values, strict=False):
                    _, frames = self._frames.setdefault(output.path, (cycle // observer.stride, []))
                    frames.append(np.asarray(value, output.dtype))
                    self._held += frames[-1].nbytes + _FRAME_OVERHEAD
