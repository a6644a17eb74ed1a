"""The tables of the analysis: as the result file holds them, and as CSV beside it."""

import csv
import io
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, get_args, get_type_hints

import h5py
import numpy as np

from mpifvd.analysis.table import Rate, RateTable, Slope
from mpifvd.arrays import Array
from mpifvd.errors import InputError
from mpifvd.store.files import replacing, storage_errors

_STATUS_BYTES = 4096
_TEXT_BYTES = 64
_CUT = b" [cut short: the CSV file and `mpifvd analyse` have the rest]"


def stored_tables(
    settings: Sequence[Mapping[str, Any]], table: RateTable | None = None
) -> dict[str, Array]:
    """Return /rates, and /slopes if n̄ is scanned, for ensembles of these settings.

    Their shapes and types follow from the settings and the declared columns alone, so the file
    has room for them from the start. Without a `table` they are blank.
    """
    blank = [{**one, "status": "not yet analysed"} for one in settings]
    tables = {"rates": _structured(Rate, settings, table.records() if table else blank)}
    others = [{key: value for key, value in one.items() if key != "nbar"} for one in settings]
    counts = Counter(map(_key, others))
    if series := {_key(one): one for one in others if counts[_key(one)] > 1}:
        fits = {_key(fit.settings): fit.record() for fit in (table.slopes if table else ())}
        records = list((series | fits).values())
        tables["slopes"] = _structured(Slope, list(series.values()), records)
    return tables


def _key(settings: Mapping[str, Any]) -> frozenset[tuple[str, Any]]:
    return frozenset(settings.items())


def _structured(
    row: type[Rate | Slope],
    settings: Sequence[Mapping[str, Any]],
    records: Sequence[Mapping[str, Any]],
) -> Array:
    """Text has a fixed length, as raw data must."""
    columns = {}
    for name in settings[0]:
        cells = [one[name] for one in settings]
        columns[name] = np.array([c.encode() if isinstance(c, str) else c for c in cells])
    declared = get_type_hints(row)
    for name in row.columns():
        cells = [record.get(name) for record in records]
        if str in (declared[name], *get_args(declared[name])):
            room = _STATUS_BYTES if name == "status" else _TEXT_BYTES
            columns[name] = np.array([_fitted(cell or "", room) for cell in cells], f"S{room}")
        elif declared[name] is int:
            columns[name] = np.array([cell or 0 for cell in cells], "i8")
        else:
            columns[name] = np.array([math.nan if c is None else c for c in cells], "f8")
    dtype = np.dtype([(name, values.dtype) for name, values in columns.items()])
    return np.asarray(np.rec.fromarrays(list(columns.values()), dtype)).view(dtype)


def _fitted(text: str, room: int) -> bytes:
    whole = text.encode(errors="replace")
    return (
        whole
        if len(whole) <= room
        else whole[: room - len(_CUT)].decode(errors="ignore").encode() + _CUT
    )


def csv_path(result: Path) -> Path:
    """The CSV file beside a result. In a name such as `lambda-1.4`, the `.4` is no suffix."""
    known = result.suffix.lower() in (".h5", ".hdf5", ".hdf")
    return result.with_name(f"{result.stem if known else result.name}.rates.csv")


def require_csv_target(path: Path) -> None:
    """Refuse a place where a table cannot go, or where it would destroy something else."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"--csv {path}: give a file name in a folder that exists.")
    if path.is_file() and (h5py.is_hdf5(path) or path.suffix.lower() == ".toml"):
        raise InputError(f"--csv {path} would overwrite a result or a parameter file. Rename it.")


def write_csv(path: Path, records: Sequence[Mapping[str, Any]], *, locked: bool = False) -> None:
    """A value that was not measured is an empty cell. `locked` is as for `replacing`."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]))
    writer.writeheader()
    writer.writerows({key: _as_text(cell) for key, cell in row.items()} for row in records)
    # A rename would put a file in the place of a pipe, a device or a link such as /dev/stdout.
    special = path.is_symlink() or (path.exists() and not path.is_file())
    place = nullcontext(path) if special else replacing(path, locked=locked)
    with storage_errors(path), place as target:
        target.write_bytes(text.getvalue().encode())


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from taking text for a formula."""
    formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if formula else cell
