"""Reading a result file, finished or not, also while a run writes it."""

import math
import os
import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpifvd.arrays import Array, Reals
from mpifvd.errors import InputError
from mpifvd.parameters.expansion import count_ensembles
from mpifvd.parameters.paths import user_path
from mpifvd.parameters.reading import from_toml
from mpifvd.parameters.schema import Parameters
from mpifvd.parameters.values import Protocol, System
from mpifvd.physics.case import Case, case_with
from mpifvd.physics.trap import Cloud
from mpifvd.store import integrity
from mpifvd.store.files import reading
from mpifvd.store.heaps import HeapCheckingFile
from mpifvd.store.integrity import attributes_of, reporting_damage, require
from mpifvd.store.layout import (
    FORMAT_1_OUTPUTS,
    FORMAT_VERSION,
    FORMER_NAMES,
    PROGRAM,
    TABLES,
    blocks,
    group_path,
)
from mpifvd.store.zeros import (
    CURVE_COUNTS,
    CURVES,
    count_path,
    has_run_of_zeros,
    has_zero_after_nan,
    impossible_traces,
    zeros_in_rows,
)

_RECORDS = (
    "trap/potential",
    "trap/background",
    *(f"trap/{kind}/{name}" for kind in ("total", "relative") for name in ("frequency", "shape")),
)


