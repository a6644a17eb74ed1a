"""Reading a user's table of x and V."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path

from mpifvd.errors import InputError
from mpifvd.parameters.text import plain_characters, read_text
from mpifvd.parameters.values import Lattice

_LONGEST_FILE = 2**24
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")
"""A spreadsheet's #N/A or #DIV/0! is a missing number, and must not pass for a comment."""
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def read_potential_table(
    path: Path, lattice: Lattice
) -> tuple[tuple[tuple[float, float], ...], list[str]]:
    """The rows (x, V) in order of x, with x = 0 in the middle of the lattice, and any cautions.

    Comments, blank rows and headings above are skipped. A heading that names x and V says which
    columns hold them.
    """
    rows: dict[float, float] = {}
    text = plain_characters(read_text(path, _LONGEST_FILE)).translate(_FULL_WIDTH)
    for number, cells in _rows(text.split("\n")):
        where = f"trap.file {path}, line {number}"
        if len(cells) != 2 or not all(map(_is_number, cells)):
            raise InputError(
                f"{where}: expected two numbers, x and V, but found {cells!a:.80}. Start a remark "
                "with #. Among more columns, head the two with x and V."
            )
        x, value = map(float, cells)
        if not math.isfinite(x + value):
            raise InputError(f"{where}: x and V must be finite. Give a wall a finite height.")
        if rows.setdefault(x, value) != value:
            raise InputError(f"{where}: x = {x:g} already has another V. Keep one.")
    if len(rows) < 2:
        raise InputError(f"trap.file {path} needs two or more rows of two numbers, x and V.")
    shift = _middle(path, sorted(rows), lattice)
    return tuple((x - shift, value) for x, value in sorted(rows.items())), []


def _middle(path: Path, x: list[float], lattice: Lattice) -> float:
    """The table's x at the middle of the lattice."""
    (length,), (spacing,) = lattice.lengths, lattice.spacings
    # A periodic grid stops one row short of its end.
    slack = 1.01 * max(spacing, min(x[-1] - x[-2], length / 16))
    if x[0] <= slack - length / 2 and x[-1] >= length / 2 - slack:
        return 0.0
    # Of a longer table that is off centre, there is no telling which part is meant.
    if abs(x[0]) <= slack and abs(x[-1] - length) <= slack:
        return length / 2
    raise InputError(
        f"trap.file {path} has {len(x)} rows, from x = {x[0]:g} to {x[-1]:g}. It must cover "
        f"lattice.length: from {-length / 2:g} to {length / 2:g}, or 0 to {length:g}. Give x in "
        "healing lengths, in the first column."
    )


def _rows(lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    """The number of each line that should hold x and V, and its cells."""
    names: list[str] = []
    above: tuple[int, list[str]] | None = None
    started = False
    for number, line in enumerate(lines, 1):
        cells = _cells(_COMMENT.sub("", line))
        if names and len(cells) == len(names):
            cells = [cells[names.index(name)] for name in "xv"]
        cells = [cell for cell in cells if cell]
        if started or (cells and _is_number(cells[0])):
            # What ends in a number just above the first row is a spoilt row, not a title.
            if not started and above and _is_number(above[1][-1]):
                yield above
            started = True
            if cells:
                yield number, cells
            continue
        above = (number, cells) if cells else None
        heading = [re.split(r"[ (\[/]", cell.lower())[0] for cell in _cells(line.lstrip("# "))]
        if heading.count("x") == heading.count("v") == 1:
            names = heading


def _cells(line: str) -> list[str]:
    mark = next((mark for mark in ";\t|," if mark in line.strip()), None)
    try:
        cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True)) if mark else None
    except csv.Error:
        cells = None
    # A comma that did not separate the cells can only be a decimal mark.
    return [cell.strip().strip("\"'").strip().replace(",", ".") for cell in cells or line.split()]


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True
