"""Opening HDF5 files without HDF5's locks, and replacing files in a way that a kill cannot tear.

HDF5 reaches the disk through Python file objects here. It then takes no locks, which fail on
Lustre and NFS and would block a look at a live file.
"""

import io
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from mpifvd.errors import InputError, StorageError
from mpifvd.store.heaps import HeapCheckingFile

HDF5_FORMAT = ("v108", "v108")
"""HDF5 1.8's format has checksums on its metadata, and no "in use" flag for a kill to leave set."""


class GuardedFile(io.FileIO):
    """A file that keeps write errors from HDF5, which can crash while it cleans up after one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while len(rest) and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            if not self.failure:
                return super().truncate(size)
        except OSError as error:
            self.failure = error
        return size or 0

    def check(self) -> None:
        if self.failure:
            raise self.failure


@contextmanager
def reading(path: Path) -> Iterator[tuple[h5py.File, HeapCheckingFile]]:
    try:
        stream = HeapCheckingFile(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    with stream:
        try:
            file = h5py.File(stream, "r")
        except (OSError, OverflowError, RuntimeError, ValueError):
            raise InputError(f"{path} is not an HDF5 file, or is damaged or cut short.") from None
        with file:
            yield file, stream


@contextmanager
def writing(path: Path, mode: str) -> Iterator[tuple[h5py.File, GuardedFile]]:
    """Open with h5py's mode "w" or "r+", keeping write errors from HDF5."""
    with GuardedFile(path, "w+" if mode == "w" else "r+") as stream:
        try:
            with h5py.File(stream, mode, libver=HDF5_FORMAT) as file:
                yield file, stream
        finally:
            stream.check()


@contextmanager
def storage_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except StorageError:
        raise
    except OSError as error:
        raise StorageError(
            f"cannot write {path}: {error.strerror or error}. Finished trajectories are safe. "
            "Make room or mend the fault, then run the same command again."
        ) from error


def draft_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.partial")


@contextmanager
def replacing(path: Path, *, locked: bool = True) -> Iterator[Path]:
    """A temporary name whose content takes the place of `path` only once it is whole.

    Unless the path is `locked`, other processes may be writing it too, and each gets its own name.
    """
    draft = draft_of(path) if locked else path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with storage_errors(path):
            yield draft
            sync(draft)
            with suppress(OSError):
                draft.chmod(path.stat().st_mode)
            draft.replace(path)
        with suppress(OSError):  # Not every file system can sync a directory.
            sync(path.parent)
    finally:
        with suppress(OSError):
            draft.unlink()


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def hdf5_version() -> str:
    return f"{h5py.version.hdf5_version} through h5py {h5py.__version__}"
