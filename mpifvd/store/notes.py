"""Carrying what a user has added to a result into the file that replaces it.

Whatever the old file holds beyond what mpifvd wrote is a user's. It keeps its path, except that
what is inside an ensemble, or points into one, follows that ensemble to its new index.
"""

import posixpath
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from mpifvd.analysis.table import MEANINGS
from mpifvd.store.layout import TABLES
from mpifvd.store.zeros import COUNT_ATTRIBUTE, CURVE_COUNTS

WAITING = "notes_on_tables"
"""The group that keeps the attributes of /rates and /slopes while those tables are absent."""

_OF_SCALES = {"CLASS", "NAME", "REFERENCE_LIST", "DIMENSION_LIST"}


@dataclass(frozen=True)
class Predecessor:
    """The file that is being replaced."""

    file: h5py.File
    own: Collection[str]
    """The paths of the datasets that mpifvd wrote in it."""
    moves: Mapping[str, str]
    """The new path of each ensemble's group, by its old path."""


def carry_notes(old: Predecessor, new: h5py.File) -> bool:
    """Carry the notes over, and return whether any is a hard link or a reference to the root."""
    carrier = _Carrier(old, new)
    carrier.carry()
    return carrier.points_at_root


def restore_notes(root: h5py.Group, name: str) -> None:
    """Give the root's new table of this name the attributes that a user put on the one before."""
    path = f"{WAITING}/{name}"
    if path not in root:
        return
    notes = root[path].attrs
    for key in notes:
        root[name].attrs.create(key, notes[key], dtype=notes.get_id(key).dtype)
    del root[path]
    if not len(root[WAITING]):
        del root[WAITING]


class _Carrier:
    def __init__(self, old: Predecessor, new: h5py.File) -> None:
        self._old, self._new = old, new
        self._places: dict[h5py.HLObject, str] = {}
        """The new path of each old object."""
        self._copied: set[h5py.HLObject] = set()
        self._own = {"/", *old.own}
        self.points_at_root = False

    def carry(self) -> None:
        file = self._old.file
        # Ours are placed first, so that a user's second name for one is known to be a link.
        groups = {"/"}
        for path in self._old.own:
            self._places[file[path]] = self._moved(path)
            while (path := posixpath.dirname(path)) not in groups:
                groups.add(path)
        self._places |= {file[path]: self._moved(path) for path in groups}
        self._own |= groups
        for path in sorted(groups):
            self._carry_members(file[path], path, self._new.require_group(self._moved(path)))
        # References can be translated only now that every object has its place.
        for node, place in self._places.items():
            self._carry_attributes(node, place)
        for node in self._copied:
            if isinstance(node, h5py.Dataset):
                self._mend_dataset(node, self._new[self._places[node]])

    def _moved(self, path: str) -> str:
        parts = path.split("/")
        head = "/".join(parts[:3])
        return "/".join([self._old.moves.get(head, head), *parts[3:]])

    def _carry_members(self, group: h5py.Group, path: str, target: h5py.Group) -> None:
        for name in group:
            here, link = posixpath.join(path, name), group.get(name, getlink=True)
            if here in self._own:
                continue
            node = group[name] if isinstance(link, h5py.HardLink) else None
            if isinstance(link, h5py.SoftLink):
                link = self._moved_link(link, path, target.name)
                if getattr(target.get(name, getlink=True), "path", None) == link.path:
                    continue
            fresh_group = isinstance(node, h5py.Group) and node not in self._places
            merges = (
                fresh_group and path != "/ensembles" and isinstance(target.get(name), h5py.Group)
            )
            free = name if merges else _free_name(target, name)
            if node is None:
                target[free] = link
            elif place := self._places.get(node):
                self.points_at_root |= place == "/"
                target[free] = self._new[place] if place in self._new else h5py.SoftLink(place)
            else:
                self._places[node] = posixpath.join(target.name, free)
                self._copied.add(node)
                if fresh_group:
                    self._carry_members(node, here, target.require_group(free))
                else:
                    target.copy(node, free, without_attrs=True)

    def _moved_link(self, link: h5py.SoftLink, old_parent: str, new_parent: str) -> h5py.SoftLink:
        goal = self._moved(posixpath.normpath(posixpath.join(old_parent, link.path)))
        still_right = posixpath.normpath(posixpath.join(new_parent, link.path)) == goal
        return link if still_right else h5py.SoftLink(goal)

    def _carry_attributes(self, node: h5py.HLObject, place: str) -> None:
        skipped = set(_OF_SCALES) if isinstance(node, h5py.Dataset) else set()
        if node in self._copied:
            skipped -= {"CLASS", "NAME"}
        elif place == "/":
            skipped = {"finished", CURVE_COUNTS}
        elif isinstance(node, h5py.Dataset):
            skipped |= {"meaning", "units", "DIMENSION_LABELS", COUNT_ATTRIBUTE}
            skipped |= set(node.dtype.names or ()) & MEANINGS.keys()
        if place not in self._new:  # A table, or an axis that growth has made needless.
            place = f"/{WAITING}{place}"
        present = self._new[place].attrs if place in self._new else ()
        for name in node.attrs:
            if name not in skipped and name not in present:
                target = self._new[place] if place in self._new else self._new.create_group(place)
                value = self._translated(node.attrs[name])
                target.attrs.create(name, value, dtype=node.attrs.get_id(name).dtype)

    def _mend_dataset(self, old: h5py.Dataset, new: h5py.Dataset) -> None:
        """HDF5 copies neither references nor dimension scales between files."""
        if old.shape is not None and _has_references(old.dtype):
            new[...] = self._translated(old[...])
        for axis, references in enumerate(old.attrs.get("DIMENSION_LIST", ())):
            for reference in filter(None, self._translated(references)):
                scale = self._new[reference]
                fits = scale.shape == (new.shape[axis],)  # Or it has grown.
                if fits and h5py.h5ds.is_scale(scale.id):
                    new.dims[axis].attach_scale(scale)

    def _translated(self, value: Any) -> Any:
        """The value, with each reference pointing into the new file."""
        if isinstance(value, h5py.Reference):
            try:
                node = self._old.file[value]
                target = self._new[self._places[node]]
            except (KeyError, ValueError):  # It is null, or its object is gone.
                return type(value)()
            self.points_at_root |= self._places[node] == "/"
            if isinstance(value, h5py.RegionReference):
                region = h5py.h5r.get_region(value, node.id)
                return h5py.h5r.create(target.id, b".", h5py.h5r.DATASET_REGION, region)
            return target.ref
        if isinstance(value, np.ndarray | np.void) and _has_references(value.dtype):
            value = np.array(value)
            for name in value.dtype.names or ():
                value[name] = self._translated(value[name])
            if not value.dtype.names:
                for index in np.ndindex(value.shape):
                    value[index] = self._translated(value[index])
        return value


def _has_references(dtype: np.dtype[Any]) -> bool:
    return dtype.hasobject and not h5py.check_string_dtype(dtype)


def _free_name(group: h5py.Group, name: str) -> str:
    """A user's name gives way, with a suffix, where the study has grown to need it."""
    reserved = (*TABLES, *TABLES.values()) if group.name == "/" else ()
    while name in reserved or group.get(name, getlink=True) is not None:
        name += "_user"
    return name
