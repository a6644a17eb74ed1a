"""Print the rate table of result files, finished or not. The files never change.

Ensembles that differ only in seed, size or duration are pooled. The others stand side by side.
"""

import argparse
from pathlib import Path
from typing import Any

from mpifvd.analysis.settings import varying
from mpifvd.analysis.text import columns_text, rate_table_text, rounded_columns
from mpifvd.cli.lab_options import SCALES, add_scales, given
from mpifvd.cli.options import add_overrides
from mpifvd.errors import EXIT_DONE
from mpifvd.parameters.paths import user_path
from mpifvd.results.analyse import analyse
from mpifvd.results.lab_rates import lab_rates
from mpifvd.store.tables import require_csv_target, write_csv

_LEFT_TO_THE_CSV = ("gamma_per_volume_error", "fit_", "exponential_p", "failed", "status")
_WINDOW = ("hazard_start", "hazard_end")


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
        records = lab_rates(arguments.results, arguments.overrides, **scales)
        text = _lab_text(records)
    else:
        table = analyse(arguments.results, arguments.overrides)
        records, text = table.records(), rate_table_text(table)
    try:
        if csv:
            write_csv(csv, records)
    finally:
        print(text)
    return EXIT_DONE


def _lab_text(records: list[dict[str, Any]]) -> str:
    """Lay out state, temperature, n̄ and whatever else is scanned, then what was measured."""
    names = list(records[0])
    settings = names[names.index("nbar") + 1 : names.index("trajectories")]
    fixed = set(settings) - set(varying(records))
    columns = rounded_columns(records)
    empty = {name for name, cells in columns.items() if all(cell is None for cell in cells)}
    hidden = fixed | empty.intersection(names[names.index("status") :])
    shown = [n for n in names if n not in hidden and not n.startswith(_LEFT_TO_THE_CSV + _WINDOW)]
    return columns_text({name: columns[name] for name in [*shown, "status"]})
