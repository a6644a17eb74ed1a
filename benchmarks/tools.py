"""Timing by interleaved rounds, and running the real command."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

ROOT = Path(__file__).parents[1]
FAST_PATH = {"lattice.sites": 1024, "initial.nbar": 30}
LONG_STEP = {"evolution.scheme": "gradient", "evolution.dt": 1 / 8}


@dataclass(frozen=True)
class Ratio:
    value: float
    error: float

    def __str__(self) -> str:
        digits = max(0, 2 - int(np.floor(np.log10(self.value))))
        return f"{self.value:,.{digits}f} ± {self.error:,.{digits}f}"


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def processor_seconds(work: Callable[[], object]) -> float:
    """Unlike `seconds`, this leaves out any wait for a disk or for another program's turn."""
    start = time.process_time()
    work()
    return time.process_time() - start


def rounds(count: int, **contenders: Callable[[], float]) -> dict[str, list[float]]:
    """Each contender's cost in each round. Taking turns cancels a machine's slow drifts."""
    costs: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(count):
        for name, contender in contenders.items():
            costs[name].append(contender())
    return costs


def ratio(top: list[float], bottom: list[float]) -> Ratio:
    """The median of the rounds' ratios, with its standard error."""
    ratios = np.divide(top, bottom)
    return Ratio(float(np.median(ratios)), 1.25 * statistics.stdev(ratios) / len(ratios) ** 0.5)


def command(settings: Mapping[str, Any], output: Path, ranks: int = 0) -> list[str]:
    """The command line that runs these settings, whose parameter file it writes."""
    tables: dict[str, dict[str, Any]] = {}
    for name, value in settings.items():
        section, key = name.split(".")
        tables.setdefault(section, {})[key] = value
    path = output.with_suffix(".toml")
    path.write_text(tomli_w.dumps(tables))
    launcher = ["mpirun", "-n", str(ranks)] if ranks else []
    return [*launcher, sys.executable, "-m", "mpifvd", str(path), "--output", str(output)]


def run(settings: Mapping[str, Any], output: Path, ranks: int = 0) -> float:
    """Run the command from scratch, and return the seconds that it took."""
    output.unlink(missing_ok=True)
    words = command(settings, output, ranks)
    return seconds(lambda: subprocess.run(words, check=True, capture_output=True))


def every_core() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))
