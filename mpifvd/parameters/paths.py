"""File names as users write them, with ~ and environment variables."""

import os
import re
from pathlib import Path
from typing import TypeAlias

from mpifvd.errors import InputError, warn

PathName: TypeAlias = str | os.PathLike[str]

_VARIABLE = re.compile(r"\$(?:([A-Za-z_]\w*)|\{([A-Za-z_]\w*)\})", re.ASCII)


def user_path(name: PathName, folder: Path = Path()) -> Path:
    """Return the path that `name` means in `folder`, with ~, $NAME and ${NAME} expanded.

    A dollar sign can also be part of a name, so a path that exists as written is left alone. A
    variable that is not set stays as written too, with a warning, or with an error if the path
    then leads nowhere.
    """
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"a file is named by a string or a Path, not by a {type(name).__name__}.")
    text = os.path.expanduser(name)
    if os.path.lexists(folder / text):
        return folder / text
    unset = []

    def value(match: re.Match[str]) -> str:
        if os.path.isdir(folder / text[: (text + "/").index("/", match.end())]):
            return match[0]
        if not (found := os.environ.get(match[1] or match[2])):
            unset.append(match[0])
        return found or match[0]

    path = folder / _VARIABLE.sub(value, text)
    if unset:
        problem = f"{name}: the environment variable {unset[0]} is not set"
        if not os.path.isdir(path.parent):
            raise InputError(f"{problem}. Export it, or write the path out.")
        warn(f"{problem}, so it is taken as part of the name.")
    return path


def result_path(named: PathName | None, parameter_file: Path | None = None) -> Path:
    """Return the result file, with links resolved, so that one file has one lock."""
    stem = parameter_file.stem if parameter_file else "result"
    return (user_path(named) if named else Path(f"{stem}.h5")).resolve()


def printable(message: object) -> str:
    """Text that any log or file can take, even if it holds a file name that is not Unicode."""
    return str(message).encode(errors="backslashreplace").decode()
