"""Reading a quantity with its unit, such as "0.25 um", into SI."""

import math
import re
from collections.abc import Mapping
from functools import cache
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

from mpifvd.errors import InputError

Quantity: TypeAlias = Any
"""A quantity is text such as "3 kHz", a pint quantity, or a plain number in SI."""

_TEXT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\*?\s*([\w/ ]{0,40}?)\s*")
_TWO_PI = re.compile(r"^\s*2\s*\*?\s*(pi|π)\s*[*x×]?")
_LONGEST = 100
"""The patterns above see no longer text, on which they would be slow."""
_PREFIX = "(?:femto|pico|nano|micro|milli|centi|kilo|mega)?"
_LABORATORY_UNIT = re.compile(
    rf"{_PREFIX}(?:meter|micron|fermi|angstrom|bohr|gram|dalton|kelvin|tesla|gauss|hertz)"
    rf"|unified_atomic_mass_unit|atomic_mass_constant|(?:1|{_PREFIX}radian) / {_PREFIX}second"
)
"""These are pint's names. It knows a thousand more, and takes au for the astronomical unit."""


class _Kind(NamedTuple):
    """A quantity's SI unit, an example, and bounds in that unit which hold any cold gas."""

    unit: str
    example: str
    least: float
    most: float


_KINDS = {
    "mass": _Kind("kg", "40.96 u", 1e-27, 1e-23),
    "scattering length": _Kind("m", "60.24 a0", 1e-12, 1e-5),
    "healing length": _Kind("m", "0.255 um", 1e-9, 1e-2),
    "box length": _Kind("m", "127.5 um", 1e-8, 1),
    "temperature": _Kind("K", "10 nK", 1e-15, 1e-3),
    "trap frequency": _Kind("rad/s", "3 kHz", 0.1, 1e8),
    "field noise": _Kind("T", "1.4 mG", 1e-15, 1),
}


def to_si(
    given: Quantity,
    name: str,
    own_units: Mapping[str, float] | None = None,
    zero_allowed: bool = False,
) -> float:
    """Return the quantity that is called `name` as a number in SI.

    `own_units` are further units, such as xi, with their sizes in SI.
    """
    unit, example, least, most = _KINDS[name]
    if isinstance(given, Real) and not isinstance(given, bool):
        value = float(given)
    else:
        number, symbol = split(given, name)
        own = own_units or {}
        value = number * own[symbol] if symbol in own else _convert(number, symbol, unit)
        if math.isnan(value):
            raise InputError(
                f'{name} = "{given}" needs a unit of its kind, metric or as in "{example}".'
            )
    if not (least <= value <= most or (zero_allowed and value == 0)):
        raise InputError(
            f'{name} = "{given}" must be positive and realistic: from {least:g} to {most:g} '
            f'{unit}, as in "{example}".'
        )
    return value


def angular_frequency(given: Quantity, name: str) -> float:
    """Return a frequency in rad/s. Hertz count cycles, though pint takes them for rad/s."""
    if isinstance(given, Real):
        return to_si(given, name)
    text, prefixed = _TWO_PI.subn("", _text(given, name))
    value = to_si(text, name)
    unit = str(_registry().Unit(split(text, name)[1]))
    if "hertz" in unit:
        return 2 * math.pi * value
    if "radian" in unit and not prefixed:
        return value
    raise InputError(
        f'{name} = "{given}" could count cycles or radians. Write it as "3 kHz" or "1.9e4 rad/s".'
    )


def split(given: Quantity, name: str) -> tuple[float, str]:
    """Split a quantity into its number and its unit's symbol, without evaluating any text."""
    match = _TEXT.fullmatch(_text(given, name))
    if not match:
        example = _KINDS[name].example
        raise InputError(f'{name} = "{given}" must be a number and a unit, as in "{example}".')
    return float(match[1]), re.sub("^/", "1/", match[2])


def _text(given: Quantity, name: str) -> str:
    if len(text := str(given)) > _LONGEST:
        raise InputError(f"{name} is longer than the limit of {_LONGEST} characters.")
    return text.replace("ξ", "xi")


def _convert(number: float, symbol: str, unit: str) -> float:
    """Convert a number from the unit `symbol` to `unit`, or give NaN if that is unsuitable."""
    registry = _registry()
    # pint files the gauss under Gaussian units, whose dimensions are not the tesla's.
    contexts = ["Gaussian"] if "gauss" in symbol.lower() or symbol.endswith("G") else []
    try:
        if not _LABORATORY_UNIT.fullmatch(str(registry.Unit(symbol))):
            return math.nan
        return float(registry.Quantity(number, symbol).to(unit, *contexts).magnitude)
    except Exception:  # pint's parser raises errors of half a dozen unrelated kinds.
        return math.nan


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
