"""The array `psi` in a file that another program wrote, whose format is told by its content."""

import math
import weakref
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from mpifvd.arrays import Array
from mpifvd.errors import InputError


@dataclass(frozen=True)
class StoredArray:
    """An array that is read a slab at a time."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[int, int, int], Array]
    """`read(axis, start, stop)` gives that range of one axis, and the whole of the others."""
    grain: tuple[int, ...]
    """Along each axis, how many entries cost about as much to read as one."""
    column_major: bool = False
    """Whether the program that wrote it is known to list the axes in the reverse order."""
    plain_hdf5: bool = False


@contextmanager
def damage_named(path: Path) -> Iterator[None]:
    """Turn the many exceptions that libraries raise on a damaged file into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, FileNotFoundError | PermissionError):
            raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
        raise InputError(
            f"{path} cannot be read ({error or type(error).__name__}). If it is damaged or cut "
            "short, copy or save it again."
        ) from None


def choose_array(path: Path, shapes: Mapping[str, tuple[int, ...]]) -> str:
    """The name "psi", or else that of the only array which could hold fields."""
    large = [name for name, shape in shapes.items() if sum(n > 1 for n in shape) > 1]
    if "psi" not in shapes and len(large) != 1:
        raise no_psi(path, shapes, "Save the fields under the name psi.")
    return "psi" if "psi" in shapes else large[0]


def no_psi(path: Path, shapes: Mapping[str, tuple[int, ...]], remedy: str) -> InputError:
    held = ", ".join(f"{name} {shape}" for name, shape in list(shapes.items())[:8])
    return InputError(f'{path} has no dataset "psi". It holds {held or "no arrays"}. {remedy}')


def contiguous_grain(shape: tuple[int, ...]) -> tuple[int, ...]:
    """In row-major storage only the entries of the first axis lie in one piece."""
    return (1, *shape[1:])


def open_npy(path: Path) -> StoredArray:
    return _numpy_array(path, "psi", lambda: path.open("rb"))


def open_npz(path: Path) -> StoredArray:
    with zipfile.ZipFile(path) as archive:
        shapes = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    shapes[member.removesuffix(".npy")] = _numpy_header(stream)[0]
        name = choose_array(path, shapes)
        # The member stays open, so that each read decompresses onward from the one before.
        kept = archive.open(f"{name}.npy")
    array = _numpy_array(path, name, lambda: nullcontext(kept))
    weakref.finalize(array.read, kept.close)
    return array


def open_mat(path: Path) -> StoredArray:
    """MATLAB's formats before 7.3, which can only be read whole."""
    from scipy.io import loadmat, whosmat

    name = choose_array(path, {name: shape for name, shape, _ in whosmat(path, appendmat=False)})
    whole = np.asarray(loadmat(path, appendmat=False, variable_names=[name])[name]).T

    def read(axis: int, start: int, stop: int) -> Array:
        return whole[(slice(None),) * axis + (slice(start, stop),)]

    return StoredArray(name, whole.shape, whole.dtype, read, (1,) * whole.ndim, column_major=True)


def _numpy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, whether the order is Fortran's, and the type. Nothing is ever unpickled."""
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def _numpy_array(
    path: Path, name: str, opened: Callable[[], AbstractContextManager[IO[bytes]]]
) -> StoredArray:
    """Plain reads are used, since a memory map kills the process if its file is cut short."""
    with opened() as stream:
        shape, fortran, dtype = _numpy_header(stream)
        origin = stream.tell()
    way = -1 if fortran else 1
    stored = shape[::way]

    def read(axis: int, start: int, stop: int) -> Array:
        axis = len(shape) - 1 - axis if fortran else axis
        entry = math.prod(stored[axis + 1 :]) * dtype.itemsize
        data = bytearray()
        with opened() as stream:
            for run in range(math.prod(stored[:axis])):
                stream.seek(origin + (run * stored[axis] + start) * entry)
                data += (piece := stream.read((stop - start) * entry))
                if len(piece) < (stop - start) * entry:
                    raise InputError(f"{path} is cut short. Copy or save it again.")
        slab = np.frombuffer(data, dtype).reshape(*stored[:axis], -1, *stored[axis + 1 :])
        return slab.T if fortran else slab

    return StoredArray(name, shape, dtype, read, contiguous_grain(stored)[::way])
