"""The array `psi` in a user's HDF5 file, which may draw on other files.

These files are opened by name. Given a Python file object, HDF5 would look for the targets of
links and the sources of virtual datasets in that same object.
"""

import operator
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import h5py

from mpifvd.arrays import Array
from mpifvd.errors import InputError
from mpifvd.inputs.foreign_arrays import StoredArray, choose_array, contiguous_grain, no_psi

_DEEPEST = 16
"""A longer chain of links or virtual datasets is taken for a loop."""
_FILTERS = {
    4: "SZIP",
    307: "bzip2",
    32001: "Blosc",
    32004: "LZ4",
    32008: "bitshuffle",
    32013: "ZFP",
    32015: "Zstandard",
    32026: "Blosc2",
}


def open_hdf5(path: Path) -> StoredArray:
    """Locks fail on Lustre and NFS, but HDF5 insists on them if the caller has the file open."""
    try:
        return _open(path, locking=False)
    except (OSError, InputError):
        with suppress(OSError, InputError):
            return _open(path, locking=None)
        raise
    except ValueError:  # h5py has no choice of locking if it was built on an older HDF5.
        return _open(path, locking=None)


def _open(path: Path, locking: bool | None) -> StoredArray:
    with h5py.File(path, "r", locking=locking) as file:
        name = "psi" if file.get("psi", getlink=True) else _other_name(path, file)
        node = _follow(file, name)
        octave = _is_octave_variable(node)
        inner = f"{name}/value" if octave else name
        dataset = _follow(file, inner)
        if not isinstance(dataset, h5py.Dataset):
            raise no_psi(path, _shapes(file), "Save the fields as one array named psi.")
        missing = sorted(set(_missing_filters(dataset, locking)))
        shape, dtype = dataset.shape or (), dataset.dtype
        grain = dataset.chunks or contiguous_grain(shape)
        julia = dtype.names == ("re", "im")
        column_major = octave or julia or bool(dtype.names and "MATLAB_class" in dataset.attrs)

    def read(axis: int, start: int, stop: int) -> Array:
        # The file is closed between reads, which leaves its owner free to add fields.
        try:
            with h5py.File(path, "r", locking=locking) as file:
                slab: Array = file[inner][(slice(None),) * axis + (slice(start, stop),)]
                return slab
        except OSError:
            if not missing:
                raise
            raise InputError(
                f"{path} is compressed with {' and '.join(missing)}, which this HDF5 lacks. Run "
                "`pip install hdf5plugin`, or save the fields with gzip or no compression."
            ) from None

    plain = not (dtype.names or octave)
    return StoredArray(name, shape, dtype, read, grain, column_major, plain)


def _is_octave_variable(node: h5py.HLObject) -> bool:
    return isinstance(node, h5py.Group) and "value" in node and "type" in node


def _shapes(file: h5py.File) -> dict[str, tuple[int, ...]]:
    shapes = {}

    def note(name: str, node: h5py.HLObject) -> None:
        if isinstance(node, h5py.Dataset) and node.shape:
            octave = _is_octave_variable(node.parent)
            shapes[name.removesuffix("/value") if octave else name] = node.shape

    file.visititems(note)
    return shapes


def _other_name(path: Path, file: h5py.File) -> str:
    """A saved workspace may call its fields anything. Other HDF5 files can be given a link."""
    shapes = _shapes(file)
    if any(
        "MATLAB_class" in file[name].attrs or _is_octave_variable(file[name]) for name in shapes
    ):
        return choose_array(path, shapes)
    likely = max(shapes, key=lambda name: len(shapes[name]), default=None)
    line = f'h5py.File("{path}", "r+")["psi"] = h5py.SoftLink("/{likely}")'
    remedy = f"If {likely} holds the fields, name it in Python: {line}"
    raise no_psi(path, shapes, remedy if likely else "Save the fields under the name psi.")


