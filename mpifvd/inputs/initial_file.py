"""A user's own initial fields, each given as complex doubles shaped (2, *sites)."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpifvd.arrays import Field
from mpifvd.errors import InputError, StorageError
from mpifvd.inputs.axes import Arrangement, arrange
from mpifvd.inputs.foreign_arrays import (
    StoredArray,
    damage_named,
    open_mat,
    open_npy,
    open_npz,
)
from mpifvd.inputs.foreign_hdf5 import open_hdf5

_BLOCK_BYTES = 2**25
_SURVEY_BYTES = 2**22
_COMPLEX_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"), ("real", "imaginary"))


class FieldFile:
    """The fields of one file. Those that are stored together are read together, and kept."""

    def __init__(
        self, path: Path, sites: tuple[int, ...], arrangement: Arrangement | None = None
    ) -> None:
        self.path = path
        with damage_named(path):
            self._array = array = _open(path)
        self.name = array.name
        self._parts = _complex_parts(path, array)
        self.arrangement = arrangement or arrange(array, sites, self._slab)
        self._lone = len(array.shape) == len(sites) + 1
        self._axis = self.arrangement.order[0]
        self.count = 1 if self._lone else array.shape[self._axis]
        self._field_bytes = 32 * math.prod(sites)
        self._block = max(1, min(array.grain[self._axis], _BLOCK_BYTES // self._field_bytes))
        self._kept: tuple[int, Field] | None = None

    def field(self, index: int) -> Field:
        start = index - index % self._block
        if not self._kept or self._kept[0] != start:
            self._kept = start, self._fields(start, min(start + self._block, self.count))
        return np.array(self._kept[1][index - start])

    def blocks(self, count: int) -> Iterator[Field]:
        """The first `count` fields, a few megabytes at a time."""
        few = max(1, _SURVEY_BYTES // self._field_bytes)
        size = self._block * max(1, few // self._block)
        for start in range(0, count, size):
            fields = self._fields(start, min(start + size, count))
            yield from (fields[first : first + few] for first in range(0, len(fields), few))

    def _fields(self, start: int, stop: int) -> Field:
        slab = self._slab(self._axis, *((0, 2) if self._lone else (start, stop)))
        fields = np.ascontiguousarray(slab.transpose(self.arrangement.order))
        return fields[None] if self._lone else fields

    def _slab(self, axis: int, start: int, stop: int) -> Field:
        with damage_named(self.path), np.errstate(all="ignore"):
            raw = self._array.read(axis, start, stop)
            if not self._parts:
                return np.asarray(raw, "<c16")
            slab = np.empty(raw.shape, "<c16")
            slab.real, slab.imag = (raw[part] for part in self._parts)
            return slab


def checksum(field: Field) -> bytes:
    return zlib.crc32(field.tobytes()).to_bytes(4)


@dataclass(frozen=True, repr=False)
class FieldChecksums:
    """What a rank needs to read the very fields that were checked before the run."""

    path: Path
    sites: tuple[int, ...]
    arrangement: Arrangement
    checksums: bytes
    """The `checksum` of each field in turn."""


class CheckedFields:
    """Gives the fields that were checked, or an error if their file has changed since."""

    def __init__(self, given: FieldChecksums) -> None:
        self._given = given
        self._file: FieldFile | None = None

    def __getstate__(self) -> dict[str, object]:
        """A copy opens the file for itself."""
        return vars(self) | {"_file": None}

    def field(self, index: int) -> Field:
        given = self._given
        try:
            self._file = self._file or FieldFile(given.path, given.sites, given.arrangement)
            field = self._file.field(index)
            if checksum(field) == given.checksums[4 * index : 4 * index + 4]:
                return field
            problem = f"psi[{index}] of {given.path} is not what it was at the start."
        except InputError as error:
            problem = str(error)
        except (IndexError, ValueError):
            problem = f"{given.path} has another shape than at the start."
        raise StorageError(
            f"initial.file has changed during the run: {problem} Finished trajectories are safe, "
            "and all come from the original fields. Put those back and run the same command "
            "again, or choose another --output for the new ones."
        )


def _open(path: Path) -> StoredArray:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: cannot be read: it is a folder or a pipe. Name a file.")
    with path.open("rb") as stream:
        head = stream.read(128)
    if head.startswith(b"\x93NUMPY"):
        return open_npy(path)
    if head.startswith(b"PK"):
        return open_npz(path)
    if head[124:] in (b"\0\1IM", b"\1\0MI"):
        return open_mat(path)
    if _is_hdf5(path):
        return open_hdf5(path)
    if head.startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
        raise InputError(
            f"{path} is in Octave's own format. Convert it in Octave with: "
            f'load("{path}"); save("-v7", "fields.mat", "psi")'
        )
    raise InputError(
        f"{path} is not an HDF5 file, a NumPy .npy or .npz, or a MATLAB file of version 5 or "
        'later. Unpack it, or save it again with numpy.save or save("-v7", "fields.mat", "psi").'
    )


def _is_hdf5(path: Path) -> bool:
    """The signature follows a user block of 0, 512, 1024, … bytes. Looking takes no lock."""
    with path.open("rb") as stream:
        for offset in (0, *(2**n for n in range(9, path.stat().st_size.bit_length()))):
            stream.seek(offset)
            if stream.read(8) == b"\x89HDF\r\n\x1a\n":
                return True
    return False


def _complex_parts(path: Path, array: StoredArray) -> tuple[str, ...]:
    """The members that hold the real and the imaginary part, or none for plain numbers."""
    dtype = array.dtype
    if dtype.kind in "cfiu":
        return ()
    names = {name.lower(): name for name in dtype.names or ()}
    for pair in _COMPLEX_PARTS:
        if set(names) == set(pair) and all(dtype[name].kind in "fiu" for name in names.values()):
            return tuple(names[part] for part in pair)
    raise InputError(
        f"{path}: {array.name} must hold complex numbers, not {dtype}. Save it as one numeric "
        "array, and not as a list, cell or struct."
    )
