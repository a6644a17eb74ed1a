"""What a disc costs to prepare and to sample, beside evolving it to t = 300 on each engine."""

import argparse
import resource
import time
from collections.abc import Callable
from functools import partial

from threadpoolctl import threadpool_limits

import mpifvd
from benchmarks.tools import header, ratio, rounds, row


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main(sites: int = 256) -> None:
    settings = {"lattice.length": [sites] * 2, "lattice.sites": [sites] * 2, "trap.shape": "disc"}
    settings |= {"initial.cutoff": 1.57}
    header("engine", "to prepare, s", "a draw, s", "draw over evolution", "peak so far, MB")
    for engine in ("fftw", "fused"):
        start = time.process_time()
        simulation = mpifvd.Simulation(settings | {"evolution.engine": engine})
        preparation = time.process_time() - start
        with threadpool_limits(1):
            costs = rounds(
                3,
                draw=partial(cpu_seconds, simulation.draw),
                tenth=partial(cpu_seconds, partial(simulation.advance, 30.0)),
            )
        share = ratio(costs["draw"], [10 * cost for cost in costs["tenth"]])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
        row(engine, f"{preparation:.1f}", f"{min(costs['draw']):.2g}", share, f"{peak:.0f}")
        del simulation


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="on 64² sites, not 256²")
    main(64 if parser.parse_args().short else 256)
