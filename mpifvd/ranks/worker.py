"""What ranks say to each other, and the loop of every rank but 0.

Rank 0 sends a worker an `Assignment`, a `STOP` if the run is to end early, and last a `RETIRE`.
The worker answers each assignment with `Report`s, of which the last is finished, paused or failed.
"""

from typing import NamedTuple

from mpifvd.arrays import Array
from mpifvd.errors import ObservableError
from mpifvd.ranks.stopping import Stop
from mpifvd.ranks.world import World
from mpifvd.simulation.job import Job
from mpifvd.simulation.outputs import Piece
from mpifvd.store.writer import RowWriter
from mpifvd.study.jobs import Jobs
from mpifvd.study.plan import Task

STOP = "stop"
RETIRE = "retire"

_SLICE_SECONDS = 0.02


class Assignment(NamedTuple):
    task: Task
    saved: dict[str, Array] | None


class Report(NamedTuple):
    rank: int
    task: Task
    pieces: list[Piece] | None = None
    """This is None if the rank has written them itself."""
    finished: bool = False
    went_bad: bool = False
    saved: dict[str, Array] | None = None
    """This is the state of a job that was paused."""
    failure: ObservableError | None = None
    stop_reason: str = ""

    @property
    def is_last(self) -> bool:
        """Whether the rank has done with this job, for this run."""
        return bool(self.finished or self.saved or self.failure)


def run_slice(job: Job, cycles: int, task: Task, rank: int, stop: Stop) -> Report | None:
    """Advance a job, and report if it is ready, has failed, or is paused because the run stops."""
    try:
        job.advance(cycles)
    except ObservableError as error:
        stop.request("an observable failed")
        failure = ObservableError(
            f"in trajectory {task.trajectory} of ensemble {task.ensemble}, {error} The work so far "
            "is saved: mend the function, and run again."
        )
        failure.__cause__ = error.__cause__
        return Report(rank, task, failure=failure, stop_reason=stop.reason)
    pausing = stop.requested and not job.finished
    if not (job.ready or pausing):
        return None
    return Report(
        rank,
        task,
        saved=job.save() if pausing else None,
        pieces=job.take_pieces(),
        finished=job.finished,
        went_bad=job.went_bad,
        stop_reason=stop.reason,
    )


def work(world: World, jobs: Jobs, writer: RowWriter | None, stop: Stop) -> None:
    """Run assignments until retired. Without a writer, the rows go to rank 0."""
    cycles = jobs.cycles_in(_SLICE_SECONDS)
    while (order := world.receive()) != RETIRE:
        if order == STOP:  # It crossed with the last report.
            continue
        job, report = jobs.start(*order), None
        while not (report and report.is_last):
            if writer:
                writer.commit_if_due()
            if world.poll() and world.receive() == STOP:
                stop.request("rank 0 is stopping")
            if report := run_slice(job, cycles, order.task, world.rank, stop):
                if writer:
                    writer.write(*report.task, report.pieces or [], report.finished)
                    report = report._replace(pieces=None)
                world.send(report, 0)
                world.flush()
