"""The one kind of work that a rank is given."""

from collections.abc import Callable
from typing import Protocol

from mpifvd.arrays import Array
from mpifvd.simulation.outputs import Piece


class Job(Protocol):
    """Work that advances in slices and yields a row of each output.

    Its rows are a pure function of its setup and index, however it is sliced, paused or moved.
    """

    @property
    def finished(self) -> bool: ...

    @property
    def went_bad(self) -> bool:
        """Whether a field went to NaN."""

    @property
    def ready(self) -> bool:
        """Whether it is time to `take_pieces`, because it has finished or holds too many."""

    def advance(self, cycles: int, overdue: Callable[[], bool] = ...) -> None:
        """Do about so many cycles of work, or fewer if the job becomes `ready` or `overdue`."""

    def take_pieces(self) -> list[Piece]:
        """What is to be written since the last call."""

    def save(self) -> dict[str, Array]:
        """The state from which to go on, once the pieces have been taken and written."""
