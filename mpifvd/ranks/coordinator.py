"""Rank 0's loop: hand out trajectories on demand, and run its own between messages."""

import itertools
from collections.abc import Callable, Sequence

from mpifvd.arrays import Array
from mpifvd.ranks.stopping import Stop
from mpifvd.ranks.worker import RETIRE, STOP, Assignment, Report, report_on
from mpifvd.ranks.world import World, wait_until
from mpifvd.store.checkpoints import Checkpoints
from mpifvd.store.writer import RowWriter
from mpifvd.study.plan import Task
from mpifvd.study.simulator import Simulator
from mpifvd.study.trajectory import Trajectory, cycles_in
from mpifvd.study.work import pending_tasks

_SLICE_SECONDS = 0.001
"""A worker waits for half of this, on average, for its next trajectory."""


class Coordinator:
    """After `run`, `checkpoints` holds every trajectory that is paused."""

    def __init__(
        self,
        world: World,
        simulator: Simulator,
        writer: RowWriter,
        stop: Stop,
        done: Sequence[Array],
        checkpoints: Checkpoints,
    ) -> None:
        self._world, self._simulator, self._writer, self._stop = world, simulator, writer, stop
        self._identities = [ensemble.identity for ensemble in simulator.plan.ensembles]
        places = {identity: index for index, identity in enumerate(self._identities)}
        self.checkpoints = {
            (identity, index): state
            for (identity, index), state in checkpoints.items()
            if not done[places[identity]][index]
        }
        paused = dict.fromkeys(Task(places[name], index) for name, index in self.checkpoints)
        fresh = (task for task in pending_tasks(simulator.plan, done) if task not in paused)
        self._tasks = itertools.chain(paused, fresh)
        self._busy: set[int] = set()
        self.finished = self.went_bad = 0

    def run(self, tick: Callable[[int], None]) -> None:
        """`tick` is called often, with the number of trajectories finished in this run."""
        world, stop = self._world, self._stop
        cycles = cycles_in(self._simulator.plan, _SLICE_SECONDS if world.size > 1 else 0.02)
        for rank in range(1, world.size):
            self._assign(rank)
        own = self._start_own()
        told = False

        def attention_needed() -> bool:
            self._writer.commit_if_due()
            tick(self.finished)
            return world.poll() or (stop.requested and not told)

        while own or self._busy:
            if own:
                own.advance(cycles)
                attention_needed()
            else:
                wait_until(attention_needed)
            if stop.requested and not told:
                told = True
                for rank in self._busy:
                    world.send(STOP, rank)
            for _ in range(world.size):
                if not world.poll():
                    break
                self._serve(world.receive())
            if own and (own.ready or stop.requested) and self._record(report_on(own, 0, stop)):
                own = self._start_own()
        tick(self.finished)
        world.flush()

    def _next(self) -> Assignment | None:
        task = None if self._stop.requested else next(self._tasks, None)
        return task and Assignment(task, self.checkpoints.pop(self._key(task), None))

    def _key(self, task: Task) -> tuple[str, int]:
        return self._identities[task.ensemble], task.trajectory

    def _start_own(self) -> Trajectory | None:
        assignment = self._next()
        return Trajectory(self._simulator, *assignment) if assignment else None

    def _assign(self, rank: int) -> None:
        assignment = self._next()
        self._world.send(assignment or RETIRE, rank)
        (self._busy.add if assignment else self._busy.discard)(rank)

    def _serve(self, report: Report) -> None:
        if report.stop_reason:
            self._stop.request(report.stop_reason)
        if report.finished or report.saved:  # Before writing, so that the worker does not wait.
            self._assign(report.rank)
        self._record(report)

    def _record(self, report: Report) -> bool:
        """Store a report, and say whether it is the trajectory's last in this run."""
        if report.pieces is not None:
            self._writer.write(*report.task, report.pieces, report.finished)
        if report.saved:
            self.checkpoints[self._key(report.task)] = report.saved
        self.finished += report.finished
        self.went_bad += report.went_bad
        return report.finished or report.saved is not None
