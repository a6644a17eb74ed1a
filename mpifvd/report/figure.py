"""A figure with what the page says of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure


@dataclass(frozen=True)
class ReportFigure:
    name: str
    """Lower-case words and hyphens, for the names of the figure's files."""
    title: str
    caption: str
    """How to read the figure, in plain text."""
    figure: Figure
    table: Mapping[str, Sequence[Any]] | None = None
    """Measured values to show under the figure, by column."""
    animation: bytes | None = None
    """A GIF."""
