"""Rank 0's loop: hand out batches, store what comes back, and run its own between messages."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

from mpifvd.arrays import Array
from mpifvd.errors import ObservableError, StorageError
from mpifvd.ranks.ledger import Ledger
from mpifvd.ranks.messages import RETIRE, STOP, Batch, Order, Report, Save
from mpifvd.ranks.stopping import Stop
from mpifvd.ranks.worker import SLICE_SECONDS, Worker, period_on
from mpifvd.ranks.world import World, wait_until
from mpifvd.store.checkpoints import Checkpoints, Key
from mpifvd.store.writer import FlagWriter, Writer
from mpifvd.study.jobs import Jobs
from mpifvd.study.work import pending_tasks

_log = logging.getLogger("mpifvd")

_SHARED_SLICE_SECONDS = 0.002
"""A report waits for half of this, on average, while rank 0 runs a job of its own."""


class Coordinator:
    """After `run`, the draft of `checkpoints` has every job that is paused.

    `require_lock` raises if the result has become another run's, whose checkpoint must stand.
    """

    def __init__(
        self,
        world: World,
        jobs: Jobs,
        writer: Writer,
        stop: Stop,
        done: Sequence[Array],
        checkpoints: Checkpoints,
        require_lock: Callable[[], None],
    ) -> None:
        self._require_lock = require_lock
        self._world, self._jobs, self._writer, self._stop = world, jobs, writer, stop
        self._checkpoints, self._flags = checkpoints, FlagWriter(writer)
        self._identities = [case.identity for case in jobs.plan.cases]
        count = sum(len(flags) - int(flags.sum()) for flags in done)
        self._ledger = Ledger(pending_tasks(jobs.plan, done), count, world.size)
        self._own = Worker(jobs, stop, 0, period_on(world.size))
        self._interval: float = jobs.plan.parameters.output.checkpoint_interval
        self._checkpoint_due = time.monotonic() + self._interval
        self._awaited: set[int] = set()
        """The checkpoint that is being made lacks the states of these jobs."""
        self._finished = self.flagged = self.went_bad = 0
        self.failure: ObservableError | StorageError | None = None

    def run(self, tick: Callable[[int], None]) -> None:
        """`tick` is called often, with the number of jobs finished in this run."""
        world, stop = self._world, self._stop
        seconds = _SHARED_SLICE_SECONDS if world.size > 1 else SLICE_SECONDS
        told = False

        def attention_needed() -> bool:
            tick(self._finished)
            self._store(self._flags.commit_if_due)
            self._ask_for_states_if_due()
            return world.poll() or (stop.requested and not told)

        with self._flags:
            self._hand_out()
            while self._ledger.held:
                if self._own.idle:
                    wait_until(attention_needed)
                else:
                    if report := self._own.step(seconds):
                        self._serve(report)
                    attention_needed()
                if stop.requested and not told:
                    told = True
                    for rank in self._ledger.held:
                        self._tell(rank, STOP)
                for _ in range(world.size):
                    if not world.poll():
                        break
                    self._serve(world.receive())
            for rank in range(1, world.size):
                world.send(RETIRE, rank)
            self._store(self._flags.commit)
        tick(self._finished)
        world.flush()

    def _tell(self, rank: int, order: Order) -> None:
        if rank:
            self._world.send(order, rank)
        else:
            self._own.obey(order)

    def _key(self, task: tuple[int, int]) -> Key:
        return self._identities[task[0]], task[1]

    def _store(self, write: Callable[..., None], *arguments: Any) -> None:
        """Once any write has failed, nothing more is written or flagged, and the run stops."""
        if not isinstance(self.failure, StorageError):
            try:
                write(*arguments)
            except StorageError as error:
                self.failure = error
        if self.failure:
            self._stop.request("an error")

    def _hand_out(self, report: Report | None = None) -> None:
        ledger = self._ledger
        for rank, numbers in () if self._stop.requested else ledger.hand_out(report):
            tasks, saved = {number: ledger.tasks[number] for number in numbers}, {}
            for number in numbers if self._checkpoints.keys else ():
                if state := self._checkpoints.load(self._key(tasks[number])):
                    saved[number] = state
            self._tell(rank, Batch(tasks, saved))
            # Keep few states in memory, but do not wait for a rank that is busy.
            if saved and ledger.held[rank] == len(numbers):
                self._world.flush()

    def _serve(self, report: Report) -> None:
        ledger = self._ledger
        if report.stop_reason:
            self._stop.request(report.stop_reason)
        ready = ledger.enter(report)
        self._hand_out(report)  # Before writing, or the rank might wait.
        if not self.failure or isinstance(report.failure, StorageError):
            self.failure = report.failure
        self._store(self._writer.write, report.rows)
        self._flags.waiting += ready
        self._finished += len(report.finished)
        self.flagged += len(ready)
        self.went_bad += report.went_bad
        if self._checkpoints.keys:
            self._checkpoints.keys.difference_update(map(self._key, ready))
        for number, state in report.saved.items():
            self._checkpoints.add(self._key(ledger.tasks[number]), state)
        if self._awaited:
            self._awaited.difference_update(report.saved, report.finished, report.returned)
            if not self._awaited:
                self._store(self._flags.commit)
                self._require_lock()
                self._store(self._commit_checkpoint)

    def _ask_for_states_if_due(self) -> None:
        """Only long jobs are saved. The others have no more than a period to lose."""
        if not self._awaited and self._ledger.long and time.monotonic() >= self._checkpoint_due:
            self._checkpoint_due = time.monotonic() + self._interval
            self._awaited = set(self._ledger.long)
            for number, rank in self._ledger.long.items():
                self._tell(rank, Save(number))

    def _commit_checkpoint(self) -> None:
        try:
            self._checkpoints.commit()
        except StorageError as error:
            _log.warning("The run goes on without a new checkpoint: %s", error.__cause__ or error)
