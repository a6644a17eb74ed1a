"""Checking that every rank has asked for the same study.

Each rank reads its own arguments, since a name's meaning depends on its folder and environment.
Nothing is validated here: rank 0 does that afterwards, and workers never import the schema.
"""

from __future__ import annotations

import os
import tomllib
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mpifvd.errors import InputError
from mpifvd.parameters.paths import PathName, user_path
from mpifvd.parameters.text import parse_toml, plain_key, read_text
from mpifvd.ranks.world import World
from mpifvd.simulation.functions import Functions, require_functions

if TYPE_CHECKING:
    from mpifvd.parameters.reading import Overrides, Source

_LONGEST_FILE = 2**20


class _Request(NamedTuple):
    """One rank's arguments as plain values, with every path absolute."""

    file: str | None
    settings: dict[str, Any] | None
    """These are by `section.key`, and are None if the parameter file cannot be read."""
    overrides: dict[str, Any]
    output: str | None
    default_output: str

    def study(self) -> dict[str, Any]:
        merged = (self.settings or {}) | self.overrides
        named = merged.pop("output.file", self.default_output)
        return merged | {"the result file": self.output or named}


def require_same_study(
    world: World, source: Source | None, overrides: Overrides | None, output: PathName | None
) -> None:
    """Raise `InputError` on every rank if any asks for another study than rank 0.

    On the other ranks, an argument that is None stands for that of rank 0.
    """
    if world.size == 1:
        return
    with world.together():
        own = _request(source, overrides, output)
    first = world.share(own)
    # A parameter file may be a pipe, or be on the disk of rank 0's node alone.
    if source is None or (own.file == first.file and None in (own.settings, first.settings)):
        own = own._replace(file=first.file, settings=first.settings)
    if source is None:
        own = own._replace(default_output=first.default_output)
    if overrides is None or (source is None and not overrides):
        own = own._replace(overrides=first.overrides)
    if output is None and "output.file" not in own.overrides.keys() - first.overrides.keys():
        own = own._replace(output=first.output)
    if difference := next(filter(None, world.gather(_difference(first, own, world.rank))), None):
        raise InputError(
            f"the ranks of a job share one study, but {difference}. Give every rank the same "
            "arguments, with a list of values to scan a setting. For a study on each rank, pass "
            "mpi=False, or --no-mpi on the command line."
        )


def require_same_observables(world: World, functions: Functions) -> None:
    """Raise `InputError` on every rank unless all have valid observables of the same names."""
    try:
        require_functions(functions)
        own: list[str] | InputError = sorted(functions)
    except InputError as error:
        own = error
    found = world.gather(own)
    for rank, names in enumerate(found):
        if isinstance(names, InputError):
            raise names
        if names != found[0]:
            raise InputError(
                f"the observables are {found[0]} on rank 0 and {names} on rank {rank}. Functions "
                "are never sent between ranks, so pass the same ones on every rank."
            )


def _difference(first: _Request, own: _Request, rank: int) -> str | None:
    theirs, ours = first.study(), own.study()
    if None in (first.settings, own.settings) and first.file != own.file:
        theirs, ours = {"the parameter file": first.file}, {"the parameter file": own.file}
    for key in theirs | ours:
        if theirs.get(key) != ours.get(key):
            there, here = theirs.get(key, "not given"), ours.get(key, "not given")
            return f"{key} is {there} on rank 0 and {here} on rank {rank}"
    return None


def _request(
    source: Source | None, overrides: Overrides | None, output: PathName | None
) -> _Request:
    file, folder, stem = None, Path(), "result"
    tables: Mapping[str, Any] | None = None
    if isinstance(source, str | os.PathLike):
        path = _expanded(source)
        file, folder, stem = os.path.abspath(path), path.parent, path.stem
        if os.path.isfile(path):  # Reading a pipe would empty it.
            with suppress(InputError), warnings.catch_warnings(action="ignore"):
                tables = parse_toml(read_text(path, _LONGEST_FILE), file)
    elif source is not None:
        tables = source if isinstance(source, Mapping) else source.settings()
    if not isinstance(overrides, Mapping):
        lines = [overrides] if isinstance(overrides, str) else overrides or ()
        overrides = dict(map(_assignment, lines))
    return _Request(
        file,
        None if tables is None else _settings(tables, folder),
        _settings(overrides, folder),
        os.path.realpath(_expanded(output)) if output else None,
        os.path.realpath(f"{stem}.h5"),
    )


def _assignment(line: str) -> tuple[str, Any]:
    key, _, text = (part.strip() for part in line.partition("="))
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        return key, text


def _settings(tables: Mapping[str, Any], folder: Path, prefix: str = "") -> dict[str, Any]:
    """Flatten the tables. Input files are named from `folder`, and the result from here."""
    settings: dict[str, Any] = {}
    for name, value in tables.items():
        key = prefix + plain_key(name)
        if isinstance(value, Mapping):
            settings |= _settings(value, folder, f"{key}.")
        elif key.endswith(".file") and value and isinstance(value, str | os.PathLike):
            base = Path() if key == "output.file" else folder
            settings[key] = os.path.realpath(_expanded(value, base))
        elif value is not None:
            settings[key] = _plain(value)
    return settings


def _plain(value: Any) -> Any:
    """Give equal values one spelling, in types that any rank can receive."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, Collection):
        items = [_plain(item) for item in value]
        return items[0] if len(items) == 1 else items
    return "an iterator" if isinstance(value, Iterator) else str(value)


def _expanded(name: PathName, folder: Path = Path()) -> Path:
    """Expand a name quietly, since rank 0 reports an unset variable when it reads the study."""
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        return user_path(name, folder)
    return folder / name
