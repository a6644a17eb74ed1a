"""What a trace of ⟨cos⟩ says of its trajectory: when it decayed, ended or went bad."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from mpifvd.arrays import Array, Reals


class Summary(NamedTuple):
    """What the analysis keeps of some traces. Those of a large ensemble never meet in memory."""

    columns: tuple[Array, ...]
    """Each of these has an entry for every trace."""
    counts: Array = np.zeros((0, 1), np.int32)
    """These add up from piece to piece. Rows that are missing at the end count as zero."""

    @classmethod
    def joined(cls, pieces: Iterable[Self]) -> Self:
        """Summarise all the traces of these pieces, of which there is at least one."""
        columns, counts = [], cls(()).counts
        for piece in pieces:
            columns.append(piece.columns)
            fewer, counts = sorted((counts, piece.counts.copy()), key=len)
            if len(fewer):
                counts[: len(fewer)] += fewer
        return cls(tuple(map(np.concatenate, zip(*columns, strict=True))), counts)


Question: TypeAlias = Callable[[Reals], Summary]
"""A function of traces, shaped (traces, samples). It may be sent to another rank."""


@dataclass(frozen=True)
class Traces:
    """One ensemble of one result file, as the analysis takes it."""

    values: Reals | Callable[[Question, Array], Summary]
    """⟨cos⟩ of the finished trajectories, shaped (finished, samples). NaN follows an early stop.

    For traces that stay on disk, this puts a question to the trajectories of the given indices.
    """
    time: Reals
    done: Array
    """Whether each planned trajectory is finished."""
    noise: str = ""
    """A name for the random numbers. Where it agrees, trajectory i has the same draws."""
    shared: bool = False
    """Whether ensembles of other settings have the same noise."""
    with_snapshots: int = 0
    """How many of the first trajectories keep snapshots."""

    def summarise(self, question: Question, keep: Array | slice = slice(None)) -> Summary:
        """Put a question to the finished trajectories, or to those of them that `keep` marks."""
        if callable(self.values):
            return self.values(question, np.flatnonzero(self.done)[keep])
        return question(self.values[keep])


def endings(traces: Reals, time: Reals, stop_above: float, level: float) -> Summary:
    """Find when each trace ends, whether it went bad, and whether it ever passed the level."""
    passed = np.isfinite(first_passage(traces, time, level))
    return Summary((last_time(traces, time), went_bad(traces, stop_above), passed))


def passages(traces: Reals, time: Reals, level: float) -> Summary:
    return Summary((first_passage(traces, time, level),))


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
