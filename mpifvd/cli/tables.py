"""Tables as plain text: a row to a line, whatever the terminal's width."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpifvd.analysis.table import RateTable

_ALWAYS = ("state", "temperature", "nbar")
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
    """State, temperature, n̄, and whatever else is scanned."""
    columns = {key: [row[key] for row in settings] for key in settings[0]}
    return {key: cells for key, cells in columns.items() if key in _ALWAYS or len(set(cells)) > 1}


def rate_table_text(table: RateTable, extra: Mapping[str, Sequence[Any]] | None = None) -> str:
    settings = setting_columns([row.settings for row in table])
    measured = {name: [getattr(row, name) for row in table] for name in _MEASURED}
    statuses = {"status": [row.status for row in table]}
    lines = [columns_text({**settings, **measured, **(extra or {}), **statuses})]
    for index, fit in enumerate(table.slopes):
        which = ", ".join(f"{key} {_cell(fit.settings[key])}" for key in settings if key != "nbar")
        lines += [""] * (index == 0) + [
            f"slope of ln(gamma/V) against nbar: {fit.slope:.4g} +/- {fit.slope_error:.2g} "
            f"({which}; {fit.points} points, chi^2 = {fit.chi_squared:.1f})"
        ]
    return "\n".join(lines)


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    return f"{value:.5g}" if isinstance(value, float) else str(value)
