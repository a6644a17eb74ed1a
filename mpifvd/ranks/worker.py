"""Running batches of jobs on one rank, and reporting on them by the clock.

A rank reports once in a *period*, and holds about two periods of work. It therefore has work while
it waits for an answer, and rank 0's load does not grow as jobs get shorter. A job that outlasts a
period is *long*: the rank returns those that wait behind it, for other ranks to run.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

from mpifvd.arrays import Array
from mpifvd.errors import ObservableError, StorageError
from mpifvd.ranks.messages import RETIRE, STOP, Batch, Order, Report, Save
from mpifvd.ranks.stopping import Stop
from mpifvd.ranks.world import World
from mpifvd.simulation.job import Job
from mpifvd.store.rows import Row, Tally
from mpifvd.store.writer import Writer
from mpifvd.study.jobs import Jobs
from mpifvd.study.plan import Task

SLICE_SECONDS = 0.02
"""A rank looks for messages and at the clock after about this much work."""

_SHORTEST_PERIOD = 0.25
_REPORTS_PER_SECOND = 2000
"""On many ranks the period grows, so that rank 0 gets no more reports than this."""
_REPORT_BYTES = 2**22
_SYNC_SHARE = 0.02
"""A rank that writes its own rows lengthens its period until syncs take this share of it."""
_LONGEST_PERIOD_FOR_SYNCS = 2.0


def period_on(ranks: int) -> float:
    """The seconds between one rank's reports, in a job of so many ranks."""
    return max(_SHORTEST_PERIOD, ranks / _REPORTS_PER_SECOND)


class _Running(NamedTuple):
    number: int
    task: Task
    job: Job
    tally: Tally
    started: float


class Worker:
    """One rank's jobs. It sends and receives nothing itself, so rank 0 has one too.

    Args:
        jobs: What starts the jobs.
        stop: Once this is requested, the job in flight is saved, and every job is returned.
        rank: The rank that the reports name.
        period: The seconds between reports.
        writer: The rank's own writer. Without one, the reports carry the rows.
        clock: The time in seconds.
    """

    def __init__(
        self,
        jobs: Jobs,
        stop: Stop,
        rank: int,
        period: float,
        writer: Writer | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._jobs, self._stop, self._writer, self._clock = jobs, stop, writer, clock
        self._period = self._shortest_period = period
        self._queue: list[tuple[int, Task, dict[str, Array] | None]] = []
        """Each job has its number, task and saved state. The next to start comes last."""
        self._running: _Running | None = None
        self._report, self._bytes = Report(rank), 0
        self._to_save: int | None = None
        self._long: int | None = None
        self._period_start = 0.0
        # Both are halved at each report, so their ratio is the recent pace.
        self._recent_jobs = self._recent_seconds = 0.0

    @property
    def idle(self) -> bool:
        return not (self._running or self._queue)

    def obey(self, order: Order) -> None:
        if isinstance(order, Save):
            self._to_save = order.number
        elif isinstance(order, Batch):
            if self.idle:
                self._period_start = self._clock()
            self._queue += [(n, Task(*task), order.saved.get(n)) for n, task in order.tasks.items()]
            self._queue.sort(key=lambda waiting: -waiting[0])
        elif order == STOP:
            self._stop.request("rank 0 is stopping")

    def step(self, seconds: float) -> Report | None:
        """Work for about so long on one job, and return a report if one is due."""
        if not self._running and not self._stop.requested:
            (number, task, saved), now = self._queue.pop(), self._clock()
            tally = Tally(self._jobs.outputs, task.trajectory, saved)
            self._running = _Running(number, task, self._jobs.start(task, saved), tally, now)
        if self._running:
            self._advance(self._running, seconds)
        if self._stop.requested and not self._running:
            self._return_all_but(0)
        urgent = self.idle or self._report.saved or self._bytes > _REPORT_BYTES
        if urgent or self._clock() >= self._period_start + self._period:
            return self._close_period()
        return None

    def _advance(self, running: _Running, seconds: float) -> None:
        (number, task, job, tally, _), report = running, self._report
        start = self._clock()
        try:
            # The solver's cost is known beforehand. That of an observer shows only on the clock.
            job.advance(self._jobs.cycles_in(seconds), lambda: self._clock() > start + seconds)
        except ObservableError as error:
            self._stop.request("an observable failed")
            report.failure = ObservableError(
                f"in trajectory {task.trajectory} of ensemble {task.ensemble}, {error} The work so "
                "far is saved: mend the function, and run again."
            )
            report.failure.__cause__ = error.__cause__
            report.returned.append(number)
            self._running = None
            return
        self._stop.require_time(self._clock() - start)  # The next slice may be as long.
        finished = job.finished
        pausing = not finished and self._stop.requested
        saving = pausing or (not finished and self._to_save == number)
        if saving or job.ready:
            pieces = job.take_pieces()
            tally.add(pieces)
            report.rows.append(Row(*task, pieces, tally.ends() if finished else {}))
            self._bytes += sum(piece.values.nbytes for piece in pieces)
        if saving:
            report.saved[number], self._to_save = job.save() | tally.save(), None
        if finished:
            report.went_bad += job.went_bad
        if finished or pausing:
            (report.finished if finished else report.returned).append(number)
            self._running = None

    def _close_period(self) -> Report | None:
        report, now, running = self._report, self._clock(), self._running
        self._recent_jobs = self._recent_jobs / 2 + len(report.finished)
        self._recent_seconds = self._recent_seconds / 2 + now - self._period_start
        self._period_start = now
        if running and now - running.started >= self._period:
            self._return_all_but(0)
            if self._long != running.number:
                report.long = self._long = running.number
        else:
            pace = self._recent_jobs / max(self._recent_seconds, 1e-6)
            report.capacity = int(2 * self._period * pace)
            if len(self._queue) > 2 * report.capacity:
                self._return_all_but(report.capacity)
        if not (report.rows or report.returned or report.long is not None):
            return None
        if self._writer:
            try:
                self._store(report, self._writer)
            except StorageError as error:
                report.failure = error
        report.stop_reason = self._stop.reason
        self._report, self._bytes = Report(report.rank), 0
        return report

    def _return_all_but(self, count: int) -> None:
        excess = max(0, len(self._queue) - count)
        self._report.returned += [number for number, *_ in self._queue[:excess]]
        del self._queue[:excess]

    def _store(self, report: Report, writer: Writer) -> None:
        """Write the rows. Rank 0 cannot sync another node's, so they reach the disk first."""
        rows, report.rows = report.rows, []
        writer.write(rows)
        if report.finished or report.saved:
            start = self._clock()
            writer.sync()
            wanted = min((self._clock() - start) / _SYNC_SHARE, _LONGEST_PERIOD_FOR_SYNCS)
            self._period = max(self._shortest_period, wanted)


def work(world: World, jobs: Jobs, writer: Writer | None, stop: Stop) -> None:
    """Run what rank 0 hands out, until it retires this rank."""
    worker = Worker(jobs, stop, world.rank, period_on(world.size), writer)
    while True:
        while worker.idle or world.poll():
            if (order := world.receive()) == RETIRE:
                return
            worker.obey(order)
        if report := worker.step(SLICE_SECONDS):
            world.send(report, 0)
            world.flush()
