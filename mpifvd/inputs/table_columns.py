"""Which lines of a table are its rows, and which of their cells are x and V."""

import re
from itertools import pairwise

from mpifvd.inputs.table_cells import Line, read_number, split_cells
from mpifvd.inputs.table_units import split_unit


def find_rows(lines: list[Line]) -> tuple[list[Line], list[str]]:
    """The lines that should hold x and V, with those cells only, and the text that may give units.

    Comments, blank rows and headings above are skipped. A heading that names x and V says which
    columns hold them.
    """
    rows: list[Line] = []
    notes: list[str] = []
    names: list[str] = []
    above: Line | None = None
    lines = _upright(lines)
    width = next((len(line.cells) for line in reversed(lines) if any(line.cells)), 0)
    for line in lines:
        cells = _chosen(line.cells, names)
        if rows or _opens_table(cells):
            # What ends in a number just above the first row is a spoilt row, not a title.
            if not rows and above and _is_surely_number(above.cells[-1]):
                rows.append(above)
            units = [split_unit(cell) for cell in line.cells]
            if len(line.cells) != len(names):
                parts = zip(line.cells, units, strict=True)
                cells = _chosen([cell for cell, (bare, unit) in parts if bare or not unit], names)
            notes += [line.comment, *(unit for _, unit in units)]
            if cells:
                rows.append(Line(line.number, cells))
            continue
        above = Line(line.number, cells) if cells else None
        labels = _labels(line, width)
        if heading := _heading(labels):
            names = heading
            # A sentence can pass for a heading, and then all of it may speak of x and V.
            if len(names) == width:
                notes += [*_chosen(labels, names), line.comment if line.cells else ""]
                continue
        notes += [*cells, " ".join(cells), line.comment]
    return rows, notes


def _chosen(cells: list[str], names: list[str]) -> list[str]:
    if names and len(cells) == len(names):
        cells = [cells[names.index(name)] for name in "xv"]
    return [cell for cell in cells if cell]


def _labels(line: Line, width: int) -> list[str]:
    """The cells of a possible heading, which may be a comment, above `width` columns."""
    text = line.text.lstrip("# ")
    label = r"([xXvV] +[(\[][^)\]]*[)\]])"
    if width == 2 and (with_units := re.fullmatch(rf"{label} +{label}\s*", text)):
        return list(with_units.groups())
    return split_cells(text) if text else line.cells


def _heading(labels: list[str]) -> list[str]:
    """The columns' names, if x and V are among them."""
    names = [re.split(r"[ (\[/]", label.lower())[0] for label in labels]
    return names if names.count("x") == names.count("v") == 1 else []


def _opens_table(cells: list[str]) -> bool:
    if cells and _is_surely_number(cells[0]):
        return True
    is_units_row = all(split_unit(cell)[0] == "1" for cell in cells)
    return len(cells) > 1 and _are_numbers(cells) and not is_units_row


def _is_surely_number(cell: str) -> bool:
    """A title may hold 3/4 or 50nK, so those alone do not make a row."""
    return _are_numbers([cell]) and not (re.fullmatch(r"\d+/\d+", cell) or split_unit(cell)[1])


def _are_numbers(cells: list[str]) -> bool:
    return all(read_number(cell) is not None for cell in cells)


def _upright(lines: list[Line]) -> list[Line]:
    """The lines as they are, unless the table is two long rows, which then become its columns."""
    filled = [line for line in lines if any(line.cells)]
    rows = [[cell for cell in line.cells if cell] for line in filled[-2:]]
    if len(rows) < 2 or not 2 < len(rows[0]) == len(rows[1]):
        return lines
    labelled = read_number(rows[0][0]) is None
    values = [[read_number(cell) for cell in row[labelled:]] for row in rows]
    rest = [line for line in lines if line not in filled[-2:]]
    width = len(filled[-1].cells)
    if (
        any(None in row for row in values)
        or not any(in_order([value or 0.0 for value in row]) for row in values)
        or any(_opens_table([cell for cell in line.cells if cell]) for line in rest)
        or any(len(_heading(_labels(line, width))) == width for line in rest)
    ):
        return lines
    return rest + [Line(filled[-2].number, list(pair)) for pair in zip(*rows, strict=True)]


def in_order(x: list[float]) -> bool:
    """Whether x never falls, or never rises."""
    return all(a <= b for a, b in pairwise(x)) or all(a >= b for a, b in pairwise(x))