class StoredEnsemble:
    """One ensemble of an open result. `ensemble["cos_phase"]` is an h5py dataset."""

    def __init__(self, result: "Result", group: h5py.Group, attributes: dict[str, Any]) -> None:
        self._result = result
        self.group = group
        self.attributes = attributes
        # Read once, and before any row: whatever is flagged now is already on disk.
        self.done: Array = group["done"][...] == 1

    def __getitem__(self, name: str) -> h5py.Dataset:
        return self.group[name]

    def __contains__(self, name: str) -> bool:
        return name in self.group

    def read(self, name: str, rows: slice | Array) -> Array:
        """Rows of a dataset, given as a slice or as sorted indices of done trajectories.

        It raises `InputError` if they are damaged.
        """
        dataset = self.group[name]
        index = np.arange(*rows.indices(len(dataset))) if isinstance(rows, slice) else rows
        values = _rows_of(dataset, index)
        if name in self.outputs and len(values):
            with reporting_damage(self._result.path):
                self._check_rows(name, np.asarray(index), values, zeros_in_rows(values))
        return values

    @property
    def outputs(self) -> list[str]:
        """The datasets in which the run has stored a row for each trajectory."""
        if self._result.counts_zeros:
            return list(self._result.attributes["outputs"].split("\n"))
        asked, known = self._result.parameters.output, FORMAT_1_OUTPUTS
        extras = [path for key, paths in known.items() if getattr(asked, key) for path in paths]
        return ["cos_phase", *(path for path in extras if path in self.group)]

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that can be scanned, under their names in the rate table."""
        return {name: self.attributes[name] for name in self.attributes["settings"].split()}

    @property
    def case(self) -> Case:
        """The ensemble's resolved settings, with a trap's cloud. The file has no μ and no modes."""
        if "trap/potential" not in self:
            return self._bare_case
        cloud = Cloud(self["trap/potential"][...], self["trap/background"][...], math.nan)
        return replace(self._bare_case, cloud=cloud)

    @cached_property
    def _bare_case(self) -> Case:
        return case_with(self._result.parameters, self.settings, self.attributes["identity"])

    @property
    def system(self) -> System:
        """The constants of this ensemble's Hamiltonian, which define its initial state."""
        return self._bare_case.system

    @property
    def protocol(self) -> Protocol | None:
        """The knots of its `time`, `epsilon`, `lambda_` and `detuning`, if those change."""
        return self._bare_case.protocol

    @property
    def final_system(self) -> System:
        """The constants that hold after any protocol."""
        return self._bare_case.final_system

    @property
    def usable(self) -> int:
        """How many trajectories are done without a gap from the first.

        Short lives finish first, so the finished ones as a whole are a biased sample. Those
        before the first gap were chosen by their index, and are fair.
        """
        return len(self.done) if self.done.all() else int(np.argmin(self.done))

    def own_paths(self) -> list[str]:
        """The full paths of the datasets that mpifvd wrote for this ensemble, with their axes."""
        paths = ["done", "survival", "decay_time", *self.outputs]
        if self._result.counts_zeros:
            paths += map(count_path, self.outputs)
        if self._result.parameters.trap.is_used:
            paths += [path for path in _RECORDS if path in self.group]
        # An axis lies beside its dataset or above it, under the name that labels the dimension.
        axes = {"/time", f"{self.group.name}/trajectory"}
        for path in paths:
            folder = posixpath.dirname(path)
            for label in self.group[path].attrs["DIMENSION_LABELS"]:
                for name in (label, FORMER_NAMES.get(label, label)):
                    places = (folder, posixpath.dirname(folder))
                    near = [self.group.get(posixpath.join(place, name)) for place in places]
                    axes.update([axis.name for axis in near if _is_described(axis)][:1])
        return sorted(axes | {f"{self.group.name}/{path}" for path in paths})

    def verify(self) -> None:
        """Raise if anything in this ensemble is damaged. It holds one block of rows at a time."""
        name, settings = self.group.name, self.settings
        sizes = (settings["nbar"], self.attributes["volume"])
        labels = (settings["state"], self.attributes["identity"], self.attributes["meaning"])
        require(min(sizes) > 1e-300 and all(labels), f"{name} lost a setting")
        for dataset in (self.group[path] for path in self.own_paths()):
            integrity.check_dataset(dataset)
            if h5py.h5ds.is_scale(dataset.id):
                integrity.check_axis(dataset)
        if not self._result.counts_zeros and self.done.all():
            integrity.check_format_1_curves(self.group, self._result.time)
        for path in self.outputs:
            dataset, zeros = self.group[path], np.zeros(0, int)
            for block in blocks(dataset.shape, dataset.dtype.itemsize):
                values = dataset[block]
                continued = any(part.start for part in block[1:])
                zeros = zeros_in_rows(values) + (zeros if continued else 0)
                self._check_rows(path, np.arange(block[0].start, block[0].stop), values, zeros)

    def _check_rows(self, path: str, rows: Array, values: Array, zeros: Array) -> None:
        """`zeros` has the number of zeros in each of `rows`."""
        if not zeros.any():
            return
        problem = f"{self.group.name}/{path} has a stretch of zeros"
        counted = self.done[rows] & self._result.counts_zeros
        if counted.any():
            allowed = _rows_of(self.group[count_path(path)], rows[counted])
            require(np.all(zeros[counted] <= allowed), problem)
        rest, settings = values[~counted], self.settings
        drawn = settings["state"] != "file"
        if path == "cos_phase":
            stop_above = self._result.attributes["stop_above"]
            require(not impossible_traces(rest, stop_above, drawn).any(), problem)
            return
        if not any(path in paths for paths in FORMAT_1_OUTPUTS.values()):
            return  # Nothing is known of the values of other outputs.
        # The charges of a given field are NaN wherever that field has a zero.
        if not path.startswith("bubbles/") and (drawn or not path.startswith("charges/")):
            require(not has_zero_after_nan(rest[self.done[rows][~counted]]), problem)
        if drawn and path != "bubbles/time":
            # The noise may be lost to rounding, or a low cutoff may leave a direction without any.
            lowest = 2 * math.pi / np.min(self._result.parameters.lattice.length)
            quiet = settings["nbar"] > 1e5 or settings["cutoff"] < lowest
            require(quiet or not has_run_of_zeros(rest), problem)


