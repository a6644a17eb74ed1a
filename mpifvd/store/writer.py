"""Writing rows during a run: raw data only, so that no kill can damage the file."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpifvd.simulation.outputs import Piece
from mpifvd.store.files import HDF5_FORMAT, storage_errors, sync, writing
from mpifvd.store.layout import blocks, group_path
from mpifvd.store.zeros import count_path, zeros_in

_SYNC_SHARE = 0.02
"""Batch the done flags, so that syncing takes at most this share of the time."""


def has_parallel_hdf5() -> bool:
    return bool(h5py.get_config().mpi)


class RowWriter:
    """Writes a trajectory's pieces at once, and its `done` flag after they have reached disk."""

    def __init__(self, path: Path, file: h5py.File, flush: Callable[[], None]) -> None:
        self._path, self._file, self._flush = path, file, flush
        self._datasets: dict[tuple[int, str], h5py.Dataset] = {}
        self._unflagged: list[tuple[int, int]] = []
        self._next_commit = 0.0
        first = file[group_path(0)]
        self._rows = {path: len(first[path]) for path in file.attrs["outputs"].split("\n")}

    def write(self, ensemble: int, index: int, pieces: list[Piece], finished: bool) -> None:
        with storage_errors(self._path):
            for piece in pieces:
                dataset = self._dataset(ensemble, piece.path)
                if piece.values.ndim:
                    dataset[index, piece.start : piece.start + len(piece.values)] = piece.values
                else:
                    dataset[index] = piece.values
            if finished:
                self._count_zeros(ensemble, index, pieces)
        if finished:
            self._unflagged.append((ensemble, index))
            self.commit_if_due()

    def commit_if_due(self) -> None:
        if self._unflagged and time.monotonic() >= self._next_commit:
            self.commit()

    def commit(self) -> None:
        start = time.monotonic()
        with storage_errors(self._path):
            self._flush()
            sync(self._path)
            waited = time.monotonic() - start
            for ensemble, index in self._unflagged:
                self._dataset(ensemble, "done")[index] = np.uint8(1)
            self._flush()
        self._unflagged.clear()
        self._next_commit = start + min(waited / _SYNC_SHARE, 10.0)

    def _count_zeros(self, ensemble: int, index: int, last_pieces: list[Piece]) -> None:
        whole = {piece.path: piece.values for piece in last_pieces if piece.start == 0}
        for path, rows in self._rows.items():
            if path in whole:
                zeros = zeros_in(whole[path])
            elif index < rows:  # Its earlier pieces may be from another run.
                dataset = self._dataset(ensemble, path)
                parts = blocks((1, *dataset.shape[1:]), dataset.dtype.itemsize)
                zeros = sum(zeros_in(dataset[(index, *part[1:])]) for part in parts)
            else:
                continue
            if zeros:
                self._dataset(ensemble, count_path(path))[index] = zeros

    def _dataset(self, ensemble: int, path: str) -> h5py.Dataset:
        if (ensemble, path) not in self._datasets:
            if len(self._datasets) >= 256:  # Each open dataset holds a 64 KiB buffer.
                self._flush()
                self._datasets.clear()
            self._datasets[ensemble, path] = self._file[f"{group_path(ensemble)}/{path}"]
        return self._datasets[ensemble, path]


@contextmanager
def serial_writer(path: Path) -> Iterator[RowWriter]:
    """Open the file on rank 0 alone, which then writes every rank's rows."""
    with storage_errors(path), writing(path, "r+") as (file, stream):

        def flush() -> None:
            file.flush()
            stream.check()

        writer = RowWriter(path, file, flush)
        yield writer
        writer.commit()


@contextmanager
def parallel_writer(path: Path, communicator: Any) -> Iterator[RowWriter]:
    """Open the file on every rank. Closing is collective, so an exception leaves it open."""
    with storage_errors(path):
        file = h5py.File(path, "r+", driver="mpio", comm=communicator, libver=HDF5_FORMAT)
    # An HDF5 flush would be collective, and independent writes need none: they are unbuffered.
    writer = RowWriter(path, file, flush=lambda: None)
    yield writer
    writer.commit()
    file.close()
