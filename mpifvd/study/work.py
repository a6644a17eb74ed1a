"""The list of trajectories still to run."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpifvd.arrays import Array
from mpifvd.study.plan import Plan, Task


def pending_tasks(plan: Plan, done: Sequence[Array]) -> Iterator[Task]:
    """Every ensemble's first trajectory, then every second one, and so on.

    All ensembles then grow together, so an unfinished study has a rate for each and the pace so
    far predicts the rest. Within a round the long lives, at high n̄, start first.
    """
    order = sorted(range(len(done)), key=lambda index: -plan.cases[index].nbar)
    for start in range(0, plan.jobs, 1024):
        block = np.array([done[index][start : start + 1024] for index in order])
        for trajectory, place in np.argwhere(~block.T):
            yield Task(order[place], start + int(trajectory))
