"""Reading a result file, finished or not, also while a run writes it."""

import math
import os
import posixpath
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpifvd.arrays import Array, Reals
from mpifvd.errors import InputError
from mpifvd.parameters.expansion import count_ensembles
from mpifvd.parameters.laboratory import units_of
from mpifvd.parameters.paths import user_path
from mpifvd.parameters.reading import from_toml
from mpifvd.parameters.schema import Parameters
from mpifvd.parameters.values import Protocol, System
from mpifvd.physics.case import Case, case_with
from mpifvd.physics.trap import Cloud
from mpifvd.store.files import reading
from mpifvd.store.layout import (
    CURVES,
    FORMAT_1_OUTPUTS,
    FORMAT_VERSION,
    FORMER_NAMES,
    PROGRAM,
    TABLES,
    checksum_of,
    group_path,
    settings_checksum,
)
from mpifvd.store.rows import checksum_path, damaged_rows, pieces_of, read_rows
from mpifvd.units import Units

_REDO = "Run the study again, which redoes just that. "
_SUMS = {"checksum", "zero_count"}
_RECORDS = (
    "trap/potential",
    "trap/background",
    *(f"trap/{kind}/{name}" for kind in ("total", "relative") for name in ("frequency", "shape")),
)


class DamagedError(InputError):
    """A result file does not hold what was written to it."""


def _damaged(path: Path, problem: str, advice: str = "") -> DamagedError:
    copy = "If it is a copy, copy the original again."
    return DamagedError(f"{path} is damaged: {problem}. {advice}{copy}")


class StoredEnsemble:
    """One ensemble of an open result. `ensemble["cos_phase"]` is an h5py dataset."""

    def __init__(self, result: "Result", group: h5py.Group) -> None:
        self.result, self.group = result, group
        self.attributes = _attributes_of(group)
        # Read once, and before any row: whatever is flagged now is already on disk.
        self.done: Array = group["done"][...] == 1

    def __getitem__(self, name: str) -> h5py.Dataset:
        return self.group[name]

    def __contains__(self, name: str) -> bool:
        """A group such as `snapshots` counts only while it has all of its outputs."""
        inside = [path for path in self.result.outputs if path.startswith(f"{name}/")]
        return all(path in self.group for path in (name, *inside))

    def read(self, name: str, rows: slice | Array) -> Array:
        """Rows of a dataset, given as a slice or as sorted indices of done trajectories.

        It raises `InputError` if they are damaged or have been deleted.
        """
        if name in self.result.outputs and name not in self.group:
            raise InputError(f"{self.group.name}/{name} has been deleted from {self.result.path}.")
        dataset = self.group[name]
        index = np.arange(*rows.indices(len(dataset))) if isinstance(rows, slice) else rows
        values = read_rows(dataset, index := np.asarray(index, int))
        if name in self.result.outputs and not self.result.verified:
            done = self.done[index]
            self._require_sound(name, index[done], values if done.all() else values[done])
        return values

    @property
    def outputs(self) -> list[str]:
        """The datasets in which the run has stored a row for each trajectory."""
        return [path for path in self.result.outputs if path in self.group]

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
        identity, factor = self.attributes["identity"], self.attributes.get("density_factor")
        return case_with(self.result.parameters, self.settings, identity, factor and float(factor))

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
        sums = [checksum_path(path) for path in self.result.outputs]
        sums += [path.replace("checksums", "zero_counts", 1) for path in sums]
        records = _RECORDS if self.result.parameters.trap.is_used else ()
        paths = [p for p in ("done", *CURVES, *self.outputs, *sums, *records) if p in self.group]
        for deleted in set(self.result.outputs) - set(self.outputs):  # Its axes may be left.
            members = self.group.get(folder := posixpath.dirname(deleted), {}).items()
            paths += [f"{folder}/{name}" for name, one in members if one and _SUMS & set(one.attrs)]
        # An axis lies beside its dataset or above it, under the name that labels the dimension.
        axes = {"/time", f"{self.group.name}/trajectory"}
        for path in paths:
            folder = posixpath.dirname(path)
            for label in self.group[path].attrs.get("DIMENSION_LABELS", ()):
                for name in (label, FORMER_NAMES.get(label, label)):
                    places = (folder, posixpath.dirname(folder))
                    near = [self.group.get(posixpath.join(place, name)) for place in places]
                    axes.update([axis.name for axis in near if _is_described(axis)][:1])
        return sorted(axes | {f"{self.group.name}/{path}" for path in paths})

    def damaged_rows(self, output: str, rows: Array, values: Array | None = None) -> Array:
        """Return those of a piece of done rows that have changed since they were computed."""
        with _reporting_damage(self.result.path):
            return damaged_rows(self.group, output, rows, values) if len(rows) else rows

    def name_rows(self, output: str, rows: Array) -> str:
        listed = ", ".join(map(str, rows[:10])) + f" and {len(rows) - 10} more" * (len(rows) > 10)
        return f"row{'s' * (len(rows) > 1)} {listed} of {self.group.name}/{output}"

    def verify(self) -> None:
        """Raise if any done row is damaged. It holds one piece of the rows at a time."""
        for output in self.outputs:
            self._require_sound(output, np.flatnonzero(self.done[: len(self[output])]))

    def _require_sound(self, output: str, rows: Array, values: Array | None = None) -> None:
        pieces = pieces_of(self[output], rows) if values is None else [rows]
        wrong = np.concatenate([rows[:0], *(self.damaged_rows(output, p, values) for p in pieces)])
        if len(wrong):
            raise _damaged(self.result.path, f"{self.name_rows(output, wrong)} changed", _REDO)


