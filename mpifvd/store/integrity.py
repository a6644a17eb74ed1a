"""Checking a result's metadata and small datasets. Each check raises if it finds damage."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpifvd.errors import InputError
from mpifvd.store.heaps import HeapCheckingFile
from mpifvd.store.zeros import COUNT_ATTRIBUTE, zeros_in

_NUMBERS = {np.dtype(code) for code in ("u1", "<i8", "<f4", "<f8", "<c8", "<c16")}


class DamagedError(InputError):
    """A result file does not hold what was written to it."""


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (DamagedError, MemoryError):
        raise
    except Exception as error:  # h5py raises nearly every kind on broken metadata.
        cause = str(error.args[0] if len(error.args) == 1 else error).rstrip(".")
        raise DamagedError(
            f"{path} is damaged: {cause}. If it is a copy, copy the original again."
        ) from None


def require(condition: Any, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def attributes_of(node: h5py.HLObject, stream: HeapCheckingFile) -> dict[str, Any]:
    """The attributes as Python values, less any of a type that NumPy lacks."""
    found = {}
    for name in node.attrs:
        try:
            value = node.attrs[name]
        except TypeError:
            continue
        for text in value.flat if isinstance(value, np.ndarray) else [value]:
            # Other programs may store an empty string in no heap. Ours is in one.
            if type(text) is str and (text or name == "cautions"):
                require(stream.holds_whole(text), f"the {name} of {node.name} is cut short")
        found[name] = value.item() if isinstance(value, np.generic) else value
    return found


def check_objects(file: h5py.File, stream: HeapCheckingFile) -> None:
    """Read every object's description, a user's too."""
    file.visit(lambda _: None)  # This reads the indexes that the walk below has no need of.
    seen, waiting = {file["/"]}, [file["/"]]
    while waiting:
        node = waiting.pop()
        attributes = attributes_of(node, stream)
        if isinstance(node, h5py.Group):
            for name in node:
                link = node.get(name, getlink=True)
                require(link is not None, f"{node.name} lost a name")
                if isinstance(link, h5py.HardLink) and (child := node[name]) not in seen:
                    seen.add(child)
                    waiting.append(child)
        elif "DIMENSION_LIST" in attributes:
            for references in attributes["DIMENSION_LIST"]:
                require(all(references), f"{node.name} lost an axis")


def check_dataset(dataset: h5py.Dataset) -> None:
    """One of our own datasets must have its description, and the shape of its axes."""
    name = dataset.name
    require(dataset.attrs["meaning"] and dataset.attrs["units"], f"{name} lost its description")
    require(all(dataset.attrs.get("DIMENSION_LABELS", ())), f"{name} lost the name of an axis")
    require(dataset.dtype in _NUMBERS and dataset.id.get_offset() != 0, f"{name} lost its layout")
    if not h5py.h5ds.is_scale(dataset.id):
        axes = [dataset.file[references[0]] for references in dataset.attrs["DIMENSION_LIST"]]
        require(dataset.shape == tuple(map(len, axes)), f"{name} does not fit its axes")
    check_count(dataset)


def check_count(dataset: h5py.Dataset) -> None:
    if COUNT_ATTRIBUTE in dataset.attrs:
        check_zeros(dataset, dataset.attrs[COUNT_ATTRIBUTE])


def check_zeros(dataset: h5py.Dataset, allowed: int) -> None:
    require(zeros_in(dataset[...]) <= allowed, f"{dataset.name} has a stretch of zeros")


def check_table(table: h5py.Dataset) -> None:
    """Format 1 has no count, but no text in a table is empty or broken."""
    check_count(table)
    rows = table[...]
    for name in {"state", "status"} & set(rows.dtype.names or ()):
        whole = all(text and b"\0" not in text for text in rows[name])
        require(whole, f"{table.name} has a stretch of zeros")


def check_axis(dataset: h5py.Dataset) -> None:
    """Every axis rises, and those of times and trajectories do so evenly from 0."""
    values = dataset[...]
    require(len(values) and np.all(np.diff(values) > 0), f"{dataset.name} does not rise")
    if dataset.name.endswith(("time", "trajectory")):
        even = values[:2][-1] * np.arange(len(values))
        require(np.allclose(values, even, rtol=1e-14, atol=0), f"{dataset.name} is not even")


def check_format_1_curves(group: h5py.Group, time: Any) -> None:
    """The survival curve and the decay times have no counts there, but each checks the other."""
    decay_time, survival = np.sort(group["decay_time"][...]), group["survival"][...]
    if not np.isnan(decay_time).any() and not np.isnan(survival).all():
        alive = 1 - np.searchsorted(decay_time, time, "right") / len(decay_time)
        require(np.allclose(survival, alive), f"the curves of {group.name} disagree")
