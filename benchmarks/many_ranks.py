"""The start of a large study, rank 0's costs, and the efficiency on many ranks that follows.

Usage: python -m benchmarks.many_ranks   (up to three minutes; it needs 12 GB of free space)
It measures parallel HDF5 if h5py has it, and else the serial writer. With --real N instead, run N
real ranks here and compare their file with one rank's.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

import mpifvd
from benchmarks.tools import FAST_PATH, command, header, row, run, seconds
from mpifvd.arrays import Reals
from mpifvd.ranks.worker import _SYNC_SHARE, period_on
from tests.simulated_ranks import simulate
from tests.support import SMALL, assert_identical, patched

_PILOTS = 256
_STAND_INS = 3
_MILLION = 10**6
_JOB_SECONDS = 600
_LATENCY = 1e-3
"""A message from rank 0 is taken to reach its worker this late."""


@dataclass(frozen=True)
class Costs:
    """What a study takes beside its jobs, in seconds. From `serving` on, they are per job."""

    parallel: bool
    start_up: float
    per_report: float
    serving: float
    working: float
    """A worker spends this on a job's checksums, reports and any writes and syncs of its own."""
    making: float
    reading: float
    """The ranks share this part of the analysis."""
    fitting: float
    """This is the rest of it."""


def replay(count: int, pilot: Path, pace: float) -> list[dict[str, float]]:
    """Run so many trajectories on stand-ins, and return what each rank measured."""
    output = pilot.with_name("replayed.h5")
    output.unlink(missing_ok=True)
    words = command(FAST_PATH | {"ensemble.trajectories": count}, output, 1 + _STAND_INS)
    return measured(words, pilot, pace)


def measured(words: list[str], pilot: Path, pace: float) -> list[dict[str, float]]:
    at = words.index("mpifvd")
    words[at : at + 1] = ["benchmarks.stand_ins", str(pilot), str(pace)]
    lines = subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()
    found = [json.loads(line) for line in lines if line.startswith("{")]
    return sorted(found, key=lambda rank: rank["rank"])


def first_job(output: Path, name: str) -> tuple[float, float]:
    """The seconds from the command to its first trajectory, and those of them spent on the file."""
    code = """
import os, time
from benchmarks.stand_ins import Jobs, spent, timed
from mpifvd.study.result_file import ResultFile
timed(ResultFile, "__init__", "file")
timed(ResultFile, "begin", "file")
Jobs.start = lambda *_: (
    print(time.time(), time.process_time(), spent["file wall"], flush=True) or os._exit(0)
)
"""
    words = patched(command(FAST_PATH | {"ensemble.trajectories": _MILLION}, output), code)
    start, printed = time.time(), subprocess.run(words, check=True, capture_output=True).stdout
    end, cpu, file = map(float, printed.split())
    row(name, f"{end - start:.1f} s, with {cpu:.1f} s of CPU; {file:.2f} s are for the file")
    return end - start, file


