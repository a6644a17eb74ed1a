"""The units that a table's text declares for x and V."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class _Quantity:
    """Patterns for what a column is called, and for the units that it may be given in."""

    names: str
    code_units: str
    other_units: str
    letters: str
    """Further units, so short that they are known for units only beside a name or a number."""


_QUANTITIES = {
    "x": _Quantity(
        names="[xzr]|pos|position|distance|coordinate",
        code_units="xi|ξ|healing[ _-]lengths?",
        other_units=r"[unmc]m|mum|microns?|(?:micro|nano|milli|centi)?met(?:er|re)s?|px|pixels?"
        r"|angstroms?|bohrs?|[al]_?(?:ho|osc)|(?:oscillator|harmonic) lengths?|SI",
        letters="m|Å|a_?0",
    ),
    "V": _Quantity(
        names=r"[vue](?:_?(?:ext|trap))?(?:\(x\))?|potential|energy",
        code_units=r"g ?\*?n_?0?",
        other_units=r"[pnum]K|muK|(?:pico|nano|micro|milli)?[ -]?kelvins?|[kM]?Hz|(?:kilo)?hertz"
        r"|rad/m?s|joules?|[pnum]?eV|E_?(?:r|rec|recoil)|recoils?|hartrees?|k_?B ?T"
        r"|(?:hbar|ħ|ℏ)[ *_]?(?:omega|ω|w)|SI",
        letters=r"K|J|1/m?s|m?s\^?-1",
    ),
}
_ANY_UNIT = "|".join(f"{q.code_units}|{q.other_units}|{q.letters}" for q in _QUANTITIES.values())
_UNIT_AT_END = re.compile(rf"(?i)(.*[\d.])?\s*[(\[]?({_ANY_UNIT})[)\]]?")
_MICRO = re.compile(r"[μ\udcb5\udce6]|\\(?:text)?mu\s*|\\micro\s*")
"""The prefix as Unicode, the Windows and DOS code pages, and LaTeX write it."""
_LINK = r"(?:[ (\[/_:]|\b(?:is|in|units? of)\b)+"
_FACTOR = r"(?:\d[\d.,e^*+-]* ?)?"
_END = r"(?![^\W_]|/[dy]| ?=)"


def split_unit(cell: str) -> tuple[str, str]:
    """What stands before the unit that ends a cell, and that unit, which is "" if there is none."""
    if len(cell) > 80 or not cell.strip("0123456789.,+-eE"):
        return cell, ""
    found = _UNIT_AT_END.fullmatch(_plain(cell))
    return (found[1] or "", found[2]) if found else (cell, "")


def other_units(notes: Iterable[str]) -> dict[str, str]:
    """The unit of x, and of V, wherever these headings, comments and cells give one not ξ or gn."""
    found = {column: _other_unit(_text(notes), one) for column, one in _QUANTITIES.items()}
    return {column: unit for column, unit in found.items() if unit}


def stated_units(notes: Iterable[str], column: str) -> set[str]:
    """The quantities, such as "100 nm", that are said outright to be the unit of x or of V."""
    quantity = _QUANTITIES[column]
    units = f"{quantity.code_units}|{quantity.other_units}|{quantity.letters}"
    pattern = rf"(?im)(?:{_lead(quantity)})({_FACTOR})({units}){_END}"
    return {f"{n.strip() or 1} {unit}" for n, unit in re.findall(pattern, _text(notes))}


def _text(notes: Iterable[str]) -> str:
    lines = "\n".join(_plain(note[:1000]) for note in dict.fromkeys(notes)).split("\n")
    return "\n".join(" ".join(line.split()) for line in lines)


def _name(quantity: _Quantity) -> str:
    return rf"(?<![^\W_])(?:{quantity.names})(?:/(?:h|hbar|k_?B))?{_LINK}"


def _lead(quantity: _Quantity) -> str:
    """What stands before a column's unit: its name, or nothing else on the line."""
    return rf"{_name(quantity)}|^[# ]*(?![# ])(?:1 )?[(\[]?(?=\S+$)|\bunits of "


def _other_unit(text: str, quantity: _Quantity) -> str | None:
    def first(before: str, unit: str) -> str | None:
        found = re.search(rf"(?im){before}({unit}){_END}", text)
        return found[1] if found else None

    any_other = f"{quantity.other_units}|{quantity.letters}"
    if unit := first(rf"(?:{_lead(quantity)}){_FACTOR}", any_other):
        return unit
    if first(_name(quantity), quantity.code_units):
        return None
    # After a number, as in "xi = 0.25 um", a unit belongs to that number and not to a column.
    return first(r"(?<![^\W_])(?<!\d )", quantity.other_units) or first(
        r"(?:[(\[] ?|\bin |\bunits?:? )", quantity.letters
    )


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return re.sub(r"\\mathrm|\\text|\\rm |\\,|[${}\\\"']", "", _MICRO.sub("u", text))
