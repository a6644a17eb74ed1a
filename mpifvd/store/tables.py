"""Storing the analysis: in the result file, and as CSV beside it."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpifvd.analysis.ensemble import Analysis
from mpifvd.analysis.table import MEANINGS, RateTable
from mpifvd.errors import InputError
from mpifvd.simulation.outputs import Axis
from mpifvd.store.amending import amend, amend_copy
from mpifvd.store.files import replacing, storage_errors
from mpifvd.store.layout import TABLES, attach
from mpifvd.store.notes import WAITING, restore_notes
from mpifvd.store.raw import RawFile
from mpifvd.store.zeros import COUNT_ATTRIBUTE, CURVE_COUNTS, CURVES, zeros_in


def write_curves(raw: RawFile, ensemble: int, analysis: Analysis) -> list[int]:
    """Fill in an ensemble's `CURVES`, and return the number of zeros in each."""
    curves = [getattr(analysis, name) for name in CURVES]
    with storage_errors(raw.path):
        for name, values in zip(CURVES, curves, strict=True):
            raw.write(raw.place(ensemble, name), 0, values)
    return [zeros_in(values) for values in curves]


def store_analysis(
    path: Path, table: RateTable, zeros: Sequence[Sequence[int]], now: str, *, copy: bool
) -> None:
    """Add the tables to a file that has its curves, with their `zeros`, and mark it as finished.

    Only a `copy` of the file keeps the links and references to its root group true.
    """

    def change(root: h5py.Group) -> None:
        _write_tables(root, table)
        root.attrs.update({CURVE_COUNTS: zeros, "finished": now})

    if copy:
        amend_copy(path, change)
    else:
        amend(path, change, editable=[WAITING])


def _write_tables(root: h5py.Group, table: RateTable) -> None:
    for name, records, meaning in (
        ("rates", table.records(), "the rate table, a row per ensemble; NaN where not measured"),
        ("slopes", table.slope_records(), "fits of ln(quantity) against nbar"),
    ):
        if not records:
            continue
        rows = _structured(records)
        dataset = root.create_dataset(name, data=rows, track_times=False)
        dataset.attrs.update({"meaning": meaning, COUNT_ATTRIBUTE: zeros_in(rows)})
        dataset.attrs.update({key: MEANINGS[key] for key in records[0] if key in MEANINGS})
        attach(root, dataset, [Axis.of_indices(TABLES[name], len(rows), f"row of /{name}")])
        restore_notes(root, name)
        restore_notes(root, TABLES[name])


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


def _structured(records: Sequence[Mapping[str, Any]]) -> Any:
    """Strings get a fixed length, since parallel HDF5 cannot handle any other kind."""

    def column(cells: list[Any]) -> Any:
        if isinstance(cells[0], str):
            return np.array([cell.encode() for cell in cells])
        return np.array([math.nan if cell is None else cell for cell in cells])

    names = list(records[0])
    columns = [column([record[name] for record in records]) for name in names]
    return np.rec.fromarrays(
        columns, np.dtype([(n, c.dtype) for n, c in zip(names, columns, strict=True)])
    )
