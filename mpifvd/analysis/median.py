"""The median and its error, of plain values and of lifetimes that may be censored.

Of N values, the share below the true median is binomial, with a standard deviation of 1/(2√N).
The quantiles at that distance from ½ are therefore one sigma below and above the median.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpifvd.analysis.measured import Measured
from mpifvd.analysis.survival import LifeTable, time_to_fall
from mpifvd.arrays import Array, Reals


class Median(NamedTuple):
    """A median, and the ends of its one-sigma interval. Each is NaN if it is not known."""

    value: float
    low: float
    high: float


def _median(quantile_beyond_half: Callable[[float], float | None], count: int) -> Median:
    sigma = 0.5 / math.sqrt(max(count, 1))
    found = (quantile_beyond_half(offset) for offset in (0.0, -sigma, sigma))
    return Median(*(math.nan if value is None else value for value in found))


def median_with_error(values: Reals) -> Measured:
    """Return the median of the finite values, with half its one-sigma interval as the error."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return Measured(math.nan, math.nan)
    ordered = np.sort(values)
    median = _median(lambda offset: float(np.quantile(ordered, [0.5 + offset])[0]), len(values))
    return Measured(median.value, (median.high - median.low) / 2)


def median_lifetime(survival: Reals, time: Reals, count: int) -> Median:
    """Return the first time at which the survival of `count` trajectories is at most ½."""
    return _median(lambda offset: time_to_fall(survival, time, 0.5 - offset), count)


def interpolated_medians(table: LifeTable, counts: Array) -> Reals:
    """Return the median lifetime, in samples, for each row of class sizes in `counts`.

    Decays are spread evenly over the interval before their sample, so that a paired comparison
    can resolve a shift of less than one sample.
    """
    survival = np.column_stack([np.ones(len(counts)), table.survival(counts)])
    rows, middle = np.arange(len(counts)), np.argmax(survival[:, 1:] <= 0.5, axis=1)
    before, after = survival[rows, middle], survival[rows, middle + 1]
    with np.errstate(invalid="ignore", divide="ignore"):
        median = table.start[middle] - (0.5 - after) / (before - after)
    return np.where(after <= 0.5, median, np.nan)
