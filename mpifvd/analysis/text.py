"""Tables for people: as HTML, and as text with a row to a line whatever the terminal's width."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from html import escape
from typing import TYPE_CHECKING, Any

from mpifvd.analysis.rounding import has_error, round_to_error
from mpifvd.analysis.settings import idle, varying
from mpifvd.parameters.values import LEADING_COLUMNS

if TYPE_CHECKING:
    from mpifvd.analysis.table import RateTable

_SYMBOLS = {"gamma_per_volume": "gamma/V", "probability": "probability"}


def columns_text(columns: Mapping[str, Sequence[Any]]) -> str:
    """Lay out columns, with words to the left, numbers to the right, and a dash for None."""
    padded = []
    for name, values in columns.items():
        cells = [name, *(_cell(value) for value in values)]
        align = str.ljust if all(isinstance(value, str) for value in values) else str.rjust
        padded.append([align(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def setting_columns(settings: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Return the columns of state, temperature, n̄ and whatever else tells the rows apart."""
    keys = {*LEADING_COLUMNS, *varying(settings)}
    return {
        key: [None if key in idle(row) else row[key] for row in settings]
        for key in settings[0]
        if key in keys
    }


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


def rate_table_text(table: "RateTable", extra: Mapping[str, Sequence[Any]] | None = None) -> str:
    """Lay out the rates, with any `extra` columns before the status, the hazards and the slopes."""
    parts = *map(columns_text, _tables(table, extra or {})), "\n".join(_slope_lines(table))
    return "\n\n".join(filter(None, parts))


def rate_table_html(table: "RateTable") -> str:
    """Lay out what `rate_table_text` shows as HTML, in which all text is escaped."""
    slopes = "".join(f"<p>{escape(line)}</p>" for line in _slope_lines(table))
    return "".join(map(_columns_html, _tables(table, {}))) + slopes


def _columns_html(columns: Mapping[str, Sequence[Any]]) -> str:
    head = "".join(f"<th>{escape(name)}</th>" for name in columns)
    body = "".join(
        "<tr>" + "".join(f"<td>{escape(_cell(value))}</td>" for value in row) + "</tr>"
        for row in zip(*columns.values(), strict=True)
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _tables(table: "RateTable", extra: Mapping[str, Any]) -> Iterator[dict[str, Sequence[Any]]]:
    """Yield the rates' columns, and then the hazards' unless they all have their fits' times."""
    settings = setting_columns([row.settings for row in table])
    columns = rounded_columns(table.records())
    shown = ["trajectories", "decayed", "threshold"]
    if any(row.repeats is None for row in table):
        shown += ["gamma", "gamma_error", "gamma_per_volume"]
    if any(row.repeats is not None for row in table):
        shown += ["repeats", "probability", "probability_error"]
    measured = {name: columns[name] for name in shown}
    yield {**settings, **measured, **extra, "status": columns["status"]}
    if any(
        row.hazard_end and (row.hazard_start, row.hazard_end) != (row.fit_start, row.fit_end)
        for row in table
    ):
        yield {**settings, **{k: cells for k, cells in columns.items() if k.startswith("hazard")}}


def _slope_lines(table: "RateTable") -> list[str]:
    keys, lines = setting_columns([row.settings for row in table]), []
    for fit in table.slopes:
        which = ", ".join(f"{k} {_cell(fit.settings[k])}" for k in keys if k in fit.settings)
        pair = (fit.slope, fit.slope_error)
        slope, error = map(_cell, round_to_error(*pair) if has_error(*pair) else pair)
        lines.append(
            f"slope of ln({_SYMBOLS[fit.quantity]}) against nbar: {slope} +/- {error} "
            f"({which}; {fit.points} points, chi^2 = {fit.chi_squared:.1f})"
        )
    return lines


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, Decimal):
        return f"{value:e}" if 0 < abs(value) < 1e-7 else f"{value:f}"
    return f"{value:.5g}" if isinstance(value, float) else str(value)
