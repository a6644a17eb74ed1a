"""From a file's bytes, as editors and people really save them, to TOML tables."""

import codecs
import datetime
import re
import tomllib
from pathlib import Path
from typing import Any

from mpifvd.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_FORMATS = {
    b"\x89HDF": "an HDF5 file",
    b"PK\3\4": "a zip archive, such as NumPy's .npz or a spreadsheet",
}
_CONTROL_CHARACTERS = [chr(code) for code in range(32) if not chr(code).isspace()]
_QUOTED = (
    r'(?s:"""(?:[^"\\]|\\.|"(?!""))*"{0,5})'
    r"|'''(?:[^']|'(?!''))*'{0,5}"
    r"""|"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?"""
)
"""TOML's four kinds of string. One that is never closed matches too, so none is scanned twice."""
NESTING_RULE = "a section holds settings, and a setting holds one value or one flat list"
_DEEPEST = 8
"""Deeper text never reaches tomllib, whose stack and memory grow with the depth."""
_LONGEST_HINTED = 1000
"""The patterns below take time as the square of a line's length, so a longer one gets no hint."""
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u00a0\u2002\u2003\u2009\u202f\u3000\f", " ")
    | dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u200b\u2060\ufeff", "")
)
_EXPRESSIONS = (
    (r"""(?ix)
     \b (?: [ax]?range | (?:lin|log|geom) (?:space|range) | seq | subdivide | table | r_ ) \s* [(\[]
     | \.\. | …
     | [\d.)] \s* (?: : | ;; | to | through | until | ->? | -- | [—→~] ) \s* [-+(.]* \d
     """, "ranges are not expanded; list the values, as in [10, 20, 30]"),
    (r"^(?!.*=).*\d\s*[*/^]\s*\d|=.*[*/^(]|[√∛π𝜋×·⋅∗÷⁰¹²³⁴-⁹¼-¾⅐-⅞]|\d\s*\+\s*\d"
     r"|(?i:(?<![a-z])(pi|sqrt)(?![a-z]))", "arithmetic is not evaluated; write the number out"),
)  # fmt: skip
_NOT_UTF_8 = "it has characters that are not UTF-8; save the file as UTF-8"
_UNQUOTED = 'a number with a unit goes in straight quotes, as in "60 um", and needs [laboratory]'
_CAUSES = (
    (r"[\udc80-\udcff]", _NOT_UTF_8),
    (r"[“”„‘’«»]", 'it has curly quotes; use straight ones, as in "vacuum"'),
    (r"^\s*```", "it is a Markdown fence; delete the line"),
    (r"^\s*(;|//|%|!)|\s(;|//|!)", "a comment starts with #"),
    (r";\s*$", "a line does not end in a semicolon"),
    (r"^\s*[\w.]+\s*:", "a setting is written key = value, not with a colon"),
    (r"=\s*$", "the value is missing"),
    (r"(?i)file\s*=\s*[^\s\"]", 'a file name goes in straight quotes, as in "data/v.csv"'),
    (r"\d{2,}\s*[x×]\s*\d{2,}\s*$", "arithmetic is not evaluated, and two dimensions are "
     "written as a list, as in [128, 64]"),
    (r"\d\s*(/\s*[cuµμnm]?m|[uµμnm][msK]|[kM]?Hz|a0)(?![A-Za-z])", _UNQUOTED),
    *_EXPRESSIONS,
    (r"=\s*-?\d+,\d+([eE][-+]?\d+)?\s*$", "it has a comma in a number; write a decimal point "
     "(0.5), no thousands separator (1024), or brackets around a list ([10, 20])"),
    (r"=\s*[^\[]*,", "a list goes in square brackets, as in [10, 20]"),
    (r"(?<![\w.])\.\d", "a number needs a digit before its decimal point, as in 0.5"),
    (r"\d\.(?!\d)", "a number needs a digit after its decimal point, as in 5.0"),
    (r"(?i)=\s*(true|false|yes|no|on|off|\.true\.|\.false\.)\s*$", "write true or false, in "
     "lower case"),
    (r"\d[dD][-+]?\d", "an exponent is written with e, as in 2.5e-3"),
    (r"(?<![\w.+-])0\d", "a number has a leading zero, or a decimal comma for a point"),
    (r"=\s*\[?\s*[A-Za-z]", 'a word goes in straight quotes, as in "vacuum"'),
    (r"\[.*\d[\s;]+-?\d", "the entries of a list are separated by commas"),
    (r"\d\s*[A-Za-z%]+\s*$", _UNQUOTED),
    (r"\d[ ']\d", "a number has no spaces or separators in it"),
)  # fmt: skip


