"""Opening HDF5 files, and changing files in ways that a kill cannot tear.

HDF5 reaches the disk through Python file objects here. It then takes no locks, which fail on
Lustre and NFS and would block a look at a live file.
"""

import fcntl
import io
import os
import shutil
import struct
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from mpifvd.errors import InputError, StorageError

HDF5_FORMAT = ("v108", "latest")
"""HDF5 1.8's format has checksums on its metadata, and no "in use" flag for a kill to leave set.
Only a user's own objects can need a later one."""
_PAGE = 4096
"""A kill cannot split a write that lies within one page."""


class _ReadFile(io.FileIO):
    """A file that keeps from HDF5 a heap of text with zeros in it, over which it loops for ever."""

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = 0
        while count < len(view) and (more := super().readinto(view[count:])):
            count += more
        if (
            bytes(view[:8]) == b"GCOL\x01\0\0\0"
        ):  # See section III.E of the file format's specification.
            place, end = start + 16, start + int.from_bytes(view[8:16], "little")
            while place + 16 <= end:
                index, size = struct.unpack("<H6xQ", os.pread(self.fileno(), 16, place))
                if not index and place + size != end:  # The free space comes last.
                    raise OSError("a heap of its text has a gap")
                place += 16 + size + -size % 8
        return count


class GuardedFile(io.FileIO):
    """A file that keeps write errors from HDF5, which can crash while it cleans up after one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = view = memoryview(data).cast("B")
        try:
            while len(rest) and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
        return size or 0

    def __exit__(self, *_: object) -> None:
        self.close()
        if self.failure:
            raise self.failure


class _AppendOnlyFile(GuardedFile):
    """A file that keeps its first `end` bytes. What is written there is `held` in a list."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "r+")
        self.end, self.least_size = path.stat().st_size, 0
        self.held: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        if self.tell() >= self.end:
            return super().write(data)
        self.held.append((self.tell(), bytes(data)))
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        return super().truncate(max(size or 0, self.least_size))


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    try:
        stream = _ReadFile(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    with stream:
        try:
            file = h5py.File(stream, "r")
        except (OSError, OverflowError, RuntimeError, ValueError):
            raise InputError(f"{path} is not an HDF5 file, or is damaged or cut short.") from None
        with file:
            yield file


@contextmanager
def creating(path: Path) -> Iterator[h5py.File]:
    """A new file, with room for the root's attributes in its first page. It replaces `path`."""
    with replacing(path) as draft, GuardedFile(draft, "w+") as stream:
        access, creation = map(h5py.h5p.create, (h5py.h5p.FILE_ACCESS, h5py.h5p.FILE_CREATE))
        access.set_fileobj_driver(h5py.h5fd.fileobj_driver, stream)
        access.set_libver_bounds(h5py.h5f.LIBVER_V18, h5py.h5f.LIBVER_LATEST)
        creation.set_attr_phase_change(1000, 1000)
        creation.set_obj_track_times(False)
        with h5py.File(h5py.h5f.create(bytes(draft), fcpl=creation, fapl=access)) as file:
            access.close()  # If a traceback kept it until Python's exit, HDF5 would crash there.
            room = h5py.h5s.create_simple((_PAGE - 256,))
            h5py.h5a.create(file.id, b"room", h5py.h5t.NATIVE_UINT8, room).close()
            del file.attrs["room"]
            yield file


def set_attributes(path: Path, changes: Mapping[str, Any]) -> None:
    """Set attributes of the root, all of them or none. A value of None removes one.

    What HDF5 appends goes to disk first, and then all that it changes, in one write of the first
    page. A copy takes the changes if they reach further, or if a user has the file open to write.
    """

    def change(file: h5py.File) -> None:
        for name in filter(file.attrs.__contains__, changes):
            del file.attrs[name]
        file.attrs.update({name: value for name, value in changes.items() if value is not None})

    with storage_errors(path), suppress(BlockingIOError), _AppendOnlyFile(path) as stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)  # HDF5 locks a file to write it.
        except OSError as error:  # Not every file system has locks.
            if isinstance(error, BlockingIOError):
                raise
        with h5py.File(stream, "r+", libver=HDF5_FORMAT) as file:
            file.flush()  # This cuts off whatever a killed run had appended.
            stream.end = stream.least_size = os.fstat(stream.fileno()).st_size
            change(file)
        if not stream.failure and all(place + len(data) <= _PAGE for place, data in stream.held):
            page = bytearray(os.pread(stream.fileno(), _PAGE, 0))
            for place, data in stream.held:
                page[place : place + len(data)] = data
            os.fsync(stream.fileno())
            os.pwrite(stream.fileno(), page, 0)
            os.fsync(stream.fileno())
            return
    with (
        replacing(path) as draft,
        GuardedFile(shutil.copyfile(path, draft), "r+") as copy,
        h5py.File(copy, "r+", libver=HDF5_FORMAT) as file,
    ):
        change(file)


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
            _sync(draft)
            with suppress(OSError):
                draft.chmod(path.stat().st_mode)
            draft.replace(path)
        with suppress(OSError):  # Not every file system can sync a directory.
            _sync(path.parent)
    finally:
        with suppress(OSError):
            draft.unlink()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def hdf5_version() -> str:
    return f"{h5py.version.hdf5_version} through h5py {h5py.__version__}"
