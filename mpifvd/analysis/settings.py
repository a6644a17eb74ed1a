"""What tells the settings of several ensembles apart."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpifvd.parameters.schema import SCANNED


def varying(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the keys whose values differ between these rows. A row may lack a key."""
    keys = dict.fromkeys(key for row in settings for key in row)
    return [key for key in keys if len({row.get(key) for row in settings}) > 1]


def idle(settings: Mapping[str, Any]) -> set[str]:
    """Return the columns that had no effect on a row, because a file gave its fields.

    A bath still uses the temperature and the cutoff.
    """
    if settings.get("state") != "file" or settings.get("damping"):
        return set()
    return {setting.column for setting in SCANNED if setting.only_for_sampling} - {"state"}


def all_but(key: str, settings: Mapping[str, Any]) -> tuple[tuple[str, Any], ...]:
    """Return the other settings in a hashable form, which is the same along a scan of `key`."""
    return tuple(item for item in settings.items() if item[0] != key)
