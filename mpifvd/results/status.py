"""How far a study has come."""

import os
from dataclasses import dataclass

from mpifvd.analysis.table import RateTable
from mpifvd.results.analyse import analyse_results
from mpifvd.store.lock import is_being_written
from mpifvd.store.reader import open_result


@dataclass(frozen=True)
class Status:
    done: list[int]
    """Finished trajectories in each ensemble."""
    planned: int
    """Trajectories in each ensemble."""
    running: bool
    rates: RateTable

    @property
    def finished(self) -> bool:
        return min(self.done) == self.planned


def status(path: str | os.PathLike[str]) -> Status:
    """Progress and the rates so far. It is safe to call while a run writes the file."""
    with open_result(path) as result:
        return Status(
            [int(ensemble.done.sum()) for ensemble in result.ensembles],
            result.parameters.ensemble.trajectories,
            is_being_written(result.path),
            analyse_results([result]),
        )
