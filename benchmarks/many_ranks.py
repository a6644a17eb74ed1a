"""Rank 0's costs, a million trajectories, and the efficiency on many ranks that follows from them.

Usage: python -m benchmarks.many_ranks   (ten minutes, and 12 GB in the temporary folder)
With --trajectories N it is quicker. With --real N instead, run N real ranks here and compare their
file with one rank's.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import mpifvd
from benchmarks.tools import FAST_PATH, command, header, row, run, seconds
from mpifvd.arrays import Reals
from mpifvd.ranks.worker import period_on
from tests.simulated_ranks import simulate
from tests.support import assert_identical

_PILOTS = 256
_STAND_INS = 3
_JOB_SECONDS = 600
_LATENCY = 1e-3
"""A message from rank 0 is taken to reach its worker this late."""


@dataclass(frozen=True)
class Costs:
    """What a study takes beside its jobs, in seconds. From `serving` on, they are per job."""

    start_up: float
    per_report: float
    serving: float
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
    words[5:6] = ["benchmarks.stand_ins", str(pilot), str(pace)]
    lines = subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()
    found = [json.loads(line) for line in lines if line.startswith("{")]
    return sorted(found, key=lambda rank: rank["rank"])


def peak_of_analyse(path: Path) -> tuple[float, float]:
    """The peak bytes and the CPU seconds of `mpifvd analyse`."""
    words = [sys.executable, "-m", "mpifvd", "analyse", str(path)]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_maxrss * 1024, usage.ru_utime + usage.ru_stime


def measure_costs(count: int, pilot: Path, pace: float) -> Costs:
    """Reports of two sizes, those of 256 and of 4096 ranks, tell a report's cost from a row's."""
    tiny = FAST_PATH | {"ensemble.trajectories": 1, "evolution.duration": 1}
    start_up = run(tiny, pilot.with_name("tiny.h5"), 2)
    few = count // 10
    small = replay(few, pilot, pace)[0]
    ranks = replay(count, pilot, pace * period_on(256) / period_on(4096))
    large, (peak, cpu) = ranks[0], peak_of_analyse(pilot.with_name("replayed.h5"))
    header("what", "measured")
    for served, spent in ((few, small), (count, large)):
        row(
            f"Rank 0 serves {served:,} trajectories, {served / spent['reports']:.1f} to a report",
            f"{served / spent['serving wall']:,.0f} a second, or "
            f"{served / spent['serving cpu']:,.0f} per second of its own CPU",
        )
    per_report, serving = np.linalg.solve(
        [[small["reports"], few], [large["reports"], count]],
        [small["serving cpu"], large["serving cpu"]],
    )
    reading = sum(rank.get("reading cpu", 0) for rank in ranks)
    waiting = large["scanning wall"] - large["scanning cpu"]
    fitting = large["finishing wall"] - waiting - large["reading cpu"]
    size = pilot.with_name("replayed.h5").stat().st_size
    row("Its costs", f"{per_report * 1e6:.0f} µs a report and {serving * 1e6:.0f} µs a trajectory")
    row(
        f"Making the file of {size / 1e9:.1f} GB",
        f"{large['making wall']:.1f} s, with {large['making cpu']:.1f} s of CPU",
    )
    row("The analysis", f"{reading:.1f} core-seconds shared, and {fitting:.1f} s on rank 0")
    workers = max(rank["peak"] for rank in ranks[1:])
    row("Peak memory", f"{large['peak'] / 1e6:.0f} MB on rank 0, {workers / 1e6:.0f} MB elsewhere")
    row("`analyse` on one core", f"{peak / 1e6:.0f} MB and {cpu:.0f} core-seconds")
    row("A command that has nothing to do", f"{start_up:.1f} s")
    each = (large["making wall"] / count, reading / count, fitting / count)
    return Costs(start_up, per_report, serving, *each)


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
        running_time(durations, count, ranks, costs),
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
    costs = measure_costs(count, pilot, fast)
    print()
    header("method", "ranks", "trajectories", "start, s", "run, s", "analysis, s", "efficiency")
    for ranks in (256, 4096):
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trajectories", type=int, default=10**6, metavar="N")
    parser.add_argument("--real", type=int, metavar="N")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if arguments.real:
            real_ranks(arguments.real, Path(name))
        else:
            many_ranks(arguments.trajectories, Path(name))


if __name__ == "__main__":
    main()
