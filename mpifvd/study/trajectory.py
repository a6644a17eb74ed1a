"""One trajectory, run a slice at a time, so that its rank can answer messages in between."""

import math
from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np

from mpifvd.arrays import Array
from mpifvd.physics.observables import mean_cos_phase
from mpifvd.solver.schemes import SCHEMES
from mpifvd.store.writer import Piece
from mpifvd.study.plan import Plan, Task
from mpifvd.study.simulator import Simulator

if TYPE_CHECKING:
    from mpifvd.simulation.bubble_tracker import BubbleTracker

_HELD_BYTES = 2**22
_FRAME_OVERHEAD = 200


def cycles_in(plan: Plan, seconds: float) -> int:
    """Roughly how many cycles take this long. It sets latency only, and never a result."""
    stages = plan.stepping.steps_per_cycle * SCHEMES[plan.stepping.scheme].stages
    per_site = 8e-9 if plan.stepping.precision == "single" else 16e-9
    return max(1, int(seconds / (stages * (plan.lattice.size * per_site + 5e-7))))


def _tracker(plan: Plan, task: Task) -> "BubbleTracker | None":
    if not plan.extras.bubble_stride:
        return None
    # Ranks that record no bubbles are spared loading SciPy's image and graph modules.
    from mpifvd.simulation.bubble_tracker import BubbleTracker

    return BubbleTracker(plan, plan.ensembles[task.ensemble])


class Trajectory:
    """A pure function of the plan and the task, however it is sliced, paused or moved."""

    def __init__(
        self, simulator: Simulator, task: Task, saved: dict[str, Array] | None = None
    ) -> None:
        plan = simulator.plan
        self.task = task
        self.finished = False
        self._schedule = plan.schedule
        self._ensemble = plan.ensembles[task.ensemble]
        self._stepper = simulator.stepper(task.ensemble)
        self._probes = [p for p in simulator.probes if task.trajectory < p.outputs[0].rows]
        self._tracker, self._bubble_outputs = _tracker(plan, task), simulator.bubble_outputs
        self._trace = np.empty(plan.schedule.samples, plan.stepping.real_type)
        self._frames: dict[str, list[Array]] = defaultdict(list)
        self._starts: dict[str, int] = {}
        self._held = 0
        if saved:
            self._stepper.restore(saved)
            self._trace[: len(saved["trace"])] = saved["trace"]
            if self._tracker:
                self._tracker.restore(saved)
            return
        with np.errstate(all="ignore"):  # A field that overflows shows as NaN in the trace.
            self._stepper.load(simulator.initial_field(task))
            self._trace[0] = mean_cos_phase(self._stepper.field, self._ensemble.trap is not None)
        self._observe()

    @property
    def trace(self) -> Array:
        """⟨cos⟩ at the samples so far."""
        return self._trace[: self._stepper.cycle // self._schedule.cycles_per_sample + 1]

    @property
    def went_bad(self) -> bool:
        return not math.isfinite(self.trace[-1])

    @property
    def ready(self) -> bool:
        """Whether it is time to `take_pieces`. Memory then stays flat however long the run."""
        return self.finished or self._held > _HELD_BYTES

    def advance(self, cycles: int) -> None:
        """Take so many cycles, or fewer if the trajectory becomes `ready`."""
        stepper, schedule = self._stepper, self._schedule
        last = min(stepper.cycle + cycles, schedule.last_cycle)
        while stepper.cycle < last and not self.ready:
            strides = [probe.stride for probe in self._probes]
            if self._tracker and not self._tracker.complete:
                strides.append(self._tracker.stride)
            frames = [(stepper.cycle // stride + 1) * stride for stride in strides]
            target = min([last, *frames])
            stepper.run(
                target,
                cycles_per_sample=schedule.cycles_per_sample,
                trace=self._trace,
                stop_above=schedule.stop_above,
            )
            self._observe()

    def take_pieces(self) -> list[Piece]:
        """What is to be written since the last call. The trace comes with the last pieces."""
        pieces = [Piece(path, self._starts[path], np.array(f)) for path, f in self._frames.items()]
        self._frames.clear()
        self._starts.clear()
        self._held = 0
        if self.finished and self._tracker:
            values = self._tracker.first_bubble(float(self.trace[-1]) > self._schedule.stop_above)
            pieces += [
                Piece(output.path, 0, value.astype(output.dtype))
                for output, value in zip(self._bubble_outputs, values, strict=True)
            ]
        if self.finished:
            pieces.append(Piece("cos_phase", 0, self.trace))
        return pieces

    def save(self) -> dict[str, Array]:
        """The state from which to go on, once the pieces have been taken and written."""
        bubbles = self._tracker.save() if self._tracker else {}
        return self._stepper.save() | bubbles | {"trace": self.trace.copy()}

    def _observe(self) -> None:
        cycle, schedule = self._stepper.cycle, self._schedule
        latest = float(self._trace[cycle // schedule.cycles_per_sample])
        self.finished = cycle == schedule.last_cycle or not latest <= schedule.stop_above
        tracker = self._tracker
        if tracker and not tracker.complete and cycle % tracker.stride == 0:
            with np.errstate(all="ignore"):
                tracker.observe(self._stepper.field, cycle // tracker.stride)
        for probe in self._probes:
            if cycle % probe.stride:
                continue
            with np.errstate(all="ignore"):
                values = probe.measure(self._stepper.field, self._ensemble)
                for output, value in zip(probe.outputs, values, strict=True):
                    self._starts.setdefault(output.path, cycle // probe.stride)
                    self._frames[output.path].append(value.astype(output.dtype, copy=False))
                    self._held += value.nbytes + _FRAME_OVERHEAD
