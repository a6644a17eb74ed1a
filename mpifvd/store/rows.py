"""A job's rows: reading them a piece at a time, and their checksums.

A row's checksum is the CRC-32 of its bytes, with the NaN that follow an early stop. The rank that
computes a row also sums it, so the sum covers the messages, the disk and every later copy.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple
from zlib import crc32

import h5py
import numpy as np

from mpifvd.arrays import Array
from mpifvd.simulation.outputs import Output, Piece

PIECE_BYTES = 2**24


class Row(NamedTuple):
    """What one job has produced since it was last asked."""

    ensemble: int
    trajectory: int
    pieces: list[Piece]
    ends: dict[str, tuple[int, int | None]]
    """A finished job has, for each output, the number of its frames before the NaN, and its sum."""


class Tally:
    """One job's running checksums. They are taken out of its `saved` state, and `save` adds them.

    A state from format 1 or 2 has none. Its rows end in NaN already, and the writer sums them.
    """

    def __init__(self, outputs: Sequence[Output], index: int, saved: dict[str, Array] | None):
        self._outputs = {output.path: output for output in outputs if index < output.rows}
        sums = saved.pop("tally", np.empty(0)).tolist() if saved else [(0, 0)] * len(self._outputs)
        self._sums = dict(zip(self._outputs, sums, strict=False))

    def add(self, pieces: Sequence[Piece]) -> None:
        for piece in pieces if self._sums else ():
            frames, checksum = self._sums[piece.path]
            if piece.start != frames:
                raise ValueError(f"a piece from frame {piece.start} does not fit {piece.path}")
            values = np.ascontiguousarray(piece.values, self._outputs[piece.path].dtype)
            self._sums[piece.path] = frames + len(values), crc32(values.data, checksum)

    def ends(self) -> dict[str, tuple[int, int | None]]:
        ends: dict[str, Any] = dict.fromkeys(self._outputs, (2**62, None))
        for path, (frames, checksum) in self._sums.items():
            output = self._outputs[path]
            for _, values in padding(output.shape, output.dtype, frames):
                checksum = crc32(values.data, checksum)
            ends[path] = frames, checksum
        return ends

    def save(self) -> dict[str, Array]:
        return {"tally": np.array(list(self._sums.values()), np.int64)}


def checksum_path(output: str) -> str:
    return f"checksums/{output.replace('/', '.')}"


def blank(shape: tuple[int, ...], dtype: Any) -> Array:
    return np.full(
        shape, complex(math.nan, math.nan) if np.dtype(dtype).kind == "c" else math.nan, dtype
    )


def frame_ranges(shape: tuple[int, ...], dtype: Any, start: int = 0) -> Iterator[slice]:
    """Cut the rows of a dataset into parts small enough to hold. A lone number is one frame."""
    frames, size = math.prod(shape[1:2]), math.prod(shape[2:]) * np.dtype(dtype).itemsize
    step = max(1, PIECE_BYTES // size)
    return (slice(first, min(first + step, frames)) for first in range(start, frames, step))


def padding(shape: tuple[int, ...], dtype: Any, start: int) -> Iterator[tuple[int, Array]]:
    """Yield the NaN that fill a row from the frame `start`, in parts with their first frames."""
    for part in frame_ranges(shape, dtype, start):
        yield part.start, blank((part.stop - part.start, *shape[2:]), dtype)


def pieces_of(dataset: h5py.Dataset, rows: Array) -> list[Array]:
    """Split rising indices into pieces whose rows are small enough to hold, or are single."""
    step = max(1, PIECE_BYTES * len(dataset) // dataset.nbytes)
    return np.split(rows, np.flatnonzero(np.diff(rows // step)) + 1) if len(rows) else []


def runs_of(rows: Array) -> list[slice]:
    """Split rising indices into runs of neighbours."""
    starts = np.flatnonzero(np.diff(rows, prepend=-2) != 1)
    return [slice(int(rows[a]), int(rows[b - 1]) + 1) for a, b in pairwise([*starts, len(rows)])]


def read_rows(dataset: h5py.Dataset, rows: Array, frames: slice = slice(None)) -> Array:
    """HDF5 reads runs of neighbouring rows far faster than a list of indices."""
    parts = [dataset[(run, frames)[: dataset.ndim]] for run in runs_of(rows) or [slice(0)]]
    return np.asarray(parts[0] if len(parts) == 1 else np.concatenate(parts))


def checksums(dataset: h5py.Dataset, rows: Array, values: Array | None = None) -> Array:
    """Sum one piece of rows, whose `values` may have been read already."""
    sums = [0] * len(rows)
    for part in _parts(dataset, rows, values):
        sums = list(map(crc32, part, sums))
    return np.array(sums, np.uint32)


def damaged_rows(group: h5py.Group, output: str, rows: Array, values: Array | None = None) -> Array:
    """Return those of a piece of done rows that have changed since they were computed.

    Without checksums, only the zeros of an interrupted copy are found. Format 2 counted the true
    ones, and in format 1 a trace from random noise is taken to have at most one.
    """
    dataset, counts = group[output], f"zero_counts/{output.replace('/', '.')}"
    if checksum_path(output) in group:
        wrong = checksums(dataset, rows, values) != read_rows(group[checksum_path(output)], rows)
    elif counts in group or (output == "cos_phase" and group.attrs["state"] != "file"):
        parts = _parts(dataset, rows, values)
        zeros = sum(np.count_nonzero(part.view(part.real.dtype) == 0, axis=1) for part in parts)
        wrong = zeros > (read_rows(group[counts], rows) if counts in group else 1)
    else:
        return rows[:0]
    return np.asarray(rows[wrong])


def _parts(dataset: h5py.Dataset, rows: Array, values: Array | None) -> Iterator[Array]:
    for frames in frame_ranges(dataset.shape, dataset.dtype) if values is None else [slice(None)]:
        part = read_rows(dataset, rows, frames) if values is None else values
        yield part.reshape(len(rows), -1)


def copy_rows(old: h5py.Group, new: h5py.Group, output: str, done: Array) -> None:
    """Copy an output into one with more rows or frames. Checkpoints need the rows in flight."""
    source, target, sums = old[output], new[output], new[checksum_path(output)]
    for rows in pieces_of(target, np.arange(len(source))):
        span, kept = runs_of(rows)[0], rows[done[rows]]
        for frames in frame_ranges(target.shape, target.dtype):
            values = read_rows(source, rows, frames)
            if len(kept) or values.any():  # What was never written need take no space.
                shape = (len(rows), frames.stop - frames.start, *target.shape[2:])
                whole = blank(shape[: target.ndim], target.dtype)
                whole[tuple(map(slice, values.shape))] = values
                target[(span, frames)[: target.ndim]] = whole
        if len(kept):  # A damaged row gets a wrong sum, and so is still known to be damaged.
            found = np.zeros(len(rows), np.uint32)
            wrong = np.isin(kept, damaged_rows(old, output, kept))
            found[done[rows]] = checksums(target, kept) ^ wrong
            sums[span] = found
