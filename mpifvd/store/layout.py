"""The result file's layout, and making a file that has it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpifvd.arrays import Array
from mpifvd.store.files import replacing, writing

FORMAT_VERSION = 1
PROGRAM = "mpifvd"
TIME_UNIT = "xi/c"

_BLOCK_BYTES = 2**24
_UNITS = (
    "Code units: m = xi = c = hbar = gn = 1, with xi the healing length and c the speed of sound. "
    "Fields are in units of sqrt(n). Temperatures are in units of gn/k_B."
)
_ENSEMBLE = (
    "One ensemble. nbar is the number of atoms of one species per xi^d, state and temperature "
    "describe the initial noise, and volume is what gamma_per_volume divides by. Row i of each "
    "dataset belongs to trajectory i, and counts only where done[i] is 1."
)


@dataclass(frozen=True, eq=False)
class Axis:
    """A dimension scale: `start + step × (0 … count − 1)`, unless `uneven` lists the values."""

    path: str
    count: int
    start: float
    step: float
    unit: str
    meaning: str
    uneven: Array | None = None


@dataclass(frozen=True)
class Output:
    """A dataset with a row for each of an ensemble's first `rows` trajectories."""

    path: str
    rows: int
    axes: tuple[Axis, ...]
    dtype: str
    unit: str
    meaning: str

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.rows, *(axis.count for axis in self.axes))

    @property
    def size_in_bytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize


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
    """For each ensemble."""

    @property
    def size_in_bytes(self) -> int:
        data = sum(output.size_in_bytes + 4096 for output in self.outputs)
        axes = {axis.path: 8 * axis.count for output in self.outputs for axis in output.axes}
        each = data + sum(axes.values()) + 17 * self.trajectories + 8192
        known = sum(2 * c.values.nbytes + 4096 for group in self.constants for c in group)
        return len(self.ensembles) * each + known + 8 * self.time.count + 32768


@dataclass(frozen=True)
class Inheritance:
    """What one ensemble takes over from the file that the new one replaces."""

    group: h5py.Group
    done: Array


def group_path(ensemble: int) -> str:
    return f"ensembles/{ensemble:03d}"


def create_result(
    path: Path, layout: Layout, provenance: Mapping[str, Any], inherited: Mapping[int, Inheritance]
) -> None:
    """Put a whole new file at `path`, every byte allocated, so that a run only fills in data."""
    with replacing(path) as draft, writing(draft, "w") as (file, stream):
        file.attrs.update(program=PROGRAM, format_version=FORMAT_VERSION, units=_UNITS)
        file.attrs.update({**layout.attributes, **provenance})
        for index, attributes in enumerate(layout.ensembles):
            group = file.create_group(group_path(index))
            group.attrs.update(attributes, meaning=_ENSEMBLE)
            _fill_group(group, layout, inherited.get(index))
            for constant in layout.constants[index]:
                data = group.create_dataset(constant.path, data=constant.values, track_times=False)
                _describe(data, constant.unit, constant.meaning)
                _attach(group, data, constant.axes)
            stream.check()


def _fill_group(group: h5py.Group, layout: Layout, old: Inheritance | None) -> None:
    count = layout.trajectories
    # The flags lie before the rows, so that a copy of a live file has every row that it flags.
    flags = np.zeros(count, "u1") if old is None else old.done.astype("u1")
    done = group.create_dataset("done", data=flags, track_times=False)
    _describe(done, "1", "1 once the trajectory's data are wholly on disk, else 0")
    trajectory = Axis("trajectory", count, 0, 1, "1", "index of the trajectory")
    _attach(group, done, [trajectory])
    survival = _allocate(group, "survival", (layout.time.count,), "f8", None)
    _describe(survival, "1", "fraction not yet decayed; NaN until the run has been analysed")
    _attach(group, survival, [layout.time])
    meaning = "first sample above the threshold; inf for a survivor; NaN if unfinished or gone bad"
    decay_time = Output("decay_time", count, (), "f8", TIME_UNIT, meaning)
    for output in (decay_time, *layout.outputs):
        source = old.group.get(output.path) if old and output is not decay_time else None
        dataset = _allocate(group, output.path, output.shape, output.dtype, source)
        _describe(dataset, output.unit, output.meaning)
        rows = trajectory
        if output.rows != count:
            name = f"{output.path.rpartition('/')[0]}/trajectory"
            rows = Axis(name, output.rows, 0, 1, "1", trajectory.meaning)
        _attach(group, dataset, [rows, *output.axes])


def _allocate(
    group: h5py.Group, path: str, shape: tuple[int, ...], dtype: str, source: h5py.Dataset | None
) -> h5py.Dataset:
    """A contiguous dataset of NaN, with `source` in its leading corner."""
    dataset = group.create_dataset(path, shape, dtype, track_times=False)
    blank = complex(math.nan, math.nan) if dataset.dtype.kind == "c" else math.nan
    for block in blocks(shape, dataset.dtype.itemsize):
        dataset[block] = np.full([part.stop - part.start for part in block], blank, dtype)
    if source is not None:
        for block in blocks(source.shape, dataset.dtype.itemsize):
            dataset[block] = source[block]
    return dataset


def blocks(shape: tuple[int, ...], itemsize: int) -> Iterator[tuple[slice, ...]]:
    """Cut an array along its leading axes into parts that are small enough to hold."""
    row = math.prod(shape[1:]) * itemsize
    if row > _BLOCK_BYTES:
        for i in range(shape[0]):
            yield from ((slice(i, i + 1), *rest) for rest in blocks(shape[1:], itemsize))
        return
    step = _BLOCK_BYTES // row
    for start in range(0, shape[0], step):
        yield (slice(start, min(start + step, shape[0])), *(slice(0, n) for n in shape[1:]))


def _describe(dataset: h5py.Dataset, unit: str, meaning: str) -> None:
    dataset.attrs.update(units=unit, meaning=meaning)


def _attach(group: h5py.Group, dataset: h5py.Dataset, axes: Sequence[Axis]) -> None:
    for dimension, axis in zip(dataset.dims, axes, strict=True):
        name = axis.path.rpartition("/")[2]
        if axis.path not in group:
            even = axis.start + axis.step * np.arange(axis.count)
            values = even if axis.uneven is None else axis.uneven
            scale = group.create_dataset(axis.path, data=values, track_times=False)
            scale.make_scale(name)
            _describe(scale, axis.unit, axis.meaning)
        dimension.attach_scale(group[axis.path])
        dimension.label = name
