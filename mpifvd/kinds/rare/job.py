"""The job of one rare-event estimate: the chance that ⟨cos⟩ passes a threshold in the duration.

A trajectory is a function of the normals behind its initial field, and is scored by its highest
⟨cos⟩. When the estimate is made, the job goes over the decays of its last level again for their
typical shape. It then runs one of them under the study's observers, as any trajectory is run.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mpifvd.arrays import Array, Field, Reals
from mpifvd.kinds.rare.subset import COLUMNS, EVENT, MOST_LEVELS, Subset
from mpifvd.physics.case import Case
from mpifvd.physics.lattice import positions
from mpifvd.physics.order import order_of
from mpifvd.physics.streams import proposal_stream
from mpifvd.simulation import axes
from mpifvd.simulation.observer import Observer
from mpifvd.simulation.outputs import Axis, Output, Piece
from mpifvd.simulation.trajectory import Trajectory

if TYPE_CHECKING:
    from mpifvd.simulation.base import BaseSimulation

_FRAMES = 30
_AVERAGED = 32
"""The typical fluctuation is the mean of at most so many decays."""
_HISTORY = {
    "level": "the level of <cos> that was set at each stage; the last is the threshold",
    "fraction": "the share of the stage's samples that rose above its level",
    "acceptance": "the share of the moves that were accepted while drawing those samples",
    "step": "the size s of the last of those moves, where 1 is a fresh draw",
}


def rare_outputs(case: Case) -> list[Output]:
    """The datasets in which each repeat has a row, beside those of its one trajectory."""
    stage = Axis.of_indices("rare/stage", MOST_LEVELS, "index of the level")
    frames = axes.frames(case, "rare/frame", _stride(case))
    space = axes.space(case, "rare")

    def output(name: str, *along: Axis, meaning: str, unit: str = "1", dtype: str = "f8") -> Output:
        return Output(f"rare/{name}", case.jobs, along, dtype, unit, meaning)

    angle = "arccos(magnetisation)" if order_of(case).sign else "relative phase"
    typical = (
        f"mean {angle} of the last level's decays, from the false vacuum, along x through "
        "each bubble's birthplace, which is moved to x = 0; the bubble's sign is made positive"
    )
    outputs = [
        output("probability", meaning="this repeat's estimate: the product of its fractions"),
        output("failed", meaning="trajectories whose field went to NaN; none counts as a decay"),
        *(output(name, stage, meaning=_HISTORY[name]) for name in COLUMNS),
        output("typical_phase", frames, space[0], meaning=typical, unit="rad", dtype="f4"),
    ]
    if case.parameters.rare.keep_fields:
        kept = case.parameters.ensemble.trajectories // 10
        sample = Axis.of_indices("rare/sample", kept, "index of the kept sample")
        outputs.append(
            output(
                "psi",
                *(sample, axes.species("rare"), *space),
                meaning="initial fields of the last level that decay; a chain may repeat one",
                unit="sqrt(n)",
                dtype=case.stepping.complex_type,
            )
        )
    return outputs


def _stride(case: Case) -> int:
    schedule = case.schedule
    return schedule.cycles_per_sample * max(1, (schedule.samples - 1) // _FRAMES)


class RareEstimate:
    """A `Job` that makes one independent estimate. After a pause it reruns one trajectory."""

    went_bad = False

    def __init__(
        self,
        simulation: BaseSimulation,
        index: int,
        observers: Sequence[Observer] = (),
        saved: Mapping[str, Array] | None = None,
    ) -> None:
        self._simulation, self._index, self._case = simulation, index, simulation.case
        self._observers, parameters = observers, self._case.parameters
        self._threshold = float(parameters.analysis.threshold)
        self.subset = Subset(parameters.ensemble.trajectories, self._normals)
        if saved:
            self.subset.restore(saved)
        self.finished = False
        self._pieces: list[Piece] = []
        self._cycles_left = 0
        self._overdue: Callable[[], bool] = lambda: False
        self._work = self._estimate()

    @property
    def ready(self) -> bool:
        return bool(self._pieces)

    def advance(self, cycles: int, overdue: Callable[[], bool] = lambda: False) -> None:
        self._cycles_left, self._overdue = cycles, overdue
        next(self._work, None)

    def take_pieces(self) -> list[Piece]:
        pieces, self._pieces = self._pieces, []
        return pieces

    def save(self) -> dict[str, Array]:
        return self.subset.save()

    def _normals(self, proposal: int) -> Reals:
        noise = proposal_stream(self._case, self._index, proposal)
        return self._simulation.sampler.normals(noise)

    def _estimate(self) -> Iterator[None]:
        """Do all the work, yielding when a slice is spent or there are pieces to take."""
        simulation, subset, threshold = self._simulation, self.subset, self._threshold
        field_from = simulation.sampler.field_from
        while not subset.finished:
            simulation.load(field_from(subset.proposal))
            yield from self._run_to(self._case.schedule.last_cycle, threshold)
            score = float(simulation.trace.max())
            subset.tell(EVENT if score > threshold else score)
        for place, z in enumerate(subset.events if self._case.parameters.rare.keep_fields else ()):
            psi = field_from(z).astype(self._case.stepping.complex_type)
            self._pieces.append(Piece("rare/psi", place, psi[None]))
            yield
        turns = []
        for z in subset.events[:: max(1, math.ceil(len(subset.events) / _AVERAGED))]:
            turns += yield from self._about_the_bubble(field_from(z))

        # Without a decay to show, the row's trajectory is the first one that was drawn.
        psi = field_from(subset.events[0] if len(subset.events) else self._normals(0))
        trajectory = Trajectory(simulation, self._index, self._observers, initial=psi)
        while not trajectory.finished:
            yield
            trajectory.advance(self._cycles_left, self._overdue)
            self._pieces += trajectory.take_pieces() if trajectory.ready else []
        history = np.where(subset.history == EVENT, threshold, subset.history)
        rows = dict(zip(COLUMNS, history.T, strict=True), probability=np.array(subset.probability))
        rows["failed"] = np.array(float(subset.failed))
        if turns:
            rows["typical_phase"] = np.angle(np.sum(turns, axis=0)).astype("f4")
        self._pieces += [Piece(f"rare/{name}", 0, row) for name, row in rows.items()]
        self.finished, self.went_bad = True, subset.failed > 0

    def _run_to(self, cycle: int, stop_above: float = math.inf) -> Iterator[None]:
        simulation = self._simulation
        self._cycles_left -= 1  # A field that starts above the threshold takes time too.
        while True:
            if self._cycles_left < 0 or self._overdue():
                yield
            if simulation.cycle >= cycle or not simulation.latest <= stop_above:
                return
            start = simulation.cycle
            simulation.run_to(min(cycle, start + self._cycles_left + 1), stop_above)
            self._cycles_left -= simulation.cycle - start

    def _about_the_bubble(self, psi: Field) -> Generator[None, None, list[Array]]:
        """Give e^(iφ) at each frame on the line through the first bubble, if there is a bubble."""
        from mpifvd.simulation.bubble_tracker import BubbleTracker  # Few ranks need SciPy.

        simulation, case = self._simulation, self._case
        stride = _stride(case)
        interval = case.schedule.time_of(stride)
        tracker = BubbleTracker(case, interval)
        frames, pointer = [], order_of(case).pointer
        simulation.load(psi)
        for frame, cycle in enumerate(range(0, case.schedule.last_cycle + 1, stride)):
            yield from self._run_to(cycle)
            if not tracker.complete:
                tracker.observe(simulation.field, frame)
            frames.append(np.exp(1j * np.angle(-pointer(simulation.field))).astype("c8"))
        time, place, *_ = tracker.first_bubble(decayed=True)
        if math.isnan(time):
            return []
        pairs = zip(positions(case.lattice), place, strict=True)
        x, *others = (int(np.argmin(abs(sites - where))) for sites, where in pairs)
        line = np.array([frame.T[tuple(others[::-1])] for frame in frames])
        line = np.roll(line, line.shape[1] // 2 - x, axis=1)
        # The frame before the birth shows which way round the phase went over the barrier.
        before = line[max(0, round(float(time) / interval) - 1), line.shape[1] // 2]
        return [line if before.imag >= 0 else line.conj()]
