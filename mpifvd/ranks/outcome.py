"""What a run returns."""

from dataclasses import dataclass
from pathlib import Path

from mpifvd.analysis.table import RateTable


@dataclass(frozen=True)
class Outcome:
    """How a run ended. It serves wherever its result file's path does.

    Attributes:
        path: The result file.
        rates: The rate table, or None if the run stopped early. Calling `run` again goes on.
        remaining: The number of trajectories still to run.
    """

    path: Path
    rates: RateTable | None
    remaining: int

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def finished(self) -> bool:
        """Whether the study has been run to its end and analysed."""
        return self.rates is not None
