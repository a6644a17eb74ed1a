"""Show progress and the rates so far, also while a run writes the file."""

import argparse
from pathlib import Path

from mpifvd.errors import EXIT_DONE
from mpifvd.results.status import status


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, help="the HDF5 file of a run")


def execute(arguments: argparse.Namespace) -> int:
    found = status(arguments.result)
    done, total = sum(found.done), found.planned * len(found.done)
    state = "finished" if found.finished else "stopped; the same command resumes it"
    print(
        f"{arguments.result}: {done} of {total} {found.jobs} done ({100 * done // total}%), "
        f"{'running' if found.running else state}\n"
    )
    print(found.rates.text({"done": [f"{n}/{found.planned}" for n in found.done]}))
    return EXIT_DONE
