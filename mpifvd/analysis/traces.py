"""What a trace of ⟨cos⟩ says of its trajectory: when it decayed, ended or went bad."""

from dataclasses import dataclass

import numpy as np

from mpifvd.arrays import Array, Reals


@dataclass(frozen=True)
class Traces:
    """One ensemble of one result file, as the analysis takes it."""

    values: Reals
    """⟨cos⟩ of the finished trajectories, shaped (finished, samples). NaN follows an early stop."""
    time: Reals
    done: Array
    """Whether each planned trajectory is finished."""
    noise: str = ""
    """A name for the random numbers. Where it agrees, trajectory i has the same draws."""
    shared: bool = False
    """Whether ensembles of other settings have the same noise."""
    with_snapshots: int = 0
    """How many of the first trajectories keep snapshots."""


def went_bad(traces: Reals, stop_above: float) -> Array:
    """Which traces break off before the end without having passed `stop_above`."""
    finite = np.isfinite(traces)
    first_gap = np.argmin(finite, axis=1)
    last = traces[np.arange(len(traces)), np.maximum(first_gap - 1, 0)].astype(float)
    return np.asarray(~finite.all(axis=1) & ~((first_gap > 0) & (last > stop_above)))


def first_passage(traces: Reals, time: Reals, level: float) -> Reals:
    """The time of each trace's first sample above `level`; inf if it has none."""
    # The largest number of the traces' precision that is not above the level.
    bound = traces.dtype.type(level)
    if float(bound) > level:
        bound = np.nextafter(bound, traces.dtype.type(-np.inf))
    above = traces > bound
    return np.where(above.any(axis=1), time[np.argmax(above, axis=1)], np.inf)


def last_time(traces: Reals, time: Reals) -> Reals:
    """The time of each trace's last sample, which is how long its trajectory was evolved."""
    return np.asarray(time[np.maximum(np.isfinite(traces).sum(axis=1) - 1, 0)])
