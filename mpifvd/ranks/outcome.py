"""What a run returns."""

from dataclasses import dataclass
from pathlib import Path

from mpifvd.analysis.table import RateTable


@dataclass(frozen=True)
class Outcome:
    path: Path
    rates: RateTable | None
    """None if the run stopped early. Calling `run` again goes on from there."""
    remaining: int
    """Trajectories still to run."""

    @property
    def finished(self) -> bool:
        return self.rates is not None
