"""The side file that holds jobs in flight, so that a later run can go on with them."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self, TypeAlias

import h5py
import numpy as np

from mpifvd.arrays import Array
from mpifvd.errors import StorageError
from mpifvd.store.files import creating, draft_of, reading
from mpifvd.store.layout import checksum_of

Key: TypeAlias = tuple[str, int]
"""A job's ensemble, by its identity, and its index there."""

_UNREADABLE = (KeyError, OSError, OverflowError, RuntimeError, ValueError)


def checkpoint_path(result: Path) -> Path:
    return result.with_name(result.name + ".checkpoint")


class Checkpoints:
    """The saved states of one study's jobs. Only one of them is in memory at a time.

    New states go into a draft, which `commit` puts in the file's place and which the end of a
    `with` block throws away. A job whose state is missing or damaged only starts over.

    Args:
        result: The result file, beside which the states lie.
        fingerprints: States are taken up if they have any of these, and saved under the first.
    """

    def __init__(self, result: Path, fingerprints: Sequence[str]) -> None:
        self._path, self._fingerprints = checkpoint_path(result), fingerprints
        self._stack = ExitStack()
        self._draft: h5py.File | None = None
        self._failure: StorageError | None = None
        self.keys: set[Key] = set()
        """These jobs have a state. Remove a job's key once it is done."""
        with suppress(*_UNREADABLE), reading(self._path) as file:
            if file.attrs.get("fingerprint") in fingerprints:
                self.keys = {(name.split("-")[0], int(name.split("-")[1])) for name in file}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(StorageError), self._stack:  # Only an error keeps a draft out of its place.
            raise StorageError("the draft is not wanted")

    def load(self, key: Key) -> dict[str, Array] | None:
        """The job's state as it was last committed, if there is one."""
        if key in self.keys:
            with suppress(*_UNREADABLE), reading(self._path) as file:
                if file.attrs.get("fingerprint") in self._fingerprints:
                    group = file[_name(key)]
                    state = {name: np.asarray(group[name][...]) for name in group}
                    # Earlier formats have no such sum, and leave the check to their compression.
                    if group.attrs.get("checksum", _checksum(state)) == _checksum(state):
                        return state
        return None

    def add(self, key: Key, state: Mapping[str, Array]) -> None:
        """Put a state in the draft. If that fails, the next `commit` says so."""
        self.keys.add(key)
        try:
            with self._stack:
                self._add(key, state)
                still_open = self._stack.pop_all()
            self._stack = still_open
        except StorageError as error:
            self._draft, self._failure = None, error

    def commit(self) -> None:
        """Replace the file. A job that has no new state keeps its old one.

        The pieces that the jobs had yielded when they were saved must be on disk by now.
        """
        with self._stack:
            failure, self._failure = self._failure, None
            try:
                if failure:
                    raise failure
                drafted = set(self._draft or ())
                for key in sorted(key for key in self.keys if _name(key) not in drafted):
                    if state := self.load(key):
                        self._add(key, state)
                for name in drafted - set(map(_name, self.keys)):
                    del self._draft[name]  # type: ignore[union-attr]
                empty = not len(self._draft or ())
            finally:
                self._draft = None
        if empty:
            self._path.unlink(missing_ok=True)
            draft_of(self._path).unlink(missing_ok=True)  # A killed run may have left one.

    def _add(self, key: Key, state: Mapping[str, Array]) -> None:
        if self._draft is None:
            self._draft = self._stack.enter_context(creating(self._path))
            self._draft.attrs["fingerprint"] = self._fingerprints[0]
        self._draft.pop(_name(key), None)
        group = self._draft.create_group(_name(key))
        group.update(state)
        group.attrs["checksum"] = _checksum(state)


def _name(key: Key) -> str:
    return "{}-{}".format(*key)


def _checksum(state: Mapping[str, Array]) -> int:
    return checksum_of(state[name] for name in sorted(state))
