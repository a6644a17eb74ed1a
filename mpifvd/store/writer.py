"""Writing during a run: raw data only, so that no kill can damage the file.

Every dataset is contiguous, and has its place from the start. A write is then one system call,
which costs a small share of a call to HDF5 and cannot touch any metadata.
"""

import math
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, lru_cache
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, Self

import h5py
import numpy as np
import psutil

from mpifvd.arrays import Array
from mpifvd.store.files import HDF5_FORMAT, reading, storage_errors
from mpifvd.store.layout import group_path
from mpifvd.store.rows import Row, checksum_path, checksums, padding, runs_of

_SYNC_SHARE = 0.1
"""Batch the done flags, so that a sync is under way for at most this share of the time."""
_LONGEST_PAUSE = 2.0
"""However slow the disk, a sync begins within this many seconds of the end of the last."""


def has_parallel_hdf5() -> bool:
    return bool(h5py.get_config().mpi)


def is_on_nfs(path: Path) -> bool:
    """Linux's NFS client can widen a write to a whole cached page, and undo another host's rows."""
    kinds = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    folders = Path(os.path.realpath(path)).parents
    return next((kinds[folder] for folder in folders if folder in kinds), "").startswith("nfs")


class _Place(NamedTuple):
    """Where a dataset's numbers lie: in C order, from the byte `offset` of the file."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


class Writer:
    """Writes into an open result, which stays the same file even if another takes its name."""

    def __init__(self, path: Path, file: h5py.File, descriptor: int, shared: Any = None) -> None:
        self.path, self._file, self._descriptor = path, file, descriptor
        self._place = cache(self._find)
        # Each open dataset holds a 64 KiB buffer.
        self._shared = shared and lru_cache(256)(lambda i, name: shared[f"{group_path(i)}/{name}"])

    def write(self, rows: Iterable[Row]) -> None:
        """Write the rows, and end the finished ones. They count only once they are flagged."""
        with storage_errors(self.path):
            for ensemble, index, pieces, ends in rows:
                for piece in pieces:
                    self._put(ensemble, piece.path, index, piece.start, piece.values)
                for name, (frames, checksum) in ends.items():
                    _, shape, dtype = self._place(ensemble, name)
                    for start, values in padding(shape, dtype, frames):
                        self._put(ensemble, name, index, start, values)
                    if checksum is None:
                        dataset = self._file[f"{group_path(ensemble)}/{name}"]
                        checksum = checksums(dataset, np.array([index]))[0]
                    self._put(ensemble, checksum_path(name), index, 0, np.array(checksum))

    def fill(self, ensemble: int | None, name: str, values: Array, start: int = 0) -> None:
        """Write into a dataset of one axis, of an ensemble or else of the root."""
        offset, (length,), dtype = self._place(ensemble, name)
        if start + len(values) > length:
            raise ValueError(f"{len(values)} values from {start} do not fit {name}")
        with storage_errors(self.path):
            self._write(offset + start * dtype.itemsize, np.asarray(values, dtype).tobytes())

    def set_flags(self, ensemble: int, rows: Array, value: int) -> None:
        for run in runs_of(np.unique(rows)):
            self.fill(ensemble, "done", np.full(run.stop - run.start, value), run.start)

    def sync(self) -> None:
        """Wait until all that this node has written is on disk."""
        with storage_errors(self.path):
            os.fsync(self._descriptor)

    def _find(self, ensemble: int | None, name: str) -> _Place:
        dataset = self._file[name if ensemble is None else f"{group_path(ensemble)}/{name}"]
        return _Place(dataset.id.get_offset(), dataset.shape, dataset.dtype)

    def _put(self, ensemble: int, name: str, index: int, start: int, values: Array) -> None:
        offset, shape, dtype = self._place(ensemble, name)
        values = np.ascontiguousarray(values, dtype)
        frames, stop = math.prod(shape[1:2]), start + len(values)
        if values.shape[1:] != shape[2:] or stop > frames or index >= shape[0]:
            raise ValueError(f"a piece of the shape {values.shape} does not fit {name}")
        if self._shared:  # Independent writes are unbuffered.
            where = slice(index, index + 1) if len(shape) == 1 else (index, slice(start, stop))
            self._shared(ensemble, name)[where] = values
        else:
            size = math.prod(shape[2:]) * dtype.itemsize
            self._write(offset + (index * frames + start) * size, values.tobytes())

    def _write(self, offset: int, data: bytes) -> None:
        while data:
            count = os.pwrite(self._descriptor, data, offset)
            data, offset = data[count:], offset + count


@contextmanager
def writing(path: Path, communicator: Any = None) -> Iterator[Writer]:
    """Open a result. With a communicator, all its ranks do, and rows go through parallel HDF5.

    Closing that is collective, so an exception leaves it open.
    """
    with storage_errors(path):
        stream = path.open("r+b", buffering=0)
        shared = communicator and h5py.File(
            path, "r+", driver="mpio", comm=communicator, libver=HDF5_FORMAT
        )
    with stream, reading(path) as file:
        yield Writer(path, file, stream.fileno(), shared)
    if shared:
        shared.close()


class FlagWriter:
    """Sets each job's `done` flag after its rows have reached disk, within a `with` block.

    A thread waits for the disk, so that rank 0 goes on serving the other ranks.
    """

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._thread = ThreadPoolExecutor(1)
        self.waiting: list[tuple[int, int]] = []
        """Add the (ensemble, index) of each job whose rows have been written."""
        self._syncing: Future[None] | None = None
        self._due = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown()

    def commit_if_due(self) -> None:
        if self._syncing and self._syncing.done():
            self._wait()
        if self.waiting and not self._syncing and time.monotonic() >= self._due:
            self._syncing, self.waiting = self._thread.submit(self._flag, self.waiting), []

    def commit(self) -> None:
        """Return once every row so far is on disk, and every job that was added is flagged."""
        self._wait()
        self._flag(self.waiting)
        self.waiting = []

    def _wait(self) -> None:
        syncing, self._syncing = self._syncing, None
        if syncing:
            syncing.result()

    def _flag(self, jobs: Sequence[tuple[int, int]]) -> None:
        start = time.monotonic()
        self._writer.sync()
        waited = time.monotonic() - start
        ensembles, rows = np.fromiter(chain.from_iterable(jobs), int).reshape(-1, 2).T
        for ensemble in np.unique(ensembles).tolist():
            self._writer.set_flags(ensemble, rows[ensembles == ensemble], 1)
        self._due = time.monotonic() + min(waited / _SYNC_SHARE - waited, _LONGEST_PAUSE)
