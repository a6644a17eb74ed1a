"""Averages over the trajectories that are still in the false vacuum."""

from dataclasses import dataclass

import numpy as np

from mpifvd.arrays import Array, Reals


def undecayed(decay_time: Reals, time: Reals, margin: float = 0.0) -> Array:
    """Say whether each trajectory, at each time, has more than `margin` still to live.

    A bubble grows for a while before ⟨cos⟩ passes the threshold, which the margin allows for.
    The initial state always counts: leaving out those about to decay would bias the sample. A
    decay time of NaN never counts.
    """
    alive = time[None, :] + margin < decay_time[:, None]
    return np.asarray(alive | ((time == 0)[None, :] & ~np.isnan(decay_time)[:, None]))


@dataclass(frozen=True)
class Average:
    """A mean over trajectories.

    Attributes:
        mean: The mean, which is NaN where no trajectory counts.
        error: Its standard error, which is NaN where fewer than two count.
        count: The number of trajectories that count.
    """

    mean: Reals
    error: Reals
    count: Array


def masked_average(values: Reals, counts: Array) -> Average:
    """Average the finite values along the first axis. `counts` marks them by their leading axes."""
    use = counts.reshape(counts.shape + (1,) * (values.ndim - counts.ndim)) & np.isfinite(values)
    count = use.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.where(use, values, 0).sum(axis=0, dtype=float) / count
        squares = np.sum(np.where(use, values - mean, 0) ** 2, axis=0)
        error = np.sqrt(squares / (count * (count - 1.0)))
    return Average(mean, error, count)
