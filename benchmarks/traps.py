"""What a disc costs to prepare and to sample, beside evolving it to t = 300 on each engine."""

import argparse
import resource
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import get_args

from threadpoolctl import threadpool_limits

import mpifvd
from benchmarks.tools import header, ratio, rounds, row
from mpifvd.parameters.values import Engine
from mpifvd.simulation.base import BaseSimulation


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main(sites: int = 256) -> None:
    settings = {"lattice.length": [sites] * 2, "lattice.sites": [sites] * 2, "trap.shape": "disc"}
    settings |= {"initial.cutoff": 1.57}
    start = time.process_time()
    setup = mpifvd.Simulation(settings).case
    print(f"Preparing takes {time.process_time() - start:.1f} s of processor time.\n")
    header("engine", "a draw, s", "draw over evolution", "peak memory so far, MB")
    for engine in get_args(Engine):
        simulation = BaseSimulation(replace(setup, stepping=replace(setup.stepping, engine=engine)))
        with threadpool_limits(1):
            costs = rounds(
                3,
                draw=partial(cpu_seconds, simulation.draw),
                tenth=partial(cpu_seconds, partial(simulation.advance, 30.0)),
            )
        share = ratio(costs["draw"], [10 * cost for cost in costs["tenth"]])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
        row(engine, f"{min(costs['draw']):.2g}", share, f"{peak:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="on 64² sites, not 256²")
    main(64 if parser.parse_args().short else 256)
