"""The cost of a step in a bath, noise included, over a plain Strang step on the same lattice.

Usage: python -m benchmarks.bath [--short]
The cutoff is the highest that a bath allows, so the noise costs as much as it can.
"""

import sys
import time
from functools import partial

import mpifvd
from benchmarks.tools import header, ratio, rounds, row

BOUND = 2.5
SPACING = 500 / 1024
CASES = {
    "ring of 256": ([256], {}),
    "ring of 1024": ([1024], {}),
    "ring of 1024, double": ([1024], {"evolution.precision": "double"}),
    "box trap on 512": ([512], {"trap.shape": "box"}),
    "ring of 16384": ([16384], {}),
    "256²": ([256, 256], {}),
    "64³": ([64, 64, 64], {}),
    "ring of 1024, fused": ([1024], {"evolution.engine": "fused"}),
    "256², fused": ([256, 256], {"evolution.engine": "fused"}),
}


def seconds(simulation: mpifvd.Simulation, duration: float) -> float:
    simulation.draw()
    start = time.process_time()
    simulation.advance(duration)
    return time.process_time() - start


def main() -> None:
    header("lattice", "plain step, µs", "in a bath, over that", f"within {BOUND}")
    for name, (sites, extra) in CASES.items():
        settings = extra | {
            "lattice.sites": sites,
            "lattice.length": [SPACING * n for n in sites],
            "initial.nbar": 100,
            "initial.temperature": 0.3,
            "initial.state": "classical",
            "evolution.dt": 1 / 32,
        }
        plain, bath = (mpifvd.Simulation(settings, {"bath.damping": g}) for g in (0, 0.03))
        steps = max(32, 2**22 // plain.case.lattice.size)
        costs = rounds(
            5 if "--short" in sys.argv else 25,
            plain=partial(seconds, plain, steps / 32),
            bath=partial(seconds, bath, steps / 32),
        )
        cost = ratio(costs["bath"], costs["plain"])
        verdict = "yes" if cost.value <= BOUND else "no"
        row(name, f"{1e6 * min(costs['plain']) / steps:.1f}", cost, verdict)


if __name__ == "__main__":
    main()
