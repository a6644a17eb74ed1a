"""Estimate each ensemble's decay rates to one loop, from the settings alone."""

import argparse
import json
from pathlib import Path

from mpifvd.cli.options import SCALES, add_overrides, add_scales, given
from mpifvd.errors import EXIT_DONE
from mpifvd.parameters.paths import user_path
from mpifvd.store.tables import require_csv_target, write_csv
from mpifvd.study.theory import theory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("parameters", type=Path, nargs="?", help="a parameter file; by default the paper's system")
    add_overrides(parser, "initial.temperature=0.06")
    add("--csv", type=Path, metavar="FILE", help="also write the table here")
    add("--json", action="store_true", help="print the rows as JSON")
    add("--lab", action="store_true", help="in 1/s, um and nK; any of the options below implies it")
    add_scales(parser)


def execute(arguments: argparse.Namespace) -> int:
    if csv := arguments.csv and user_path(arguments.csv):
        require_csv_target(csv)
    scales = given(arguments, SCALES)
    table = theory(arguments.parameters, arguments.overrides, lab=arguments.lab, **scales)
    try:
        if csv:
            write_csv(csv, table.records())
    finally:
        print(json.dumps(table.records()) if arguments.json else table)
    return EXIT_DONE
