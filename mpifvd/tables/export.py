"""A rate table's records as pandas and xarray objects. Both libraries are optional."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from mpifvd.tables.settings import varying

Records = Sequence[Mapping[str, Any]]


def data_frame(records: Records, meanings: Mapping[str, str]) -> Any:
    """Return a DataFrame with a row for each record, and the columns' meanings in `attrs`."""
    columns = {name: _column(records, name) for name in (records[0] if records else ())}
    frame = _optional("pandas").DataFrame(columns)
    frame.attrs = {name: meanings[name] for name in columns if name in meanings}
    return frame


def dataset(records: Records, settings: Records, meanings: Mapping[str, str]) -> Any:
    """Return a Dataset of the records, with a dimension for each of the settings that varies."""
    found = _optional("xarray").Dataset()
    if not records:
        return found
    axes = {key: _distinct([row[key] for row in settings]) for key in varying(settings)}
    for key in settings[0]:
        found.coords[key] = _array(axes[key]) if key in axes else _column(settings, key)[0]
    shape = [len(axis) for axis in axes.values()]
    places = [tuple(axis.index(row[key]) for key, axis in axes.items()) for row in settings]
    if len(set(places)) < len(places):
        raise ValueError("two rows have the same settings, so they fit no grid. Use to_pandas().")
    for name in (name for name in records[0] if name not in settings[0]):
        values = _column(records, name)
        grid = np.zeros(shape, values.dtype)
        if grid.size > len(places) and values.dtype.kind != "U":
            grid = np.full(shape, np.nan)
        for place, value in zip(places, values, strict=True):
            grid[place] = value
        found[name] = (list(axes), grid, {"meaning": meanings.get(name, name)})
    return found


def _distinct(values: Sequence[Any]) -> list[Any]:
    """Return each value once, in rising order if the values can be compared."""
    distinct = list(dict.fromkeys(values))
    with suppress(TypeError):
        return sorted(distinct)
    return distinct


def _column(records: Records, name: str) -> Any:
    return _array([row[name] for row in records])


def _array(values: Sequence[Any]) -> Any:
    """Make an array in which None is NaN, and numbers that stand among words stay numbers."""
    words = {isinstance(value, str) for value in values}
    return np.array(
        [np.nan if v is None else v for v in values], object if len(words) > 1 else None
    )


def _optional(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            f"to_{name}() needs {name}, which is mpifvd's optional extra [{name}]. Install it "
            f"with: pip install {name}",
            name=name,
        ) from error
