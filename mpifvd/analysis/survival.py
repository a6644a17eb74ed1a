"""From traces of ⟨cos⟩ to decay times, survival, and the rate as a function of time."""

from dataclasses import dataclass

import numpy as np

from mpifvd.arrays import Array, Reals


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


def survival_curve(decay_time: Reals, time: Reals) -> Reals:
    """The fraction not yet decayed at each time, of those whose decay time is not NaN."""
    known = np.sort(decay_time[~np.isnan(decay_time)])
    if not len(known):
        return np.full(len(time), np.nan)
    return (len(known) - np.searchsorted(known, time, side="right")) / len(known)


@dataclass(frozen=True)
class Hazard:
    """The decay rate in each of a row of time bins: decays over the time spent at risk."""

    edges: Reals
    decays: Array
    exposure: Reals

    @property
    def rate(self) -> Reals:
        return np.asarray(self.decays / self.exposure)

    @property
    def error(self) -> Reals:
        return np.asarray(np.sqrt(self.decays) / self.exposure)


def hazard(decay_time: Reals, start: float, end: float, bins: int) -> Hazard:
    """Γ(t) from `start` to `end`, in up to `bins` bins that hold equally many decays."""
    alive = decay_time[decay_time > start]
    decays = np.sort(alive[alive <= end])
    inner = decays[np.arange(1, bins if len(decays) >= bins else 1) * len(decays) // bins - 1]
    last = end if len(decays) < len(alive) or not len(decays) else decays[-1]
    edges = np.unique([start, *inner, last])
    at_risk = [np.sum(np.minimum(alive, edge) - start) for edge in edges]
    return Hazard(edges, np.diff(np.searchsorted(decays, edges, side="right")), np.diff(at_risk))