def read_text(path: Path, limit: int, remedy: str = "Save it as UTF-8.") -> str:
    """Read at most `limit` bytes as text with plain newlines, or else advise the `remedy`.

    Bytes that are not Unicode become lone surrogates.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if kind := _BINARY_FORMATS.get(raw[:4]):
        raise InputError(f"{path} is {kind}, not text. {remedy}")
    if len(raw) > limit:
        raise InputError(f"{path} is longer than the limit of {limit} bytes. Is it the right file?")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw.count(0) > len(raw) / 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding, "surrogateescape")
    except UnicodeError:
        raise InputError(f"{path} is not a text file, or is cut short. {remedy}") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    # A tenth of random bytes are control characters. Text may have a stray one.
    if sum(map(text.count, _CONTROL_CHARACTERS)) > 2 + len(text) / 100:
        raise InputError(f"{path} is in a binary format, not text. {remedy}")
    return re.sub(r"(?<!\r)\r+\n", "\n", text).replace("\r", "\n")


def plain_characters(text: str) -> str:
    """Replace the spaces and minus signs that come from copying out of a PDF or a web page."""
    return text.translate(_LOOKALIKES)


def load_toml(code: str) -> dict[str, Any]:
    """Parse TOML in a time proportional to its length, or raise `ValueError`."""
    bare = re.sub(f"{_QUOTED}|#.*", lambda found: "s" + "\n" * found[0].count("\n"), code)
    dotted_key = rf"(?:\.[ \t]*[\w-]+[ \t]*){{{_DEEPEST}}}"
    depth = 0
    for found in re.finditer(rf"([\[{{])|([\]}}])|({dotted_key})|(?<!\w)(\w{{1000}})", bare):
        opening, closing, dots, digits = map(bool, found.groups())
        depth += opening - closing
        if depth > _DEEPEST or dots or digits:
            problem = "it is too long" if digits else f"it is nested too deeply; {NESTING_RULE}"
            line = bare.count("\n", 0, found.start()) + 1
            raise ValueError(f"{problem} (at line {line})")
    return tomllib.loads(code)


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """Parse TOML, or say which line of the file named `source` is wrong and why."""

    def tidy(match: re.Match[str]) -> str:
        quoted, comment = match.groups()
        if quoted and re.search(r"[\udc80-\udcff]", quoted):
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(f"{source}, line {line}: {_NOT_UTF_8}.")
        return quoted or ("" if comment else plain_characters(match.group()))

    code = re.sub(rf"({_QUOTED})|(#.*)|[^\"'#]+", tidy, text)
    try:
        return load_toml(code)
    except ValueError as error:
        lines = code.rstrip().split("\n")
        found = re.search(r"line (\d+)", str(error))
        number = min(int(found[1]), len(lines)) if found else len(lines)
        shown = "".join(c if c.isprintable() else "?" for c in lines[number - 1].strip()[:100])
        cause = syntax_cause(lines[number - 1], str(error))
        raise InputError(f"{source}, line {number}: cannot read `{shown}`: {cause}.") from None


def syntax_cause(line: str, complaint: str) -> str:
    """Name the likely mistake behind the TOML parser's complaint about this line."""
    if "overwrite" in complaint or "twice" in complaint:
        return "it is given twice; keep one"
    if "\\" in line and re.search("(?i)escape|hex", complaint):
        return "a backslash starts an escape; write paths with /"
    general = complaint.split(" (at")[0]
    hinted = len(line) <= _LONGEST_HINTED and NESTING_RULE not in complaint
    bare = re.sub(_QUOTED, '""', plain_characters(line)) if hinted else ""
    causes = (cause for pattern, cause in _CAUSES if re.search(pattern, bare))
    return next(causes, general[:1].lower() + general[1:])


def expression_cause(value: Any) -> str | None:
    """Name the mistake, if a value that is not a number holds a range or arithmetic.

    TOML lets these pass when they are quoted, and takes 10:10:50 for a time of day.
    """
    for entry in value if isinstance(value, list | tuple) else [value]:
        if isinstance(entry, str | datetime.time):
            line = f"= {plain_characters(str(entry)[:100])}"
            for pattern, cause in _EXPRESSIONS:
                if re.search(pattern, line):
                    return cause
    return None


def plain_key(key: object) -> str:
    return str(key).strip().lower().replace("-", "_").replace(" ", "_")


def find_line(text: str, name: str) -> int | None:
    """Return the number of the line that sets `section.key`, or that opens `section`."""
    section = ""
    for number, line in enumerate(plain_characters(text).split("\n"), 1):
        if header := re.match(r"\s*\[+([^\[\]=,]+)\]", line):
            section = here = plain_key(header[1])
        elif setting := re.match(r"([^=#]+)=", line):
            here = f"{section}.{plain_key(setting[1])}".lstrip(".")
        else:
            continue
        if here.replace('"', "").replace("'", "") == name:
            return number
    return None
