"""The options that fix the laboratory's units, for `lab` and `analyse`."""

import argparse
from collections.abc import Iterable
from typing import Any

SCALES = ("atom", "mass", "scattering_length", "healing_length")


def add_scales(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what fixes the laboratory's units").add_argument
    add("--atom", help="an alkali such as Rb-87; by default K-41")
    add("--mass", metavar="M", help='in place of --atom, such as "174 u"')
    add("--scattering-length", metavar="A", help='by default "60.24 a0", for K-41 only')
    add("--healing-length", metavar="XI", help='such as "0.3 um"; by default "80 a"')


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Return the options that the user gave, so that the API's defaults hold for the rest."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}
