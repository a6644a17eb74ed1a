"""Adding to a result's root group without copying the file, and in a way that no kill can tear.

HDF5 changes its metadata in place, in many writes. Here it builds a new root group past the end of
the file instead, with links to the old members, and whatever it would change before that end is
kept from the disk. One write of the 48-byte superblock then makes the new group the root. Until
that write the file is the old one, and a reader that has it open sees no change at all.

The layout of a superblock of version 2 is in section II.A of the HDF5 file format specification.
"""

import io
import os
import shutil
import struct
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import h5py

from mpifvd.store.files import HDF5_FORMAT, GuardedFile, reading, replacing, storage_errors, writing

_SUPERBLOCK = struct.Struct("<28sQQ")
"""After its fixed start come the end of the file, the root's address and then a checksum."""
_START = b"\x89HDF\r\n\x1a\n\x02\x08\x08\x00" + bytes(8)
_HEADERS = (b"OHDR", b"OCHK")
"""These begin the parts of an object's header, which is where HDF5 counts the links to it."""


def amend(path: Path, change: Callable[[h5py.Group], None], editable: Collection[str]) -> None:
    """Let `change` add attributes and members to the root group, all of them or none.

    Of the root's members, `change` may use only the groups that are named in `editable`. References
    to the root group go on meaning the old one. If this HDF5 lays the file out in any way that was
    not foreseen, `change` is called again on a copy.
    """
    with storage_errors(path):
        if _amended_in_place(path, change, editable):
            return
    amend_copy(path, change)


def amend_copy(path: Path, change: Callable[[h5py.Group], None]) -> None:
    """Make the change on a copy, which then replaces the file."""
    with replacing(path) as draft:
        shutil.copyfile(path, draft)
        with writing(draft, "r+") as (file, _):
            change(file)


def _amended_in_place(
    path: Path, change: Callable[[h5py.Group], None], editable: Collection[str]
) -> bool:
    with reading(path) as (old, _), _AppendOnlyFile(path) as stream:
        present = os.pread(stream.fileno(), _SUPERBLOCK.size + 4, 0)
        start, end, root_address = _SUPERBLOCK.unpack_from(present)
        if not start.startswith(_START) or present != _superblock(start, end, root_address):
            return False
        stream.fixed = end
        try:
            with h5py.File(stream, "r+", libver=HDF5_FORMAT) as file:
                # HDF5 drops a group that has no link, and a link from the old root would change it.
                holder = file.create_group(None)
                holder["holder"] = holder
                root = holder.create_group("root")
                # Old text is read from `old`, or HDF5 would add the new to the heaps that hold it.
                _copy_group(old, root, editable)
                change(root)
                for name in old:
                    if name not in editable:
                        link = old.get(name, getlink=True)
                        root[name] = file[name] if isinstance(link, h5py.HardLink) else link
                root_address = h5py.h5o.get_info(root.id).addr
        finally:
            stream.check()
        if not stream.only_links_were_counted():
            return False
        os.fsync(stream.fileno())
        end = os.fstat(stream.fileno()).st_size
        os.pwrite(stream.fileno(), _superblock(start, end, root_address), 0)
        os.fsync(stream.fileno())
    return True


def _copy_group(old: h5py.Group, new: h5py.Group, members: Collection[str]) -> None:
    """Copy the attributes, and those of the named members that exist, which hold only groups."""
    for name in old.attrs:
        new.attrs.create(name, old.attrs[name], dtype=old.attrs.get_id(name).dtype)
    for name in members:
        if name in old:
            _copy_group(old[name], new.create_group(name), list(old[name]))


class _AppendOnlyFile(GuardedFile):
    """A file whose first `fixed` bytes change only in the eyes of HDF5."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "r+")
        self.fixed = 0
        self._withheld: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        start, data = self.tell(), bytes(data)
        withheld = data[: max(0, self.fixed - start)]
        if withheld:
            self._withheld.append((start, withheld))
            self.seek(len(withheld), io.SEEK_CUR)
        return len(withheld) + super().write(data[len(withheld) :])

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        for place, data in self._withheld:
            low, high = max(place, start), min(place + len(data), start + count)
            if low < high:
                view[low - start : high - start] = data[low - place : high - place]
        return count

    def truncate(self, size: int | None = None) -> int:
        return super().truncate(max(size or 0, self.fixed))

    def only_links_were_counted(self) -> bool:
        """Whether all that was withheld is the superblock, or headers that were there before."""
        return all(
            data[:4] == os.pread(self.fileno(), 4, place) and (place == 0 or data[:4] in _HEADERS)
            for place, data in self._withheld
        )


def _superblock(start: bytes, end: int, root_address: int) -> bytes:
    fields = _SUPERBLOCK.pack(start, end, root_address)
    return fields + _checksum(fields).to_bytes(4, "little")


def _checksum(data: bytes) -> int:
    """Compute Jenkins's lookup3 hash, which HDF5 puts on its metadata, of one or more bytes."""

    def rotated(word: int, bits: int) -> int:
        return (word << bits | word >> (32 - bits)) % 2**32

    words = [(0xDEADBEEF + len(data)) % 2**32] * 3
    blocks = list(struct.iter_unpack("<3I", data + bytes(-len(data) % 12)))
    for number, block in enumerate(blocks, 1):
        a, b, c = ((word + new) % 2**32 for word, new in zip(words, block, strict=True))
        for bits in (4, 6, 8, 16, 19, 4) if number < len(blocks) else ():
            a, b, c = b, (c + b) % 2**32, ((a - c) % 2**32) ^ rotated(c, bits)
        words = [a, b, c]
    last, before = words[1], [words[2], words[0]]
    for bits in (14, 11, 25, 16, 4, 14, 24):
        last, before = ((before[0] ^ last) - rotated(last, bits)) % 2**32, [before[1], last]
    return last
