"""How far a study has come."""

from dataclasses import dataclass

from mpifvd.analysis.table import RateTable
from mpifvd.parameters.paths import PathName
from mpifvd.parameters.schema import job_setting
from mpifvd.results.analyse import analyse_results
from mpifvd.store.lock import is_being_written
from mpifvd.store.reader import open_result


@dataclass(frozen=True)
class Status:
    """The state of a result file.

    Attributes:
        done: The number of finished trajectories in each ensemble.
        planned: The number that each ensemble is to have.
        running: Whether a run is writing the file now.
        rates: The rates from what is finished so far.
        jobs: What is counted: "trajectories", or with [rare] "repeats".
    """

    done: list[int]
    planned: int
    running: bool
    rates: RateTable
    jobs: str = "trajectories"

    @property
    def finished(self) -> bool:
        """Whether every planned trajectory is done."""
        return min(self.done) == self.planned


def status(path: PathName) -> Status:
    """Find how far a study has come. It is safe to call while a run writes the file.

    Args:
        path: The result file.

    Returns:
        Its progress, and the rates so far.

    Raises:
        InputError: The file cannot be read as a result.
    """
    with open_result(path) as result:
        return Status(
            [int(ensemble.done.sum()) for ensemble in result.ensembles],
            len(result.ensembles[0].done),
            is_being_written(result.path),
            analyse_results([result]),
            job_setting(result.parameters).key,
        )
