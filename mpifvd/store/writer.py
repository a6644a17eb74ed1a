"""Writing rows during a run: raw data only, so that no kill can damage the file."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple, Self

import h5py
import numpy as np

from mpifvd.arrays import Array
from mpifvd.simulation.outputs import Piece
from mpifvd.store.files import HDF5_FORMAT, storage_errors
from mpifvd.store.layout import group_path
from mpifvd.store.raw import Place, RawFile
from mpifvd.store.zeros import count_path, zeros_in

_SYNC_SHARE = 0.1
"""Batch the done flags, so that a sync is under way for at most this share of the time."""
_LONGEST_PAUSE = 2.0
"""However slow the disk, a sync begins within this many seconds of the end of the last."""


def has_parallel_hdf5() -> bool:
    return bool(h5py.get_config().mpi)


class Row(NamedTuple):
    """What one job has produced since it was last asked."""

    ensemble: int
    trajectory: int
    pieces: list[Piece]
    finished: bool


class RowWriter:
    """Writes the rows of any rank from one process. They count only once they are flagged."""

    def __init__(self, raw: RawFile) -> None:
        self.raw = raw
        outputs = raw.file.attrs["outputs"].split("\n")
        self._rows = {path: raw.place(0, path).shape[0] for path in outputs}

    def write(self, rows: Sequence[Row]) -> None:
        with storage_errors(self.raw.path):
            for ensemble, index, pieces, _ in rows:
                for piece in pieces:
                    self._put(ensemble, index, piece)
            finished = [row for row in rows if row.finished]
            for path, count in self._rows.items():
                self._count_zeros(path, [row for row in finished if row.trajectory < count])

    def _put(self, ensemble: int, index: int, piece: Piece) -> None:
        place, values = self.raw.place(ensemble, piece.path), piece.values
        start = piece.start * math.prod(place.shape[2:])
        if values.shape[1:] != place.shape[2:] or start + values.size > place.row_size:
            raise ValueError(f"a piece of the shape {values.shape} does not fit {piece.path}")
        self.raw.read_ahead(place, index)
        self.raw.write(place, index * place.row_size + start, values)

    def _count_zeros(self, path: str, rows: Sequence[Row]) -> None:
        whole = {
            row[:2]: piece.values
            for row in rows
            for piece in row.pieces
            if piece.path == path and piece.start == 0
        }
        dtype = self.raw.place(0, path).dtype
        # Zeros are so rare that one look at the whole batch nearly always settles it.
        if whole and not zeros_in(np.concatenate([*whole.values()], axis=None).astype(dtype)):
            rows = [row for row in rows if row[:2] not in whole]
        for ensemble, index, *_ in rows:
            # The row is read back, since its earlier pieces may be from another run.
            parts = self.raw.row(self.raw.place(ensemble, path), index)
            if zeros := sum(map(zeros_in, parts)):
                self._put(ensemble, index, Piece(count_path(path), 0, np.array(zeros)))


class _ParallelWriter(RowWriter):
    """Writes one rank's own rows through parallel HDF5. Independent writes are unbuffered."""

    def __init__(self, raw: RawFile, file: h5py.File) -> None:
        super().__init__(raw)
        # Each open dataset holds a 64 KiB buffer.
        self._dataset = lru_cache(256)(lambda index, path: file[f"{group_path(index)}/{path}"])

    def _put(self, ensemble: int, index: int, piece: Piece) -> None:
        dataset = self._dataset(ensemble, piece.path)
        if piece.values.ndim:
            dataset[index, piece.start : piece.start + len(piece.values)] = piece.values
        else:
            dataset[index] = piece.values


@contextmanager
def parallel_writer(raw: RawFile, communicator: Any) -> Iterator[RowWriter]:
    """Open the file on every rank. Closing is collective, so an exception leaves it open."""
    with storage_errors(raw.path):
        file = h5py.File(raw.path, "r+", driver="mpio", comm=communicator, libver=HDF5_FORMAT)
    yield _ParallelWriter(raw, file)
    file.close()


class FlagWriter:
    """Sets each job's `done` flag after its rows have reached disk, within a `with` block.

    A thread waits for the disk, so that rank 0 goes on serving the other ranks.
    """

    def __init__(self, raw: RawFile) -> None:
        self._raw = raw
        self._thread = ThreadPoolExecutor(1)
        self._waiting: list[tuple[int, int]] = []
        self._syncing: Future[None] | None = None
        self._due = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown()

    def add(self, jobs: Iterable[tuple[int, int]]) -> None:
        """Take the (ensemble, index) of jobs whose rows have been written."""
        self._waiting += jobs

    def commit_if_due(self) -> None:
        if self._syncing and self._syncing.done():
            self._wait()
        if self._waiting and not self._syncing and time.monotonic() >= self._due:
            self._start()

    def commit(self) -> None:
        """Return once every row so far is on disk, and every job that was added is flagged."""
        self._wait()
        self._start()
        self._wait()

    def _start(self) -> None:
        indices = defaultdict(list)
        for ensemble, index in self._waiting:
            indices[self._raw.place(ensemble, "done")].append(index)
        self._syncing, self._waiting = self._thread.submit(self._flag, indices), []

    def _wait(self) -> None:
        syncing, self._syncing = self._syncing, None
        if syncing:
            syncing.result()

    def _flag(self, indices: Mapping[Place, list[int]]) -> None:
        start = time.monotonic()
        self._raw.sync()
        waited = time.monotonic() - start
        with storage_errors(self._raw.path):
            for flags, finished in indices.items():
                for run in _runs(np.sort(finished)):
                    self._raw.write(flags, int(run[0]), np.ones(len(run), "u1"))
        self._due = time.monotonic() + min(waited / _SYNC_SHARE - waited, _LONGEST_PAUSE)


def _runs(indices: Array) -> Iterator[Array]:
    """Split rising indices into runs of neighbours."""
    starts = np.flatnonzero(np.diff(indices, prepend=-2) != 1)
    return (indices[start:stop] for start, stop in pairwise([*starts, len(indices)]))
