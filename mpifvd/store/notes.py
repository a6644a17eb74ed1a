"""Carrying what a user has added to a result into the file that replaces it.

Whatever the old file holds beyond what mpifvd wrote is a user's. It keeps its path, except that
what is inside an ensemble, or points into one, follows that ensemble to its new index.
"""

import posixpath
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from mpifvd.analysis.table import MEANINGS

_OF_SCALES = {"REFERENCE_LIST", "DIMENSION_LIST"}
_OF_OUR_DATASETS = {
    "CLASS",
    "NAME",
    "DIMENSION_LABELS",
    "meaning",
    "units",
    "checksum",
    "zero_count",
}
_OF_A_FINISHED_ROOT = {"finished", "analysis_checksum", "zeros_in_curves"}


class Notes:
    """The notes of the file `old`, on their way into `new`.

    Args:
        own: The paths of the datasets that mpifvd wrote in the old file.
        moves: The new path of each ensemble's group, by its old path.
    """

    def __init__(
        self, old: h5py.File, new: h5py.File, own: Collection[str], moves: Mapping[str, str]
    ) -> None:
        self._old, self._new, self._moves = old, new, moves
        self._groups = {"/"}
        for path in own:
            while (path := posixpath.dirname(path)) not in self._groups:
                self._groups.add(path)
        self._own = {*own, *self._groups}
        # Ours are placed first, so that a user's second name for one is known to be a link.
        self._places = {old[path]: self._moved(path) for path in self._own}
        self._copied: set[h5py.HLObject] = set()
        self._left: list[str] = []

    def carry(self) -> list[str]:
        """Carry the notes over, and name those that could not be."""
        for path in sorted(self._groups):
            self._carry_members(path, self._moved(path))
        # References can be translated only now that every object has its place.
        for node, place in self._places.items():
            self._carry_attributes(node, place)
        for node in self._copied:
            if isinstance(node, h5py.Dataset):
                with self._trying(node.name):
                    self._mend_dataset(node, self._new[self._places[node]])
        return self._left

    @contextmanager
    def _trying(self, name: str) -> Iterator[None]:
        try:
            yield
        except Exception:  # h5py raises nearly every kind on what it does not know.
            self._left.append(name)

    def _moved(self, path: str) -> str:
        parts = path.split("/")
        head = "/".join(parts[:3])
        return "/".join([self._moves.get(head, head), *parts[3:]])

    def _carry_members(self, path: str, new_path: str) -> None:
        for name in self._old[path]:
            with self._trying(f"{path.rstrip('/')}/{name!s}"):
                if posixpath.join(path, name) not in self._own:
                    self._carry_member(path, name, self._new.require_group(new_path))

    def _carry_member(self, path: str, name: str, target: h5py.Group) -> None:
        link = self._old[path].get(name, getlink=True)
        node = self._old[path][name] if isinstance(link, h5py.HardLink) else None
        if isinstance(link, h5py.SoftLink):
            goal = self._moved(posixpath.normpath(posixpath.join(path, link.path)))
            if posixpath.normpath(posixpath.join(target.name, link.path)) != goal:
                link = h5py.SoftLink(goal)
            if getattr(target.get(name, getlink=True), "path", None) == link.path:
                return
        fresh_group = isinstance(node, h5py.Group) and node not in self._places
        free = name
        if not (fresh_group and path != "/ensembles" and isinstance(target.get(name), h5py.Group)):
            while target.get(free, getlink=True) is not None:  # The study has grown to need it.
                free += "_user"
        if node is None or node in self._places:
            target[free] = link if node is None else self._new[self._places[node]]
            return
        if fresh_group:
            target.require_group(free)
        else:
            target.copy(node, free, without_attrs=True)
        self._places[node] = posixpath.join(target.name, free)
        self._copied.add(node)
        if fresh_group:
            self._carry_members(posixpath.join(path, name), self._places[node])

    def _carry_attributes(self, node: h5py.HLObject, place: str) -> None:
        skipped = {*_OF_SCALES, *(self._new[place].attrs if place in self._new else ())}
        if place == "/":
            skipped |= _OF_A_FINISHED_ROOT
        elif isinstance(node, h5py.Dataset) and node not in self._copied:
            skipped |= _OF_OUR_DATASETS | set(node.dtype.names or ()) & MEANINGS.keys()
        for name in (name for name in node.attrs if name not in skipped):
            with self._trying(f"the attribute {name} of {node.name}"):
                value, dtype = self._translated(node.attrs[name]), node.attrs.get_id(name).dtype
                self._new[place].attrs.create(name, value, dtype=dtype)

    def _mend_dataset(self, old: h5py.Dataset, new: h5py.Dataset) -> None:
        """HDF5 copies neither references nor dimension scales between files."""
        if old.shape is not None and old.dtype.hasobject and not h5py.check_string_dtype(old.dtype):
            new[...] = self._translated(old[...])
        for axis, references in enumerate(old.attrs.get("DIMENSION_LIST", ())):
            for reference in filter(None, self._translated(references)):
                scale = self._new[reference]
                fits = scale.shape == (new.shape[axis],)  # Or it has grown.
                if fits and h5py.h5ds.is_scale(scale.id):
                    new.dims[axis].attach_scale(scale)

    def _translated(self, value: Any) -> Any:
        """The value, with text as the bytes that it was, and references into the new file."""
        if isinstance(value, str):
            return value.encode(errors="surrogateescape")
        if isinstance(value, h5py.Reference):
            try:
                node = self._old[value]
            except (KeyError, ValueError):  # It is null, or its object is gone.
                return type(value)()
            target = self._new[self._places[node]]
            if isinstance(value, h5py.RegionReference):
                region = h5py.h5r.get_region(value, node.id)
                return h5py.h5r.create(target.id, b".", h5py.h5r.DATASET_REGION, region)
            return target.ref
        if isinstance(value, np.ndarray | np.void) and value.dtype.hasobject:
            value = np.array(value)
            for key in value.dtype.names or np.ndindex(value.shape):
                value[key] = self._translated(value[key])
        return value
