"""Options that several commands share."""

import argparse
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mpifvd.errors import InputError
from mpifvd.parameters.paths import user_path

SCALES = ("atom", "mass", "scattering_length", "healing_length")


def add_overrides(parser: argparse.ArgumentParser, example: str) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="overrides",
        metavar="SECTION.KEY=VALUE",
        help=f"override a setting, as in {example}; may be repeated",
    )


def add_scales(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what fixes the laboratory's units").add_argument
    add("--atom", help="an alkali such as Rb-87; by default K-41")
    add("--mass", metavar="M", help='in place of --atom, such as "174 u"')
    add("--scattering-length", metavar="A", help='by default "60.24 a0", for K-41 only')
    add("--healing-length", metavar="XI", help='such as "0.3 um"; by default "80 a"')


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Return the options that the user gave, so that the API's defaults hold for the rest."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def figure_folder(name: Path) -> Path:
    """Expand the name, and refuse a folder that can be neither made nor written to."""
    folder = user_path(name)
    nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise InputError(f"--output {folder}: {nearest} is not a folder that may be written to.")
    return folder
