"""The real command, with workers that only replay stored traces, and with rank 0's costs timed.

Usage: mpirun -n N python -m benchmarks.stand_ins PILOT.h5 SECONDS_PER_SAMPLE ARGUMENTS...
Each rank prints a line of JSON. A worker's clock moves as though it had computed each trace, so
its batches and reports have their true sizes.
"""

import json
import resource
import sys
import time
from collections import defaultdict
from functools import partialmethod

import h5py
import numpy as np

from mpifvd.cli.main import main
from mpifvd.ranks.ledger import Ledger
from mpifvd.ranks.worker import Worker
from mpifvd.ranks.world import launcher
from mpifvd.simulation.outputs import Piece
from mpifvd.store.shares import Share
from mpifvd.study.jobs import Jobs

spent: dict[str, float] = defaultdict(float)


class Replay:
    """A job that is finished as soon as it is asked to advance."""

    finished = ready = True
    went_bad = False
    now = 0.0

    def __init__(self, trace: np.ndarray, pace: float) -> None:
        self._trace, self._pace = trace, pace

    def advance(self, *_: object) -> None:
        Replay.now += self._pace * (len(self._trace) - 1)

    def take_pieces(self) -> list[Piece]:
        return [Piece("cos_phase", 0, self._trace.copy())]


def timed(owner: object, method: str, name: str) -> None:
    """Add up the method's calls, and their seconds by the wall clock and of their thread's CPU."""
    function = getattr(owner, method)

    def call(*arguments: object, **options: object) -> object:
        wall, cpu = time.perf_counter(), time.thread_time()
        result = function(*arguments, **options)
        spent[f"{name} wall"] += time.perf_counter() - wall
        spent[f"{name} cpu"] += time.thread_time() - cpu
        spent[f"{name} calls"] += 1
        return result

    setattr(owner, method, call)


def time_rank_0() -> None:
    from mpifvd.ranks import coordinator
    from mpifvd.store.stored_traces import Team
    from mpifvd.store.writer import FlagWriter, Writer
    from mpifvd.study.result_file import ResultFile

    def without_rank_0(self: Ledger, *arguments: object) -> None:
        start(self, *arguments)
        self._idle.remove(0)

    def at_once(*arguments: object) -> list[object]:
        return list(answers(*arguments))

    start, answers = Ledger.__init__, Team._answers
    Ledger.__init__, Team._answers = without_rank_0, at_once
    timed(coordinator.Coordinator, "run", "serving")
    timed(coordinator.Coordinator, "_serve", "report")
    timed(coordinator, "wait_until", "idling")
    timed(FlagWriter, "_flag", "flagging")
    timed(Writer, "sync", "syncing")
    timed(ResultFile, "finish", "finishing")
    timed(Team, "_answers", "reading")


if __name__ == "__main__":
    with h5py.File(sys.argv[1]) as pilot:
        traces = [row[np.isfinite(row)] for row in pilot["ensembles/000/cos_phase"][...]]
    pace = float(sys.argv[2])
    Jobs.start = lambda _, task, saved: Replay(traces[task.trajectory % len(traces)], pace)
    Worker.__init__ = partialmethod(Worker.__init__, clock=lambda: Replay.now)
    timed(Share, "answer", "reading")
    timed(Worker, "step", "working")
    if launcher()[1] == 0:
        time_rank_0()
    status = main(sys.argv[3:])
    spent["peak"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(json.dumps({"rank": launcher()[1], **spent}) + "\n", end="")
    sys.exit(status)
