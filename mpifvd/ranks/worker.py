"""What ranks say to each other, and the loop of every rank but 0.

Rank 0 sends a worker an `Assignment`, a `STOP` if the run is to end early, and last a `RETIRE`.
The worker answers each assignment with `Report`s, of which the last is finished or paused.
"""

from typing import NamedTuple

from mpifvd.arrays import Array
from mpifvd.ranks.stopping import Stop
from mpifvd.ranks.world import World
from mpifvd.store.writer import Piece, RowWriter
from mpifvd.study.plan import Task
from mpifvd.study.simulator import Simulator
from mpifvd.study.trajectory import Trajectory, cycles_in

STOP = "stop"
RETIRE = "retire"

_SLICE_SECONDS = 0.02


class Assignment(NamedTuple):
    task: Task
    saved: dict[str, Array] | None


class Report(NamedTuple):
    rank: int
    task: Task
    pieces: list[Piece] | None
    """None if the rank has written them itself."""
    finished: bool
    went_bad: bool
    saved: dict[str, Array] | None
    """The state of a trajectory that was paused."""
    stop_reason: str


def report_on(trajectory: Trajectory, rank: int, stop: Stop) -> Report:
    """Pause the trajectory, if it is unfinished and the run is stopping."""
    finished = trajectory.finished
    saved = trajectory.save() if stop.requested and not finished else None
    pieces = trajectory.take_pieces()
    return Report(rank, trajectory.task, pieces, finished, trajectory.went_bad, saved, stop.reason)


def work(world: World, simulator: Simulator, writer: RowWriter | None, stop: Stop) -> None:
    """Run assignments until retired. Without a writer, the rows go to rank 0."""
    cycles = cycles_in(simulator.plan, _SLICE_SECONDS)
    while (order := world.receive()) != RETIRE:
        if order == STOP:  # It crossed with the last report.
            continue
        trajectory = Trajectory(simulator, order.task, order.saved)
        while True:
            trajectory.advance(cycles)
            if writer:
                writer.commit_if_due()
            if world.poll() and world.receive() == STOP:
                stop.request("rank 0 is stopping")
            if not (trajectory.ready or stop.requested):
                continue
            report = report_on(trajectory, world.rank, stop)
            if writer:
                writer.write(*report.task, report.pieces or [], report.finished)
                report = report._replace(pieces=None)
            world.send(report, 0)
            world.flush()
            if report.finished or report.saved:
                break