def _follow(file: h5py.File, name: str) -> h5py.HLObject:
    """The object of this name, or an error that says where its links lead."""
    with suppress(KeyError, OSError, RuntimeError):
        return file[name]
    trail = [name]
    with suppress(KeyError, OSError, RuntimeError):
        while len(trail) < _DEEPEST:
            link = file.get(trail[-1], getlink=True)
            if isinstance(link, h5py.ExternalLink):
                trail.append(f"{link.path} in {link.filename}")
            if not isinstance(link, h5py.SoftLink) or link.path in trail:
                break
            trail.append(link.path)
    raise InputError(
        f"{file.filename}: {' links to '.join(trail)}{', which' * (len(trail) > 1)} is missing or "
        "cannot be opened. Put it back, or make the file again."
    )


def _missing_filters(dataset: h5py.Dataset, locking: bool | None, depth: int = 0) -> Iterator[str]:
    """The filters that the data need and HDF5 lacks.

    On the way every source of a virtual dataset is opened, since HDF5 itself silently gives the
    fill value for one that it cannot open.
    """
    properties = dataset.id.get_create_plist()
    for index in range(properties.get_nfilters()):
        code, _, _, label = properties.get_filter(index)
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                import_module("hdf5plugin")  # Importing it registers its filters.
        if not h5py.h5z.filter_avail(code):
            name = _FILTERS.get(code) or label.decode(errors="replace") or "an unknown method"
            yield f"{name} (HDF5 filter {code})"
    if not dataset.is_virtual:
        return
    owner = Path(dataset.file.filename)
    if depth > _DEEPEST:
        raise InputError(f"{owner}: {dataset.name} is a source of itself. Make the file again.")
    sources = defaultdict(list)
    for index in range(properties.get_virtual_count()):
        key = properties.get_virtual_filename(index), properties.get_virtual_dsetname(index)
        sources[key].append(index)
    for (file_name, name), mappings in sources.items():
        if "%b" in (file_name + name).replace("%%", ""):
            continue  # A numbered series ends where its files do.
        source = _find_source(owner, file_name.replace("%%", "%"))
        try:
            file = h5py.File(source, "r", locking=locking)
        except OSError:
            raise InputError(
                f"{owner} is a virtual dataset whose source {file_name} is missing or cannot be "
                f"opened. Put a whole copy at {source}."
            ) from None
        with file:
            part = _follow(file, name.replace("%%", "%"))
            if not all(_fills(part, properties, index) for index in mappings):
                raise InputError(
                    f"{owner} is a virtual dataset that does not fit its source {file_name}, whose "
                    f"{name} has shape {part.shape}. Complete the source, or join the parts again."
                )
            yield from _missing_filters(part, locking, depth + 1)


def _fills(source: h5py.Dataset, properties: h5py.h5p.PropDCID, index: int) -> bool:
    """Whether the source holds all that a virtual dataset's mapping of this index takes from it."""
    taken, target = properties.get_virtual_srcspace(index), properties.get_virtual_vspace(index)
    if taken.get_select_type() == h5py.h5s.SEL_ALL:
        return bool(source.size == target.get_select_npoints())
    if taken.is_regular_hyperslab() and h5py.h5s.UNLIMITED in sum(
        taken.get_regular_hyperslab(), ()
    ):
        return True  # The virtual dataset grows with such a source.
    _, last = taken.get_select_bounds()
    return len(last) == source.ndim and all(map(operator.lt, last, source.shape))


def _find_source(owner: Path, name: str) -> Path:
    """The first of the places where HDF5 looks that has the file, or else the expected place."""
    if name == ".":
        return owner
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(owner.parent))
    folders = [Path(prefix) for prefix in prefixes.split(":") if prefix]
    folders += [owner.parent, Path(), owner.resolve().parent]
    absolute = os.path.isabs(name)
    places = [Path(name)] * absolute
    places += [folder / (Path(name).name if absolute else name) for folder in folders]
    return next(filter(os.path.isfile, places), owner.parent / name)
