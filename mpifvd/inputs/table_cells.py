"""From the text of a table to lines of cells, and from a cell to its number."""

import csv
import re
from dataclasses import dataclass

from mpifvd.errors import InputError
from mpifvd.inputs.table_units import split_unit
from mpifvd.parameters.text import plain_characters

_COMMENT = re.compile(
    r"""\# (?! (?: N/A | DIV/0! | NAME\? | (?:VALUE|REF|NUM|NULL)! ) (?![ ]+[A-Za-z])
             | (?: NV | N/[A-Z] | [A-Z¡¿][A-Z/0]{1,12}[!?] )
               [\s,;|"]{1,40} (?: \#[A-Z¡¿] | [-+.\d][-+.\deE]{0,40} (?: [,;|"\t] | [ ]*$ ) )
           ) .*
    | ^```.*""",
    re.VERBOSE,
)
"""A spreadsheet's #N/A or #DIV/0! is a missing number, and must not pass for a comment. In other
languages such a code looks like #NOTE!, and is known by the cell that follows it."""
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_INNER_LIST = re.compile(r"""#.*|[{\[(]\s*((?:[-+.\d]|["'][xV])[^{}\[\]()#]*)[}\])]""")
_TOUCHING = re.compile(r"(?<=\d[EeDd][-+]\d\d)(?=-[\d.])")
"""In Fortran's fixed columns a minus sign can take the only space between two numbers."""
_NUMBER = re.compile(
    r"""(?P<digits> [-+]? (?: \d+ (?:\.\d*)? | \.\d+ ) )
    (?: `{1,2} [\d.]* )?                    # Mathematica's precision mark
    (?: (?: [dDqQ] | \*\^ | \s*[*×]\s*10\^ ) (?P<exponent> [-+]?\d+ )
      | (?P<bare_exponent> [-+]\d{3} )      # Fortran drops the letter to fit three digits
      | / (?P<denominator> [1-9]\d* ) )?""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Line:
    number: int
    cells: list[str]
    """What stands before any comment."""
    text: str = ""

    @property
    def comment(self) -> str:
        found = _COMMENT.search(self.text)
        return found[0] if found else ""


def read_number(cell: str) -> float | None:
    """The number as Python, Fortran or Mathematica writes it, less any unit; else None."""
    cell = cell.replace(",", ".")
    try:
        return float(cell)
    except ValueError:
        bare, unit = split_unit(cell)
    if unit:
        return read_number(bare) if bare else None
    found = _NUMBER.fullmatch(cell)
    if not found or (found["bare_exponent"] and "." not in cell):
        return None
    exponent = found["exponent"] or found["bare_exponent"] or 0
    return float(f"{found['digits']}e{exponent}") / float(found["denominator"] or 1)


def refuse_ambiguous_numbers(source: str, rows: list[Line]) -> None:
    """Refuse a number such as 1,000, unless others show its mark to be decimal."""
    numbers = [(row.number, split_unit(cell)[0]) for row in rows for cell in row.cells]
    grouped = [(line, number) for line, number in numbers if _GROUPED.fullmatch(number)]
    others = "".join(number for _, number in numbers if not _GROUPED.fullmatch(number))
    doubtful = "." if "," in others and "." not in others else ","
    for line, number in grouped:
        if doubtful in number:
            raise InputError(
                f"{source}, line {line}: the mark in {number} could be decimal or separate "
                "thousands. Write every number with a decimal point and no separator."
            )


def split_lines(text: str) -> list[Line]:
    """Every line of the text. In a nested list such as {{x, V}, …}, each inner list is a line."""
    text = plain_characters(text).translate(_FULL_WIDTH)
    numbered = _inner_lists(text) or list(enumerate(text.split("\n"), 1))
    codes = [_COMMENT.sub("", line) for _, line in numbered]
    marks = ";\t|" if any(map(_has_spaces_and_decimal_commas, codes)) else ";\t|,"
    return [
        Line(number, split_cells(code, marks), line)
        for (number, line), code in zip(numbered, codes, strict=True)
    ]


def split_cells(line: str, marks: str = ";\t|,") -> list[str]:
    """The line's cells, between the first of these marks that it holds, or else between spaces."""
    mark = next((mark for mark in marks if mark in line.strip()), None)
    try:
        cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True)) if mark else None
    except csv.Error:
        cells = None
    cells = cells or _TOUCHING.sub(" ", line).split()
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _has_spaces_and_decimal_commas(line: str) -> bool:
    """Whether the line is like "1,5 2,5". In "1, 2" and "1 ,2" the comma is a separator."""
    words = line.split()
    if len(words) < 2 or "," not in line or re.search(r"\t|(?<!\d),|,(?!\d)", line.strip()):
        return False
    return all(read_number(word) is not None for word in words)


def _inner_lists(text: str) -> list[tuple[int, str]]:
    """The inner lists and the text around them, by line number, if they hold all the rows."""
    pieces: list[tuple[int, str]] = []
    number, end = 1, 0
    lists = [found for found in _INNER_LIST.finditer(text) if found[1]]
    for found in [*lists, None] if lists else []:
        between = text[end : found.start() if found else None]
        for offset, line in enumerate(between.split("\n")):
            starts_with_number = re.match(r"""[\s,;|"']*[-+]?\.?\d""", line)
            if starts_with_number or (not found and re.fullmatch(r"[^#]*\d\W*", line)):
                return []
            if rest := line.strip("{}[](),; \t"):
                pieces.append((number + offset, line if "#" in rest else rest))
        number += between.count("\n")
        if found:
            # Mathematica breaks a long number across lines with a backslash.
            pieces.append((number, found[1].replace("\\\n", "").replace("\n", " ")))
            number, end = number + found[0].count("\n"), found.end()
    return pieces
