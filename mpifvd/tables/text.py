"""Tables for people: as HTML, and as text with a row to a line whatever the terminal's width."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from html import escape
from typing import Any

from mpifvd.parameters.values import LEADING_COLUMNS
from mpifvd.tables.rounding import has_error, round_to_error
from mpifvd.tables.settings import unused_columns, varying


def columns_text(columns: Mapping[str, Sequence[Any]]) -> str:
    """Lay out columns, with words to the left, numbers to the right, and a dash for None."""
    padded = []
    for name, values in columns.items():
        cells = [name, *(cell_text(value) for value in values)]
        align = str.ljust if all(isinstance(value, str) for value in values) else str.rjust
        padded.append([align(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def setting_columns(settings: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Return the columns of state, temperature, n̄ and whatever else tells the rows apart."""
    keys = {*LEADING_COLUMNS, *varying(settings)}
    return {
        key: [None if key in unused_columns(row) else row[key] for row in settings]
        for key in settings[0]
        if key in keys
    }


def as_columns(records: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in records] for name in records[0]}


def rounded_columns(records: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Turn rows into columns, in which each value that has an error is rounded to it.

    The error of `gamma` is `gamma_error`, and that of `gamma_per_s` is `gamma_error_per_s`.
    """
    columns = as_columns(records)
    for name, errors in columns.items():
        if "_error" in name and (values := columns.get(name.replace("_error", ""))):
            for index, pair in enumerate(zip(values, errors, strict=True)):
                if has_error(*pair):
                    values[index], errors[index] = round_to_error(*pair)
    return columns


def columns_html(tables: Iterable[Mapping[str, Sequence[Any]]], notes: Iterable[str]) -> str:
    """Lay out tables and the sentences under them as HTML, in which all text is escaped."""

    def row(tag: str, values: Iterable[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell_text(v))}</{tag}>" for v in values) + "</tr>"

    html = ""
    for columns in tables:
        body = "".join(row("td", values) for values in zip(*columns.values(), strict=True))
        html += f"<table><thead>{row('th', columns)}</thead><tbody>{body}</tbody></table>"
    return html + "".join(f"<p>{escape(note)}</p>" for note in notes)


def cell_text(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, Decimal):
        return f"{value:e}" if 0 < abs(value) < 1e-7 else f"{value:f}"
    return f"{value:.5g}" if isinstance(value, float) else str(value)
