"""What rank 0 and a worker say to each other while jobs run.

Rank 0 sends each `Batch` of jobs. It may send a `Save`, a `STOP` if the run
is to end early, and last a `RETIRE`. The worker's `Report`s account for every job, as
finished or as returned.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from mpifvd.arrays import Array
from mpifvd.errors import ObservableError, StorageError
from mpifvd.store.rows import Row

STOP = "stop"
RETIRE = "retire"


class Batch(NamedTuple):
    """Jobs by their numbers, which rise from 0 in the order in which they are first handed out."""

    tasks: dict[int, tuple[int, int]]
    """Each is a `Task` as a plain pair, which costs rank 0 a tenth as much to send."""
    saved: dict[int, dict[str, Array]]


class Save(NamedTuple):
    """A request for the state of the job of this number, which then goes on."""

    number: int


Order: TypeAlias = Batch | Save | str


@dataclass
class Report:
    """What has happened on one rank since its last report. Jobs go by their numbers."""

    rank: int
    rows: list[Row] = field(default_factory=list)
    """This is empty if the rank has written them itself."""
    finished: list[int] = field(default_factory=list)
    returned: list[int] = field(default_factory=list)
    """The rank will not finish these jobs."""
    long: int | None = None
    """This job has outlasted a period, so the rank holds no other and will report its end."""
    saved: dict[int, dict[str, Array]] = field(default_factory=dict)
    capacity: int = 0
    """The rank expects to get through this many jobs in two periods."""
    went_bad: int = 0
    failure: ObservableError | StorageError | None = None
    stop_reason: str = ""
