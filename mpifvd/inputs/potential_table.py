"""Reading a user's table of x and V."""

import math
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from mpifvd.errors import InputError, SettingError
from mpifvd.inputs.table_cells import Line, read_number, refuse_ambiguous_numbers, split_lines
from mpifvd.inputs.table_columns import find_rows, in_order
from mpifvd.inputs.table_units import other_units, stated_units
from mpifvd.parameters.laboratory import code_number
from mpifvd.parameters.scales import Scales
from mpifvd.parameters.text import read_text
from mpifvd.parameters.values import Lattice
from mpifvd.units import Unit

Row: TypeAlias = tuple[float, float]
"""A position x, and the potential V there."""

_LONGEST_FILE = 2**24
_NOT_TEXT = (
    "Give trap.file a table of x and V, saved as CSV or by numpy.savetxt, or else V at every site, "
    "saved by numpy.save."
)


def read_potential_table(
    path: Path, lattice: Lattice, scales: Scales | None = None
) -> tuple[tuple[Row, ...], list[str]]:
    """The rows in order of x, with x = 0 in the middle of the lattice, and any cautions.

    Two rows at one x are a vertical wall, and the first of them has the V on its left. With
    the `scales` of [laboratory], the units in the headings are converted.
    """
    lines, notes = find_rows(split_lines(read_text(path, _LONGEST_FILE, _NOT_TEXT)))
    rows = _sorted_rows(path, lines)
    declared = other_units(notes)
    if scales:
        length, energy = (_unit(path, notes, c, scales) if c in declared else 1.0 for c in "xV")
        rows, declared = [(x * length, value * energy) for x, value in rows], {}
    x = sorted({x for x, _ in rows})
    if len(x) < 2:
        raise InputError(f"trap.file {path} needs two or more rows of two numbers, x and V.")
    units = " and ".join(f"{column} in {unit}" for column, unit in declared.items())
    shift = _middle(x, lattice)
    if shift is None:
        (length,) = lattice.lengths
        remedy = (
            f"It gives {units}, and units are not converted without [laboratory]. Add it"
            if units
            else "Give x in healing lengths, in the first column"
        )
        raise InputError(
            f"trap.file {path} has {len(rows)} rows, from x = {x[0]:g} to {x[-1]:g}. It must cover "
            f"lattice.length: from {-length / 2:g} to {length / 2:g}, or 0 to {length:g}. {remedy}."
        )
    cautions = _backward_walls(rows)[:1]
    if units:
        cautions.append(
            f"trap.file gives {units} but is read in units of xi and gn, so add [laboratory], or "
            "convert its numbers and their labels"
        )
    return tuple((x - shift, value) for x, value in rows), cautions


def _unit(path: Path, notes: list[str], column: str, scales: Scales) -> float:
    """The size of the column's unit in code units, if the table leaves no doubt of it."""
    unit: Unit = "ξ" if column == "x" else "gn"
    stated = {text.replace(" mu", " u") for text in stated_units(notes, column)}
    with suppress(SettingError):
        sizes = {code_number(text, unit, scales, "") for text in stated}
        if len(sizes) == 1 and isinstance(size := sizes.pop(), float):
            return size
    said = " and ".join(sorted(stated)) or other_units(notes)[column]
    raise InputError(
        f"trap.file {path} gives {column} in units of {said}, which cannot be converted for sure. "
        "Give each column one unit, in a heading such as: x (um), V (nK)."
    )


def _sorted_rows(path: Path, lines: list[Line]) -> list[Row]:
    """The distinct rows from left to right. Only the file's order tells a wall's two sides."""
    given = [_row(path, line) for line in lines]
    refuse_ambiguous_numbers(f"trap.file {path}", lines)
    ordered = in_order([x for x, _ in given])
    values: dict[float, list[float]] = {}
    for line, (x, value) in zip(lines, given, strict=True):
        here = values.setdefault(x, [])
        if value in here[-1:]:
            continue
        if len(here) == (2 if ordered else 1):
            raise InputError(
                f"trap.file {path}, line {line.number}: x = {x:g} already has another V. For a "
                "vertical wall, give just two values at that x, and list all rows in order of x."
            )
        here.append(value)
    direction = -1 if given and given[0][0] > given[-1][0] else 1
    return [(x, value) for x in sorted(values) for value in values[x][::direction]]


def _row(path: Path, line: Line) -> Row:
    match [read_number(cell) for cell in line.cells]:
        case [float(x), float(value)] if math.isfinite(x + value):
            return x, value
        case [float(), float()]:
            problem = "x and V must be finite. Give a wall a finite height."
        case _:
            problem = (
                f"expected two numbers, x and V, but found {line.cells!a:.80}. Write no thousands "
                "separator. Start a remark with #. Among more columns, head the two with x and V."
            )
    raise InputError(f"trap.file {path}, line {line.number}: {problem}")


def _backward_walls(rows: list[Row]) -> list[str]:
    """A caution for each wall whose values suit the opposite sides, as after sorting by x and V."""
    return [
        f"trap.file has a wall at x = {x:g} that makes a sawtooth, so swap its two rows or, if "
        "that is meant, add a row on each slope"
        for (_, before), (x, left), (next_x, right), (_, after) in zip(
            rows, rows[1:], rows[2:], rows[3:], strict=False
        )
        if x == next_x
        and abs(before - right) + abs(left - after) < (abs(before - left) + abs(right - after)) / 2
    ]


def _middle(x: list[float], lattice: Lattice) -> float | None:
    """The table's x at the middle of the lattice, or None if the table does not cover it."""
    (length,), (spacing,) = lattice.lengths, lattice.spacings
    # A periodic grid stops one row short of its end.
    slack = 1.01 * max(spacing, min(x[-1] - x[-2], length / 16))
    if x[0] <= slack - length / 2 and x[-1] >= length / 2 - slack:
        return 0.0
    # Of a longer table that is off centre, there is no telling which part is meant.
    if abs(x[0]) <= slack and abs(x[-1] - length) <= slack:
        return length / 2
    return None
