"""A fair sample of trajectories, from files that may be unfinished or may repeat each other.

Short lives finish first, so the finished trajectories of an unfinished file decay too fast. But
trajectories start in order of their index, at much the same speed. So each has had at least the
time that any later one needed to finish: its *allowance*. That does not depend on its own life,
which makes it a fair time at which to censor it, whether it has finished or not.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mpifvd.analysis.survival import Lifetimes
from mpifvd.analysis.traces import Traces, first_passage, last_time, went_bad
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

    traces: Reals
    """The finished trajectories have their ⟨cos⟩ here, padded with NaN to the longest duration."""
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
        allowance = np.concatenate([_allowance(part, stop_above) for part in parts])
        certain = np.repeat([part.done.all() or math.isinf(stop_above) for part in parts], sizes)
        bad = np.zeros(len(done), bool)
        bad[done] = np.concatenate([went_bad(part.values, stop_above) for part in parts])

        order = np.lexsort((~done, ~certain, -allowance, index, noise))
        distinct = np.zeros(len(done), bool)
        distinct[order] = (np.diff(index[order], prepend=-1) != 0) | (
            np.diff(noise[order], prepend=-1) != 0
        )
        used = distinct & ~bad & (done | (allowance > 0))
        return cls(
            _stack([part.values for part in parts], used[done], len(time)),
            time,
            done[used],
            allowance[used],
            certain[used],
            Draws(noises, noise[used], index[used], any(part.shared for part in parts)),
            planned=int(distinct.sum()),
            done=int(np.sum(distinct & done)),
            failed=int(np.sum(distinct & bad)),
        )

    def lifetimes(self, level: float) -> Lifetimes:
        """Return each trajectory's first passage of a level of ⟨cos⟩, censored at its allowance."""
        passage = first_passage(self.traces, self.time, level)
        decay_time = np.full(len(self.finished), np.inf)
        decay_time[self.finished] = passage
        if self.certain.all():
            return Lifetimes.watched_until(decay_time, self.allowance)
        delays = (last_time(self.traces, self.time) - passage)[np.isfinite(passage)]
        delay = np.quantile(delays, _GROWTH_QUANTILE) if len(delays) else 0.0
        last = np.searchsorted(self.time, self.allowance - delay * ~self.certain, "right") - 1
        return Lifetimes.watched_until(decay_time, self.time[np.maximum(last, 0)])


def _allowance(part: Traces, stop_above: float) -> Reals:
    """How long each trajectory is known to have been given, whatever its own life."""
    if part.done.all() or math.isinf(stop_above):
        return np.where(part.done, part.time[-1], 0.0)
    needed = np.zeros(len(part.done))
    needed[part.done] = last_time(part.values, part.time)
    # Trajectories that gain snapshots start again after the later ones have finished.
    queues = np.split(needed, [part.with_snapshots])
    return np.concatenate(
        [np.maximum.accumulate(np.append(queue, 0.0)[:0:-1])[::-1] for queue in queues]
    )


def _stack(blocks: Sequence[Reals], keep: Array, samples: int) -> Reals:
    """The kept rows of all blocks, in one array of so many samples. A lone block is not copied."""
    if len(blocks) == 1 and keep.all():
        return blocks[0]
    stacked = np.full((keep.sum(), samples), np.nan, blocks[0].dtype)
    row = 0
    for block, kept in zip(blocks, np.split(keep, np.cumsum([*map(len, blocks)])), strict=False):
        stacked[row : row + kept.sum(), : block.shape[1]] = block[kept]
        row += kept.sum()
    return stacked
