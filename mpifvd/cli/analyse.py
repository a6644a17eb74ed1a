"""Print the rate table of result files, finished or not. The files never change.

Ensembles that differ only in seed, size or duration are pooled. The others stand side by side.
"""

import argparse
from pathlib import Path

from mpifvd.cli.options import SCALES, add_overrides, add_scales, given
from mpifvd.errors import EXIT_DONE
from mpifvd.parameters.paths import user_path
from mpifvd.results.analyse import analyse
from mpifvd.results.lab_rates import lab_table
from mpifvd.store.tables import require_csv_target, write_csv


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, nargs="+", metavar="result", help="HDF5 files")
    add_overrides(parser, "analysis.threshold=-0.5")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="also write the table here")
    parser.add_argument(
        "--lab", action="store_true", help="in 1/s, ms and nK; any of the options below implies it"
    )
    add_scales(parser)


def execute(arguments: argparse.Namespace) -> int:
    if csv := arguments.csv and user_path(arguments.csv):
        require_csv_target(csv)
    if (scales := given(arguments, SCALES)) or arguments.lab:
        table = lab_table(arguments.results, arguments.overrides, **scales)
        records = [row.record(table.units) for row in table]
    else:
        table = analyse(arguments.results, arguments.overrides)
        records = table.records()
    try:
        if csv:
            write_csv(csv, records)
    finally:
        print(table)
    return EXIT_DONE
