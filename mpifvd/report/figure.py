"""A figure with what the page says of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure


@dataclass(frozen=True)
class ReportFigure:
    name: str
    """The figure's files take this name, which is made of lower-case words and hyphens."""
    title: str
    caption: str
    """This plain text says how to read the figure."""
    figure: Figure
    table: Mapping[str, Sequence[Any]] | None = None
    """These columns of measured values stand under the figure."""
    animation: bytes | None = None
    """These are the bytes of a GIF that goes with the figure."""
