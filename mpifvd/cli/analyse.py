"""Print the rate table of a result file, finished or not. The file never changes."""

import argparse
from pathlib import Path

from mpifvd.cli.options import add_overrides
from mpifvd.cli.tables import rate_table_text
from mpifvd.errors import EXIT_DONE
from mpifvd.store.tables import require_csv_target, write_csv
from mpifvd.study.analyse import analyse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, help="the HDF5 file of a run")
    add_overrides(parser, "analysis.threshold=-0.5")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="also write the table here")


def execute(arguments: argparse.Namespace) -> int:
    if arguments.csv:
        require_csv_target(arguments.csv)
    table = analyse(arguments.result, arguments.overrides)
    print(rate_table_text(table), flush=True)
    if arguments.csv:
        write_csv(arguments.csv, table.records())
    return EXIT_DONE
