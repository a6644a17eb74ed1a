"""Reading a result file, finished or not, also while a run writes it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpifvd.arrays import Array, Reals
from mpifvd.errors import InputError
from mpifvd.parameters.paths import user_path
from mpifvd.parameters.reading import from_toml
from mpifvd.parameters.schema import Parameters
from mpifvd.store.files import reading
from mpifvd.store.layout import FORMAT_VERSION, PROGRAM, group_path


class StoredEnsemble:
    """One ensemble of an open result. `ensemble["cos_phase"]` is an h5py dataset."""

    def __init__(self, group: h5py.Group) -> None:
        self.group = group
        self.attributes: dict[str, Any] = _attributes(group)
        # Read once, and before any row: whatever is flagged now is already on disk.
        self.done: Array = group["done"][...] == 1

    def __getitem__(self, name: str) -> h5py.Dataset:
        return self.group[name]

    def __contains__(self, name: str) -> bool:
        return name in self.group

    def read(self, name: str, rows: slice | Array) -> Array:
        """Rows of a dataset, given as a slice or as sorted indices of done trajectories."""
        dataset = self.group[name]
        if isinstance(rows, slice):
            return np.asarray(dataset[rows])
        rows = np.asarray(rows, int)
        values = np.empty((len(rows), *dataset.shape[1:]), dataset.dtype)
        # HDF5 reads runs of neighbouring rows far faster than a list of indices.
        starts = np.flatnonzero(np.diff(rows, prepend=-2) != 1)
        for start, stop in pairwise([*starts, len(rows)]):
            values[start:stop] = dataset[rows[start] : rows[stop - 1] + 1]
        return values

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that can be scanned, under their names in the rate table."""
        return {name: self.attributes[name] for name in self.attributes["settings"].split()}

    @property
    def usable(self) -> int:
        """How many trajectories are done without a gap from the first.

        Short lives finish first, so the finished ones as a whole are a biased sample. Those
        before the first gap were chosen by their index, and are fair.
        """
        return len(self.done) if self.done.all() else int(np.argmin(self.done))


class Result:
    """An open result file."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path = path
        self.file = file
        self.attributes: dict[str, Any] = _attributes(file)
        self.parameters: Parameters = from_toml(self.attributes["parameters"])
        self.time: Reals = file["time"][...]
        self.ensembles: list[StoredEnsemble] = [
            StoredEnsemble(file[group_path(index)]) for index in range(len(file["ensembles"]))
        ]

    @property
    def finished(self) -> bool:
        return all(ensemble.done.all() for ensemble in self.ensembles)


@contextmanager
def open_result(path: str | os.PathLike[str]) -> Iterator[Result]:
    """Open a result for reading. It needs no MPI and takes no lock."""
    path = user_path(path)
    with reading(path) as file:
        version = file.attrs.get("format_version")
        if str(file.attrs.get("program")) != PROGRAM or not isinstance(version, np.integer):
            raise InputError(f"{path} is not an mpifvd result file.")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format_version {version}, newer than this mpifvd can read "
                f"({FORMAT_VERSION}). Upgrade mpifvd."
            )
        try:
            result = Result(path, file)
        except (KeyError, OSError, ValueError) as error:
            raise InputError(f"{path} is damaged: {error}") from None
        yield result


def _attributes(node: h5py.Group) -> dict[str, Any]:
    return {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in node.attrs.items()
    }
