"""The real command, with workers that only replay stored traces, and with rank 0's costs timed.

Usage: mpirun -n N python -m benchmarks.stand_ins PILOT.h5 SECONDS_PER_SAMPLE ARGUMENTS...
Each rank prints a line of JSON. A worker's clock moves as though it had computed each trace, so
its batches and reports have their true sizes.
"""

import json
import os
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


def timed(owner: type, method: str, name: str) -> None:
    """Add up the method's calls, and their seconds by the wall clock and of this process's CPU."""
    function = getattr(owner, method)

    def call(*arguments: object, **options: object) -> object:
        wall, cpu = time.perf_counter(), time.process_time()
        result = function(*arguments, **options)
        spent[f"{name} wall"] += time.perf_counter() - wall
        spent[f"{name} cpu"] += time.process_time() - cpu
        spent[f"{name} calls"] += 1
        return result

    setattr(owner, method, call)


def time_rank_0() -> None:
    from mpifvd.ranks.assistants import Assistants
    from mpifvd.ranks.coordinator import Coordinator
    from mpifvd.store.stored_traces import StoredTraces
    from mpifvd.study.result_file import ResultFile

    def without_rank_0(self: Ledger, *arguments: object) -> None:
        start(self, *arguments)
        self._idle.remove(0)

    def counted(self: Coordinator, report: object) -> None:
        spent["reports"] += 1
        serve(self, report)

    def uncached(self: ResultFile, *arguments: object) -> None:
        begin(self, *arguments)
        with self.path.open("rb") as file:  # A larger file would not stay in memory either.
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def answered_here(*arguments: object) -> list[object]:
        return list(answer(*arguments))

    start, serve, answer = Ledger.__init__, Coordinator._serve, StoredTraces._answer_here
    Ledger.__init__, Coordinator._serve = without_rank_0, counted
    StoredTraces._answer_here = answered_here
    timed(ResultFile, "begin", "making")
    begin, ResultFile.begin = ResultFile.begin, uncached
    timed(Coordinator, "run", "serving")
    timed(ResultFile, "finish", "finishing")
    timed(StoredTraces, "_answer_here", "reading")
    timed(StoredTraces, "__call__", "scanning")
    timed(Assistants, "delegate", "delegating")


if __name__ == "__main__":
    with h5py.File(sys.argv[1]) as pilot:
        traces = [row[np.isfinite(row)] for row in pilot["ensembles/000/cos_phase"][...]]
    pace = float(sys.argv[2])
    Jobs.start = lambda _, task, saved: Replay(traces[task.trajectory % len(traces)], pace)
    Worker.__init__ = partialmethod(Worker.__init__, clock=lambda: Replay.now)
    timed(Share, "answer", "reading")
    if launcher()[1] == 0:
        time_rank_0()
    status = main(sys.argv[3:])
    spent["peak"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(json.dumps({"rank": launcher()[1], **spent}) + "\n", end="")
    sys.exit(status)
