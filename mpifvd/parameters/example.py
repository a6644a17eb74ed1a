"""The parameter file that `mpifvd init` prints."""

import textwrap
import unicodedata

from mpifvd.parameters.declaration import Setting
from mpifvd.parameters.reference import toml_value
from mpifvd.parameters.schema import SECTIONS, SETTINGS

_HEADER = """\
# Three decay rates in about a minute on one core:  mpirun -n 4 mpifvd params.toml
# Code units: m = xi = c = hbar = 1, and xi is the healing length. Every setting has a default.
# A setting marked * may be a list, which gives one ensemble per combination.
"""
_COMMENT_COLUMN = 30
_WIDTH = 100
_SPELLINGS = {"⟨": "<", "⟩": ">", "λ": "lambda", "⊥": "_perp", "\u0304": "bar", "−": "-"}


def example_parameters() -> str:
    """Return the commented parameter file that `mpifvd init` prints.

    Returns:
        TOML text that names every setting. As it stands, it gives three decay rates in about a
        minute on one core.
    """
    lines = []
    for name, section in SECTIONS.items():
        off = section.is_optional
        lines += ["", *(_commented(f"# [{name}]", section.__doc__ or "") if off else [f"[{name}]"])]
        for setting in SETTINGS.values():
            if setting.section == name:
                # A value that is typed would no longer follow the settings that decide its default.
                follows = setting.default is None or bool(setting.by_default)
                lines += _entry(setting, commented_out=off or (follows and not setting.advised))
    return _HEADER + "\n".join(lines) + "\n"


def _entry(setting: Setting, *, commented_out: bool) -> list[str]:
    value = toml_value(setting.typed_default if setting.example is None else setting.example)
    default = setting.by_default or (
        "" if setting.typed_default is None else toml_value(setting.typed_default)
    )
    comment = f"* {setting.meaning}" if setting.scanned else setting.meaning
    if setting.unit:
        comment += f" [{setting.unit}]"
    if default and default not in (value, value.removesuffix(".0")):
        comment += f" Default: {default}."
    # Taking one # off the whole of [trap] must leave only what suits the example's shape.
    other_shape = bool(setting.shapes) and SETTINGS["trap.shape"].example not in setting.shapes
    other_shape |= setting.name == "trap.transverse_frequency"  # The example is a line.
    other_shape |= setting.section == "laboratory" and setting.key not in ("atom", "healing_length")
    return _commented(f"{'# ' * (commented_out + other_shape)}{setting.key} = {value}", comment)


def _in_ascii(character: str) -> str:
    """Spell a character in ASCII, so that the file can be printed and edited in any locale."""
    if character.isascii() or character in _SPELLINGS:
        return _SPELLINGS.get(character, character)
    name = unicodedata.name(character, "?").lower()
    if name.startswith("greek"):
        return name.split()[-1].capitalize() if character.isupper() else name.split()[-1]
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return "^" * name.startswith("superscript") + (plain or f"({name})")


def _commented(code: str, comment: str) -> list[str]:
    """Return the lines of `code` with `comment` wrapped beside it."""
    plain = "".join(map(_in_ascii, comment))
    return textwrap.wrap(
        plain,
        _WIDTH,
        initial_indent=f"{code} ".ljust(_COMMENT_COLUMN) + "# ",
        subsequent_indent=" " * _COMMENT_COLUMN + "#   ",
        break_on_hyphens=False,
    )