class Result:
    """An open result file."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path, self.file = path, file
        self.attributes: dict[str, Any] = _attributes_of(file)
        self.parameters: Parameters = from_toml(self.attributes["parameters"])
        self.time: Reals = file["time"][...]
        self.verified = False
        """Whether every done row is known to be sound."""
        # The entries of /ensembles are no guide: a user may add some, and damage hide some.
        if self.attributes["format_version"] > 1:
            count, outputs = (
                self.attributes["ensemble_count"],
                self.attributes["outputs"].split("\n"),
            )
        else:
            asked = (v for k, v in FORMAT_1_OUTPUTS.items() if getattr(self.parameters.output, k))
            count, outputs = count_ensembles(self.parameters), sum(asked, ("cos_phase",))
        self.outputs: Sequence[str] = outputs
        """Each ensemble was given these outputs. A user may have deleted some since."""
        self.ensembles = [StoredEnsemble(self, file[group_path(i)]) for i in range(count)]

    @property
    def units(self) -> Units | None:
        """The sizes of the code units, if the study has [laboratory]."""
        return units_of(self.parameters)

    @property
    def finished(self) -> bool:
        return all(ensemble.done.all() for ensemble in self.ensembles)

    def own_paths(self) -> set[str]:
        """The paths of the datasets that mpifvd wrote, as against those that a user has added."""
        paths = {path for ensemble in self.ensembles for path in ensemble.own_paths()}
        axes = [axis for axis, _ in TABLES.values() if self.attributes["format_version"] > 1]
        return paths | {f"/{n}" for n in (*TABLES, *axes) if _is_described(self.file.get(n))}

    def analysis_checksum(self) -> int:
        """Sum the curves and the tables as they stand."""
        datasets = [ensemble.group.get(name) for ensemble in self.ensembles for name in CURVES]
        datasets += map(self.file.get, TABLES)
        return checksum_of(dataset[...] for dataset in datasets if _is_described(dataset))

    def has_sound_analysis(self) -> bool:
        stored = self.attributes.get("analysis_checksum")
        return "finished" in self.attributes and stored in (None, self.analysis_checksum())

    def verify_settings(self) -> None:
        root, ensembles = self.attributes, (ensemble.attributes for ensemble in self.ensembles)
        with _reporting_damage(self.path):
            sound = "checksum" not in root or root["checksum"] == settings_checksum(root, ensembles)
            _require(sound and root["parameters"].endswith("\n"), "its settings changed")

    def verify_axes(self) -> None:
        """Check the other parts that a run does not compute again: descriptions and constants."""
        with _reporting_damage(self.path):
            _require(np.all(np.diff(self.time) > 0), "/time changed")
            _require(all("cos_phase" in one for one in self.ensembles), "its traces are lost")
            for path in sorted(self.own_paths()):
                if (stored := _attributes_of(self.file[path]).get("checksum")) is not None:
                    _require(stored == checksum_of([self.file[path][...]]), f"{path} changed")

    def verify(self) -> None:
        """Read the whole file, and raise `InputError` if any of it is damaged."""
        self.verify_settings()
        self.verify_axes()
        with _reporting_damage(self.path):
            self.file.visit(lambda _: None)  # This reads HDF5's own indexes.
            for ensemble in self.ensembles:
                ensemble.verify()
            if "finished" in self.attributes and not self.has_sound_analysis():
                raise _damaged(self.path, "its stored analysis changed", _REDO)
        self.verified = True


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
    with reading(path) as file:
        with _reporting_damage(path):
            program, version = str(file.attrs.get("program")), file.attrs.get("format_version")
            ours = program == PROGRAM and isinstance(version, np.integer) and version > 0
            marks = "study_id" in file.attrs or "ensembles/000/cos_phase" in file
            _require(ours or not marks, "its format_version or program is lost")
        if not ours:
            raise InputError(f"{path} is not an mpifvd result file, or is damaged.")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format_version {version}, newer than this mpifvd can read "
                f"({FORMAT_VERSION}). Upgrade mpifvd."
            )
        with _reporting_damage(path):
            result = Result(path, file)
        if verify:
            result.verify()
        yield result


def _is_described(node: h5py.HLObject | None) -> bool:
    return isinstance(node, h5py.Dataset) and "meaning" in node.attrs


def _attributes_of(node: h5py.HLObject) -> dict[str, Any]:
    """The attributes as Python values, less any of a type that NumPy lacks."""
    found = {}
    for name in node.attrs:
        with suppress(TypeError):
            value = node.attrs[name]
            found[name] = value.item() if isinstance(value, np.generic) else value
    return found


def _require(condition: Any, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (DamagedError, MemoryError):
        raise
    except Exception as error:  # h5py raises nearly every kind on broken metadata.
        cause = str(error.args[0] if len(error.args) == 1 else error).rstrip(".")
        raise _damaged(path, cause) from None
