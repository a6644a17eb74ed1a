"""The other ranks' part in the final analysis: they read the traces, and rank 0 gathers counts."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Self

from mpifvd.analysis.traces import Summary
from mpifvd.ranks.messages import RETIRE
from mpifvd.ranks.world import World
from mpifvd.store.shares import Share


def assist(world: World) -> None:
    """Answer the shares that rank 0 sends, until it retires this rank."""
    while (share := world.receive()) != RETIRE:
        world.send(share.answer(), 0)
        world.flush()


class Assistants:
    """Rank 0's side of `assist`. The ranks are retired at the end of a `with` block."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._owing: deque[int] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        deque(self._answers(), maxlen=0)  # After an error, some may still be waiting to send.
        for rank in range(1, self._world.size):
            self._world.send(RETIRE, rank)

    def delegate(self, shares: Sequence[Share]) -> Iterator[Summary | None]:
        """Send one share to each rank from 1 on, and return the answers in that order."""
        for rank, share in enumerate(shares, 1):
            self._world.send(share, rank)
            self._owing.append(rank)
        self._world.flush()
        return self._answers()

    def _answers(self) -> Iterator[Summary | None]:
        while self._owing:
            yield self._world.receive(self._owing.popleft())
