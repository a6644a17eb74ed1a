"""Reading a user's table of x and V."""

import math
import re
from pathlib import Path

from mpifvd.errors import InputError
from mpifvd.parameters.text import plain_characters, read_text
from mpifvd.parameters.values import Lattice

_LONGEST_FILE = 2**24


def read_potential_table(path: Path, lattice: Lattice) -> tuple[tuple[float, float], ...]:
    """The rows (x, V) in order of x. Comments, blank rows and headings above are skipped."""
    rows: dict[float, float] = {}
    swapped = False
    for number, line in enumerate(plain_characters(read_text(path, _LONGEST_FILE)).split("\n"), 1):
        cells = _cells(line.partition("#")[0])
        if not rows and not (cells and _is_number(cells[0])):
            swapped = swapped or [cell.lower() for cell in cells] == ["v", "x"]
            continue
        if not cells:
            continue
        where = f"trap.file {path}, line {number}"
        if len(cells) != 2 or not all(map(_is_number, cells)):
            raise InputError(f"{where}: expected two numbers, x and V, but found {cells!a:.80}.")
        x, value = map(float, cells[::-1] if swapped else cells)
        if not math.isfinite(x + value):
            raise InputError(f"{where}: x and V must be finite. Give a wall a finite height.")
        if rows.setdefault(x, value) != value:
            raise InputError(f"{where}: x = {x:g} already has another V. Keep one.")
    table = tuple(sorted(rows.items()))
    (length,), (spacing,) = lattice.lengths, lattice.spacings
    first, last = (table[0][0], table[-1][0]) if table else (0.0, 0.0)
    start = -length / 2 if first < -length / 4 else first
    if first > start + 1.01 * spacing or last < start + length - 1.01 * spacing:
        raise InputError(
            f"trap.file {path} has {len(table)} rows, from x = {first:g} to {last:g}. It must "
            f"cover lattice.length: from {-length / 2:g} to {length / 2:g}, or 0 to {length:g}."
        )
    return table


def _cells(line: str) -> list[str]:
    # Where semicolons or tabs separate the cells, a comma can only be a decimal mark.
    if re.search(r"[;\t|]", line.strip()):
        cells = [cell.replace(",", ".") for cell in re.split(r"[;\t|]", line)]
    elif quoted := re.fullmatch(r'\s*("[^"]*"|[^",]*),\s*("[^"]*"|[^",]*),*\s*', line):
        cells = [cell.replace(",", ".") for cell in quoted.groups()]
    else:
        cells = re.split(r"[,\s]", line)
    return [text for cell in cells if (text := cell.strip().strip("\"'").strip())]


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True
