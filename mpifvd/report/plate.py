"""What every figure is made from, and what it gives the page.

A figure module has `plates(data: Analysed) -> Iterator[Plate]`, which yields nothing if the
result lacks the data.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from mpifvd.analysis.ensemble import EnsembleAnalysis
from mpifvd.analysis.table import RateTable
from mpifvd.store.reader import Result


@dataclass(frozen=True)
class Analysed:
    """An open result, with the analysis of each of its ensembles."""

    result: Result
    analyses: Sequence[EnsembleAnalysis]

    @property
    def table(self) -> RateTable:
        return RateTable([analysis.rate for analysis in self.analyses])


@dataclass(frozen=True)
class Plate:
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
