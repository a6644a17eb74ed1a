"""Reading a quantity with its unit, such as "0.25 um", into SI."""

import math
import re
from collections.abc import Mapping
from functools import cache
from numbers import Real
from typing import Any, TypeAlias

from mpifvd.errors import InputError

Quantity: TypeAlias = Any
"""A quantity is text such as "3 kHz", a pint quantity, or a plain number in SI."""

_TEXT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\*?\s*([\w/ ]{0,40}?)\s*")
_TWO_PI = re.compile(r"^\s*2\s*\*?\s*(pi|π)\s*[*x×]?")
_RANGE = (1e-40, 1e20)
"""This range in SI holds any experiment, and is narrow enough that no product overflows."""


def to_si(
    given: Quantity,
    name: str,
    unit: str,
    example: str,
    own_units: Mapping[str, float] | None = None,
    zero_allowed: bool = False,
) -> float:
    """Return a positive quantity as a number in the SI `unit`.

    Errors call the quantity `name`, and show `example`. `own_units` are further units, such as xi,
    with their sizes in `unit`.
    """
    if isinstance(given, Real) and not isinstance(given, bool):
        value = float(given)
    else:
        number, symbol = split(given, name, example)
        own = own_units or {}
        value = number * own[symbol] if symbol in own else _convert(number, symbol, unit)
        if math.isnan(value):
            raise InputError(f'{name} = "{given}" needs a unit of its kind, as in "{example}".')
    if not (_RANGE[0] <= value <= _RANGE[1] or (zero_allowed and value == 0)):
        raise InputError(f'{name} = "{given}" must be positive and realistic, as in "{example}".')
    return value


def angular_frequency(given: Quantity, name: str) -> float:
    """Return a frequency in rad/s. Hertz count cycles, though pint takes them for rad/s."""
    if isinstance(given, Real):
        return to_si(given, name, "rad/s", "3 kHz")
    text, prefixed = _TWO_PI.subn("", str(given))
    value = to_si(text, name, "rad/s", "3 kHz")
    unit = str(_registry().Unit(split(text, name, "3 kHz")[1]))
    if "hertz" in unit:
        return 2 * math.pi * value
    if "radian" in unit and not prefixed:
        return value
    raise InputError(
        f'{name} = "{given}" could count cycles or radians. Write it as "3 kHz" or "1.9e4 rad/s".'
    )


def split(given: Quantity, name: str, example: str) -> tuple[float, str]:
    """Split a quantity into its number and its unit's symbol, without evaluating any text."""
    match = _TEXT.fullmatch(str(given).replace("ξ", "xi"))
    if not match:
        raise InputError(f'{name} = "{given}" must be a number and a unit, as in "{example}".')
    return float(match[1]), re.sub("^/", "1/", match[2])


def _convert(number: float, symbol: str, unit: str) -> float:
    """Convert a number from the unit `symbol` to `unit`. It is NaN if their kinds differ."""
    registry = _registry()
    # pint files the gauss under Gaussian units, whose dimensions are not the tesla's.
    contexts = ["Gaussian"] if "gauss" in symbol.lower() or symbol.endswith("G") else []
    try:
        return float(registry.Quantity(number, symbol).to(unit, *contexts).magnitude)
    except Exception:  # pint's parser raises errors of half a dozen unrelated kinds.
        return math.nan


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
