"""Make one self-contained page from any result files, and save its figures as PDF and PNG."""

import argparse
from pathlib import Path

from mpifvd.errors import EXIT_DONE
from mpifvd.report.page import make_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, nargs="+", metavar="result", help="HDF5 files")
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("report"),
        metavar="DIR",
        help="the folder for index.html and figures/ (default: report)",
    )
    parser.add_argument(
        "--measured",
        type=Path,
        metavar="CSV",
        help="an experiment's hold times, shots and decays, to set beside each ensemble",
    )


def execute(arguments: argparse.Namespace) -> int:
    print(make_report(arguments.results, arguments.output, measured=arguments.measured))
    return EXIT_DONE
