"""Reading a quantity with its unit, such as "0.25 um", into SI."""

import math
import re
import unicodedata
from collections.abc import Mapping
from functools import cache
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

from mpifvd.errors import SettingError

Quantity: TypeAlias = Any
"""A quantity is text such as "3 kHz", a pint quantity, or a plain number in SI."""

_WORD = r"a_?0|[^\W\d]+"
_TEXT = re.compile(
    r"(?P<two_pi>2 ?\*? ?(?:pi|π) ?[*x×]? ?)?"
    r"(?P<number>(?>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)) ?\*? ?(?:(?:1|atoms) ?(?=/))?"
    rf"(?P<above>{_WORD})? ?(?:/ ?(?P<below>{_WORD}))? ?(?:(?:\^|\*\*)? ?(?P<power>-?[123]))?"
)
"""Only the words go to pint, whose own parser would evaluate any arithmetic."""
_LONGEST = 100
_LABORATORY_UNIT = re.compile(
    "(?:femto|pico|nano|micro|milli|centi|kilo|mega)?(?:meter|micron|fermi|angstrom|bohr|gram|"
    "dalton|kelvin|tesla|gauss|hertz|radian|second|joule|electron_volt)"
    "|unified_atomic_mass_unit|atomic_mass_constant|minute|hour"
)
"""These are pint's names. It knows a thousand more, and takes au for the astronomical unit."""


class _Kind(NamedTuple):
    """A quantity's SI unit, an example, and bounds in that unit which hold any cold gas."""

    unit: str
    example: str
    least: float = -math.inf
    most: float = math.inf


_KINDS = {
    "mass": _Kind("kg", "40.96 u", 1e-27, 1e-23),
    "scattering length": _Kind("m", "60.24 a0", 1e-12, 1e-5),
    "healing length": _Kind("m", "0.255 um", 1e-9, 1e-2),
    "box length": _Kind("m", "127.5 um", 1e-8, 1),
    "temperature": _Kind("K", "10 nK", 1e-15, 1e-3),
    "energy scale": _Kind("J", "180 nK", 1e-36, 1e-26),
    "trap frequency": _Kind("rad/s", "3 kHz", 0.1, 1e8),
    "field noise": _Kind("T", "1.4 mG", 1e-15, 1),
    "density in 1 dimensions": _Kind("1/m", "40 / um", 1e2, 1e13),
    "density in 2 dimensions": _Kind("1/m**2", "100 / um^2", 1e8, 1e19),
    "density in 3 dimensions": _Kind("1/m**3", "1e14 / cm^3", 1e14, 1e24),
    "length": _Kind("m", "60 um"),
    "wavenumber": _Kind("1/m", "4 / um"),
    "time": _Kind("s", "20 ms"),
    "frequency": _Kind("rad/s", "30 Hz"),
    "energy": _Kind("J", "10 nK"),
}


def to_si(
    given: Quantity,
    kind: str,
    own_units: Mapping[str, float] | None = None,
    *,
    zero_allowed: bool = False,
    key: str = "",
) -> float:
    """Return a quantity of one of the `_KINDS` as a number in SI, or blame the setting `key`.

    `own_units` are further units, such as xi, with their sizes in SI. A frequency comes out in
    rad/s, and an energy may be given as a temperature or a frequency.
    """
    unit, example, least, most = _KINDS[kind]
    text = str(given) if isinstance(given, Real) else as_text(given)

    def refusal(problem: str) -> SettingError:
        return SettingError(key or kind, f'= "{text:.{_LONGEST}}" {problem}, as in "{example}".')

    if isinstance(given, Real) and not isinstance(given, bool):
        value = float(given)
    elif not (parts := _parts(text)):
        words = re.fullmatch(r"[\d.]+ [\w /]+", text[:_LONGEST])
        raise refusal("needs a unit of its kind" if words else "must be a number and a unit")
    else:
        value = float(parts["number"]) * _size(parts, unit, own_units or {})
        if math.isnan(value):
            if unit in ("rad/s", "J") and _size(parts, "1/s", {}) > 0:
                raise refusal("could count cycles or radians. Write Hz or rad/s")
            raise refusal("needs a unit of its kind")
    if not (least <= value <= most or (zero_allowed and value == 0)):
        raise refusal(f"must be positive and realistic: from {least:g} to {most:g} {unit}")
    return value


def has_unit(value: Any) -> bool:
    """Whether this is text with a number and then some word, as opposed to a bare number."""
    parts = isinstance(value, str) and _parts(value)
    return bool(parts and (parts["above"] or parts["below"]) not in (None, "pi", "π"))


def as_text(value: Any) -> str:
    """Write a value as text. A pint quantity keeps all its digits, however it usually prints."""
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        return f"{value.magnitude} {value.units:D}"
    return str(value)


def _parts(text: str) -> re.Match[str] | None:
    if len(text) > _LONGEST:
        return None
    plain = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("ξ", "xi")
    return _TEXT.fullmatch(" ".join(plain.split()))


def _size(parts: re.Match[str], unit: str, own_units: Mapping[str, float]) -> float:
    """Return the size of the text's unit in `unit`, or NaN if it is not of that kind."""
    above, below, power = parts["above"], parts["below"], int(parts["power"] or 1)
    if above in own_units and not (below or parts["power"] or parts["two_pi"]):
        return own_units[above]
    registry = _registry()
    try:
        names = {word: registry.get_name(word) for word in (above, below) if word}
        if not (names and all(map(_LABORATORY_UNIT.fullmatch, names.values()))):
            return math.nan
        top, bottom = (registry.Quantity(1.0, names.get(word, "")) for word in (above, below))
        size = top / bottom**power if below else top**power
        # pint takes a hertz for one radian a second, where people mean one cycle.
        cycles = "hertz" in " ".join(names.values())
        if cycles or parts["two_pi"]:
            if unit not in ("rad/s", "J") or not (cycles and size.check("1/[time]")):
                return math.nan
            size = 2 * math.pi * size
        elif unit in ("rad/s", "J") and size.check("1/[time]") and "radian" not in str(size.units):
            return math.nan
        if unit == "J" and not size.check("[energy]"):
            size = size * registry.Quantity(1, "k_B" if size.check("[temperature]") else "hbar")
        # pint files the gauss under Gaussian units, whose dimensions are not the tesla's.
        return float(size.to(unit, *["Gaussian"] * (unit == "T")).magnitude)
    except Exception:  # pint raises errors of half a dozen unrelated kinds.
        return math.nan


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
