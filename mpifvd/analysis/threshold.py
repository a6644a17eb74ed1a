"""The level of the order parameter above which a trajectory has decayed.

Jenkins et al. take the lowest level that no more than a small fraction of the trajectories cross
downward in any one timestep. Here the timestep is a physical time, and the search runs from a
floor, clear of the false vacuum's own fluctuations, to a ceiling, clear of the true vacuum's.
The constants are for a false vacuum at −1, and shrink with one that is `resting` nearer to 0.
"""

from dataclasses import dataclass

import numpy as np

from mpifvd.analysis.traces import Summary
from mpifvd.arrays import Array, Reals

LEVELS = np.arange(-500, 1) / 500
CEILING = -0.3
"""Strong noise leaves a decayed field so hot that it dips below −0.2."""

_LEAST_RISE = 0.1
"""A trace must rise by this much, which means that a twentieth of the volume has turned over."""
_CALMEST = 0.2
"""This share of the trajectories is taken to have no bubble in its first half oscillation."""
_HEADROOM = 0.15
"""Fluctuations overshoot a level by about this share of its height above −1. A `stop_above` that
is nearer than that ends some of them before they can cross the level downward."""


@dataclass(frozen=True)
class Threshold:
    level: float
    clear: bool
    """If this is false, fluctuations reach the ceiling, which is then the level."""
    capped: bool
    """Whether `stop_above` is so near that a later stop may give a higher level."""


def downward_crossings(traces: Reals, window: int) -> Array:
    """Count the trajectories that cross each of `LEVELS` downward, with a row for each window.

    Windows are `window` sample intervals long and lie end to end, until all traces have ended.
    """
    counts = []
    for start in range(0, traces.shape[1] - 1, window):
        part = traces[~np.isnan(traces[:, start]), start : start + window + 1]
        if not len(part):
            break
        part = np.where(np.isnan(part), np.inf, part)
        # A level is crossed if it lies below the highest value so far and not below the lowest
        # to come. Both bounds only rise, so clipping each range at the one before leaves ranges
        # that do not overlap, and a trajectory counts once.
        high = np.maximum.accumulate(part[:, :-1], axis=1)
        low = np.minimum.accumulate(part[:, :0:-1], axis=1)[:, ::-1]
        low[:, 1:] = np.maximum(low[:, 1:], high[:, :-1])
        crossed = low < high
        opened, closed = (
            np.bincount(np.searchsorted(LEVELS, edge[crossed]), minlength=len(LEVELS) + 1)
            for edge in (low, high)
        )
        counts.append(np.cumsum(opened - closed, dtype=np.int32)[:-1])
    return np.array(counts, np.int32).reshape(-1, len(LEVELS))


def fluctuations(traces: Reals, window: int, swing: int) -> Summary:
    """Keep each trace's start and the top of its first swing, and count the downward crossings.

    A window of crossings lasts `window` samples, and half an oscillation `swing`.
    """
    first_swing = np.nanmax(traces[:, : swing + 1], axis=1)
    return Summary((traces[:, 0].copy(), first_swing), downward_crossings(traces, window))


def threshold_floor(found: Summary, resting: float = -1.0) -> float:
    """Return the least level that could mean decay, given the traces' `fluctuations`.

    A state that is not the vacuum rises at once, to the top of its first swing, and crosses
    nothing downward on the way. The calmest trajectories show how far it gets without a bubble.
    """
    start, first_swing = found.columns
    least = max(float(np.mean(start)), resting) - _LEAST_RISE * resting
    return max(least, float(np.quantile(first_swing, _CALMEST)))


def adaptive_threshold(
    found: Summary, fraction: float, stop_above: float, resting: float = -1.0
) -> Threshold:
    """Find the lowest level above the floor that no more than `fraction` cross downward.

    In a small ensemble that allows no crossing at all, which errs on the high, safe side.
    `found` holds the traces' `fluctuations`.
    """
    highest = -CEILING * resting
    ceiling = min(highest, stop_above)
    quiet = found.counts.max(axis=0, initial=0) <= fraction * len(found.columns[0]) * (1 + 1e-12)
    free = LEVELS[quiet & (threshold_floor(found, resting) <= LEVELS)]
    if len(free) and free[0] <= ceiling:
        level = float(free[0])
        return Threshold(level, True, capped=stop_above - level < _HEADROOM * (level - resting))
    return Threshold(ceiling, clear=False, capped=stop_above < highest)
