"""Tables as plain text: a row to a line, whatever the terminal's width."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from mpifvd.analysis.rounding import has_error, round_to_error
from mpifvd.analysis.table import RateTable
from mpifvd.parameters.values import LEADING_COLUMNS

_MEASURED = ("trajectories", "decayed", "threshold", "gamma", "gamma_error", "gamma_per_volume")


def columns_text(columns: Mapping[str, Sequence[Any]]) -> str:
    """Words to the left, numbers to the right, and a dash for what was not measured."""
    padded = []
    for name, values in columns.items():
        cells = [name, *(_cell(value) for value in values)]
        align = str.ljust if all(isinstance(value, str) for value in values) else str.rjust
        padded.append([align(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def setting_columns(settings: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """State, temperature, n̄, and whatever else tells the rows apart."""
    columns = {key: [row[key] for row in settings] for key in settings[0]}
    shown = {
        key: cells
        for key, cells in columns.items()
        if key in LEADING_COLUMNS or len(set(cells)) > 1
    }
    for key in shown.keys() & {"temperature", "cutoff"}:  # Fields from a file have neither.
        shown[key] = [None if row["state"] == "file" else row[key] for row in settings]
    return shown


def rounded_columns(records: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Turn rows into columns, in which each value that has an error is rounded to it.

    The error of `gamma` is `gamma_error`, and that of `gamma_per_s` is `gamma_error_per_s`.
    """
    columns = {name: [row[name] for row in records] for name in records[0]}
    for name, errors in columns.items():
        if "_error" in name and (values := columns.get(name.replace("_error", ""))):
            for index, pair in enumerate(zip(values, errors, strict=True)):
                if has_error(*pair):
                    values[index], errors[index] = round_to_error(*pair)
    return columns


def rate_table_text(table: RateTable, extra: Mapping[str, Sequence[Any]] | None = None) -> str:
    settings = setting_columns([row.settings for row in table])
    columns = rounded_columns(table.records())
    measured = {name: columns[name] for name in _MEASURED}
    lines = [columns_text({**settings, **measured, **(extra or {}), "status": columns["status"]})]
    for index, fit in enumerate(table.slopes):
        which = ", ".join(f"{k} {_cell(fit.settings[k])}" for k in settings if k in fit.settings)
        pair = (fit.slope, fit.slope_error)
        slope, error = map(_cell, round_to_error(*pair) if has_error(*pair) else pair)
        lines += [""] * (index == 0) + [
            f"slope of ln(gamma/V) against nbar: {slope} +/- {error} "
            f"({which}; {fit.points} points, chi^2 = {fit.chi_squared:.1f})"
        ]
    return "\n".join(lines)


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, Decimal):
        return f"{value:f}"
    return f"{value:.5g}" if isinstance(value, float) else str(value)