def measure_start(path: Path) -> tuple[float, float]:
    """Return the seconds before a study's first job, and what each of its trajectories adds."""
    whole, making = first_job(path, "From the command to the first of a million trajectories")
    with h5py.File(path, "r+") as file:
        file["ensembles/000/done"][: _MILLION // 2] = 1
    first_job(path, "The same, resumed half way")
    return whole - making, making / _MILLION


def fitting_cost(folder: Path) -> float:
    """Rank 0's own part of the analysis for each of a million traces, whose length is no matter."""
    short = SMALL | {"initial.nbar": 5, "evolution.duration": 40, "ensemble.trajectories": _PILOTS}
    pilot = mpifvd.run(short, output=folder / "short.h5", mpi=False).path
    short["ensemble.trajectories"] = _MILLION
    path = mpifvd.run(short, output=folder / "repeated.h5", walltime=1e-9, mpi=False).path
    drawn = np.random.default_rng(0).integers(0, _PILOTS, _MILLION)
    with h5py.File(pilot) as source, h5py.File(path, "r+") as file:
        for name in ("cos_phase", "checksums/cos_phase", "done"):
            file[f"ensembles/000/{name}"][...] = source[f"ensembles/000/{name}"][...][drawn]
    (spent,) = measured(command(short, path), pilot, 0)
    return (spent["finishing cpu"] - spent["reading cpu"]) / _MILLION


def measure_costs(count: int, pilot: Path, pace: float, lifetime: float) -> Costs:
    """Reports of two sizes, those of 256 and of 4096 ranks, tell a report's cost from a row's."""

    def busy(spent: dict[str, float]) -> float:
        """Rank 0's CPU, less its waits for reports and the kernel's syncs on another thread."""
        waits = spent.get("idling cpu", 0) + spent["syncing cpu"]
        return spent["serving cpu"] + spent["flagging cpu"] - waits

    header("what", "measured")
    start_up, making = measure_start(pilot.with_name("million.h5"))
    few = count // 10
    small = replay(few, pilot, pace)
    large = replay(count, pilot, pace * period_on(256) / period_on(4096))
    with h5py.File(pilot.with_name("replayed.h5")) as file:
        parallel = "parallel HDF5" in file.attrs["history"]
    row("The writer", "parallel HDF5" if parallel else "serial")
    per_report, serving = np.linalg.solve(
        [[small[0]["report calls"], few], [large[0]["report calls"], count]],
        [busy(small[0]), busy(large[0])],
    )
    row("Rank 0's CPU", f"{per_report * 1e6:.0f} µs a report, {serving * 1e6:.1f} µs a trajectory")
    working = sum(rank["working cpu"] for rank in small[1:]) / few
    row("A worker's CPU beside the solver", f"{working * 1e6:.0f} µs a trajectory")
    reading = sum(rank.get("reading cpu", 0) for rank in large) / count
    fitting = fitting_cost(pilot.parent)
    row(
        "The check and the analysis",
        f"{reading * 1e6:.0f} µs a trajectory, shared, and {fitting * 1e6:.2f} µs on rank 0",
    )
    workers = max(rank["peak"] for rank in large[1:])
    row(
        "Peak memory",
        f"{large[0]['peak'] / 1e6:.0f} MB on rank 0, {workers / 1e6:.0f} MB elsewhere",
    )
    working += parallel * _SYNC_SHARE * lifetime
    return Costs(parallel, start_up, per_report, serving, working, making, reading, fitting)


def running_time(durations: Reals, count: int, ranks: int, costs: Costs) -> float:
    """The seconds in which all ranks but 0 run so many jobs, drawn from these durations.

    A run of short jobs is simulated for its first ten periods or more. The rest go at the pace of
    the middle half of those.
    """
    simulated = min(count, max(10**5, int(10 * period_on(ranks) * ranks / durations.mean())))
    drawn = np.random.default_rng(0).choice(durations, simulated)
    timeline = simulate(
        drawn, np.ones(ranks - 1), costs.per_report, costs.serving, _LATENCY, durations.mean()
    )
    early, late = np.quantile(timeline.finished, [0.25, 0.75])
    pace = (late - early) / drawn[(early < timeline.finished) & (timeline.finished <= late)].sum()
    return float(timeline.flagged.max() + pace * durations.mean() * (count - simulated))


def efficiency(name: str, durations: Reals, count: int, ranks: int, costs: Costs) -> None:
    parts = [
        costs.start_up + count * costs.making,
        running_time(durations + costs.working, count, ranks, costs),
        count * (costs.reading / ranks + costs.fitting),
    ]
    share = count * durations.mean() / (ranks * sum(parts))
    row(name, ranks, f"{count:,}", *(f"{part:,.0f}" for part in parts), f"{share:.1%}")


def many_ranks(count: int, folder: Path) -> None:
    pilot, study = folder / "pilot.h5", FAST_PATH | {"ensemble.trajectories": _PILOTS}
    mpifvd.run(study, output=pilot, mpi=False)
    with mpifvd.open_result(pilot) as result:
        lives = np.isfinite(result.ensembles[0]["cos_phase"][...]).sum(axis=1) - 1.0
    fast, driven = (
        mpifvd.estimate(
            settings | {"evolution.stop_above": False}, output=folder / "none.h5"
        ).seconds_per_unit_time
        for settings in (FAST_PATH, {"evolution.model": "driven"})
    )
    print(
        f"A trajectory lives for {lives.mean():.0f} ξ/c, or {lives.mean() * fast * 1e3:.0f} ms.\n"
    )
    costs = measure_costs(count, pilot, fast, lives.mean() * fast)
    print()
    header("method", "ranks", "trajectories", "start, s", "run, s", "analysis, s", "efficiency")
    for ranks in (256, 4096) if costs.parallel else (256,):
        jobs = int(_JOB_SECONDS * ranks / (lives.mean() * fast))
        efficiency("Fast path", lives * fast, jobs, ranks, costs)
    for ranks in (256, 4096):
        efficiency("The paper's", lives * driven, 8192, ranks, costs)


def real_ranks(count: int, folder: Path) -> None:
    study = FAST_PATH | {"initial.nbar": [10, 15], "ensemble.trajectories": 256}
    run(study, folder / "one.h5")
    taken = seconds(lambda: run(study, folder / "many.h5", count))
    assert_identical(folder / "many.h5", folder / "one.h5")
    print(f"{count} ranks gave every dataset bit for bit as one rank did, in {taken:.0f} s.")


def main() -> None:
    os.environ.update(OMPI_MCA_rmaps_base_oversubscribe="1")  # The ranks may outnumber the cores.
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trajectories", type=int, default=50000, metavar="N")
    parser.add_argument("--real", type=int, metavar="N")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if arguments.real:
            real_ranks(arguments.real, Path(name))
        else:
            many_ranks(arguments.trajectories, Path(name))


if __name__ == "__main__":
    main()
