"""The list of trajectories still to run."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpifvd.arrays import Array
from mpifvd.study.plan import Plan


def pending_tasks(plan: Plan, done: Sequence[Array]) -> Iterator[tuple[int, int]]:
    """Yield each `Task` as a plain pair: every ensemble's first, then every second, and so on.

    All ensembles then grow together, so an unfinished study has a rate for each and the pace so
    far predicts the rest. Within a round the long lives, at high n̄, start first.
    """
    order = sorted(range(len(done)), key=lambda index: -plan.cases[index].nbar)
    for start in range(0, plan.jobs, 1024):
        block = np.array([done[index][start : start + 1024] for index in order])
        trajectories, places = np.nonzero(~block.T)
        yield from zip(
            np.take(order, places).tolist(), (start + trajectories).tolist(), strict=True
        )
