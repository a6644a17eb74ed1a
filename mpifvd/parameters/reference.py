"""The settings as people read them: the manual's table, and the names that figures use."""

import json
from typing import Any

from mpifvd.parameters.declaration import Setting, as_typed
from mpifvd.parameters.schema import SETTINGS

_BY_COLUMN = {setting.column: setting for setting in SETTINGS.values()}


def settings_table(section: str) -> str:
    """Return a Markdown table of one section's settings, with links to the manual's pages."""
    header = ("key", "default", "meaning")
    settings = [setting for setting in SETTINGS.values() if setting.section == section]
    rows = [header, ("---",) * len(header), *map(_row, settings)]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _row(setting: Setting) -> tuple[str, ...]:
    default = setting.by_default or (
        "" if setting.typed_default is None else f"`{toml_value(setting.typed_default)}`"
    )
    meaning = setting.meaning.replace("*", r"\*").replace("|", r"\|")
    if setting.see:
        page, _, heading = setting.see.partition(".md")
        meaning += f" See [{(heading[1:] or page).replace('-', ' ')}]({setting.see})."
    key = f"`{setting.key}`" + "†" * setting.scanned
    unit = setting.unit and f"[{setting.unit}]"
    return " ".join(filter(None, (key, setting.symbol, unit))), default, meaning


def toml_value(value: Any) -> str:
    """Write a number, a word, a truth value or a tuple of them as a parameter file has it."""
    return json.dumps(as_typed(value))


def symbol_of(column: str) -> str:
    """Return the short name of a rate table's column, such as "n̄", or else its own words."""
    setting = _BY_COLUMN.get(column)
    return (setting and setting.symbol) or column.replace("_", " ")


def label_of(column: str) -> str:
    """Return the name of a setting's column in a title, such as "size of the box"."""
    return _BY_COLUMN[column].label or symbol_of(column)


def axis_label(column: str) -> str:
    """Return the label with its unit, such as "size of the box [ξ]"."""
    unit = _BY_COLUMN[column].unit
    return f"{label_of(column)} [{unit}]" if unit else label_of(column)
