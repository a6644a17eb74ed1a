"""Run every ensemble of a parameter file, alone or under mpirun. Run again, it resumes."""

import argparse
import logging
import time
from pathlib import Path

import psutil

from mpifvd.cli.options import add_overrides
from mpifvd.cli.progress import ProgressDisplay
from mpifvd.errors import EXIT_DONE, EXIT_RUN_AGAIN
from mpifvd.ranks.stopping import Stop, parse_walltime
from mpifvd.ranks.world import World, connect


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("parameters", type=Path, help="a TOML file; `mpifvd init` prints one")
    parser.add_argument("--output", type=Path, metavar="FILE", help="the result file")
    add_overrides(parser, "initial.nbar=[10,20]")
    parser.add_argument(
        "--overwrite", action="store_true", help="discard any result there, and start again"
    )
    parser.add_argument(
        "--walltime", metavar="HH:MM:SS", help="stop cleanly before this much time has passed"
    )
    parser.add_argument(
        "--dry-run", action="store_true", help="check the file and measure what it would cost"
    )
    parser.add_argument(
        "--no-mpi", action="store_true", help="work alone, as one task of a task farm"
    )


def execute(arguments: argparse.Namespace) -> int:
    walltime = None if arguments.walltime is None else parse_walltime(arguments.walltime)
    study = arguments.parameters, arguments.overrides
    if arguments.dry_run:
        from mpifvd.cli.dry_run import estimate_text
        from mpifvd.study.cost import estimate

        found = estimate(*study, output=arguments.output, overwrite=arguments.overwrite)
        print(estimate_text(found))
        return EXIT_DONE

    # The signal handlers go in before the slow imports.
    with Stop(walltime, _age_of_process()) as stop:
        world = World() if arguments.no_mpi else connect()
        if world.rank:
            logging.getLogger("mpifvd").setLevel(logging.CRITICAL)
        with world.abort_on_error():
            from mpifvd.ranks.run import run_on

        with ProgressDisplay() as progress:
            outcome = run_on(
                world, stop, *study, arguments.output, progress, overwrite=arguments.overwrite
            )
        if outcome.rates and world.rank == 0:
            print(outcome.rates, flush=True)
    return EXIT_DONE if outcome.finished else EXIT_RUN_AGAIN


def _age_of_process() -> float:
    started = psutil.Process().create_time()
    if hasattr(time, "CLOCK_BOOTTIME"):  # Linux rounds the time of boot to whole seconds.
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - (started - psutil.boot_time())
    else:
        age = time.time() - started
    # A container can fake the time of boot. The interpreter itself never takes a minute to start.
    return age if 0 <= age < 60 else 0.0
