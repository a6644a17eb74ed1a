"""Reading an experiment's table of hold times, shots and decays."""

import math
import re
import unicodedata
from collections import defaultdict
from pathlib import Path

import numpy as np

from mpifvd.analysis.shots import Shots
from mpifvd.errors import InputError, warn
from mpifvd.inputs.table_cells import (
    Line,
    read_number,
    refuse_ambiguous_numbers,
    split_cells,
    split_lines,
)
from mpifvd.parameters.lists import rounded
from mpifvd.parameters.text import read_text
from mpifvd.units import Units

_LONGEST_FILE = 2**22
_MOST_TIMES = 2000
_FORM = 'Save it as CSV, under a heading such as "hold time (ms), shots, decays".'
_NAMES = {
    "": r"%|percent|fraction|share|prob|ratio|\brate|error|\berr\b|sigma|\bstd|stamp|\bdate",
    "survivors": r"surviv|undecayed|\b(not?|non) ?(decay|bubble)",
    "time": r"time|hold|wait|duration|delay|^t\b",
    "decays": r"decay|bubble|^k$",
    "shots": r"shot|\bruns|trial|repetition|repeat|total|^n$",
}
"""A column is of the first kind that its heading matches. One of the kind "" holds no counts."""
_MILLISECONDS = {
    r"(?:m|milli)s(?:ec(?:ond)?s?)?": 1.0,
    r"(?:u|mu ?|micro)s(?:ec(?:ond)?s?)?": 1e-3,
    r"s(?:ec(?:ond)?s?)?": 1e3,
    r"min(?:ute)?s?": 6e4,
    r"(?:xi|ξ) c|code units": None,
}
_UNIT = "|".join(_MILLISECONDS)
_FILLERS = rf"\b(?:{_NAMES['time']}|holding|waiting|times|evolution|total|in|units|of|t)\b"


def read_shots(path: Path, units: Units | None) -> Shots:
    """Read the table, and add up the rows that have the same hold time."""
    lines = split_lines(read_text(path, _LONGEST_FILE, _FORM))
    names, unit, rows = _layout(path, lines)
    counted = "decays" if "decays" in names else "survivors"
    counts: dict[float, list[float]] = defaultdict(lambda: [0, 0])
    numbers, bare = [], False
    for row in rows:
        where, cells = f"{path}, line {row.number}", dict(zip(names, row.cells, strict=False))
        number, own_unit = _split_unit(cells.get("time", ""))
        numbers.append(Line(row.number, [number, cells.get("shots", ""), cells.get(counted, "")]))
        time, shots, count = (math.nan if n is None else n for n in map(_read, numbers[-1].cells))
        if any(row.cells[len(names) :]) or not math.isfinite(time + shots + count):
            raise InputError(
                f"{where}: expected a hold time, shots and {counted} in {len(names)} columns, but "
                f"found {row.cells!a:.80}. Write no thousands separator, and start a remark with #."
            )
        if any(re.search(r"[.,]\d{3}$", cell) for cell in numbers[-1].cells[1:]):
            raise InputError(f"{where}: write each count with no decimals or thousands separator.")
        if time < 0 or shots % 1 or count % 1 or not 0 <= count <= shots <= 1e9:
            raise InputError(
                f"{where}: found {count:g} {counted} in {shots:g} shots at the time {time:g}. Give "
                f"a time from 0 and whole counts, with no more {counted} than shots."
            )
        bare |= not (own_unit or unit)
        if shots:
            total = counts[rounded(time * _size(where, own_unit or unit, units))]
            total[0] += shots
            total[1] += count if counted == "decays" else shots - count
    refuse_ambiguous_numbers(str(path), numbers)
    if not 0 < len(counts) <= _MOST_TIMES:
        raise InputError(f"{path} has {len(counts)} hold times. Give it 1 to {_MOST_TIMES}.")
    if bare and units:
        warn(f'{path} names no unit, so its times are in xi/c. For ms, head them "hold time (ms)".')
    times = sorted(counts)
    return Shots(np.array(times), *np.array([counts[time] for time in times], int).T)


def _layout(path: Path, lines: list[Line]) -> tuple[list[str], str, list[Line]]:
    """Return the kind of each column, the unit of the times if they have one, and the rows."""
    for place, line in enumerate(lines):
        if sum(read_number(cell) is not None for cell in line.cells) > 1:
            break
        labels = [_words(label) for label in _labels(line)]
        names = [next((k for k, v in _NAMES.items() if re.search(v, w)), "") for w in labels]
        if {"time", "shots"} < set(names) and {"decays", "survivors"} & set(names):
            if twice := [name for name in _NAMES if name and names.count(name) > 1]:
                raise InputError(f"{path}, line {line.number}: keep one column of {twice[0]}.")
            rows = [row for row in lines[place + 1 :] if any(row.cells) and row.text != line.text]
            unit = " ".join(re.sub(_FILLERS, "", labels[names.index("time")]).split())
            below = rows[0].cells[names.index("time") :] if rows else []
            if below and re.fullmatch(_UNIT, _words(below[0])):
                unit, rows = _words(below[0]), rows[1:]
            return names, unit or _unit_in_remarks(lines[: place + 1]), rows
    rows = [line for line in lines if any(line.cells)]
    if not rows or len(rows[0].cells) != 3 or read_number(rows[0].cells[1]) is None:
        raise InputError(f"{path} has no heading that names its time, shots and decays. {_FORM}")
    return ["time", "shots", "decays"], _unit_in_remarks(lines), rows


def _labels(line: Line) -> list[str]:
    """Return the cells of a possible heading, which may be a comment or hold a # for "number"."""
    text = re.sub(r"^\s*#\s*", "", line.text)
    if not re.search(r"[,;|\t]", text):  # Among spaces, a unit must stay with its name.
        text = re.sub(r"(?i) +(?=[(\[/]|time\b)", "_", text)
    return split_cells(text)


def _unit_in_remarks(lines: list[Line]) -> str:
    remark = rf"\b(?:times?|t|units?) (?:are |is )?(?:in )?({_UNIT})\b"
    found = (re.search(remark, _words(line.text[:1000])) for line in lines)
    return next((match[1] for match in found if match), "")


def _words(text: str) -> str:
    """Return the words in lower case, with µ as u, whether spaces, marks or capitals part them."""
    text = re.sub(r"[μ\udcb5\udce6]", "u", unicodedata.normalize("NFKC", text))
    return " ".join(re.findall(r"[^\W_]+|%", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower()))


def _split_unit(cell: str) -> tuple[str, str]:
    end = max(map(cell.rfind, "0123456789")) + 1
    return cell[:end], _words(cell[end:])


def _read(cell: str) -> float | None:
    """Read a number that has no unit."""
    return read_number(cell) if re.search(r"[\d.]$", cell) else None


def _size(where: str, unit: str, units: Units | None) -> float:
    """Return the unit of time in ξ/c."""
    sizes = [size for pattern, size in _MILLISECONDS.items() if re.fullmatch(pattern, unit)]
    if unit and not sizes:
        raise InputError(f"{where}: {unit!a:.40} is no unit of hold times. Use s, ms, us or xi/c.")
    if not unit or sizes[0] is None:
        return 1.0
    if not units:
        raise InputError(
            f"{where}: the hold times are in {unit}, but the results have no [laboratory] to "
            'convert them. Run the study with one, or give code units, under "time (xi/c)".'
        )
    return sizes[0] / units.milliseconds
