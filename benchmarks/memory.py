"""Each rank's peak memory as a study grows, beside what --dry-run predicts."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.tools import FAST_PATH, command, header, row
from mpifvd.study.prepare import prepare
from mpifvd.study.resources import memory_needed

_REPORTING = """
import resource, sys
from mpifvd.cli.main import main
from mpifvd.ranks.world import launcher
status = main(sys.argv[1:])
print("peak", launcher()[1], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
sys.exit(status)
"""
_LONG = {"evolution.stop_above": False, "ensemble.trajectories": 2, "output.snapshots": 2}
_WIDE = {"lattice.length": 31.25, "lattice.sites": 64, "evolution.duration": 30000}
STUDIES = {
    "t = 1,000, with snapshots": _LONG | {"evolution.duration": 1e3},
    "t = 200,000, with 330 MB of snapshots each": _LONG | {"evolution.duration": 2e5},
    "1 ensemble with 123 MB of traces": _WIDE | {"initial.nbar": 2},
    "8 such ensembles": _WIDE | {"initial.nbar": [2 + n / 10 for n in range(8)]},
}


def peaks(settings: dict[str, object], output: Path, ranks: int) -> list[float]:
    """Peak resident bytes, by rank."""
    output.unlink(missing_ok=True)
    words = command(settings, output, ranks)
    start = words.index(sys.executable) + 1
    words[start : start + 2] = ["-c", _REPORTING]
    lines = subprocess.run(words, check=True, capture_output=True, text=True).stdout.splitlines()
    return [float(line.split()[2]) for line in sorted(lines) if line.startswith("peak")]


def main() -> None:
    header("study", "worker, MB", "predicted", "rank 0, MB", "predicted")
    with tempfile.TemporaryDirectory() as folder:
        for name, settings in STUDIES.items():
            first, worker = peaks(FAST_PATH | settings, Path(folder, "memory.h5"), 2)
            plan = prepare(FAST_PATH | settings).plan
            need = memory_needed(plan, plan.jobs)
            figures = (worker, need.each_rank, first, need.each_rank + need.analysis)
            row(name, *(round(figure / 1e6) for figure in figures))


if __name__ == "__main__":
    main()
