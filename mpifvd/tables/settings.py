"""What tells the settings of several ensembles apart."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpifvd.parameters.schema import unused_settings
from mpifvd.parameters.states import FILE


def varying(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the keys whose values differ between these rows. A row may lack a key."""
    keys = dict.fromkeys(key for row in settings for key in row)
    return [key for key in keys if len({row.get(key) for row in settings}) > 1]


def unused_columns(settings: Mapping[str, Any]) -> set[str]:
    """Return the columns that had no effect on a row, because a file gave its fields."""
    unused = unused_settings(settings.get("state") == FILE, bool(settings.get("damping")))
    return {setting.column for setting in unused if setting.scanned} - {"state"}


def all_but(key: str, settings: Mapping[str, Any]) -> tuple[tuple[str, Any], ...]:
    """Return the other settings in a hashable form, which is the same along a scan of `key`."""
    return tuple(item for item in settings.items() if item[0] != key)
