"""Numbers as they stand in the page's tables."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mpifvd.report.laboratory_units import relabelled
from mpifvd.tables.rounding import has_error, round_to_error

Rows = Iterable[Mapping[str, Any]]

MISSING = "–"
_CODE_UNIT = re.compile(r" \[(ξ/c|(c/)?ξ.?|gn)]$")
"""The page states these once, and not in every heading."""


def cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value + 0.0:.4g}".replace("-", "−") if math.isfinite(value) else MISSING
    return MISSING if value is None else str(value)


def with_error(value: float | None, error: float | None) -> str:
    """Write value ± error, rounded to the second digit of the error."""
    if value is None or error is None or not has_error(value, error):
        return cell(value)
    power = math.floor(math.log10(abs(value))) if error < abs(value) < 1e-3 else 0
    shown, spread = round_to_error(value / 10.0**power, error / 10.0**power, most_decimals=8)
    if power and abs(shown) >= 10:  # Rounding has carried 9.996 up to 10.00.
        shown, spread, power = shown.scaleb(-1), spread.scaleb(-1), power + 1
    text = f"{shown:f} ± {spread:f}"
    return (f"({text})e{power}" if power else text).replace("-", "−")


def by_column(rows: Rows) -> dict[str, list[Any]]:
    """Turn rows in code units into a table's columns, in the units that are in use.

    A row may lack some of them. A cell that is a tuple holds a value and its error.
    """
    rows, columns = list(rows), {}
    for key in dict.fromkeys(key for row in rows for key in row):
        heading, factor = relabelled(key)
        heading = _CODE_UNIT.sub("", heading)
        columns[heading] = [_scaled(row.get(key), factor) for row in rows]
    return columns


def _scaled(value: Any, factor: float) -> Any:
    if isinstance(value, tuple):
        return with_error(*(_scaled(part, factor) for part in value))
    return value if value is None or factor == 1 else value * factor
