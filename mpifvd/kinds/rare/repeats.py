"""The chance of a prompt decay from independent subset estimates, and whether to trust it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy.special import ndtr, stdtrit

from mpifvd.analysis.measured import Measured
from mpifvd.arrays import Reals
from mpifvd.findings import Amount, Finding

_FEWEST_REPEATS = 4
_WIDEST_SCATTER = 1.5
"""Past this standard deviation of ln P, a few repeats carry the mean, which is then a rough one."""
_LEAST_ACCEPTANCE = 0.1
_LEAST_STEP = 0.25
"""A chain has stalled if its step is below this over β, where e^(−β²/2) is its level's chance.

In a smooth Gaussian tail, 35% of moves are accepted at a step of about 1.5/β.
"""
_PROMPT_PERIODS = 2
"""A decay is prompt if it comes within so many periods 2π/m of the false vacuum."""


@dataclass(frozen=True)
class Repeats:
    """The finished repeats of a rare-event estimate, with a row for each.

    The arrays of two axes have a column for each level, and NaN after a repeat's last one.

    Attributes:
        probability: Each repeat's estimate, which is the product of its fractions.
        level: The levels of ⟨cos⟩. The last is the threshold.
        fraction: The share of the samples that passed each level.
        acceptance: The share of the moves that were accepted while drawing those samples. The
            first level's samples are independent draws, and have NaN.
        step: The size of the last of those moves, where 1 is a fresh draw.
        decay_time: When one decay of the last level passed the threshold, in ξ/c.
    """

    probability: Reals
    level: Reals
    fraction: Reals
    acceptance: Reals
    step: Reals
    decay_time: Reals

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Put the rows of several files together."""
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def __len__(self) -> int:
        return len(self.probability)

    @property
    def estimate(self) -> Measured:
        """The mean of the repeats, and an error of which twice covers the truth 19 times in 20.

        The repeats are about lognormal, so a few of them usually miss the high ones that carry the
        mean, and their standard error is too small. With v the variance of n values of ln P, the
        mean's logarithm has the variance v/n + v²/2(n − 1), by Cox's formula. The error is half the
        way to the upper bound that this gives at Student's two sigma, or else the standard error.
        """
        values, logs = self.probability, np.log(self.probability[self.probability > 0])
        if len(values) < 2:
            return Measured(float(values[0]) if len(values) else math.nan, math.nan)
        mean, error = np.mean(values), np.std(values, ddof=1) / math.sqrt(len(values))
        if (n := len(logs)) > 1:
            variance = np.var(logs, ddof=1)
            reach = stdtrit(n - 1, ndtr(2)) * math.sqrt(variance / n + variance**2 / (2 * n - 2))
            error = max(error, (math.exp(min(0, math.log(mean) + reach)) - mean) / 2)
        return Measured(float(mean), float(error))

    @property
    def chance(self) -> Reals:
        """The chance of passing each level, which is the product of the fractions so far."""
        return np.cumprod(self.fraction, axis=1)


@dataclass(frozen=True)
class Fluctuation:
    """The mean of the prompt decays, each moved so that its bubble is born at x = 0.

    Attributes:
        time: The times of the frames, in ξ/c.
        x: The positions on the line through the birthplace, in ξ.
        phase: The relative phase less the false vacuum's, in radians, shaped (time, x). Each
            bubble is given the positive sign. It is NaN if no decay showed a bubble.
    """

    time: Reals
    x: Reals
    phase: Reals


def doubts(repeats: Repeats, planned: int, period: float) -> Iterator[Finding]:
    """Yield the reasons not to trust an estimate. `period` is the false vacuum's, 2π/m."""
    if (count := len(repeats)) < planned:
        words = f"unfinished: {count} of {planned} repeats are done, and those run high"
        yield Finding("unfinished", words)
    elif count < _FEWEST_REPEATS:
        words = f"too few repeats ({count}) for a reliable error: raise rare.repeats"
        yield Finding("few-repeats", words)
    reached = repeats.probability > 0
    if not reached.all():
        yield Finding(
            "stopped-below",
            f"{np.sum(~reached)} of the repeats stopped below the threshold, and count as 0: lower "
            "nbar or analysis.threshold, or raise ensemble.trajectories",
        )
    if stuck := np.sum((repeats.acceptance < _LEAST_ACCEPTANCE).any(axis=1)):
        yield Finding(
            "chains-stuck",
            f"the chains stopped moving in {stuck} of the repeats, with under "
            f"{_LEAST_ACCEPTANCE:.0%} of moves accepted: raise ensemble.trajectories",
        )
    with np.errstate(divide="ignore"):
        beta = np.sqrt(-2 * np.log(repeats.chance[:, :-1]))
    stalled = (repeats.step[:, 1:] * beta < _LEAST_STEP).any(axis=1)
    late = float(np.median(repeats.decay_time[reached])) if reached.any() else 0.0
    if stalled.any():
        yield Finding(
            "long-horizon",
            f"horizon too long: the chains' step fell to {np.nanmin(repeats.step):.2g}, so they "
            "stopped moving, as they do once chaos sets in: lower evolution.duration",
        )
    elif late > _PROMPT_PERIODS * period:
        yield Finding(
            "long-horizon",
            *("horizon too long: these decays come near t = ", Amount(late, spec=".3g")),
            ", from a state that has warmed, and are not prompt: lower evolution.duration",
        )
    logs = np.log(repeats.probability[reached])
    if len(logs) > 1 and (scatter := np.std(logs, ddof=1)) > _WIDEST_SCATTER:
        yield Finding(
            "wide-scatter",
            f"the repeats scatter by a factor of {math.exp(scatter):.2g}, so the error is rough: "
            "raise ensemble.trajectories",
        )
    elif count >= _FEWEST_REPEATS and repeats.estimate.error > repeats.estimate.value:
        words = "the error exceeds the estimate, which is only its order: raise rare.repeats"
        yield Finding("large-error", words)
