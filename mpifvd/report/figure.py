"""A figure with what the page says of it."""

from collections.abc import Callable
from contextvars import copy_context
from functools import cached_property

from matplotlib.figure import Figure

from mpifvd.report.cells import Rows, by_column
from mpifvd.report.laboratory_units import convert
from mpifvd.report.style import shorten_log_ticks


class ReportFigure:
    """It is given code units, and holds the figure and the table in the units that are in use.

    Args:
        name: The figure's files take this name, which is made of lower-case words and hyphens.
        caption: This plain text says how to read the figure.
        rows: These stand under the figure, as its `table`.
        film: This makes the bytes of a GIF that goes with the figure, if they are asked for.
    """

    def __init__(
        self,
        name: str,
        title: str,
        caption: str,
        figure: Figure,
        rows: Rows = (),
        film: Callable[[], bytes | None] = lambda: None,
    ) -> None:
        convert(figure)
        shorten_log_ticks(figure)
        self.name, self.title, self.caption, self.figure = name, title, caption, figure
        self.table, self._film, self._context = by_column(rows), film, copy_context()

    @cached_property
    def animation(self) -> bytes | None:
        return self._context.run(self._film)
