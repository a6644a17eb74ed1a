"""One figure of the report, for a user to restyle."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from matplotlib.figure import Figure

from mpifvd.errors import InputError
from mpifvd.parameters.paths import PathName
from mpifvd.report.contents import Section, sections
from mpifvd.report.figure import ReportFigure
from mpifvd.results.analyse import open_results


def plot(
    path: PathName | Iterable[PathName],
    name: str | None = None,
    *,
    measured: PathName | None = None,
) -> Figure:
    """Draw one figure of the report, and write nothing.

    Args:
        path: One result file or several, which are only read and may be unfinished.
        name: The figure's name in the report's figures/, such as "rates" or "vacuum-survival".
            With one file, "survival" will do.
        measured: A CSV of an experiment's hold times, shots and decays, as for `compare_shots`.

    Returns:
        A Matplotlib figure, which a notebook shows. Restyle its `axes`, and keep it with `savefig`.

    Raises:
        InputError: A file cannot be read, or there is no such figure. The message then lists those
            that there are.
    """
    with open_results(path) as results:
        parts = sections(results, measured)
        namings = [parts]
        if len(results) == 1:
            namings.insert(0, [replace(part, file=None) for part in parts])
        for naming in namings if isinstance(name, str) else []:
            for drawn in _figures(naming, name):
                if drawn.name == name:
                    return drawn.figure
        offered = ", ".join(drawn.name for drawn in _figures(namings[0], None))
    fault = "name a figure" if name is None else f"there is no figure {name!r} of these results"
    raise InputError(f"{fault}. Choose from {offered}.")


def _figures(parts: Iterable[Section], wanted: str | None) -> Iterator[ReportFigure]:
    taken: set[str] = set()
    for part in parts:
        yield from part.figures(taken, wanted)
