"""Efficiency on many ranks, simulated from measured costs and real lifetimes.

Usage: python -m benchmarks.many_ranks RESULT.h5 ...   (the rate ensembles of scripts/paper)
With --real N instead, run N real ranks here and compare their file with one rank's.
"""

import argparse
import heapq
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import mpifvd
from benchmarks.tools import FAST_PATH, command, header, row, run, seconds
from mpifvd.arrays import Reals
from mpifvd.study.prepare import prepare
from mpifvd.study.result_file import ResultFile
from tests.support import assert_identical

# Rank 0 only serves here, and times all that it does for each report.
_TIMING = """
import json, sys, time
from mpifvd.cli.main import main
from mpifvd.ranks.coordinator import Coordinator
from mpifvd.ranks.world import World
from mpifvd.store.writer import RowWriter
spent = {}
def clock(owner, name):
    function, spent[name] = getattr(owner, name), []
    def timed(*arguments):
        start = time.perf_counter()
        result = function(*arguments)
        spent[name].append(time.perf_counter() - start)
        return result
    setattr(owner, name, timed)
clock(World, "receive"), clock(Coordinator, "_assign"), clock(RowWriter, "write")
Coordinator._start_own = lambda self: None
status = main(sys.argv[1:])
if spent["_assign"]:
    print(json.dumps({name: sum(times) / len(times) for name, times in spent.items()}))
sys.exit(status)
"""


@dataclass(frozen=True)
class Job:
    """One result file: its lifetimes in the order of work, and rank 0's seconds alone."""

    lifetimes: Reals
    alone: float


def service_costs(folder: Path) -> tuple[float, float]:
    """Rank 0's seconds per trajectory: for the messages, and for writing the row."""
    words = command(FAST_PATH | {"ensemble.trajectories": 100}, folder / "costs.h5", 2)
    words[4:6] = ["-c", _TIMING]
    output = subprocess.run(words, check=True, capture_output=True, text=True).stdout
    spent = json.loads(output.splitlines()[-1])
    return spent["receive"] + spent["_assign"], spent["write"]


def job_of(path: Path, folder: Path, start_up: float) -> Job:
    with mpifvd.open_result(path) as result:
        ensembles = sorted(result.ensembles, key=lambda ensemble: -ensemble.settings["nbar"])
        samples = [np.isfinite(e["cos_phase"][...]).sum(axis=1) - 1 for e in ensembles]
        lifetimes, parameters = np.transpose(samples).ravel() * result.time[1], result.parameters
    copy = folder / path.name
    copy.write_bytes(path.read_bytes())
    start = time.perf_counter()
    file = ResultFile(prepare(parameters, {"analysis.crossing_fraction": 0.011}, copy))
    file.begin(1, "timing")
    file.finish(lambda: None)
    return Job(lifetimes, start_up + time.perf_counter() - start)


def makespan(costs: Reals, ranks: int, serve: float, delay: float) -> float:
    """Rank 0 serves reports in turn, and is given no credit for trajectories of its own.

    A report takes `serve` seconds of rank 0, and `delay` more of its worker.
    """
    reports, free = [0.0] * (ranks - 1), 0.0
    for cost in costs:
        free = max(free, heapq.heappop(reports)) + serve
        heapq.heappush(reports, free + delay + cost)
    return max(reports) + serve


def simulate(paths: list[Path], folder: Path) -> None:
    message, write = service_costs(folder)
    tiny = FAST_PATH | {"ensemble.trajectories": 1, "evolution.duration": 1}
    start_up = run(tiny, folder / "tiny.h5", 2)
    jobs = [job_of(path, folder, start_up) for path in paths]
    print(
        f"Rank 0 per trajectory: {message * 1e6:.0f} µs of messages, {write * 1e6:.0f} µs of "
        f"writing. Start-up, file and analysis: {sum(job.alone for job in jobs):.1f} s in all.\n"
    )
    header("method", "writer", "core-hours", "256 ranks", "4096 ranks", "rank 0 saturates at")
    methods = {"paper's": {"evolution.model": "driven"}, "fast path": FAST_PATH}
    for name, settings in methods.items():
        timed = settings | {"evolution.stop_above": False}
        pace = mpifvd.estimate(timed, output=folder / "none.h5").seconds_per_unit_time
        lives = np.concatenate([job.lifetimes for job in jobs])
        # Rank 0 looks for messages between its own slices: one drive period, or a millisecond.
        wait = max(1e-3, pace * 2 * np.pi / 680) / 2
        for writer, serve, delay in (("serial", message + write, 0), ("parallel", message, write)):
            spans = {
                n: sum(j.alone + makespan(j.lifetimes * pace, n, serve, wait + delay) for j in jobs)
                for n in (256, 4096)
            }
            row(
                name,
                writer,
                f"{lives.sum() * pace / 3600:.3g}",
                *(f"{lives.sum() * pace / (n * span):.1%}" for n, span in spans.items()),
                f"{float(f'{lives.mean() * pace / serve:.2g}'):,.0f} ranks",
            )


def real_ranks(count: int, folder: Path) -> None:
    study = FAST_PATH | {"initial.nbar": [10, 15], "ensemble.trajectories": 256}
    run(study, folder / "one.h5")
    taken = seconds(lambda: run(study, folder / "many.h5", count))
    assert_identical(folder / "many.h5", folder / "one.h5")
    print(f"{count} ranks gave every dataset bit for bit as one rank did, in {taken:.0f} s.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", nargs="*", type=Path)
    parser.add_argument("--real", type=int, metavar="N")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if arguments.real:
            real_ranks(arguments.real, Path(name))
        elif arguments.results:
            simulate(arguments.results, Path(name))
        else:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
