"""Lifetimes, some of them cut short, and their survival curve, median and rate in time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mpifvd.arrays import Array, Reals


@dataclass(frozen=True)
class Lifetimes:
    """Each trajectory's decay time or, if it is censored, the last time that it is known alive."""

    end: Reals
    decayed: Array
    """This is false for a censored trajectory."""

    @classmethod
    def watched_until(cls, decay_time: Reals, limit: Reals | float) -> Self:
        """Censor each decay time at its limit, which must not depend on that decay time."""
        return cls(np.minimum(decay_time, limit), decay_time <= limit)

    def __len__(self) -> int:
        return len(self.end)


@dataclass(frozen=True)
class LifeTable:
    """Lifetimes sorted into classes of the same end and fate, in order of time."""

    start: Array
    """The first sample at which each class is gone, and then the number of samples."""
    decayed: Array
    counts: Array
    class_of: Array
    """Each trajectory's class."""

    @classmethod
    def of(cls, lifetimes: Lifetimes, time: Reals) -> Self:
        """Sort lifetimes, which must end at the given sample times."""
        # A censored trajectory is at risk at its last sample, and gone before the next one.
        order = 2 * np.searchsorted(time, lifetimes.end) + np.where(lifetimes.decayed, 1, 2)
        sizes = np.bincount(order)  # Unlike a sort, this stays cheap for millions of lifetimes.
        class_of, order = np.cumsum(sizes > 0)[order] - 1, np.flatnonzero(sizes)
        return cls(np.append(order // 2, len(time)), order % 2 == 1, sizes[order], class_of)

    def survival(self, counts: Array) -> Reals:
        """Return Kaplan and Meier's survival after each class, for each row of sizes in `counts`.

        A censored trajectory hands its weight on to those that are still watched. When there are
        none, the survival is unknown, and NaN.
        """
        total = counts.sum(axis=-1, keepdims=True)
        left = total - np.cumsum(counts, axis=-1)
        with np.errstate(invalid="ignore", divide="ignore"):
            gain = np.where(self.decayed | (counts == 0), 1.0, (left + counts) / left)
            return np.asarray(left * np.cumprod(gain, axis=-1) / total)


def survival_curve(lifetimes: Lifetimes, time: Reals) -> Reals:
    """Return the chance of not having decayed by each time. It is NaN once none is watched."""
    if not len(lifetimes):
        return np.full(len(time), np.nan)
    table = LifeTable.of(lifetimes, time)
    return np.repeat(np.append(1.0, table.survival(table.counts)), np.diff(table.start, prepend=0))


def time_to_fall(survival: Reals, time: Reals, level: float) -> float | None:
    """Return the first time at which the survival is at most `level`, if there is one."""
    below = np.flatnonzero(survival <= level)
    return float(time[below[0]]) if len(below) else None


@dataclass(frozen=True)
class Hazard:
    """The decay rate against time, Γ(t), as decays over the time spent at risk in each time bin.

    Attributes:
        edges: The ends of the bins, in ξ/c. There is one more than there are bins.
        decays: The number of decays in each bin.
        exposure: The time that all trajectories together spent undecayed in each bin, in ξ/c.
    """

    edges: Reals
    decays: Array
    exposure: Reals

    @property
    def rate(self) -> Reals:
        """The rate in each bin, in c/ξ."""
        return np.asarray(self.decays / self.exposure)

    @property
    def error(self) -> Reals:
        """The one-sigma counting error of each rate, in c/ξ."""
        return np.asarray(np.sqrt(self.decays) / self.exposure)


def hazard(lifetimes: Lifetimes, start: float, end: float, bins: int) -> Hazard:
    """Measure Γ(t) from `start` to `end`, in up to `bins` bins that hold equally many decays."""
    later = lifetimes.end > start
    ends = lifetimes.end[later]
    decays = np.sort(ends[lifetimes.decayed[later] & (ends <= end)])
    inner = decays[np.arange(1, bins if len(decays) >= bins else 1) * len(decays) // bins - 1]
    edges = np.unique([start, *inner, min(end, ends.max(initial=start))])
    at_risk = [np.sum(np.minimum(ends, edge) - start) for edge in edges]
    return Hazard(edges, np.diff(np.searchsorted(decays, edges, side="right")), np.diff(at_risk))
