"""The result file's layout, and making a file that has it."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from zlib import crc32

import h5py
import numpy as np

from mpifvd.analysis.table import MEANINGS
from mpifvd.arrays import Array
from mpifvd.simulation.outputs import TIME_UNIT, Axis, Output
from mpifvd.store.rows import checksum_path

FORMAT_VERSION = 3
PROGRAM = "mpifvd"

FORMAT_1_OUTPUTS = {
    "snapshots": ("snapshots/psi",),
    "spectra": tuple(
        f"spectra/{kind}_{part}" for kind in ("relative", "total") for part in ("phase", "density")
    ),
    "charges": ("charges/energy", "charges/momentum"),
    "mean_phase": ("mean_phase/phase",),
    "bubbles": tuple(
        f"bubbles/{name}" for name in ("time", "position", "wall_speed", "radius", "profile")
    ),
}
"""The datasets that each setting under [output] adds to an ensemble. Later formats list theirs."""
TABLES = {
    "rates": ("ensemble", "the rate table, a row per ensemble; NaN where not measured"),
    "slopes": ("series", "fits of ln(quantity) against nbar; points is 0 where there is none"),
}
"""The tables of the analysis, each with the name of its axis and its meaning."""
CURVES = ("decay_time", "survival")
"""The analysis fills these datasets of each ensemble."""
FORMER_NAMES = {"frame_time": "time", "kept_trajectory": "trajectory"}
"""xarray refuses an axis that has the name of a different one in a group above it. These axes
therefore have names of their own, and a plain copy of each stands under its name in format 1."""

_UNITS = (
    "Code units: m = xi = c = hbar = gn = 1, with xi the healing length and c the speed of sound. "
    "Fields are in units of sqrt(n). Temperatures are in units of gn/k_B."
)
_ENSEMBLE = (
    "One ensemble. nbar is the number of atoms of one species per xi^d, state and temperature "
    "describe the initial noise, and volume is what gamma_per_volume divides by. Row i of each "
    "dataset belongs to trajectory i, and counts only where done[i] is 1."
)
_DONE = "1 once the trajectory's data are wholly on disk, else 0"
_SURVIVAL = "fraction not yet decayed; NaN until the run has been analysed"
_DECAY = "first sample above the threshold; inf for a survivor; NaN if unfinished or gone bad"


@dataclass(frozen=True, eq=False)
class Constant:
    """A dataset of one ensemble that is known before any trajectory has run."""

    path: str
    values: Array
    axes: tuple[Axis, ...]
    unit: str
    meaning: str


@dataclass(frozen=True)
class Layout:
    """All that a result file holds before any trajectory has run."""

    attributes: Mapping[str, Any]
    ensembles: Sequence[Mapping[str, Any]]
    trajectories: int
    time: Axis
    outputs: tuple[Output, ...]
    constants: Sequence[Sequence[Constant]]
    """Each ensemble has its own constants."""
    tables: Mapping[str, Array]
    """These are blank."""

    @property
    def size_in_bytes(self) -> int:
        data = sum(output.size_in_bytes + 4 * self.trajectories + 4096 for output in self.outputs)
        axes = {axis.path: 16 * axis.count for output in self.outputs for axis in output.axes}
        each = data + sum(axes.values()) + 17 * self.trajectories + 8192
        known = sum(2 * c.values.nbytes + 4096 for group in self.constants for c in group)
        known += sum(table.nbytes for table in self.tables.values())
        return len(self.ensembles) * each + known + 8 * self.time.count + 49152

    def root_attributes(self) -> dict[str, Any]:
        found = {"program": PROGRAM, "format_version": FORMAT_VERSION, "units": _UNITS}
        found |= {**self.attributes, "ensemble_count": len(self.ensembles)}
        found["outputs"] = "\n".join(output.path for output in self.outputs)
        return found | {"checksum": settings_checksum(found, self.ensembles)}

    def fits(self, file: h5py.File, ignoring: Collection[str] = ()) -> bool:
        """Whether the file has a fixed place for all that a run writes, but for these outputs."""
        count = (self.trajectories,)
        each: dict[str, Any] = {"done": (count, "u1"), "decay_time": (count, "f8")}
        each["survival"] = (self.time.count,), "f8"
        for output in (output for output in self.outputs if output.path not in ignoring):
            each |= {
                output.path: (output.shape, output.dtype),
                checksum_path(output.path): (count, "u4"),
            }
        wanted: dict[str, Any] = {
            name: (rows.shape, rows.dtype) for name, rows in self.tables.items()
        }
        for index, attributes in enumerate(self.ensembles):
            group = file.get(group_path(index), file)
            if group.attrs.get("identity") != attributes["identity"]:
                return False
            wanted |= {f"{group.name}/{path}": form for path, form in each.items()}
        return file.attrs["format_version"] == FORMAT_VERSION and all(
            isinstance(dataset := file.get(path), h5py.Dataset)
            and (dataset.shape, dataset.dtype) == form
            and dataset.id.get_offset()
            for path, form in wanted.items()
        )

    def create(self, file: h5py.File) -> None:
        """Lay out a new file. The outputs get their places, in which nothing is written."""
        for name, rows in self.tables.items():
            axis, meaning = TABLES[name]
            indices = Axis.of_indices(axis, len(rows), f"row of /{name}")
            table = _create(file, Constant(name, rows, (indices,), "", meaning))
            table.attrs.update({key: MEANINGS[key] for key in table.dtype.names if key in MEANINGS})
        count = self.trajectories
        trajectory = Axis.of_indices("trajectory", count, "index of the trajectory")
        # The flags lie before the rows, so that a copy of a live file has every row that it flags.
        start = [
            Constant("done", np.zeros(count, "u1"), (trajectory,), "1", _DONE),
            Constant("survival", np.full(self.time.count, math.nan), (self.time,), "1", _SURVIVAL),
            Constant("decay_time", np.full(count, math.nan), (trajectory,), TIME_UNIT, _DECAY),
        ]
        for index, attributes in enumerate(self.ensembles):
            group = file.create_group(group_path(index))
            group.attrs.update(attributes, meaning=_ENSEMBLE)
            for first_values in start:
                _create(group, first_values)
            for constant in self.constants[index]:
                _create(group, constant).attrs["checksum"] = checksum_of([constant.values])
            for output in self.outputs:
                name = f"{output.path.rpartition('/')[0]}/kept_trajectory"
                kept = (
                    Axis.of_indices(name, output.rows, trajectory.meaning)
                    if output.rows < count
                    else trajectory
                )
                _allocate(group, output, kept)
                meaning = f"CRC-32 of the bytes of each done row of {output.path}"
                sums = Output(checksum_path(output.path), count, (), "u4", "1", meaning)
                _allocate(group, sums, trajectory)
            if "bubbles" in group:  # In xarray, /time hides any other variable of its name.
                group["bubbles/birth_time"] = h5py.SoftLink("time")


def group_path(ensemble: int) -> str:
    return f"ensembles/{ensemble:03d}"


def checksum_of(arrays: Iterable[Array]) -> int:
    checksum = 0
    for values in arrays:
        checksum = crc32(np.ascontiguousarray(values).view("u1").data, checksum)
    return checksum


def settings_checksum(root: Mapping[str, Any], ensembles: Iterable[Mapping[str, Any]]) -> int:
    """Sum the text that decides a result. HDF5 itself sums the numbers among the attributes."""
    texts = [root[name] for name in ("parameters", "cautions", "observables", "outputs")]
    for one in ensembles:
        texts += [one[name] for name in ("identity", "settings", *one["settings"].split())]
    return crc32("\0".join(t for t in texts if isinstance(t, str)).encode(errors="replace"))


def _allocate(group: h5py.Group, output: Output, rows: Axis) -> None:
    unfilled = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    unfilled.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    unfilled.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    path, shape = output.path, output.shape
    dataset = group.create_dataset(path, shape, output.dtype, dcpl=unfilled, track_times=False)
    _describe(group, dataset, output, (rows, *output.axes))


def _create(group: h5py.Group, about: Constant) -> h5py.Dataset:
    dataset = group.create_dataset(about.path, data=about.values, track_times=False)
    _describe(group, dataset, about, about.axes)
    return dataset


def _describe(
    group: h5py.Group, dataset: h5py.Dataset, about: Constant | Output, axes: Sequence[Axis]
) -> None:
    """Give a dataset its unit, meaning and axes, and make any of those that the group lacks."""
    dataset.attrs.update({"units": about.unit} if about.unit else {}, meaning=about.meaning)
    for dimension, axis in zip(dataset.dims, axes, strict=False):
        folder, _, name = axis.path.rpartition("/")
        if axis.path not in group:
            _create_axis(group, axis.path, axis, ()).make_scale(name)
            if name in FORMER_NAMES:
                _create_axis(group, f"{folder}/{FORMER_NAMES[name]}", axis, (axis,))
        dimension.attach_scale(group[axis.path])
        dimension.label = name


def _create_axis(group: h5py.Group, path: str, axis: Axis, axes: tuple[Axis, ...]) -> h5py.Dataset:
    dataset = _create(group, Constant(path, axis.values, axes, axis.unit, axis.meaning))
    dataset.attrs["checksum"] = checksum_of([axis.values])
    return dataset
