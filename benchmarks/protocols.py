"""The cost of a trajectory under a protocol that ramps throughout, over that of constant settings.

Usage: python -m benchmarks.protocols [--short]
The constants are those of the protocol's start, where the kernels need their longest series.
A process keeps the tables of a protocol's first 130,000 Strang steps, so only its first trajectory
works them out. Each trajectory does so past that, and for nearly all of a driven protocol.
"""

import sys
import time
from functools import partial

import mpifvd
from benchmarks.tools import FAST_PATH, LONG_STEP, header, ratio, rounds, row
from mpifvd.solver import timetable

BOUND = 1.1
CASES = {
    "ring of 1024": ({}, 512.0),
    "ring of 1024, fused": ({"evolution.engine": "fused"}, 512.0),
    "ring of 1024, gradient": (LONG_STEP, 1024.0),
    "ring of 1024, bath": ({"bath.damping": 0.03, "initial.temperature": 0.05}, 256.0),
    "ring of 1024, driven": ({"evolution.model": "driven"}, 1.0),
    "ring of 128": ({"lattice.sites": 128, "lattice.length": 62.5}, 4096.0),
    "64²": ({"lattice.sites": [64, 64], "lattice.length": [31, 31]}, 160.0),
}


def seconds(simulation: mpifvd.Simulation, duration: float) -> float:
    simulation.draw()
    start = time.process_time()
    simulation.advance(duration)
    return time.process_time() - start


def fresh_seconds(simulation: mpifvd.Simulation, duration: float) -> float:
    """Time a trajectory that finds no tables, and so leaves them for the next."""
    timetable.kept_piece.cache_clear()
    return seconds(simulation, duration)


def main() -> None:
    header("case", "later trajectories", "with no tables kept", f"later ones within {BOUND}")
    for name, (extra, duration) in CASES.items():
        settings = FAST_PATH | {"initial.nbar": 200, "physics.lambda": 1.5} | extra
        ramps = {
            "protocol.time": [0, duration],
            "protocol.epsilon": [2.5e-3, 2e-3],
            "protocol.lambda": [1.5, 1.4],
            "protocol.detuning": [0, 0.01],
        }
        constant, ramped = (mpifvd.Simulation(settings, changes) for changes in ({}, ramps))
        costs = rounds(
            5 if "--short" in sys.argv else 25,
            constant=partial(seconds, constant, duration),
            fresh=partial(fresh_seconds, ramped, duration),
            later=partial(seconds, ramped, duration),
        )
        later, fresh = (ratio(costs[key], costs["constant"]) for key in ("later", "fresh"))
        row(name, later, fresh, "yes" if later.value <= BOUND else "no")


if __name__ == "__main__":
    main()
