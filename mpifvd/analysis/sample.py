"""A fair sample of trajectories, from files that may be unfinished or may repeat each other.

Short lives finish first, so the finished trajectories of an unfinished file decay too fast. But
trajectories start in order of their index, at much the same speed. So each has had at least the
time that any later one needed to finish: its *allowance*. That does not depend on its own life,
which makes it a fair time at which to censor it, whether it has finished or not. Batches do not
start in order, so a run holds back their flags until this is true of them too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from mpifvd.analysis.survival import Lifetimes
from mpifvd.analysis.threshold import CEILING
from mpifvd.analysis.traces import Question, Summary, Traces, endings, passages
from mpifvd.arrays import Array, Reals

_GROWTH_QUANTILE = 0.95
"""A trajectory in flight may have passed the threshold, and not yet `stop_above`. It counts as
undecayed only up to its allowance less this quantile of the time between the two."""


@dataclass(frozen=True)
class Draws:
    """Which random numbers each trajectory of a sample was drawn from."""

    names: tuple[str, ...]
    """The distinct values of `Traces.noise`."""
    noise: Array
    """Each trajectory's place in `names`."""
    index: Array
    """Each trajectory's index in its ensemble."""
    shared: bool
    """Whether ensembles of other settings have some of the same."""


@dataclass(frozen=True)
class Sample:
    """The trajectories that a rate rests on. No draw is among them twice, and none went bad."""

    parts: Sequence[Traces]
    kept: Array
    """Whether each finished trajectory of the parts is in the sample."""
    bad: Array
    """Whether each finished trajectory of the parts went bad."""
    last_time: Reals
    """Each finished trajectory of the sample was evolved for this long."""
    reached_ceiling: Array
    """Whether each of those passed `CEILING`, or `stop_above` if that is lower."""
    time: Reals
    finished: Array
    allowance: Reals
    certain: Array
    """Whether each trajectory was sure to be finished, however long it lived."""
    draws: Draws
    planned: int
    done: int
    failed: int

    @classmethod
    def of(cls, parts: Sequence[Traces], stop_above: float) -> Self:
        """Pool the parts. Where several hold one draw, take the copy with the longest allowance."""
        time = max((part.time for part in parts), key=len)
        noises = tuple(sorted({part.noise for part in parts}))
        sizes = [len(part.done) for part in parts]
        noise = np.repeat([noises.index(part.noise) for part in parts], sizes)
        index = np.concatenate([np.arange(size) for size in sizes])
        done = np.concatenate([part.done for part in parts])
        ending = partial(endings, time=time, stop_above=stop_above, level=min(CEILING, stop_above))
        ends = [part.summarise(ending) for part in parts]
        last, went_bad, reached = Summary.joined(ends).columns
        allowance = np.concatenate(
            [_allowance(p, end.columns[0], stop_above) for p, end in zip(parts, ends, strict=True)]
        )
        certain = np.repeat([part.done.all() or math.isinf(stop_above) for part in parts], sizes)
        bad = np.zeros(len(done), bool)
        bad[done] = went_bad

        distinct = np.ones(len(done), bool)
        if len(noises) < len(parts):
            order = np.lexsort((~done, ~certain, -allowance, index, noise))
            distinct[order] = (np.diff(index[order], prepend=-1) != 0) | (
                np.diff(noise[order], prepend=-1) != 0
            )
        used = distinct & ~bad & (done | (allowance > 0))
        kept = used[done]
        return cls(
            parts,
            kept,
            went_bad,
            last[kept],
            reached[kept],
            time,
            done[used],
            allowance[used],
            certain[used],
            Draws(noises, noise[used], index[used], any(part.shared for part in parts)),
            planned=int(distinct.sum()),
            done=int(np.sum(distinct & done)),
            failed=int(np.sum(distinct & bad)),
        )

    def summarise(self, question: Question) -> Summary:
        """Put a question to the finished trajectories of the sample."""
        keeps = np.split(
            self.kept, np.cumsum([part.done.sum() for part in self.parts[:-1]], dtype=int)
        )
        return Summary.joined(
            part.summarise(question, keep) for part, keep in zip(self.parts, keeps, strict=True)
        )

    def passages(self, level: float) -> Reals:
        """Return when each finished trajectory of the parts first passed a level of ⟨cos⟩."""
        question = partial(passages, time=self.time, level=level)
        return Summary.joined(part.summarise(question) for part in self.parts).columns[0]

    def lifetimes(self, passages: Reals) -> Lifetimes:
        """Censor each of the sample's `passages` at its trajectory's allowance."""
        passage = passages[self.kept]
        decay_time = np.full(len(self.finished), np.inf)
        decay_time[self.finished] = passage
        if self.certain.all():
            return Lifetimes.watched_until(decay_time, self.allowance)
        delays = (self.last_time - passage)[np.isfinite(passage)]
        delay = np.quantile(delays, _GROWTH_QUANTILE) if len(delays) else 0.0
        last = np.searchsorted(self.time, self.allowance - delay * ~self.certain, "right") - 1
        return Lifetimes.watched_until(decay_time, self.time[np.maximum(last, 0)])


def _allowance(part: Traces, last_time: Reals, stop_above: float) -> Reals:
    """How long each trajectory is known to have been given, whatever its own life."""
    if part.done.all() or math.isinf(stop_above):
        return np.where(part.done, part.time[-1], 0.0)
    needed = np.zeros(len(part.done))
    needed[part.done] = last_time
    # Trajectories that gain snapshots start again after the later ones have finished.
    queues = np.split(needed, [part.with_snapshots])
    return np.concatenate(
        [np.maximum.accumulate(np.append(queue, 0.0)[:0:-1])[::-1] for queue in queues]
    )
