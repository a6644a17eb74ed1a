"""Guarding HDF5 against a damaged global heap, which holds a file's text and has no checksum.

HDF5 loops for ever on a heap with a zeroed stretch, and cuts a string short at a zero byte
without a word. The layout is in section III.E of the HDF5 file format specification.
"""

import io
import os
import struct
from pathlib import Path
from typing import Any

_SIGNATURE = b"GCOL\x01\0\0\0"
_HEADER = struct.Struct("<H6xQ")
"""The index and size of an object. A heap's own header has its size in the same place."""


class HeapCheckingFile(io.BufferedReader):
    """A file that checks each heap as HDF5 asks for it."""

    def __init__(self, path: Path) -> None:
        # Bytes that were read ahead could be older than the flags of a live file.
        super().__init__(io.FileIO(path), buffer_size=1)
        self._objects: set[bytes] = set()

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        count = super().readinto(buffer)
        head = bytes(memoryview(buffer)[: min(count, _HEADER.size)])
        if len(head) == _HEADER.size and head.startswith(_SIGNATURE):
            size = min(_HEADER.unpack(head)[1], os.fstat(self.fileno()).st_size)
            self._objects.update(_objects_in(os.pread(self.fileno(), size, start)))
        return count

    def holds_whole(self, text: str) -> bool:
        """Whether a string that HDF5 has read from a heap is all that was stored."""
        return text.encode(errors="surrogateescape") in self._objects


def _objects_in(heap: bytes) -> list[bytes]:
    objects, position = [], _HEADER.size
    while position + _HEADER.size <= len(heap):
        index, size = _HEADER.unpack_from(heap, position)
        if index == 0 and position + size == len(heap):  # The free space comes last.
            break
        position += _HEADER.size
        if index == 0 or position + size > len(heap):
            raise OSError("a heap of its text has a gap")
        objects.append(heap[position : position + size])
        position += size + -size % 8
    return objects
