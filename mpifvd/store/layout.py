"""The result file's layout, and making a file that has it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpifvd.arrays import Array
from mpifvd.simulation.outputs import TIME_UNIT, Axis, Output
from mpifvd.store.files import replacing, writing
from mpifvd.store.zeros import COUNT_ATTRIBUTE, count_path, zeros_in, zeros_in_rows

FORMAT_VERSION = 2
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
TABLES = {"rates": "ensemble", "slopes": "series"}
"""The tables of the analysis, each with the name of its axis."""
FORMER_NAMES = {"frame_time": "time", "kept_trajectory": "trajectory"}
"""xarray refuses an axis that has the name of a different one in a group above it. These axes
therefore have names of their own, and a plain copy of each stands under its name in format 1."""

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

    @property
    def size_in_bytes(self) -> int:
        data = sum(output.size_in_bytes + 8 * self.trajectories + 4096 for output in self.outputs)
        axes = {axis.path: 16 * axis.count for output in self.outputs for axis in output.axes}
        each = data + sum(axes.values()) + 17 * self.trajectories + 8192
        known = sum(2 * c.values.nbytes + 4096 for group in self.constants for c in group)
        return len(self.ensembles) * each + known + 8 * self.time.count + 32768


@dataclass(frozen=True)
class Inheritance:
    """What one ensemble takes over from the file that the new one replaces."""

    group: h5py.Group
    outputs: Mapping[str, h5py.Dataset]
    done: Array


def group_path(ensemble: int) -> str:
    return f"ensembles/{ensemble:03d}"


@contextmanager
def creating_result(
    path: Path, layout: Layout, provenance: Mapping[str, Any], inherited: Mapping[int, Inheritance]
) -> Iterator[h5py.File]:
    """A whole new file, every byte allocated, so that a run only fills in data.

    It takes the place of `path` at the end of the block.
    """
    with replacing(path) as draft, writing(draft, "w") as (file, stream):
        file.attrs.update(program=PROGRAM, format_version=FORMAT_VERSION, units=_UNITS)
        file.attrs.update({**layout.attributes, **provenance}, ensemble_count=len(layout.ensembles))
        file.attrs["outputs"] = "\n".join(output.path for output in layout.outputs)
        for index, attributes in enumerate(layout.ensembles):
            group = file.create_group(group_path(index))
            group.attrs.update(attributes, meaning=_ENSEMBLE)
            _fill_group(group, layout, inherited.get(index))
            for constant in layout.constants[index]:
                data = _create(group, constant.path, constant.values, constant)
                attach(group, data, constant.axes)
            stream.check()
        yield file


def _fill_group(group: h5py.Group, layout: Layout, old: Inheritance | None) -> None:
    count = layout.trajectories
    # The flags lie before the rows, so that a copy of a live file has every row that it flags.
    flags = np.zeros(count, "u1") if old is None else old.done.astype("u1")
    done = group.create_dataset("done", data=flags, track_times=False)
    _describe(done, "1", "1 once the trajectory's data are wholly on disk, else 0")
    trajectory = Axis.of_indices("trajectory", count, "index of the trajectory")
    attach(group, done, [trajectory])
    survival = _allocate(group, "survival", (layout.time.count,), "f8", None)
    _describe(survival, "1", "fraction not yet decayed; NaN until the run has been analysed")
    attach(group, survival, [layout.time])
    meaning = "first sample above the threshold; inf for a survivor; NaN if unfinished or gone bad"
    decay_time = Output("decay_time", count, (), "f8", TIME_UNIT, meaning)
    for output in (decay_time, *layout.outputs):
        source = old.outputs.get(output.path) if old else None
        dataset = _allocate(group, output.path, output.shape, output.dtype, source)
        _describe(dataset, output.unit, output.meaning)
        rows = trajectory
        if output.rows != count:
            name = f"{output.path.rpartition('/')[0]}/kept_trajectory"
            rows = Axis.of_indices(name, output.rows, trajectory.meaning)
        attach(group, dataset, [rows, *output.axes])
        if output is not decay_time:
            _count_zeros(group, output.path, flags, trajectory)
    if "bubbles" in group:  # In xarray, /time hides any other variable of its name.
        group["bubbles/birth_time"] = h5py.SoftLink("time")


def _count_zeros(group: h5py.Group, path: str, flags: Array, trajectory: Axis) -> None:
    dataset, zeros = group[path], np.zeros(len(flags), "i8")
    for block in blocks(dataset.shape, dataset.dtype.itemsize):
        if flags[block[0]].any():
            zeros[block[0]] += zeros_in_rows(dataset[block]) * flags[block[0]]
    counts = group.create_dataset(count_path(path), data=zeros, track_times=False)
    _describe(counts, "1", f"zeros in each done row of {path}; any more are damage")
    attach(group, counts, [trajectory])


def _allocate(
    group: h5py.Group, path: str, shape: tuple[int, ...], dtype: str, source: h5py.Dataset | None
) -> h5py.Dataset:
    """A contiguous dataset of NaN, with `source` in its leading corner."""
    dataset = group.create_dataset(path, shape, dtype, track_times=False)
    blank = complex(math.nan, math.nan) if dataset.dtype.kind == "c" else math.nan
    blanks = np.full(min(math.prod(shape), _BLOCK_BYTES // dataset.dtype.itemsize), blank, dtype)
    for block in blocks(shape, dataset.dtype.itemsize):
        sizes = [part.stop - part.start for part in block]
        dataset[block] = blanks[: math.prod(sizes)].reshape(sizes)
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


def _create(group: h5py.Group, path: str, values: Array, about: Axis | Constant) -> h5py.Dataset:
    dataset = group.create_dataset(path, data=values, track_times=False)
    _describe(dataset, about.unit, about.meaning)
    dataset.attrs[COUNT_ATTRIBUTE] = zeros_in(values)
    return dataset


def attach(group: h5py.Group, dataset: h5py.Dataset, axes: Sequence[Axis]) -> None:
    """Name the dimensions of a dataset, and make any of their scales that the group lacks."""
    for dimension, axis in zip(dataset.dims, axes, strict=True):
        folder, _, name = axis.path.rpartition("/")
        if axis.path not in group:
            _create(group, axis.path, axis.values, axis).make_scale(name)
            if name in FORMER_NAMES:
                attach(
                    group,
                    _create(group, f"{folder}/{FORMER_NAMES[name]}", axis.values, axis),
                    [axis],
                )
        dimension.attach_scale(group[axis.path])
        dimension.label = name
