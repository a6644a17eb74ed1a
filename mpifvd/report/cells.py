"""Numbers as they stand in the page's tables."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mpifvd.tables.rounding import has_error, round_to_error

MISSING = "–"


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


def by_column(rows: Iterable[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Turn rows into a table's columns. A row may lack some of them."""
    rows = list(rows)
    keys = dict.fromkeys(key for row in rows for key in row)
    return {key: [row.get(key) for row in rows] for key in keys}
