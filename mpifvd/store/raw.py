"""Reading and writing the numbers of a result's datasets at their places in the file.

Every dataset is contiguous and allocated when the file is made. A write is then one system call,
which costs a small share of a call to HDF5 and cannot touch any metadata.
"""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from mpifvd.arrays import Array
from mpifvd.store.files import reading, storage_errors
from mpifvd.store.layout import group_path

_READ_NUMBERS = 2**20
_FETCH_BYTES = 2**17
"""Linux may fetch no more than this for one request."""
_AHEAD_BYTES = 2**22


class Place(NamedTuple):
    """Where a dataset's numbers lie: in C order, from the byte `offset` of the file."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    row_size: int
    """One row holds this many numbers."""


class RawFile:
    """An open result. It stays the same file even if another takes over its name."""

    def __init__(self, path: Path, file: h5py.File, descriptor: int) -> None:
        self.path, self.file, self._descriptor = path, file, descriptor
        self._places: dict[tuple[int, str], Place] = {}
        self._fetched: dict[int, int] = {}
        """By each dataset's offset, this has the byte up to which it has been read ahead."""

    def place(self, ensemble: int, name: str) -> Place:
        if (ensemble, name) not in self._places:
            dataset = self.file[f"{group_path(ensemble)}/{name}"]
            offset, shape = dataset.id.get_offset(), dataset.shape
            self._places[ensemble, name] = Place(offset, shape, dataset.dtype, math.prod(shape[1:]))
        return self._places[ensemble, name]

    def write(self, place: Place, start: int, values: Array) -> None:
        """Write `values` from the element `start` of the flattened dataset."""
        data = np.asarray(values, place.dtype).tobytes()
        if not 0 <= start <= place.shape[0] * place.row_size - values.size:
            raise IndexError(f"{values.size} numbers from {start} do not fit {place.shape}")
        offset = place.offset + start * place.dtype.itemsize
        while data:
            count = os.pwrite(self._descriptor, data, offset)
            data, offset = data[count:], offset + count

    def read_ahead(self, place: Place, index: int) -> None:
        """Have the system fetch the short rows that follow this one, without waiting for them.

        To write part of a page that has left its cache, it must first read that page. In a file
        larger than memory, that would cost several times as much as all the rest of a row.
        """
        row_bytes = place.row_size * place.dtype.itemsize
        if row_bytes > _FETCH_BYTES or not hasattr(os, "posix_fadvise"):
            return
        here = place.offset + index * row_bytes
        end = min(here + _AHEAD_BYTES, place.offset + place.shape[0] * row_bytes)
        for start in range(max(here, self._fetched.get(place.offset, 0)), end, _FETCH_BYTES):
            with suppress(OSError):
                os.posix_fadvise(self._descriptor, start, _FETCH_BYTES, os.POSIX_FADV_WILLNEED)
            self._fetched[place.offset] = start + _FETCH_BYTES

    def row(self, place: Place, index: int) -> Iterator[Array]:
        """The numbers of one row, in flat parts that are small enough to hold."""
        end, size = (index + 1) * place.row_size, place.dtype.itemsize
        for start in range(index * place.row_size, end, _READ_NUMBERS):
            count = min(_READ_NUMBERS, end - start)
            data = os.pread(self._descriptor, count * size, place.offset + start * size)
            yield np.frombuffer(data, place.dtype, count)

    def sync(self) -> None:
        """Wait until all that this node has written is on disk."""
        with storage_errors(self.path):
            os.fsync(self._descriptor)


@contextmanager
def raw_file(path: Path) -> Iterator[RawFile]:
    with storage_errors(path):
        descriptor = os.open(path, os.O_RDWR)
    try:
        with reading(path) as (file, _):
            yield RawFile(path, file, descriptor)
    finally:
        os.close(descriptor)
