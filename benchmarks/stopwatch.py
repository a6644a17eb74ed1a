"""Times whichever mpifvd is on the path, for `benchmarks.release`. It uses only the public calls.

Each line of input is a timer's name and its arguments, in JSON. Each line of output is the answer.
"""

import functools
import json
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mpifvd

Settings = dict[str, Any]


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


@functools.cache
def _started(settings: str) -> tuple[mpifvd.Simulation, Any]:
    simulation = mpifvd.Simulation(json.loads(settings))
    return simulation, simulation.draw()


def evolve(settings: Settings, duration: float) -> float:
    """The seconds per unit of simulated time, with the samples but not the draw."""
    simulation, start = _started(json.dumps(settings))
    simulation.load(start)
    return _seconds(lambda: simulation.advance(duration)) / simulation.time


def draw(settings: Settings, count: int) -> float:
    simulation, _ = _started(json.dumps(settings))
    return sum(_seconds(functools.partial(simulation.draw, i)) for i in range(count)) / count


def prepare(settings: Settings) -> float:
    return _seconds(lambda: mpifvd.Simulation(settings))


def study(settings: Settings) -> float:
    """The seconds from the checks to the analysis."""
    with tempfile.TemporaryDirectory() as folder:
        return _seconds(lambda: mpifvd.run(settings, output=Path(folder, "r.h5"), mpi=False))


def megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


if __name__ == "__main__":
    print(Path(mpifvd.__file__).parents[1], flush=True)
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(globals()[name](*arguments), flush=True)
