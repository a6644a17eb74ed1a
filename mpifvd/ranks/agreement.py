"""Checking that every rank has asked for the same study.

Each rank reads its own arguments, since a name's meaning depends on its folder and environment.
"""

import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from mpifvd.errors import InputError
from mpifvd.parameters.compatibility import differences, shown
from mpifvd.parameters.paths import PathName, result_path, user_path
from mpifvd.parameters.reading import (
    Overrides,
    Settings,
    anchored,
    parse_overrides,
    read_settings,
    validate,
)
from mpifvd.parameters.schema import Parameters
from mpifvd.ranks.world import World
from mpifvd.simulation.functions import Functions, require_functions


class _Request(NamedTuple):
    """One rank's arguments, with every path absolute."""

    file: Path | None
    given: dict[str, Any] | None
    """These settings are None if the parameter file cannot be read here."""
    changes: dict[str, Any]
    output: Path | None
    default_output: Path

    def study(self) -> tuple[Parameters, Path]:
        """Return the settings, less `output.file`, and the result file."""
        merged = anchored((self.given or {}) | self.changes, self.file)
        named = validate(merged).output.file
        merged.pop("output.file", None)
        result = self.output or (result_path(named) if named else self.default_output)
        return validate(merged), result


def require_same_study(
    world: World, settings: Settings | None, overrides: Overrides | None, output: PathName | None
) -> None:
    """Raise `InputError` on every rank if any asks for another study than rank 0.

    On the other ranks, an argument that is None stands for that of rank 0.
    """
    if world.size == 1:
        return
    # Rank 0 reports the warnings, and its own bad input, when it reads the study again.
    with world.abort_on_error(), warnings.catch_warnings(action="ignore"):
        first = difference = None
        if not world.rank:
            with suppress(InputError):
                request = _request(settings, overrides, output)
                first = request, request.study()
        first = world.share(first)
        if first and world.rank:
            try:
                own = _completed(first[0], settings, overrides, output)
                difference = _difference(*first, own, f"on rank {world.rank}")
            except InputError as error:
                difference = f"rank {world.rank} has bad input: {str(error).rstrip('.')}"
    if difference := next(filter(None, world.gather(difference)), None):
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


def _request(
    settings: Settings | None, overrides: Overrides | None, output: PathName | None
) -> _Request:
    file = given = None
    if isinstance(settings, str | os.PathLike):
        file = Path(os.path.abspath(user_path(settings)))
        if os.path.isfile(file):  # Reading a pipe would empty it.
            given = read_settings(file)
    elif settings is not None:
        given = read_settings(settings)
    named = result_path(output) if output else None
    return _Request(file, given, parse_overrides(overrides or ()), named, result_path(None, file))


def _completed(
    first: _Request, settings: Settings | None, overrides: Overrides | None, output: PathName | None
) -> _Request:
    """Return this rank's request, with whatever it leaves to rank 0."""
    own = _request(settings, overrides, output)
    # A parameter file may be a pipe, or be on the disk of rank 0's node alone.
    if settings is None or (own.file == first.file and None in (own.given, first.given)):
        own = own._replace(file=first.file, given=first.given)
    if settings is None:
        own = own._replace(default_output=first.default_output)
    if overrides is None or (settings is None and not own.changes):
        own = own._replace(changes=first.changes)
    if output is None and "output.file" not in own.changes.keys() - first.changes.keys():
        own = own._replace(output=first.output)
    return own


def _difference(
    first: _Request, study: tuple[Parameters, Path], own: _Request, here: str
) -> str | None:
    if None in (first.given, own.given) and first.file != own.file:
        return f"the parameter file is {first.file} on rank 0 and {own.file} {here}"
    parameters, result = own.study()
    for setting, theirs, ours in differences(study[0], parameters):
        return f"{setting.name} is {shown(theirs)} on rank 0 and {shown(ours)} {here}"
    if result != study[1]:
        return f"the result file is {study[1]} on rank 0 and {result} {here}"
    return None
