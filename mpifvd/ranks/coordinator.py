"""Rank 0's loop: hand out jobs on demand, and run its own between messages."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from mpifvd.arrays import Array
from mpifvd.errors import ObservableError
from mpifvd.ranks.stopping import Stop
from mpifvd.ranks.worker import RETIRE, STOP, Assignment, Report, run_slice
from mpifvd.ranks.world import World, wait_until
from mpifvd.simulation.job import Job
from mpifvd.store.checkpoints import Checkpoints
from mpifvd.store.writer import RowWriter
from mpifvd.study.jobs import Jobs
from mpifvd.study.plan import Task
from mpifvd.study.work import pending_tasks

_SLICE_SECONDS = 0.001
"""A worker waits for half of this, on average, for its next job."""


class _Running(NamedTuple):
    task: Task
    job: Job


class Coordinator:
    """After `run`, `checkpoints` holds every job that is paused."""

    def __init__(
        self,
        world: World,
        jobs: Jobs,
        writer: RowWriter,
        stop: Stop,
        done: Sequence[Array],
        checkpoints: Checkpoints,
    ) -> None:
        self._world, self._jobs, self._writer, self._stop = world, jobs, writer, stop
        self._identities = [ensemble.identity for ensemble in jobs.plan.ensembles]
        places = {identity: index for index, identity in enumerate(self._identities)}
        self.checkpoints = {
            (identity, index): state
            for (identity, index), state in checkpoints.items()
            if not done[places[identity]][index]
        }
        paused = dict.fromkeys(Task(places[name], index) for name, index in self.checkpoints)
        fresh = (task for task in pending_tasks(jobs.plan, done) if task not in paused)
        self._tasks = itertools.chain(paused, fresh)
        self._busy: set[int] = set()
        self.finished = self.went_bad = 0
        self.failure: ObservableError | None = None

    def run(self, tick: Callable[[int], None]) -> None:
        """`tick` is called often, with the number of jobs finished in this run."""
        world, stop = self._world, self._stop
        cycles = self._jobs.cycles_in(_SLICE_SECONDS if world.size > 1 else 0.02)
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
                report = run_slice(own.job, cycles, own.task, 0, stop)
                if report and self._record(report):
                    own = self._start_own()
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
        tick(self.finished)
        world.flush()

    def _next(self) -> Assignment | None:
        task = None if self._stop.requested else next(self._tasks, None)
        return task and Assignment(task, self.checkpoints.pop(self._key(task), None))

    def _key(self, task: Task) -> tuple[str, int]:
        return self._identities[task.ensemble], task.trajectory

    def _start_own(self) -> _Running | None:
        assignment = self._next()
        return _Running(assignment.task, self._jobs.start(*assignment)) if assignment else None

    def _assign(self, rank: int) -> None:
        assignment = self._next()
        self._world.send(assignment or RETIRE, rank)
        (self._busy.add if assignment else self._busy.discard)(rank)

    def _serve(self, report: Report) -> None:
        if report.stop_reason:
            self._stop.request(report.stop_reason)
        if report.is_last:  # Before writing, so that the worker does not wait.
            self._assign(report.rank)
        self._record(report)

    def _record(self, report: Report) -> bool:
        """Store a report, and say whether it is the job's last in this run."""
        if report.pieces is not None:
            self._writer.write(*report.task, report.pieces, report.finished)
        if report.saved:
            self.checkpoints[self._key(report.task)] = report.saved
        self.finished += report.finished
        self.went_bad += report.went_bad
        self.failure = self.failure or report.failure
        return report.is_last