class Result:
    """An open result file."""

    def __init__(self, path: Path, file: h5py.File, stream: HeapCheckingFile) -> None:
        self.path = path
        self.file = file
        self._stream = stream
        self.attributes: dict[str, Any] = attributes_of(file, stream)
        self.parameters: Parameters = from_toml(self.attributes["parameters"])
        self.counts_zeros: bool = self.attributes["format_version"] > 1
        self.time: Reals = file["time"][...]
        # The entries of /ensembles are no guide: a user may add some, and damage hide some.
        count = self.attributes.get("ensemble_count") if self.counts_zeros else None
        groups = [file[group_path(i)] for i in range(count or count_ensembles(self.parameters))]
        self.ensembles = [StoredEnsemble(self, g, attributes_of(g, stream)) for g in groups]

    @property
    def finished(self) -> bool:
        return all(ensemble.done.all() for ensemble in self.ensembles)

    def own_paths(self) -> set[str]:
        """The paths of the datasets that mpifvd wrote, as against those that a user has added."""
        paths = {path for ensemble in self.ensembles for path in ensemble.own_paths()}
        return paths | set(self._table_paths())

    def _table_paths(self) -> Iterator[str]:
        for name, axis in TABLES.items():
            if _is_described(self.file.get(name)):
                yield f"/{name}"
            if self.counts_zeros and _is_described(self.file.get(axis)):
                yield f"/{axis}"

    def verify(self) -> None:
        """Read the whole file, and raise `InputError` if any of it is damaged."""
        with reporting_damage(self.path):
            integrity.check_objects(self.file, self._stream)
            for name in ("parameters", "history", "created", "study_id", "version", "units"):
                require(self.attributes.get(name), f"its {name} is lost")
            require(self.attributes["step"] > 1e-300, "its step is lost")
            require("stop_above" in self.attributes, "its stop_above is lost")
            for path in self._table_paths():
                integrity.check_table(self.file[path])
            for ensemble in self.ensembles:
                ensemble.verify()
            for index, counts in enumerate(self.attributes.get(CURVE_COUNTS, ())):
                for name, allowed in zip(CURVES, counts, strict=True):
                    integrity.check_zeros(self.ensembles[index][name], allowed)


@contextmanager
def open_result(path: str | os.PathLike[str], *, verify: bool = True) -> Iterator[Result]:
    """Open a result for reading. It needs no MPI and takes no lock.

    Args:
        path: The result file, which may be unfinished or still being written.
        verify: Read the whole file once first, to find damage. If false, only what an ensemble's
            `read` returns is checked.

    Yields:
        The result, with its `parameters`, `attributes`, sample `time` in ξ/c and `ensembles`. An
        ensemble has its `settings`, its `done` flags and, by name, its h5py datasets.

    Raises:
        InputError: The file is not a result, is damaged, or is of a newer format.
    """
    path = user_path(path)
    with reading(path) as (file, stream):
        with reporting_damage(path):
            program, version = str(file.attrs.get("program")), file.attrs.get("format_version")
            ours = program == PROGRAM and isinstance(version, np.integer) and version > 0
            marks = "study_id" in file.attrs or "ensembles/000/cos_phase" in file
            require(ours or not marks, "its format_version or program is lost")
        if not ours:
            raise InputError(f"{path} is not an mpifvd result file, or is damaged.")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format_version {version}, newer than this mpifvd can read "
                f"({FORMAT_VERSION}). Upgrade mpifvd."
            )
        with reporting_damage(path):
            result = Result(path, file, stream)
        if verify:
            result.verify()
        yield result


def _is_described(node: h5py.HLObject | None) -> bool:
    return isinstance(node, h5py.Dataset) and "meaning" in node.attrs


def _rows_of(dataset: h5py.Dataset, rows: Array) -> Array:
    """HDF5 reads runs of neighbouring rows far faster than a list of indices."""
    rows = np.asarray(rows, int)
    starts = np.flatnonzero(np.diff(rows, prepend=-2) != 1)
    if len(starts) == 1:
        return np.asarray(dataset[rows[0] : rows[-1] + 1])
    values = np.empty((len(rows), *dataset.shape[1:]), dataset.dtype)
    for start, stop in pairwise([*starts, len(rows)]):
        values[start:stop] = dataset[rows[start] : rows[stop - 1] + 1]
    return values
